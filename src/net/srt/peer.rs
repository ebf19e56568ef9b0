//! Our end of an SRT connection, from its handshake on. No I/O.

use super::Address;
use super::handshake::{Handshake, Step};
use super::screen::read_packet;
use crate::net::{Chunk, Failure};
use srt_protocol::connection::DuplexConnection;
use srt_protocol::packet::{ControlPacket, ControlTypes, Packet, TimeStamp};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

const HANDSHAKE_INTERVAL: Duration = Duration::from_millis(100);

pub struct Datagram {
    pub bytes: Vec<u8>,
    pub to: SocketAddr,
}

pub struct Peer {
    handshake: Handshake,
    handshake_at: Option<Instant>,
    connection: Option<Box<DuplexConnection>>,
    /// For the caller to send.
    pub outbox: Vec<Datagram>,
    /// The connection's counts of lost and repeated packets, as last reported.
    lost: u64,
    repaired: u64,
}

impl Peer {
    /// It calls `remote`, or else listens.
    pub fn new(address: &Address, remote: Option<SocketAddr>) -> Self {
        let handshake = Handshake::new(address, remote);
        Self { handshake, handshake_at: None, connection: None, outbox: Vec::new(), lost: 0, repaired: 0 }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    fn follow(&mut self, step: Step) -> Result<(), Failure> {
        self.outbox.extend(step.answer.map(datagram));
        self.connection = step.outcome?.map(|connection| Box::new(DuplexConnection::new(connection)));
        Ok(())
    }

    pub fn hear(&mut self, bytes: &[u8], from: SocketAddr, now: Instant) -> Result<(), Failure> {
        let Some(mut packet) = read_packet(bytes, from.is_ipv6()) else { return Ok(()) };
        match &mut self.connection {
            Some(connection) => {
                // A caller who missed the last answer asks again, and knows no id to ask.
                if let Packet::Control(control @ ControlPacket { control_type: ControlTypes::Handshake(_), .. }) =
                    &mut packet
                {
                    control.dest_sockid = connection.settings().local_sockid;
                }
                connection.handle_packet_input(now, Ok((packet, from)));
                Ok(())
            }
            None => {
                let step = self.handshake.hear(packet, from, now);
                self.follow(step)
            }
        }
    }

    /// Appends the bytes that are due. Returns when there is next something to do.
    pub fn poll(&mut self, now: Instant, chunk: &mut Chunk) -> Result<Instant, Failure> {
        let Some(connection) = &mut self.connection else {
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
        chunk.trouble.lost += statistics.rx_dropped_data - self.lost;
        chunk.trouble.repaired += statistics.rx_retransmit_data - self.repaired;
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

    #[cfg(any(test, feature = "internals"))]
    pub(super) fn socket_id(&self) -> Option<u32> {
        Some(self.connection.as_ref()?.settings().local_sockid.0)
    }
}

fn datagram((packet, to): (Packet, SocketAddr)) -> Datagram {
    let mut bytes = Vec::new();
    packet.serialize(&mut bytes);
    Datagram { bytes, to }
}
