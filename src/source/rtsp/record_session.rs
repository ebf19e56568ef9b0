//! An admitted publisher's session: answers its requests from SETUP on, and has its tracks.

use super::announcement::{METHODS, Offer, RequestError, announced_media, answer, is_named_by};
use super::message::Request;
use super::onvif::Metadata;
use super::reception::{Purpose, Reception};
use super::sdp::Media;
use super::sink::{Selection, Sink, select};
use super::track::{Ports, Track};
use std::net::IpAddr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    SettingUp,
    Recording,
    TornDown,
}

/// A track that has been announced, and not yet set up.
struct Announced {
    medium: Media,
    purpose: Purpose,
}

/// The two ends of the connection.
#[derive(Clone, Copy)]
pub struct Hosts {
    pub local: IpAddr,
    pub publisher: IpAddr,
}

/// It lasts as long as its connection, so its id is not checked and it needs no keep-alive.
pub struct RecordSession {
    id: u64,
    hosts: Hosts,
    announced: Vec<Announced>,
    pub reception: Reception,
    pub stage: Stage,
}

impl RecordSession {
    pub fn new(announce: &Request, hosts: Hosts, wants_detections: bool) -> Result<Self, RequestError> {
        let media = announced_media(announce)?;
        let Selection { places, mut sink } = select(&media).map_err(RequestError::Unplayable)?;
        if let Sink::Camera(camera) = &mut sink {
            camera.trust_timestamps();
        }
        let metadata_place = media.iter().position(Metadata::is_described_by).filter(|_| wants_detections);
        let purpose_of = |place| match places.iter().position(|&selected| selected == place) {
            Some(index) => Purpose::Stream(index),
            None if metadata_place == Some(place) => Purpose::Metadata,
            None => Purpose::Unused,
        };
        let announced =
            (0..).zip(media).map(|(place, medium)| Announced { medium, purpose: purpose_of(place) }).collect();
        Ok(Self { id: fastrand::u64(..), hosts, announced, reception: Reception::new(sink), stage: Stage::SettingUp })
    }

    pub fn answer(&mut self, request: &Request) -> String {
        let outcome = self.handle(request);
        let session = if self.is_set_up() { format!("Session: {:016X}\r\n", self.id) } else { String::new() };
        match outcome {
            Ok(headers) => answer(request, &(session + &headers), None),
            Err(error) => answer(request, &session, Some(&error)),
        }
    }

    fn is_set_up(&self) -> bool {
        self.reception.tracks().next().is_some()
    }

    /// Returns the answer's own headers.
    fn handle(&mut self, request: &Request) -> Result<String, RequestError> {
        match &*request.method {
            "OPTIONS" => return Ok(format!("Public: {METHODS}\r\n")),
            "SETUP" if self.stage == Stage::SettingUp => {
                return Ok(format!("Transport: {}\r\n", self.set_up(request)?));
            }
            "RECORD" if self.is_set_up() => self.stage = Stage::Recording,
            "TEARDOWN" => self.stage = Stage::TornDown,
            "PAUSE" | "GET_PARAMETER" | "SET_PARAMETER" => {}
            "ANNOUNCE" | "SETUP" | "RECORD" => return Err(RequestError::OutOfOrder),
            _ => return Err(RequestError::Method),
        }
        Ok(String::new())
    }

    /// A URL that names no track stands for the next. Returns the transport that is agreed.
    fn set_up(&mut self, request: &Request) -> Result<String, RequestError> {
        if self.announced.is_empty() {
            return Err(RequestError::OutOfOrder);
        }
        let place = self.announced.iter().position(|own| is_named_by(&own.medium, &request.target)).unwrap_or(0);
        let (track, agreed) = match request.head.get("transport").and_then(Offer::first_usable) {
            Some(Offer::Interleaved(chosen)) => {
                let is_free =
                    |&first: &u8| !self.reception.has_channel(first) && !self.reception.has_channel(first + 1);
                let first = chosen.filter(is_free).unwrap_or(self.reception.free_channel());
                (Track::Interleaved(first), format!("RTP/AVP/TCP;unicast;interleaved={first}-{}", first + 1))
            }
            Some(Offer::Udp(theirs)) => {
                let mut ports = Ports::open(self.hosts.local, self.hosts.publisher)?;
                let mut agreed = String::from("RTP/AVP;unicast");
                if let Some(theirs @ [media, reports]) = theirs {
                    ports.set_sender_ports(theirs);
                    agreed += &format!(";client_port={media}-{reports}");
                }
                agreed += &format!(";server_port={}", ports.range()?);
                (Track::Udp(ports), agreed)
            }
            None => return Err(RequestError::Transport),
        };
        self.reception.add(track, self.announced.remove(place).purpose);
        Ok(agreed + ";mode=record")
    }
}
