//! `avtd serve`: the daemon's life from its settings to its last signal.

use super::check::{inert, machine_warnings};
use super::log::Log;
use crate::http::{Scheme, Server};
use crate::net::server_socket::ServerSocket;
use crate::node::Node;
use crate::output::srt::Admission;
use crate::settings::{Flags, Loaded, Settings, Text};
use crate::state::{State, StateError};
use anyhow::{Result, anyhow, bail};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rustls::ServerConfig;
use sd_notify::NotifyState;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{error, info, warn};

/// systemd's watchdog is told so many times within its limit.
const BEATS_PER_LIMIT: u32 = 3;
/// A timer needs a period, and one above zero, even where there is no watchdog.
const SHORTEST_BEAT: Duration = Duration::from_millis(1);
const UNUSED_BEAT: Duration = Duration::from_hours(1);

pub fn run(flags: Flags) -> Result<()> {
    let loaded = flags.load()?;
    in_runtime(async {
        Daemon::start(loaded, State::open).await?.run(Some(flags)).await;
        Ok(())
    })
}

pub fn in_runtime<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(|error| anyhow!("cannot start: {error}"))?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

pub struct Daemon {
    pub node: Node,
    http: Arc<Server>,
    pub address: SocketAddr,
    /// As they were at the start.
    first: Settings,
    log: Log,
    signals: Signals,
}

struct Signals {
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn take() -> io::Result<Self> {
        Ok(Self {
            hangup: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }
}

/// All that a reload reads from disk.
struct Reloaded {
    loaded: Loaded,
    tls: Option<Arc<ServerConfig>>,
}

impl Reloaded {
    fn read(flags: &Flags) -> Result<Self> {
        let loaded = flags.load()?;
        let tls = loaded.settings.tls()?;
        Ok(Self { loaded, tls })
    }
}

fn warn_of(settings: &Settings, warnings: &[String]) {
    warnings.iter().chain(&machine_warnings(settings)).for_each(|warning| warn!("{}", inert(warning)));
}

/// Each viewer takes a socket, and the usual soft limit is only 1,024.
fn raise_file_limit() {
    if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
        _ = setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit);
    }
}

struct Listener {
    socket: TcpListener,
    /// With the port that the system chose, if 0 was asked for.
    address: SocketAddr,
}

impl Listener {
    fn open(wanted: SocketAddr) -> Result<Self> {
        let unusable = |error| anyhow!("cannot listen on {wanted}: {error}");
        let socket = crate::net::listen(wanted).map_err(unusable)?;
        let address = socket.local_addr().map_err(unusable)?;
        Ok(Self { socket, address })
    }
}

/// A source that is closed for now must find its port free.
fn open_udp<T>(settings: &Settings, wanted: SocketAddr, open: impl Fn(SocketAddr) -> io::Result<T>) -> io::Result<T> {
    if settings.has_source_at(wanted) {
        Err(io::Error::other("a channel's source has that port"))
    } else {
        open(wanted)
    }
}

/// By default it takes HTTP's port for UDP, which a source or another program may have. That must not stop the node.
fn open_webrtc(settings: &Settings, node: &Node, http: SocketAddr) -> Result<()> {
    let Some(wanted) = settings.webrtc_listen.map_or(Some(http), |listen| listen.address()) else { return Ok(()) };
    let is_default = settings.webrtc_listen.is_none();
    match open_udp(settings, wanted, |wanted| node.webrtc.listen(wanted)) {
        Ok(address) => info!(webrtc = %address, "serving WebRTC"),
        Err(error) if is_default => warn!("WebRTC is off: cannot listen on UDP {wanted}: {error}; set webrtc_listen"),
        Err(error) => bail!("webrtc_listen: cannot listen on UDP {wanted}: {error}"),
    }
    Ok(())
}

/// Serves WebRTC, RTSP, RTMP, SRT, HTTPS and HTTP, as far as the settings ask for them, and joins the bus. Returns HTTP's address.
fn open_ports(settings: &Settings, node: &Node, http: &Arc<Server>) -> Result<SocketAddr> {
    let plain = Listener::open(*settings.listen)?;
    if let Some(wanted) = settings.rtsp_listen {
        let listener = Listener::open(*wanted)?;
        info!(rtsp = %listener.address, "serving RTSP");
        tokio::spawn(crate::output::rtsp::serve(
            listener.socket,
            node.channels.clone(),
            node.viewers.clone(),
            node.gate(),
        ));
    }
    if let Some(wanted) = settings.rtmp_listen {
        let listener = Listener::open(*wanted)?;
        info!(rtmp = %listener.address, "serving RTMP");
        tokio::spawn(crate::source::rtmp::serve(listener.socket, node.gate()));
    }
    if let Some(Text(wanted)) = settings.srt_listen {
        let socket = open_udp(settings, wanted, ServerSocket::open);
        let socket = socket.map_err(|error| anyhow!("srt_listen: cannot listen on UDP {wanted}: {error}"))?;
        info!(srt = %socket.address, "serving SRT");
        let admission = Admission { channels: node.channels.clone(), viewers: node.viewers.clone(), gate: node.gate() };
        tokio::spawn(crate::output::srt::serve(socket, admission));
    }
    if let Some(wanted) = settings.tls_listen {
        *http.tls.write() = settings.tls()?;
        let listener = Listener::open(*wanted)?;
        info!(tls = %listener.address, "serving TLS");
        tokio::spawn(http.clone().serve(listener.socket, Scheme::Https));
    }
    open_webrtc(settings, node, plain.address)?;
    node.join_bus(plain.address);
    node.be_discoverable(plain.address);
    tokio::spawn(http.clone().serve(plain.socket, Scheme::Http));
    Ok(plain.address)
}

impl Daemon {
    pub async fn start(
        Loaded { settings, warnings }: Loaded,
        open_state: fn(&Settings) -> Result<State, StateError>,
    ) -> Result<Self> {
        let log = Log::start(&settings)?;
        warn_of(&settings, &warnings);
        let makes_token = settings.admin_token.is_none();
        let state = Arc::new(open_state(&settings)?);

        let signals = Signals::take().map_err(|error| anyhow!("cannot take signals: {error}"))?;
        raise_file_limit();
        // Sources open first, so that whoever finds the port open may start sending.
        let node = Node::start(settings.clone(), state).await?;
        let first = settings;
        let settings = node.resources.settings();
        let http = Arc::new(node.http_server());
        let address = open_ports(&settings, &node, &http)?;
        info!(%address, channels = settings.channels.len(), simd = codecs::dsp::Tier::chosen().name(), "listening");
        if settings.channels.is_empty() && settings.udpxy_allow.is_empty() {
            warn!("there is nothing to serve; give --channel NAME=URL or --config, or add a channel in the console");
        }
        if makes_token {
            info!("admin routes and the console need a token; `avtd token` prints it");
        }
        _ = sd_notify::notify(&[NotifyState::Ready]);
        Ok(Self { node, http, address, first, log, signals })
    }

    /// Returns once it has been told to stop, and has drained. Without flags it does not reload.
    pub async fn run(mut self, flags: Option<Flags>) {
        let watchdog = sd_notify::watchdog_enabled();
        let mut beats =
            tokio::time::interval(watchdog.map_or(UNUSED_BEAT, |limit| (limit / BEATS_PER_LIMIT).max(SHORTEST_BEAT)));
        loop {
            let Signals { hangup, terminate, interrupt } = &mut self.signals;
            tokio::select! {
                _ = hangup.recv() => {
                    let Some(flags) = &flags else { break };
                    self.reload(flags.clone()).await;
                }
                // Going through a task shows that the runtime's threads are alive, not only this one.
                _ = beats.tick(), if watchdog.is_some() => drop(tokio::spawn(async { sd_notify::notify(&[NotifyState::Watchdog]) })),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }
        info!("stopping");
        _ = sd_notify::notify(&[NotifyState::Stopping]);
        self.node.drain().await;
    }

    async fn reload(&self, flags: Flags) {
        _ = NotifyState::monotonic_usec_now().and_then(|now| sd_notify::notify(&[NotifyState::Reloading, now]));
        let reading = tokio::task::spawn_blocking(move || Reloaded::read(&flags));
        let outcome = match reading.await.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(reloaded) => self.apply(reloaded).await,
            Err(fault) => Err(fault),
        };
        self.node.count_reload(outcome.is_ok());
        match outcome {
            Ok(()) => info!(channels = self.node.resources.settings().channels.len(), "the settings were reloaded"),
            Err(fault) => {
                error!(fault = fault.to_string(), "the settings were not reloaded; the old ones stay in force")
            }
        }
        _ = sd_notify::notify(&[NotifyState::Ready]);
    }

    async fn apply(&self, Reloaded { loaded, tls }: Reloaded) -> Result<()> {
        warn_of(&loaded.settings, &loaded.warnings);
        let settings = self.keep_fixed_settings(&loaded.settings);
        if settings != loaded.settings {
            warn!(
                "listen, rtsp_listen, rtmp_listen, srt_listen, tls_listen, webrtc_listen, workers, store, state and log_format change only on a restart"
            );
        }
        self.node.configuration.reload(settings).await?;
        self.log.set_level(&loaded.settings);
        if tls.is_some() {
            *self.http.tls.write() = tls;
        }
        Ok(())
    }

    /// The wanted settings, but for those that only a restart can change.
    fn keep_fixed_settings(&self, wanted: &Settings) -> Settings {
        Settings {
            listen: self.first.listen,
            rtsp_listen: self.first.rtsp_listen,
            rtmp_listen: self.first.rtmp_listen,
            srt_listen: self.first.srt_listen,
            tls_listen: self.first.tls_listen,
            webrtc_listen: self.first.webrtc_listen,
            workers: self.first.workers,
            store: self.first.store.clone(),
            state: self.first.state.clone(),
            log_format: self.first.log_format,
            ..wanted.clone()
        }
    }
}
