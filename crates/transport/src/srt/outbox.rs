//! The datagrams that a connection has yet to send, and its clock.

use super::packet::{Body, Packet, SocketId};
use std::time::Instant;

pub struct Outbox {
    began: Instant,
    destination: SocketId,
    pub datagrams: Vec<Vec<u8>>,
}

impl Outbox {
    pub(super) fn new(began: Instant, destination: SocketId) -> Self {
        Self { began, destination, datagrams: Vec::new() }
    }

    pub(super) fn seconds(&self, at: Instant) -> f64 {
        (at - self.began).as_secs_f64()
    }

    /// A repeat is stamped with the time at which its packet was first sent.
    pub(super) fn push(&mut self, stamped_at: Instant, body: Body) {
        let timestamp = (stamped_at - self.began).as_micros() as u32;
        self.datagrams.push(Packet { timestamp, destination: self.destination, body }.write());
    }
}
