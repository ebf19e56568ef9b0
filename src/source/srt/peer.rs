//! Our end of an SRT connection, from its handshake on. No I/O.

use super::Address;
use super::handshake::{Handshake, Outcome, Step};
use super::screen::read_packet;
use super::sender_clock::SenderClock;
use crate::net::Failure;
use crate::source::Chunk;
use srt_protocol::connection::DuplexConnection;
use srt_protocol::packet::{ControlPacket, ControlTypes, Packet, TimeStamp};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

const HANDSHAKE_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Datagram {
    pub bytes: Vec<u8>,
    pub to: SocketAddr,
}

pub struct Peer {
    handshake: Handshake,
    handshake_at: Option<Instant>,
    connection: Option<Box<DuplexConnection>>,
    /// A listener's last word of the handshake, which may have been lost.
    acceptance: Option<Datagram>,
    clock: Option<SenderClock>,
    /// Why a caller was last refused.
    notice: Option<String>,
    /// For the owner to send.
    pub outbox: Vec<Datagram>,
    /// The connection's counts of lost and repeated packets, as last reported.
    lost: u64,
    repaired: u64,
}

impl Peer {
    /// It calls `remote`, or else listens.
    pub fn new(address: &Address, remote: Option<SocketAddr>) -> Self {
        let handshake = Handshake::new(address, remote);
        Self {
            handshake,
            handshake_at: None,
            connection: None,
            acceptance: None,
            clock: None,
            notice: None,
            outbox: Vec::new(),
            lost: 0,
            repaired: 0,
        }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    fn follow(&mut self, step: Step) -> Result<(), Failure> {
        let answer = step.answer.map(datagram);
        self.outbox.extend(answer.clone());
        match step.outcome {
            Outcome::Pending => {}
            Outcome::Connected(connection) => {
                self.connection = Some(Box::new(DuplexConnection::new(*connection)));
                self.acceptance = answer;
            }
            Outcome::Refusing(why) => self.notice = Some(why),
            Outcome::Refused(failure) => return Err(failure),
        }
        Ok(())
    }

    pub fn hear(&mut self, bytes: &[u8], from: SocketAddr, now: Instant) -> Result<(), Failure> {
        let Some(mut packet) = read_packet(bytes, from.is_ipv6()) else { return Ok(()) };
        let Some(connection) = &mut self.connection else {
            let step = self.handshake.hear(packet, from, now);
            return self.follow(step);
        };
        let own_id = connection.settings().local_sockid;
        // A caller who missed the last answer asks again, and knows no id to ask.
        if from != connection.settings().remote || (packet.dest_sockid() != own_id && !packet.is_handshake()) {
            return Ok(());
        }
        let stamp = packet.timestamp().as_micros();
        if self.clock.is_none() && !packet.is_handshake() {
            // The connection takes its time from the first control packet, and must have that before any data.
            let first = ControlPacket {
                timestamp: packet.timestamp(),
                dest_sockid: own_id,
                control_type: ControlTypes::KeepAlive,
            };
            connection.handle_packet_input(now, Ok((Packet::Control(first), from)));
            self.clock = Some(SenderClock::new(stamp, now));
        }
        let is_credible = packet.is_handshake() || self.clock.as_mut().is_some_and(|clock| clock.note(stamp, now));
        match &mut packet {
            Packet::Control(control) => {
                control.dest_sockid = own_id;
                control.timestamp =
                    self.clock.as_ref().map_or(control.timestamp, |clock| TimeStamp::from_micros(clock.time(now)));
                if self.clock.is_none() {
                    self.outbox.extend(self.acceptance.clone());
                    return Ok(());
                }
            }
            Packet::Data(_) if !is_credible => return Ok(()),
            Packet::Data(_) => {}
        }
        connection.handle_packet_input(now, Ok((packet, from)));
        Ok(())
    }

    /// Appends the bytes that are due. Returns when there is next something to do.
    pub fn poll(&mut self, now: Instant, chunk: &mut Chunk) -> Result<Instant, Failure> {
        let Some(connection) = &mut self.connection else {
            chunk.notice = self.notice.take();
            if self.handshake_at.is_none_or(|due| due <= now) {
                self.handshake_at = Some(now + HANDSHAKE_INTERVAL);
                let step = self.handshake.tick(now);
                self.follow(step)?;
            }
            return Ok(self.handshake_at.unwrap_or(now));
        };
        if !connection.is_open() {
            return Err(Failure::passing("the SRT peer has gone"));
        }
        while let Some((_, payload)) = connection.next_data(now) {
            chunk.bytes.extend_from_slice(&payload);
        }
        let due = connection.check_timers(now);
        self.outbox.extend(std::iter::from_fn(|| connection.next_packet(now)).map(datagram));
        let statistics = connection.statistics();
        chunk.losses.lost += statistics.rx_dropped_data - self.lost;
        chunk.losses.repaired += statistics.rx_retransmit_data - self.repaired;
        self.lost = statistics.rx_dropped_data;
        self.repaired = statistics.rx_retransmit_data;
        Ok(due)
    }

    /// A peer that is not told holds the connection for some seconds, and may take no other.
    pub fn close(&mut self) {
        if let Some(connection) = self.connection.take() {
            let settings = connection.settings();
            let timestamp = TimeStamp::from_micros(0);
            let farewell =
                ControlPacket { timestamp, dest_sockid: settings.remote_sockid, control_type: ControlTypes::Shutdown };
            self.outbox.push(datagram((Packet::Control(farewell), settings.remote)));
        }
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn socket_id(&self) -> Option<u32> {
        Some(self.connection.as_ref()?.settings().local_sockid.0)
    }
}

fn datagram((packet, to): (Packet, SocketAddr)) -> Datagram {
    let mut bytes = Vec::new();
    packet.serialize(&mut bytes);
    Datagram { bytes, to }
}
