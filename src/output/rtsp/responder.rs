//! Answers one connection's RTSP requests.

use super::description::Description;
use super::offer::Offer;
use super::reply::{METHODS, Reply, RequestError};
use super::requests::{Malformed, Requests};
use super::sdp::sdp;
use super::session::{Ends, Play, Session};
use super::target::{Target, pass_of};
use crate::channel::Channels;
use crate::resources::Client;
use crate::viewer::{EndReason, Pass, Viewers};
use rtsp_types::headers::{self, HeaderName};
use rtsp_types::{Method, Request, Response, Version};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A session lasts for so many times `peer_timeout` without a sign of life.
pub(super) const SESSION_TIMEOUTS: u32 = 2;

/// A DESCRIBE or a SETUP, which is answered once its channel has been described.
pub struct Inquiry {
    pub target: Target,
    sequence_number: u32,
    /// Of a SETUP.
    offer: Option<Offer>,
}

pub struct Responder {
    channels: Arc<Channels>,
    viewers: Arc<Viewers>,
    ends: Ends,
    requests: Requests,
    id: String,
    /// By the last DESCRIBE, for the SETUPs that follow.
    described: Option<Arc<Description>>,
    session: Option<Session>,
    /// The client has been told that it needs a token.
    has_challenged: bool,
    /// The client has stopped its viewer, whose last packets are not out yet. Later requests wait for that.
    is_stopping: bool,
    /// For the connection to take, and to give to `resume`. Later requests wait behind it.
    pub(super) inquiry: Option<Inquiry>,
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
            ends: Ends { peer, local },
            requests: Requests::default(),
            id: format!("{:016X}", fastrand::u64(..)),
            described: None,
            session: None,
            has_challenged: false,
            is_stopping: false,
            inquiry: None,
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

    pub(super) fn awaits_request(&self) -> bool {
        self.inquiry.is_none() && !self.is_stopping && !self.is_publisher()
    }

    /// Returns the answers to the requests that have waited behind a PAUSE or a TEARDOWN.
    pub(super) fn end_sending(&mut self) -> Option<Vec<u8>> {
        self.is_stopping = false;
        if self.malformed_at.is_some() { Some(Vec::new()) } else { self.push(&[]) }
    }

    fn lifetime(&self) -> Duration {
        SESSION_TIMEOUTS * *self.viewers.resources.settings().peer_timeout
    }

    /// Whether it holds a description or a session by a token that is no longer valid.
    pub(super) fn is_revoked(&self) -> bool {
        let settings = self.viewers.resources.settings();
        let described = self.described.iter().map(|description| &description.pass);
        described.chain(self.session.iter().map(|session| &session.options.pass)).any(|pass| !pass.holds(&settings))
    }

    /// Lets go of what has not played for a lifetime. A later PLAY opens a source again, but cannot begin a conversion.
    pub(super) fn expire(&mut self, now: Instant) {
        let lifetime = self.lifetime();
        self.described.take_if(|description| now >= description.made_at + lifetime);
        if let Some(session) = &self.session
            && session.idle_since().is_some_and(|since| now >= since + lifetime)
        {
            session.description.release();
            self.session.take_if(|session| session.description.is_of_conversion());
        }
    }

    pub(super) fn take_unread(&mut self) -> Vec<u8> {
        self.requests.take_unread()
    }

    /// Returns the answers to the requests that the bytes complete, or none once one was malformed.
    pub fn push(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut out = self.malformed_at.is_none().then(Vec::new)?;
        self.requests.push(bytes);
        while self.malformed_at.is_none() && self.awaits_request() {
            let response = match self.requests.take() {
                Ok(None) => break,
                Ok(Some(request)) => {
                    let number = request.header(&headers::CSEQ).and_then(|number| number.as_str().trim().parse().ok());
                    let answer =
                        number.ok_or(RequestError::NoSequenceNumber).and_then(|own| self.answer(&request, own));
                    let Some(answer) = answer.transpose() else { break };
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

    /// Returns the answers to the inquiry, and to the requests that have waited behind it.
    pub(super) fn resume(&mut self, inquiry: Inquiry, described: Result<Description, RequestError>) -> Option<Vec<u8>> {
        let number = inquiry.sequence_number;
        let answer = described.and_then(|description| self.conclude(inquiry, Arc::new(description)));
        let mut out = Vec::new();
        self.response(Some(number), answer.unwrap_or_else(Reply::from)).write(&mut out).ok()?;
        out.extend(self.push(&[])?);
        Some(out)
    }

    fn response(&self, sequence_number: Option<u32>, reply: Reply) -> Response<String> {
        let mut response = Response::builder(Version::V1_0, reply.status);
        if let Some(number) = sequence_number {
            response = response.header(headers::CSEQ, number.to_string());
        }
        if self.has_session() {
            let lifetime = self.lifetime().as_secs();
            response = response.header(headers::SESSION, format!("{};timeout={lifetime}", self.id));
        }
        if let Some(reason) = reply.reason {
            response = response.reason_phrase(reason);
        }
        for (name, value) in reply.headers {
            response = response.header(name, value);
        }
        response.build(reply.body)
    }

    /// None if it has become the inquiry.
    fn answer(&mut self, request: &Request<Vec<u8>>, sequence_number: u32) -> Result<Option<Reply>, RequestError> {
        let named = request
            .header(&headers::SESSION)
            .map(|session| session.as_str().split(';').next().unwrap_or_default().trim());
        if request.version() != Version::V1_0 {
            return Err(RequestError::Version);
        } else if named.is_some_and(|id| id != self.id || self.session.is_none()) {
            return Err(RequestError::UnknownSession);
        }
        let reply = match request.method() {
            Method::Options => Ok(Reply::with_header(headers::PUBLIC, METHODS)),
            Method::GetParameter | Method::SetParameter => Ok(Reply::ok()),
            Method::Describe | Method::Setup => return self.inquire(request, sequence_number),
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
                self.described = None;
                Ok(Reply::ok())
            }
            _ => Err(RequestError::Method),
        };
        reply.map(Some)
    }

    /// A later PLAY goes on from the present.
    fn stop(&mut self) {
        if let Some(viewer) = self.session.as_mut().and_then(Session::pause) {
            viewer.end(EndReason::Left);
            self.is_stopping = self.play.is_none();
        }
        self.play = None;
    }

    /// Whether this viewer is still the session's. If so, it was not the client who ended it.
    pub(super) fn is_playing(&self, viewer: u64) -> bool {
        self.session.as_ref().and_then(|session| session.viewer.as_ref()).is_some_and(|own| own.id == viewer)
    }

    /// A client that has a password first asks without it, and that is not counted as a refusal.
    fn ensure_admitted(&mut self, pass: &Pass) -> Result<(), RequestError> {
        if pass.holds(&self.viewers.resources.settings()) {
            return Ok(());
        }
        if self.has_challenged || matches!(pass, Pass::Visitor(Some(_))) {
            self.viewers.resources.metrics.refused("token");
        }
        self.has_challenged = true;
        Err(RequestError::NoToken)
    }

    fn inquire(&mut self, request: &Request<Vec<u8>>, sequence_number: u32) -> Result<Option<Reply>, RequestError> {
        let settings = self.viewers.resources.settings();
        let pass = pass_of(request, &settings);
        self.ensure_admitted(&pass)?;
        let target = Target::read(request, &self.channels, pass, Client::at(self.ends.peer.ip()), &settings)?;
        let is_set_up = request.method() == Method::Setup;
        if let Some(session) = self.session.as_ref().filter(|session| session.viewer.is_some()) {
            let is_own = !is_set_up && session.description.url == target.url;
            return if is_own {
                Ok(Some(self.describe(&session.description)))
            } else {
                Err(RequestError::AlreadyPlaying)
            };
        }
        let inquiry = if is_set_up {
            let offer = request.header(&headers::TRANSPORT).and_then(|header| Offer::first_usable(header.as_str()));
            Inquiry {
                target: target.for_set_up()?,
                sequence_number,
                offer: Some(offer.ok_or(RequestError::Transport)?),
            }
        } else {
            Inquiry { target, sequence_number, offer: None }
        };
        let target = &inquiry.target;
        let mut known = self.described.iter().chain(self.session.as_ref().map(|session| &session.description));
        let known = known.find(|description| is_set_up && description.is_of(target)).cloned();
        if let Some(description) = known.or_else(|| Description::at_once(target).map(Arc::new)) {
            return self.conclude(inquiry, description).map(Some);
        }
        // No source is opened, and no conversion begun, for a viewer who would be refused.
        self.viewers
            .check(&target.channel, &target.options)
            .inspect_err(|why| self.viewers.resources.count_refusal(why))?;
        self.inquiry = Some(inquiry);
        Ok(None)
    }

    fn conclude(&mut self, inquiry: Inquiry, description: Arc<Description>) -> Result<Reply, RequestError> {
        let Inquiry { target, offer, .. } = inquiry;
        let Some(offer) = offer else {
            let reply = self.describe(&description);
            self.described = Some(description);
            return Ok(reply);
        };
        let track = target.track.unwrap_or(0);
        let transport = match self.session.as_mut().filter(|session| Arc::ptr_eq(&session.description, &description)) {
            Some(session) => session.set_up(track, offer)?,
            None => {
                let mut session = Session::new(description, target.options, self.ends);
                let transport = session.set_up(track, offer)?;
                self.session = Some(session);
                transport
            }
        };
        Ok(Reply::with_header(headers::TRANSPORT, transport))
    }

    fn describe(&self, description: &Description) -> Reply {
        let body = sdp(description, self.ends.local.ip().to_canonical());
        Reply { body, ..Reply::with_header(headers::CONTENT_TYPE, "application/sdp") }
    }

    fn start(&mut self) -> Result<Reply, RequestError> {
        // A refusal leaves nothing behind that keeps a source running.
        self.described = None;
        let mut session = self.session.take().ok_or(RequestError::NotSetUp)?;
        let mut reply = Reply::with_header(headers::RANGE, "npt=now-");
        if session.viewer.is_none() {
            self.ensure_admitted(&session.options.pass)?;
            let (play, rtp_info) = session.play(&self.viewers)?;
            reply.headers.extend(rtp_info.map(|info| (headers::RTP_INFO, info)));
            self.play = Some(play);
        }
        self.session = Some(session);
        Ok(reply)
    }
}
