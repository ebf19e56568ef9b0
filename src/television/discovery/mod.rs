//! Lets media servers on the local network find the node, by HDHomeRun's own protocol and by SSDP, while `discovery` is set.

mod hdhomerun;
mod neighbours;
mod signpost;
mod ssdp;

#[cfg(any(test, fuzzing))]
pub use {hdhomerun::reply as hdhomerun_reply, ssdp::replies as ssdp_replies};

use super::device::Device;
use crate::net::server_socket::{Datagram, Path, ServerSocket};
use crate::resources::Resources;
use crate::settings::Settings;
use futures_util::future::OptionFuture;
use neighbours::{Neighbours, Whereabouts, subnets};
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::{info, warn};

const LONGEST_REQUEST: usize = 1460;
/// Interfaces come and go.
const INTERFACE_INTERVAL: Duration = Duration::from_secs(5);
/// Well within an announcement's lifetime, since one may be lost.
const ANNOUNCEMENT_INTERVAL: Duration = Duration::from_mins(5);

/// None while discovery is off.
fn wanted(settings: &Settings, listen: SocketAddr) -> Option<Whereabouts> {
    settings.discovery.then(|| Whereabouts { listen, public_url: settings.public_url.as_deref().cloned() })
}

/// Runs until the node stops. `listen` is where that serves HTTP.
pub async fn serve(resources: Arc<Resources>, listen: SocketAddr) {
    let mut reloaded = resources.reloaded.subscribe();
    let serving = async {
        loop {
            let whereabouts = wanted(&resources.settings(), listen);
            let responding = whereabouts.clone().map(|own| respond(&resources, own));
            let change = async {
                while reloaded.changed().await.is_ok() && wanted(&resources.settings(), listen) == whereabouts {}
            };
            tokio::select! {
                Some(()) = OptionFuture::from(responding) => {}
                () = change => {}
            }
        }
    };
    resources.stopping.run_until_cancelled(serving).await;
}

/// Never returns.
async fn respond(resources: &Arc<Resources>, whereabouts: Whereabouts) {
    let listen = whereabouts.listen;
    // Where there is a public URL, port 80 is most likely a proxy's, which may start later.
    let signpost = whereabouts.public_url.is_none().then(|| signpost::serve(resources.clone(), listen));
    let responder = Responder::open(&resources.settings(), whereabouts);
    tokio::join!(OptionFuture::from(signpost), responder.run());
}

/// Other programs on the machine may be discoverable too, so the port is shared.
fn open_shared(port: u16) -> io::Result<ServerSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)).into())?;
    ServerSocket::of(tokio::net::UdpSocket::from_std(socket.into())?)
}

async fn receive(socket: Option<&ServerSocket>) -> Option<Datagram> {
    Some(socket?.receive::<LONGEST_REQUEST>().await)
}

struct Responder {
    device: Device,
    whereabouts: Whereabouts,
    neighbours: Neighbours,
    /// None for a port that could not be had.
    hdhomerun: Option<ServerSocket>,
    ssdp: Option<ServerSocket>,
}

impl Responder {
    fn open(settings: &Settings, whereabouts: Whereabouts) -> Self {
        let open =
            |port| open_shared(port).inspect_err(|error| warn!(port, %error, "discovery: cannot listen on UDP")).ok();
        if whereabouts.listen.ip().is_loopback() && whereabouts.public_url.is_none() {
            warn!("discovery: only this machine can find the node, since listen is a loopback address");
        }
        if settings.wants_viewer_token() {
            warn!("discovery: no token is announced, so give media servers the URL http://NODE/t/TOKEN by hand");
        }
        Self {
            device: Device::of(settings),
            whereabouts,
            neighbours: Neighbours::default(),
            hdhomerun: open(hdhomerun::PORT),
            ssdp: open(ssdp::GROUP.port()),
        }
    }

    async fn run(mut self) {
        self.follow_interfaces();
        info!(device = format!("{:08X}", self.device.id), "answering discovery");
        let mut interfaces = tokio::time::interval(INTERFACE_INTERVAL);
        let mut announcements =
            tokio::time::interval_at((Instant::now() + ANNOUNCEMENT_INTERVAL).into(), ANNOUNCEMENT_INTERVAL);
        loop {
            tokio::select! {
                Some(request) = receive(self.hdhomerun.as_ref()) => self.answer_hdhomerun(&request),
                Some(request) = receive(self.ssdp.as_ref()) => self.answer_ssdp(&request),
                _ = interfaces.tick() => self.follow_interfaces(),
                _ = announcements.tick() => self.announce(),
            }
        }
    }

    fn follow_interfaces(&mut self) {
        let subnets = subnets();
        if subnets == self.neighbours.subnets {
            return;
        }
        if let Some(socket) = &self.ssdp {
            subnets.iter().for_each(|subnet| _ = socket.join(*ssdp::GROUP.ip(), subnet.addr()));
        }
        self.neighbours.subnets = subnets;
        self.announce();
    }

    /// None for a stranger, or a host that would not reach the node.
    fn base_url_for(&self, path: Path) -> Option<String> {
        let peer = path.peer().ip();
        let IpAddr::V4(local) = path.local().filter(|_| self.neighbours.has(peer))? else { return None };
        self.whereabouts.base_url(local, self.neighbours.is_this_machine(peer))
    }

    fn answer_hdhomerun(&mut self, request: &Datagram) {
        let reply = self.base_url_for(request.path).and_then(|url| hdhomerun::reply(&request.bytes, self.device, &url));
        if let Some((reply, socket)) = reply.zip(self.hdhomerun.as_ref())
            && self.neighbours.admit(request.path.peer().ip(), Instant::now())
        {
            socket.send(request.path, &reply);
        }
    }

    fn answer_ssdp(&mut self, request: &Datagram) {
        let replies = self.base_url_for(request.path).map(|url| ssdp::replies(&request.bytes, self.device, &url));
        if let Some((replies, socket)) = replies.filter(|all| !all.is_empty()).zip(self.ssdp.as_ref())
            && self.neighbours.admit(request.path.peer().ip(), Instant::now())
        {
            replies.iter().for_each(|reply| socket.send(request.path, reply.as_bytes()));
        }
    }

    /// On each subnet that reaches the node. `messages` is given the node's URL there.
    fn notify(&self, messages: impl Fn(&str) -> [String; 3]) {
        let Some(socket) = &self.ssdp else { return };
        for local in self.neighbours.subnets.iter().map(|subnet| subnet.addr()) {
            let path = Path::between(local.into(), ssdp::GROUP.into());
            let all = self.whereabouts.base_url(local, false).map(|url| messages(&url));
            all.iter().flatten().for_each(|message| socket.send(path, message.as_bytes()));
        }
    }

    fn announce(&self) {
        self.notify(|url| ssdp::announcements(self.device, url));
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        self.notify(|_| ssdp::farewells(self.device));
    }
}
