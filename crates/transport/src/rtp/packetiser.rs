//! Puts a stream in RTP for a reliable transport, which needs neither pacing nor repair.

use super::ntp::ntp_timestamp_after;
use super::rtcp::{self, SenderInfo};
use super::stream::{Payload, RtpClock, StreamIdentity};
use super::{PACKETS, timestamp};

pub struct Packetiser {
    identity: StreamIdentity,
    packets: u64,
    payload_bytes: u64,
}

impl Packetiser {
    pub fn new(identity: StreamIdentity) -> Self {
        Self { identity, packets: 0, payload_bytes: 0 }
    }

    pub fn packet(&mut self, payload: &Payload) -> Vec<u8> {
        let sequence_number = self.identity.first_sequence_number.wrapping_add(self.packets as u16);
        self.packets += 1;
        self.payload_bytes += payload.bytes.len() as u64;
        self.identity.packet(sequence_number, payload)
    }

    /// For some MPEG-TS.
    pub fn packets(&mut self, now: f64, stream: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let payloads = stream.chunks(PACKETS * containers::PACKET);
        payloads
            .map(move |bytes| self.packet(&Payload { timestamp: timestamp(now), marker: false, bytes: bytes.into() }))
    }

    /// `epoch` is the NTP time at second 0.
    pub fn sender_report(&self, clock: RtpClock, epoch: f64, now: f64) -> Vec<u8> {
        let tick = clock.last_tick(now);
        let info = SenderInfo {
            ntp_time: ntp_timestamp_after(epoch, tick.at),
            rtp_timestamp: tick.timestamp,
            packets: self.packets,
            payload_bytes: self.payload_bytes,
        };
        rtcp::sender_report(self.identity.ssrc, info, false)
    }
}
