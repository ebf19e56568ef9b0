//! MPEG-TS (RFC 2250) or one track in RTP, with its reports and repairs. No I/O; times are seconds on any one clock.
//!
//! Plain RTP and RIST's simple profile (VSF TR-06-1) differ only in how a NACK is put, and how a repeat (a
//! retransmission) is marked.

mod class;
mod fec;
mod gap_timeout;
mod history;
mod ntp;
mod options;
mod pacer;
mod packetiser;
mod queue;
mod receiver;
mod reorder;
mod rtcp;
mod sender;
mod sorter;
mod stream;
#[cfg(test)]
mod tests;

pub use class::Class;
pub use fec::{Fec, FecError};
pub use gap_timeout::REORDERING_SECONDS as REORDERING;
pub use ntp::{ntp_seconds, ntp_timestamp};
pub use options::{Budget, Options};
pub use packetiser::Packetiser;
pub use receiver::Receiver;
pub use reorder::Reorderer;
pub use rtcp::empty_report;
pub use sender::Sender;
pub use sorter::{Sort, Sorter};
pub use stream::{Payload, RtpClock, StreamIdentity};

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
    let identity = StreamIdentity { ssrc, payload_type, first_sequence_number: sequence };
    identity.packet(sequence, &Payload { timestamp, marker: false, bytes: payload.into() })
}

fn timestamp(now: f64) -> u32 {
    (now * containers::Pts::TICKS_PER_SECOND) as u64 as u32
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
