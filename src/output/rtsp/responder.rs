//! Answers one connection's RTSP requests.

use super::offer::Offer;
use super::reply::{METHODS, Reply, RequestError};
use super::requests::{Malformed, Requests};
use crate::channel::{Channel, Channels};
use crate::net::Outlet;
use crate::output::rtp::Datagrams;
use crate::resources::Client;
use crate::viewer::{Feed, Packing, Pass, Viewer, ViewerOptions, Viewers};
use rtsp_types::headers::{self, HeaderName};
use rtsp_types::{Method, Request, Response, Url, Version};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;
use transport::rtp::{Fec, Options, Protocol};

/// A session lasts for so many times `peer_timeout` without a sign of life.
pub(super) const SESSION_TIMEOUTS: u32 = 2;
/// How long a player is taken to wait for a packet that is sent again.
const PLAYER_BUFFER_SECONDS: f64 = 1.0;
/// It counts only for multicast, which is never served.
const MULTICAST_HOPS: u8 = 1;

pub enum Play {
    Datagrams(Box<Datagrams>, Feed),
    /// With the number that marks its frames.
    Interleaved(u8, Feed),
}

/// How a session's media reaches its client.
enum Delivery {
    Udp(Arc<Outlet>),
    Interleaved(u8),
}

struct Session {
    channel: Arc<Channel>,
    options: ViewerOptions,
    delivery: Delivery,
    /// While it plays.
    viewer: Option<Arc<Viewer>>,
}

/// What a request's URL names.
struct Target<'a> {
    url: &'a Url,
    channel: Arc<Channel>,
    options: ViewerOptions,
}

pub struct Responder {
    channels: Arc<Channels>,
    viewers: Arc<Viewers>,
    peer: SocketAddr,
    local: SocketAddr,
    requests: Requests,
    id: String,
    session: Option<Session>,
    /// Set by PLAY, for the connection to take.
    pub(super) play: Option<Play>,
    /// When something that is not RTSP came. Nothing is answered after that.
    pub(super) malformed_at: Option<Instant>,
}

/// By a range in wall-clock time, or by a scale that is slow or backwards (RFC 2326, 3.7 and 12.34).
fn asks_for_past(play: &Request<Vec<u8>>) -> bool {
    let value = |name: HeaderName| play.header(&name).map(|value| value.as_str().trim().to_ascii_lowercase());
    value(headers::RANGE).is_some_and(|range| range.starts_with("clock"))
        || value(headers::SCALE).and_then(|scale| scale.parse().ok()).is_some_and(|scale: f64| scale < 1.0)
}

impl Responder {
    pub fn new(channels: Arc<Channels>, viewers: Arc<Viewers>, peer: SocketAddr, local: SocketAddr) -> Self {
        Self {
            channels,
            viewers,
            peer,
            local,
            requests: Requests::default(),
            id: format!("{:016X}", fastrand::u64(..)),
            session: None,
            play: None,
            malformed_at: None,
        }
    }

    pub(super) fn has_session(&self) -> bool {
        self.session.is_some()
    }

    /// Whether its next request is an ANNOUNCE, which is not answered here.
    pub(super) fn is_publisher(&self) -> bool {
        self.session.is_none() && self.requests.is_at_announce()
    }

    pub(super) fn take_unread(&mut self) -> Vec<u8> {
        self.requests.take_unread()
    }

    /// Returns the answers to the requests that the bytes complete, or none once one was malformed.
    pub fn push(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut out = self.malformed_at.is_none().then(Vec::new)?;
        self.requests.push(bytes);
        while self.malformed_at.is_none() && !self.is_publisher() {
            let response = match self.requests.take() {
                Ok(None) => break,
                Ok(Some(request)) => {
                    let number = request.header(&headers::CSEQ).and_then(|number| number.as_str().trim().parse().ok());
                    let answer =
                        if number.is_some() { self.answer(&request) } else { Err(RequestError::NoSequenceNumber) };
                    self.response(number, answer.unwrap_or_else(Reply::from))
                }
                Err(Malformed(number)) => {
                    self.malformed_at = Some(Instant::now());
                    self.response(number, RequestError::Malformed.into())
                }
            };
            response.write(&mut out).ok()?;
        }
        Some(out)
    }

    fn response(&self, sequence_number: Option<u32>, reply: Reply) -> Response<String> {
        let mut response = Response::builder(Version::V1_0, reply.status);
        if let Some(number) = sequence_number {
            response = response.header(headers::CSEQ, number.to_string());
        }
        if self.has_session() {
            let lifetime = u64::from(SESSION_TIMEOUTS) * self.viewers.resources.settings().peer_timeout.as_secs();
            response = response.header(headers::SESSION, format!("{};timeout={lifetime}", self.id));
        }
        if let Some((name, value)) = reply.header {
            response = response.header(name, value);
        }
        response.build(reply.body)
    }

    fn answer(&mut self, request: &Request<Vec<u8>>) -> Result<Reply, RequestError> {
        let named = request
            .header(&headers::SESSION)
            .map(|session| session.as_str().split(';').next().unwrap_or_default().trim());
        if request.version() != Version::V1_0 {
            return Err(RequestError::Version);
        } else if named.is_some_and(|id| id != self.id || self.session.is_none()) {
            return Err(RequestError::UnknownSession);
        }
        match request.method() {
            Method::Options => Ok(Reply::with_header(headers::PUBLIC, METHODS)),
            Method::GetParameter | Method::SetParameter => Ok(Reply::ok()),
            Method::Describe => self.describe(request),
            Method::Setup => self.set_up(request),
            Method::Play if asks_for_past(request) => Err(RequestError::NotLive),
            Method::Play => self.start(),
            Method::Pause if self.session.is_none() => Err(RequestError::NotSetUp),
            Method::Pause => {
                self.stop();
                Ok(Reply::ok())
            }
            Method::Teardown => {
                self.stop();
                self.session = None;
                Ok(Reply::ok())
            }
            _ => Err(RequestError::Method),
        }
    }

    /// A later PLAY goes on from the present.
    fn stop(&mut self) {
        if let Some(viewer) = self.session.as_mut().and_then(|session| session.viewer.take()) {
            viewer.ended.cancel();
        }
        self.play = None;
    }

    /// Whether this viewer is still the session's. If so, it was not the client who ended it.
    pub(super) fn is_playing(&self, viewer: u64) -> bool {
        self.session.as_ref().and_then(|session| session.viewer.as_ref()).is_some_and(|own| own.id == viewer)
    }

    fn ensure_admitted(&self, pass: &Pass) -> Result<(), RequestError> {
        if pass.holds(&self.viewers.resources.settings()) {
            return Ok(());
        }
        self.viewers.resources.metrics.refused("token");
        Err(RequestError::NoToken)
    }

    fn resolve<'a>(&self, request: &'a Request<Vec<u8>>) -> Result<Target<'a>, RequestError> {
        let url = request.request_uri().ok_or(RequestError::NoUrl)?;
        let pass = Pass::Visitor(url.query_pairs().find(|(name, _)| name == "token").map(|(_, token)| token.into()));
        self.ensure_admitted(&pass)?;
        let options = ViewerOptions::from_query(url.query().unwrap_or_default()).map_err(RequestError::Query)?;
        if crate::timeshift::asks_for_recording(url.query().unwrap_or_default()) {
            return Err(RequestError::NotLive);
        }
        let name = percent_encoding::percent_decode_str(url.path().trim_matches('/')).decode_utf8_lossy();
        let channel = self.channels.configured(&name).ok_or(RequestError::UnknownChannel)?;
        options.check(&channel)?;
        let options = ViewerOptions { pass, client: Some(Client::at(self.peer.ip())), ..options };
        Ok(Target { url, channel, options })
    }

    fn describe(&self, request: &Request<Vec<u8>>) -> Result<Reply, RequestError> {
        let Target { url, channel, .. } = self.resolve(request)?;
        let own = self.local.ip().to_canonical();
        let family = if own.is_ipv4() { "IP4" } else { "IP6" };
        let any = if own.is_ipv4() { "0.0.0.0" } else { "::" };
        // The control URL is the whole one, query and all, so that no client has anything to append to it.
        let lines = format!(
            "v=0\no=- 0 0 IN {family} {own}\ns={}\nc=IN {family} {any}\nt=0 0\na=range:npt=now-\na=control:*\n\
             m=video 0 RTP/AVP 33\na=rtpmap:33 MP2T/90000\na=rtcp-fb:33 nack\na=control:{url}\n",
            *channel.settings.name
        );
        Ok(Reply { body: lines.replace('\n', "\r\n"), ..Reply::with_header(headers::CONTENT_TYPE, "application/sdp") })
    }

    fn set_up(&mut self, request: &Request<Vec<u8>>) -> Result<Reply, RequestError> {
        let Target { channel, options, .. } = self.resolve(request)?;
        if self.session.as_ref().is_some_and(|session| session.viewer.is_some()) {
            return Err(RequestError::AlreadyPlaying);
        }
        let offer = request.header(&headers::TRANSPORT).and_then(|header| Offer::first_usable(header.as_str()));
        let transport;
        let delivery = match offer.ok_or(RequestError::Transport)? {
            Offer::Interleaved(first) => {
                transport = format!("RTP/AVP/TCP;unicast;interleaved={first}-{}", first + 1);
                Delivery::Interleaved(first)
            }
            Offer::Udp { rtp_port, rtcp_port } => {
                let outlet = self.open_outlet(rtp_port, rtcp_port).map_err(RequestError::Socket)?;
                let port = outlet.port().map_err(RequestError::Socket)?;
                transport =
                    format!("RTP/AVP;unicast;client_port={rtp_port}-{rtcp_port};server_port={port}-{}", port + 1);
                Delivery::Udp(Arc::new(outlet))
            }
        };
        self.session = Some(Session { channel, options, delivery, viewer: None });
        Ok(Reply::with_header(headers::TRANSPORT, transport))
    }

    /// It sends to these ports of the client's, from the address that the client reached.
    fn open_outlet(&self, rtp_port: u16, rtcp_port: u16) -> std::io::Result<Outlet> {
        let own = self.local.ip().to_canonical();
        let interface = (!own.is_loopback()).then(|| own.to_string());
        let destinations = [rtp_port, rtcp_port].map(|port| SocketAddr::new(self.peer.ip(), port));
        Outlet::open(destinations, interface.as_deref(), MULTICAST_HOPS)
    }

    fn start(&mut self) -> Result<Reply, RequestError> {
        let mut session = self.session.take().ok_or(RequestError::NotSetUp)?;
        if session.viewer.is_none() {
            self.ensure_admitted(&session.options.pass)?;
            let name = if matches!(session.delivery, Delivery::Udp(_)) { "rtsp-udp" } else { "rtsp-tcp" };
            let options = ViewerOptions { packing: Packing::Copied, ..session.options.clone() };
            let feed = self.viewers.admit(session.channel.clone(), self.peer, name, options)?;
            session.viewer = Some(feed.viewer.clone());
            self.play = Some(match &session.delivery {
                Delivery::Udp(outlet) => {
                    // A player has no ports for parity.
                    let options = Options {
                        protocol: Protocol::Rtp,
                        paths: 1,
                        split: false,
                        adapt: !session.options.fixed,
                        repeat: true,
                        fec: Fec::Off,
                        buffer: PLAYER_BUFFER_SECONDS,
                        epoch: 0.0,
                    };
                    let outlets = vec![tokio::sync::watch::channel(Some(outlet.clone())).1];
                    Play::Datagrams(Box::new(Datagrams::new(outlets, options)), feed)
                }
                Delivery::Interleaved(channel) => Play::Interleaved(*channel, feed),
            });
        }
        self.session = Some(session);
        Ok(Reply::with_header(headers::RANGE, "npt=now-"))
    }
}
