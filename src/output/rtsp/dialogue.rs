//! Answers one connection's RTSP requests.

use super::requests::{Malformed, Requests};
use crate::channel::{Channel, Channels};
use crate::net::Outlet;
use crate::output::rtp::Datagrams;
use crate::resources::{Client, Refusal};
use crate::viewer::{Feed, Packing, Pass, Viewer, ViewerOptions, Viewers};
use rtsp_types::headers::{self, HeaderName};
use rtsp_types::{Method, Request, Response, StatusCode, Url, Version};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;
use transport::rtp::{Fec, Options, Protocol};

const METHODS: &str = "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER";

pub enum Play {
    Datagrams(Box<Datagrams>, Feed),
    /// With the number that marks its frames.
    Interleaved(u8, Feed),
}

/// How a client wants its media.
#[derive(Debug, PartialEq, Eq)]
enum Transport {
    /// Its ports for RTP and RTCP.
    Udp([u16; 2]),
    Interleaved(u8),
}

#[derive(Clone)]
enum Way {
    Udp(Arc<Outlet>),
    Interleaved(u8),
}

struct Session {
    channel: Arc<Channel>,
    options: ViewerOptions,
    way: Way,
    /// While it plays.
    viewer: Option<Arc<Viewer>>,
}

type Answer = Result<(Vec<(HeaderName, String)>, String), (StatusCode, String)>;

pub struct Dialogue {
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
    pub(super) spoilt: Option<Instant>,
}

/// The first of the offers that we can serve. A `destination` in it is ignored.
fn transport(header: &str) -> Option<Transport> {
    header.to_ascii_lowercase().split(',').find_map(|offer| {
        let (kind, parameters) = offer.split_once(';').unwrap_or((offer, ""));
        let range = |name: &str| {
            let value = parameters.split(';').find_map(|parameter| parameter.trim().strip_prefix(name))?;
            let (first, second) = value.split_once('-').map_or((value, None), |(first, second)| (first, Some(second)));
            let first: u16 = first.parse().ok()?;
            Some([first, second.map_or(first.checked_add(1), |second| second.parse().ok())?])
        };
        match kind.trim() {
            _ if parameters.contains("multicast") || parameters.contains("record") => None,
            "rtp/avp" | "rtp/avp/udp" => {
                range("client_port=").filter(|ports| ports.iter().all(|&port| port >= 1024)).map(Transport::Udp)
            }
            "rtp/avp/tcp" => range("interleaved=")
                .map_or(Some(0), |[first, _]| u8::try_from(first).ok().filter(|&first| first < 255))
                .map(Transport::Interleaved),
            _ => None,
        }
    })
}

/// By a range in wall-clock time, or by a scale that is slow or backwards (RFC 2326, 3.7 and 12.34).
fn asks_for_past(play: &Request<Vec<u8>>) -> bool {
    let value = |name: HeaderName| play.header(&name).map(|value| value.as_str().trim().to_ascii_lowercase());
    value(headers::RANGE).is_some_and(|range| range.starts_with("clock"))
        || value(headers::SCALE).and_then(|scale| scale.parse().ok()).is_some_and(|scale: f64| scale < 1.0)
}

fn only_live() -> (StatusCode, String) {
    (StatusCode::InvalidRange, "RTSP is only live; /stream over HTTP plays recordings".into())
}

fn refused(refusal: Refusal) -> (StatusCode, String) {
    let status = if matches!(refusal, Refusal::CappedMultiplex) {
        StatusCode::BadRequest
    } else {
        StatusCode::ServiceUnavailable
    };
    (status, refusal.to_string())
}

impl Dialogue {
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
            spoilt: None,
        }
    }

    pub(super) fn has_session(&self) -> bool {
        self.session.is_some()
    }

    /// Returns the answers to the requests that the bytes complete, or none once it is spoilt.
    pub fn push(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut out = self.spoilt.is_none().then(Vec::new)?;
        self.requests.push(bytes);
        while self.spoilt.is_none() {
            let (number, answer) = match self.requests.take() {
                Ok(None) => break,
                Ok(Some(request)) => {
                    let number = request.header(&headers::CSEQ).and_then(|number| number.as_str().trim().parse().ok());
                    let stated = number.ok_or((StatusCode::BadRequest, "CSeq is missing".into()));
                    (number, stated.and_then(|_| self.answer(&request)))
                }
                Err(Malformed(number)) => {
                    self.spoilt = Some(Instant::now());
                    (number, Err((StatusCode::BadRequest, "this is not an RTSP request of at most 16 KiB".into())))
                }
            };
            self.respond(number, answer).write(&mut out).ok()?;
        }
        Some(out)
    }

    fn respond(&self, number: Option<u32>, answer: Answer) -> Response<String> {
        let (status, (headers, body)) = match answer {
            Ok(answer) => (StatusCode::Ok, answer),
            Err((status, why)) => (status, (vec![(headers::CONTENT_TYPE, "text/plain".into())], why + "\r\n")),
        };
        let lifetime = 2 * self.viewers.resources.settings().peer_timeout.as_secs();
        let session = self.session.as_ref().map(|_| (headers::SESSION, format!("{};timeout={lifetime}", self.id)));
        let all = number.map(|number| (headers::CSEQ, number.to_string())).into_iter().chain(session).chain(headers);
        all.fold(Response::builder(Version::V1_0, status), |response, (name, value)| response.header(name, value))
            .build(body)
    }

    fn answer(&mut self, request: &Request<Vec<u8>>) -> Answer {
        let named = request
            .header(&headers::SESSION)
            .map(|session| session.as_str().split(';').next().unwrap_or_default().trim());
        if request.version() != Version::V1_0 {
            return Err((StatusCode::RTSPVersionNotSupported, "this is RTSP 1.0".into()));
        } else if named.is_some_and(|id| id != self.id || self.session.is_none()) {
            return Err((StatusCode::SessionNotFound, "a session belongs to the connection that set it up".into()));
        }
        match request.method() {
            Method::Options => Ok((vec![(headers::PUBLIC, METHODS.into())], String::new())),
            Method::GetParameter | Method::SetParameter => Ok(Default::default()),
            Method::Describe => self.describe(request),
            Method::Setup => self.set_up(request),
            Method::Play if asks_for_past(request) => Err(only_live()),
            Method::Play => self.start(),
            Method::Pause if self.session.is_none() => {
                Err((StatusCode::MethodNotValidInThisState, "SETUP comes first".into()))
            }
            Method::Pause => {
                self.stop();
                Ok(Default::default())
            }
            Method::Teardown => {
                self.stop();
                self.session = None;
                Ok(Default::default())
            }
            _ => Err((StatusCode::NotImplemented, format!("a live channel takes {METHODS}"))),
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

    fn ensure_admitted(&self, pass: &Pass) -> Result<(), (StatusCode, String)> {
        if pass.holds(&self.viewers.resources.settings()) {
            return Ok(());
        }
        self.viewers.resources.metrics.refused("token");
        Err((StatusCode::Unauthorized, "this node needs a viewer token, as ?token=".into()))
    }

    fn resolve<'a>(
        &self,
        request: &'a Request<Vec<u8>>,
    ) -> Result<(&'a Url, Arc<Channel>, ViewerOptions), (StatusCode, String)> {
        let url = request.request_uri().ok_or((StatusCode::BadRequest, "expected rtsp://node/CHANNEL".into()))?;
        let pass = Pass::Visitor(url.query_pairs().find(|(name, _)| name == "token").map(|(_, token)| token.into()));
        self.ensure_admitted(&pass)?;
        let options = ViewerOptions::from_query(url.query().unwrap_or_default())
            .map_err(|(field, fault)| (StatusCode::BadRequest, format!("{field}: {fault}")))?;
        if crate::timeshift::asks_for_recording(url.query().unwrap_or_default()) {
            return Err(only_live());
        }
        let name = percent_encoding::percent_decode_str(url.path().trim_matches('/')).decode_utf8_lossy();
        let channel =
            self.channels.configured(&name).ok_or((StatusCode::NotFound, "there is no such channel".into()))?;
        options.check(&channel).map_err(refused)?;
        Ok((url, channel, ViewerOptions { pass, client: Some(Client::at(self.peer.ip())), ..options }))
    }

    fn describe(&self, request: &Request<Vec<u8>>) -> Answer {
        let ((url, channel, _), own) = (self.resolve(request)?, self.local.ip().to_canonical());
        let (family, any) = if own.is_ipv4() { ("IP4", "0.0.0.0") } else { ("IP6", "::") };
        // The control URL is the whole one, query and all, so that no client has anything to append to it.
        let lines = format!(
            "v=0\no=- 0 0 IN {family} {own}\ns={}\nc=IN {family} {any}\nt=0 0\na=range:npt=now-\na=control:*\n\
             m=video 0 RTP/AVP 33\na=rtpmap:33 MP2T/90000\na=rtcp-fb:33 nack\na=control:{url}\n",
            *channel.settings.name
        );
        Ok((vec![(headers::CONTENT_TYPE, "application/sdp".into())], lines.replace('\n', "\r\n")))
    }

    fn set_up(&mut self, request: &Request<Vec<u8>>) -> Answer {
        let (_, channel, options) = self.resolve(request)?;
        if self.session.as_ref().is_some_and(|session| session.viewer.is_some()) {
            return Err((StatusCode::MethodNotValidInThisState, "this connection is already playing".into()));
        }
        let offered = request.header(&headers::TRANSPORT).and_then(|header| transport(header.as_str()));
        let (way, said) = match offered.ok_or((
            StatusCode::UnsupportedTransport,
            "offer unicast RTP/AVP with a client_port from 1024 up, or RTP/AVP/TCP".into(),
        ))? {
            Transport::Interleaved(first) => {
                (Way::Interleaved(first), format!("RTP/AVP/TCP;unicast;interleaved={first}-{}", first + 1))
            }
            Transport::Udp(ports @ [first, second]) => {
                let own = Some(self.local.ip().to_canonical().to_string())
                    .filter(|_| !self.local.ip().to_canonical().is_loopback());
                let outlet = Outlet::open(ports.map(|port| SocketAddr::new(self.peer.ip(), port)), own.as_deref(), 1);
                let (port, outlet) = outlet
                    .and_then(|outlet| Ok((outlet.port()?, outlet)))
                    .map_err(|error| (StatusCode::ServiceUnavailable, error.to_string()))?;
                (
                    Way::Udp(Arc::new(outlet)),
                    format!("RTP/AVP;unicast;client_port={first}-{second};server_port={port}-{}", port + 1),
                )
            }
        };
        self.session = Some(Session { channel, options, way, viewer: None });
        Ok((vec![(headers::TRANSPORT, said)], String::new()))
    }

    fn start(&mut self) -> Answer {
        let mut session =
            self.session.take().ok_or((StatusCode::MethodNotValidInThisState, "SETUP comes first".into()))?;
        if session.viewer.is_none() {
            self.ensure_admitted(&session.options.pass)?;
            let name = if matches!(session.way, Way::Udp(_)) { "rtsp-udp" } else { "rtsp-tcp" };
            let options = ViewerOptions { packing: Packing::Copied, ..session.options.clone() };
            let feed = self.viewers.admit(session.channel.clone(), self.peer, name, options).map_err(refused)?;
            session.viewer = Some(feed.viewer.clone());
            self.play = Some(match &session.way {
                Way::Udp(outlet) => {
                    // A player has no ports for parity.
                    let options = Options {
                        protocol: Protocol::Rtp,
                        paths: 1,
                        split: false,
                        adapt: !session.options.fixed,
                        repeat: true,
                        fec: Fec::Off,
                        buffer: 1.0,
                        epoch: 0.0,
                    };
                    let outlets = vec![tokio::sync::watch::channel(Some(outlet.clone())).1];
                    Play::Datagrams(Box::new(Datagrams::new(outlets, options)), feed)
                }
                Way::Interleaved(channel) => Play::Interleaved(*channel, feed),
            });
        }
        self.session = Some(session);
        Ok((vec![(headers::RANGE, "npt=now-".into())], String::new()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_offer_that_can_be_served_is_taken() {
        for (header, expected) in [
            (
                "RTP/AVP;multicast, RTP/AVP/UDP;unicast;destination=192.0.2.9;client_port=5000-5003",
                Some(Transport::Udp([5000, 5003])),
            ),
            ("RTP/AVP;unicast;client_port=53-54,RTP/AVP/TCP;interleaved=4-5", Some(Transport::Interleaved(4))),
            ("RTP/AVP;client_port=65535", None),
            ("RTP/SAVP;client_port=5000-5001", None),
        ] {
            assert_eq!(transport(header), expected, "{header}");
        }
    }
}
