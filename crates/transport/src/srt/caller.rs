//! The caller's side of the handshake (draft-sharabayko-srt, 4.3.1): an induction that fetches a cookie, and a conclusion.

use super::Options;
use super::crypto::Keys;
use super::handshake::{Agreement, DATAGRAM_SOCKET, Handshake, Latencies, SRT_MAGIC, Stage, VERSION_4, VERSION_5};
use super::packet::{Body, Packet, SocketId};
use super::rejection::Rejection;
use super::sequence::SequenceNumber;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// A request is sent again so often until it is answered.
const RETRY: Duration = Duration::from_millis(200);
/// The answer of a listener whose keys did not work is one word: its state (3.2.2).
const BAD_SECRET: [u8; 4] = [0, 0, 0, 4];

pub struct Caller {
    listener: IpAddr,
    latency: Duration,
    stream_id: String,
    keys: Option<Keys>,
    request: Handshake,
    /// Of this stage. gosrt takes the timestamps to count from the conclusion.
    began: Instant,
    due: Instant,
}

impl Caller {
    /// `key_bytes` is 16, 24 or 32.
    pub fn new(options: &Options, stream_id: &str, key_bytes: usize, listener: IpAddr, now: Instant) -> Self {
        let first_number = SequenceNumber::new(u32::from_be_bytes(super::random()));
        let induction = Handshake::new(Stage::Induction, SocketId::fresh(), first_number);
        Self {
            listener,
            latency: options.latency,
            stream_id: stream_id.into(),
            keys: options.passphrase.as_ref().map(|passphrase| Keys::fresh(passphrase, key_bytes)),
            request: Handshake { version: VERSION_4, extension_field: DATAGRAM_SOCKET, ..induction },
            began: now,
            due: now,
        }
    }

    /// When `poll` next has a request.
    pub fn due(&self) -> Instant {
        self.due
    }

    /// The datagram to send now.
    pub fn poll(&mut self, now: Instant) -> Option<Vec<u8>> {
        if now < self.due {
            return None;
        }
        self.due = now + RETRY;
        let timestamp = (now - self.began).as_micros() as u32;
        let body = Body::Handshake(self.request.request(self.listener));
        Some(Packet { timestamp, destination: SocketId::default(), body }.write())
    }

    /// For a datagram from the listener's address. It is of no more use once it has given an agreement.
    pub fn hear(&mut self, now: Instant, datagram: &[u8]) -> Result<Option<Agreement>, Rejection> {
        let is_ours = Packet::read(datagram).is_some_and(|packet| packet.destination == self.request.socket);
        let Some(response) = Handshake::of_datagram(datagram).filter(|_| is_ours) else { return Ok(None) };
        match (self.request.stage, response.stage) {
            (_, Stage::Rejected(rejection)) => Err(rejection),
            (Stage::Induction, Stage::Induction) => self.conclude(now, &response).map(|()| None),
            (Stage::Conclusion, Stage::Conclusion) => self.agree(response).map(Some),
            _ => Ok(None),
        }
    }

    fn conclude(&mut self, now: Instant, induction: &Handshake) -> Result<(), Rejection> {
        if induction.version < VERSION_5 || induction.extension_field != SRT_MAGIC {
            return Err(Rejection::OldVersion);
        }
        self.request = Handshake {
            cookie: induction.cookie,
            key_bytes: self.keys.as_ref().map_or(0, Keys::key_bytes),
            latencies: Some(Latencies { own: self.latency, peers: self.latency }),
            key_material: self.keys.as_ref().map(Keys::message),
            stream_id: self.stream_id.clone(),
            ..Handshake::new(Stage::Conclusion, self.request.socket, self.request.first_number)
        };
        self.began = now;
        self.due = now;
        Ok(())
    }

    fn agree(&mut self, response: Handshake) -> Result<Agreement, Rejection> {
        response.objection.map_or(Ok(()), Err)?;
        // A listener that does not insist on encryption accepts a caller whose keys it could not use.
        if response.key_material != self.request.key_material {
            let is_wrong = response.key_material.is_some_and(|state| state[..] == BAD_SECRET);
            return Err(if is_wrong { Rejection::WrongPassphrase } else { Rejection::OneSidedPassphrase });
        }
        Ok(Agreement {
            began: self.began,
            own_socket: self.request.socket,
            peer_socket: response.socket,
            first_number: self.request.first_number,
            mtu: response.mtu,
            peer_window: response.window,
            latencies: response.latencies.ok_or(Rejection::Malformed)?.settled(self.latency),
            keys: self.keys.take(),
            acceptance: None,
        })
    }
}
