//! What a connection does whichever way its stream goes: it finishes the handshake, shows that it is alive, and ends.

use super::handshake::{Agreement, Latencies, OPTIONS_REQUEST, OPTIONS_RESPONSE};
use super::outbox::Outbox;
use super::packet::{Ack, Body, Packet, SocketId};
use bytes::Bytes;
use std::time::{Duration, Instant};

/// Both are the draft's (4.7), and libsrt's.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);
const PEER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ending {
    #[error("the SRT peer has gone")]
    Closed,
    #[error("the SRT peer has not been heard for {} s", PEER_TIMEOUT.as_secs())]
    Silent,
}

/// The half of a connection that carries the stream: a `Sender` or a `Receiver`.
pub trait Flow {
    fn new(agreement: Agreement) -> Self;

    fn hear(&mut self, now: Instant, packet: Packet, outbox: &mut Outbox);

    /// Returns when it next has something to do.
    fn poll(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant>;

    /// A peer of version 4 states its latency only after the handshake.
    fn set_latencies(&mut self, latencies: Latencies);
}

pub struct Connection<F> {
    pub flow: F,
    own_socket: SocketId,
    latency: Duration,
    /// Of a listener, until the caller shows that it has got it.
    acceptance: Option<Bytes>,
    outbox: Outbox,
    heard_at: Instant,
    sent_at: Instant,
    is_closed: bool,
}

impl<F: Flow> Connection<F> {
    pub fn open(mut agreement: Agreement, now: Instant) -> Self {
        let mut outbox = Outbox::new(agreement.began, agreement.peer_socket);
        let acceptance = agreement.acceptance.take();
        if let Some(acceptance) = &acceptance {
            outbox.push(now, Body::Handshake(acceptance.clone()));
        }
        Self {
            own_socket: agreement.own_socket,
            latency: agreement.latencies.own,
            acceptance,
            outbox,
            heard_at: now,
            sent_at: now,
            is_closed: false,
            flow: F::new(agreement),
        }
    }

    /// The socket id that the peer's packets go to.
    pub fn socket_id(&self) -> u32 {
        self.own_socket.0
    }

    /// For a datagram from the peer's address.
    pub fn hear(&mut self, now: Instant, datagram: &[u8]) {
        let Some(packet) = Packet::read(datagram) else { return };
        if let Body::Handshake(_) = packet.body {
            // A caller who missed the answer asks again, and knows no id to ask.
            if let Some(acceptance) = &self.acceptance {
                self.outbox.push(now, Body::Handshake(acceptance.clone()));
            }
            return;
        } else if packet.destination != self.own_socket {
            return;
        }
        self.acceptance = None;
        self.heard_at = now;
        // gosrt acknowledges even where it only sends, and keeps each ACK until it is answered.
        if let Body::Ack(Ack { report: Some(report), .. }) = packet.body {
            self.outbox.push(now, Body::AckAck(report.number));
        }
        match &packet.body {
            Body::Shutdown => self.is_closed = true,
            Body::Extension { kind: OPTIONS_REQUEST, contents } => {
                let Ok(latencies) = Latencies::read(contents).map(|asked| asked.settled(self.latency)) else { return };
                self.flow.set_latencies(latencies);
                // In version 4 the one latency stands where version 5 has the peer's.
                let answer = Latencies { own: Duration::ZERO, peers: latencies.own };
                self.outbox.push(now, Body::Extension { kind: OPTIONS_RESPONSE, contents: answer.write() });
            }
            _ => self.flow.hear(now, packet, &mut self.outbox),
        }
    }

    /// Gives each datagram that is due to `send`. Returns when there is next something to do.
    pub fn poll(&mut self, now: Instant, send: impl FnMut(Vec<u8>)) -> Result<Instant, Ending> {
        if self.is_closed {
            return Err(Ending::Closed);
        } else if now - self.heard_at >= PEER_TIMEOUT {
            return Err(Ending::Silent);
        }
        let due = self.flow.poll(now, &mut self.outbox);
        if self.outbox.datagrams.is_empty() && now - self.sent_at >= KEEP_ALIVE_INTERVAL {
            self.outbox.push(now, Body::KeepAlive);
        }
        if !self.outbox.datagrams.is_empty() {
            self.sent_at = now;
        }
        self.outbox.datagrams.drain(..).for_each(send);
        let keeping_due = (self.sent_at + KEEP_ALIVE_INTERVAL).min(self.heard_at + PEER_TIMEOUT);
        Ok(due.map_or(keeping_due, |due| due.min(keeping_due)))
    }

    /// A peer that is not told holds the connection for some seconds, and may take no other.
    pub fn close(&mut self, now: Instant, send: impl FnMut(Vec<u8>)) {
        if !self.is_closed {
            self.is_closed = true;
            self.outbox.push(now, Body::Shutdown);
            self.outbox.datagrams.drain(..).for_each(send);
        }
    }
}
