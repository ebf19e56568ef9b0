//! One track's RTP packets: its own, in order, and with what is missing among them. No I/O.

use super::payload_types::{PayloadTypes, Standing};
use containers::Pts;
use rtp_types::RtpPacket;
use std::collections::VecDeque;
use transport::rtp::{REORDERING, Reorderer};

/// A longer step in the numbers is a new start.
const LONGEST_GAP: u16 = 3000;
/// A packet whose number is this near to the last one's is of the same stream, whatever its SSRC.
const NEAR_PACKETS: u16 = 64;

/// An RTP timestamp, and the sender's time of day at it (RFC 3550 6.4.1).
#[derive(Clone, Copy)]
pub struct SenderReport {
    pub stamp: u32,
    pub seconds: f64,
}

impl SenderReport {
    pub fn read(packet: &[u8]) -> Option<Self> {
        const SENDER_REPORT: u8 = 200;
        let &[_, SENDER_REPORT, _, _, _, _, _, _, time @ .., a, b, c, d] = packet.first_chunk::<20>()? else {
            return None;
        };
        Some(Self { stamp: u32::from_be_bytes([a, b, c, d]), seconds: u64::from_be_bytes(time) as f64 / 2f64.powi(32) })
    }
}

pub fn pts(seconds: f64) -> Pts {
    Pts(0).plus(Pts::ticks(seconds))
}

/// How packets come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// Over TCP. None is dropped for its number, which some cameras do not keep.
    InOrder,
    Datagrams,
}

/// A packet whose turn has come.
pub struct Ordered {
    bytes: Vec<u8>,
    /// How many were lost before it.
    pub missing: u64,
}

impl Ordered {
    pub fn packet(&self) -> Option<RtpPacket<'_>> {
        RtpPacket::parse(&self.bytes).ok()
    }
}

#[derive(Clone, Copy)]
struct LastPacket {
    number: u16,
    /// The SSRC with which its run of numbers began.
    ssrc: u32,
    /// The numbers right after it that packets of other types have had.
    excused: u16,
}

pub struct RtpStream {
    pub types: PayloadTypes,
    reorderer: Reorderer,
    ready: VecDeque<Ordered>,
    last: Option<LastPacket>,
}

impl RtpStream {
    pub fn new(standing: impl Fn(u8) -> Standing) -> Self {
        let types = PayloadTypes::new(standing);
        Self { types, reorderer: Reorderer::new(REORDERING), ready: VecDeque::new(), last: None }
    }

    /// Whether it holds packets back for one that is missing.
    pub fn is_waiting(&self) -> bool {
        self.reorderer.is_waiting()
    }

    /// `packet` is what `bytes` parse to.
    pub fn push(&mut self, now: f64, packet: &RtpPacket, bytes: &[u8], delivery: Delivery) {
        let number = packet.sequence_number();
        let own_before = self.types.own();
        self.types.note(now, packet.payload_type(), packet.payload().len());
        if self.types.own() != own_before {
            self.reorderer = Reorderer::new(REORDERING);
            self.last = None;
        }
        if self.types.own() != Some(packet.payload_type()) {
            return self.excuse(number);
        }
        let is_near = |last: &LastPacket| number.wrapping_sub(last.number).cast_signed().unsigned_abs() < NEAR_PACKETS;
        let ssrc = self.last.filter(is_near).map_or(packet.ssrc(), |last| last.ssrc);
        let last = self.last.replace(LastPacket { number, ssrc, excused: 0 });
        match delivery {
            Delivery::Datagrams => _ = self.reorderer.push(now, ssrc, number, bytes),
            Delivery::InOrder => {
                let gap =
                    |last: LastPacket| number.wrapping_sub(last.number).wrapping_sub(1).saturating_sub(last.excused);
                let missing = last.map(gap).filter(|&missing| missing < LONGEST_GAP).unwrap_or(0);
                self.ready.push_back(Ordered { bytes: bytes.into(), missing: missing.into() });
            }
        }
    }

    fn excuse(&mut self, number: u16) {
        let Some(last) = &mut self.last else { return };
        self.reorderer.excuse(number);
        if number.wrapping_sub(last.number).wrapping_sub(1) == last.excused {
            last.excused = last.excused.saturating_add(1);
        }
    }

    /// The next packet that need wait no longer.
    pub fn pop(&mut self, now: f64) -> Option<Ordered> {
        let settled =
            || self.reorderer.pop(now).map(|settled| Ordered { bytes: settled.payload, missing: settled.lost });
        self.ready.pop_front().or_else(settled)
    }
}
