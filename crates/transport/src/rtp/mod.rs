//! MPEG-TS in RTP (RFC 2250), with its reports and repairs. No I/O; times are seconds on any one clock.
//!
//! Plain RTP and RIST's simple profile (VSF TR-06-1) differ only in how a NACK is put, and how a repeat (a
//! retransmission) is marked.

mod class;
mod fec;
mod gap_timeout;
mod history;
mod options;
mod pacer;
mod receiver;
mod reorder;
mod rtcp;
mod sender;
mod sorter;
#[cfg(test)]
mod tests;

pub use class::Class;
pub use fec::{Fec, FecError};
pub use gap_timeout::REORDERING_SECONDS as REORDERING;
pub use options::{Budget, Options};
pub use receiver::Receiver;
pub use reorder::Reorderer;
pub use rtcp::empty_report;
pub use sender::Sender;
pub use sorter::{Sort, Sorter};

/// The static payload type of MPEG-TS.
pub const MP2T: u8 = 33;
/// Transport packets in a datagram.
const PACKETS: usize = 7;
/// RIST marks a repeat in this bit of the SSRC.
const REPEAT_BIT: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// No RTP at all.
    Udp,
    Rtp,
    Rist,
    /// RTP for its base, and packets of its own beside that.
    Layered,
}

/// Each kind of datagram goes to a port this far above the media's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Media = 0,
    Rtcp = 1,
    Columns = 2,
    Rows = 4,
    /// All of a layered link but its base.
    Layers = 6,
}

fn packet(payload_type: u8, ssrc: u32, sequence: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    let builder = rtp_types::RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(payload_type).ssrc(ssrc);
    builder.sequence_number(sequence).timestamp(timestamp).payload(payload).write_vec_unchecked()
}

fn timestamp(now: f64) -> u32 {
    (now * containers::Pts::TICKS_PER_SECOND) as u64 as u32
}

/// Puts a stream in RTP for a reliable transport, which needs neither pacing nor repair.
pub struct Packetiser {
    ssrc: u32,
    sequence: u16,
}

impl Packetiser {
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        Self { ssrc: rng.u32(..), sequence: rng.u16(..) }
    }

    pub fn packets(&mut self, now: f64, stream: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        stream.chunks(PACKETS * containers::PACKET).map(move |payload| {
            self.sequence = self.sequence.wrapping_add(1);
            packet(MP2T, self.ssrc, self.sequence, timestamp(now), payload)
        })
    }
}

/// Some cameras say that a packet is padded when it is not.
pub fn without_false_padding(packet: &[u8]) -> std::borrow::Cow<'_, [u8]> {
    const IS_PADDED: u8 = 0x20;
    let mut packet = std::borrow::Cow::Borrowed(packet);
    if packet.first().is_some_and(|first| first & IS_PADDED != 0) && rtp_types::RtpPacket::parse(&packet).is_err() {
        packet.to_mut()[0] &= !IS_PADDED;
    }
    packet
}
