//! Reads a publisher's ANNOUNCE and SETUP requests (RFC 2326 10.3 and 12.39), and words their refusals. No I/O.

use super::message::Request;
use super::sdp::{Description, Media};
use super::track::transport_pair;
use crate::net::Failure;
use crate::source::publishing::PublishRefusal;
use percent_encoding::percent_decode_str;
use rtsp_types::StatusCode;
use url::Url;

/// Each may take two sockets.
const MOST_TRACKS: usize = 8;
/// Lower ports are the system's services, at which no report is aimed.
const LOWEST_CLIENT_PORT: u16 = 1024;
pub const METHODS: &str = "OPTIONS, ANNOUNCE, SETUP, RECORD, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER";

/// The message is the body of the answer.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("expected rtsp://any:KEY@node/CHANNEL")]
    NoUrl,
    #[error("give the channel's publish_key as the password, or as ?key=")]
    NoKey,
    #[error(transparent)]
    Refused(#[from] PublishRefusal),
    #[error("the publisher has more than {MOST_TRACKS} tracks")]
    TooManyTracks,
    #[error("the publisher is refused: {0}")]
    Unplayable(Failure),
    #[error("a publisher may send {METHODS}")]
    Method,
    #[error("a connection has one ANNOUNCE, then a SETUP for each track, and then RECORD")]
    OutOfOrder,
    #[error("offer unicast RTP/AVP, or RTP/AVP/TCP")]
    Transport,
    #[error(transparent)]
    Socket(#[from] std::io::Error),
}

impl RequestError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::NoUrl => StatusCode::BadRequest,
            Self::NoKey | Self::Refused(PublishRefusal::NameOrKey) => StatusCode::Unauthorized,
            Self::Refused(PublishRefusal::Occupied) => StatusCode::Forbidden,
            Self::Refused(PublishRefusal::Draining) | Self::Socket(_) => StatusCode::ServiceUnavailable,
            Self::TooManyTracks | Self::Unplayable(_) => StatusCode::UnsupportedMediaType,
            Self::Method => StatusCode::NotImplemented,
            Self::OutOfOrder => StatusCode::MethodNotValidInThisState,
            Self::Transport => StatusCode::UnsupportedTransport,
        }
    }
}

/// The whole of an answer. `headers` ends each with CRLF.
pub fn answer(request: &Request, headers: &str, error: Option<&RequestError>) -> String {
    let status = error.map_or(StatusCode::Ok, RequestError::status);
    let reason = if error.is_some() { status.to_string() } else { "OK".into() };
    let rest = match error.map(|error| format!("{error}\r\n")) {
        Some(body) => format!("Content-Type: text/plain\r\nContent-Length: {}\r\n\r\n{body}", body.len()),
        None => "\r\n".into(),
    };
    format!("RTSP/1.0 {} {reason}\r\nCSeq: {}\r\n{headers}{rest}", u16::from(status), request.number())
}

/// What an ANNOUNCE's URL says.
pub struct Target {
    pub channel: String,
    pub key: Option<String>,
}

impl Target {
    /// A few encoders leave the password in the URL.
    pub fn read(announce: &Request) -> Result<Self, RequestError> {
        let url = Url::parse(&announce.target).map_err(|_| RequestError::NoUrl)?;
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let in_query =
            url.query_pairs().find(|(name, _)| name == "key").map(|(_, key)| key.trim_end_matches('/').into());
        Ok(Self { channel: plain(url.path().trim_matches('/')), key: in_query.or(url.password().map(plain)) })
    }
}

pub fn announced_media(announce: &Request) -> Result<Vec<Media>, RequestError> {
    let media = Description::read(&announce.body).media;
    if media.len() > MOST_TRACKS { Err(RequestError::TooManyTracks) } else { Ok(media) }
}

/// Whether a SETUP's URL ends with the medium's control. Encoders put that after the query, or before it.
pub fn is_named_by(medium: &Media, target: &str) -> bool {
    let Some(control) = medium.control.as_deref().and_then(|control| control.rsplit('/').next()) else { return false };
    let before_query = target.split('?').next().unwrap_or_default();
    [target, before_query].iter().any(|url| url.rsplit('/').next() == Some(control))
}

/// How a publisher wants to send a track.
#[derive(Debug, PartialEq, Eq)]
pub enum Offer {
    /// With the ports that it sends from, if it may be sent reports there.
    Udp(Option<[u16; 2]>),
    /// With its RTP's channel, if it has chosen one.
    Interleaved(Option<u8>),
}

impl Offer {
    /// The first of a `Transport` header's that we can take. Any address in it is ignored.
    pub fn first_usable(header: &str) -> Option<Self> {
        header.to_ascii_lowercase().split(',').find_map(|offer| match offer.split(';').next()?.trim() {
            _ if offer.contains("multicast") => None,
            "rtp/avp" | "rtp/avp/udp" => {
                let ports = transport_pair(offer, "client_port");
                Some(Self::Udp(ports.filter(|ports| ports.iter().all(|&port| port >= LOWEST_CLIENT_PORT))))
            }
            "rtp/avp/tcp" => match transport_pair(offer, "interleaved") {
                Some([first, _]) => {
                    Some(Self::Interleaved(Some(u8::try_from(first).ok().filter(|&first| first < u8::MAX)?)))
                }
                None => Some(Self::Interleaved(None)),
            },
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_offer_that_can_be_taken_is_and_no_report_goes_to_a_low_port() {
        for (header, expected) in [
            (
                "RTP/AVP;multicast,RTP/AVP/UDP;unicast;client_port=5000-5003;mode=record",
                Some(Offer::Udp(Some([5000, 5003]))),
            ),
            ("RTP/AVP;unicast;client_port=0-0;mode=RECORD", Some(Offer::Udp(None))),
            ("RTP/SAVP;client_port=5000-5001, RTP/AVP/TCP;interleaved=4-5", Some(Offer::Interleaved(Some(4)))),
            ("RTP/AVP/TCP;unicast;mode=\"RECORD\"", Some(Offer::Interleaved(None))),
            ("RTP/AVP/TCP;interleaved=255", None),
        ] {
            assert_eq!(Offer::first_usable(header), expected, "{header}");
        }
    }

    #[test]
    fn a_track_is_found_by_its_control_on_either_side_of_the_query() {
        let sdp = b"m=video 0 RTP/AVP 96\na=control:stream=1\nm=audio 0 RTP/AVP 8\na=control:rtsp://node/tv/stream=11";
        let media = Description::read(sdp).media;
        for (target, expected) in [
            ("rtsp://node/tv/stream=1", [true, false]),
            ("rtsp://node/tv?key=k/stream=11", [false, true]),
            ("rtsp://node/tv/stream=11?key=k", [false, true]),
        ] {
            assert_eq!([0, 1].map(|at| is_named_by(&media[at], target)), expected, "{target}");
        }
    }
}
