//! Tells RTP from bare transport packets. One datagram cannot show which it is: a sender may cut bare packets anywhere,
//! and a few in a thousand of its datagrams then begin like RTP.

use super::{MP2T, REPEAT_BIT};
use containers::{PACKET, SYNC};
use rtp_types::RtpPacket;

/// The seconds for which one kind of datagram is taken to go on.
const MEMORY_SECONDS: f64 = 0.5;
/// How far the numbers of two packets of one stream may be apart.
const FURTHEST_PACKETS: u16 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Rtp,
    Bare,
    Stray,
}

/// None unless the datagram looks like MPEG-TS in RTP.
pub(super) fn parse(datagram: &[u8]) -> Option<RtpPacket<'_>> {
    let packet = RtpPacket::parse(datagram).ok();
    packet.filter(|packet| packet.payload_type() == MP2T || packet.payload().first() == Some(&SYNC))
}

#[derive(Clone, Copy)]
struct PacketId {
    ssrc: u32,
    sequence: u16,
}

impl PacketId {
    fn is_near(self, other: Self) -> bool {
        let distance = self.sequence.wrapping_sub(other.sequence).cast_signed().unsigned_abs();
        self.ssrc == other.ssrc && (1..=FURTHEST_PACKETS).contains(&distance)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Sorter {
    /// Of the last datagram that looked like RTP.
    last: Option<PacketId>,
    /// When one such last followed from another, and when a bare one last came.
    rtp_at: Option<f64>,
    bare_at: Option<f64>,
}

impl Sorter {
    pub fn sort(&mut self, now: f64, datagram: &[u8]) -> Sort {
        let is_recent = |at: Option<f64>| at.is_some_and(|at| now - at < MEMORY_SECONDS);
        if let Some(packet) = parse(datagram) {
            let id = PacketId { ssrc: packet.ssrc() & !REPEAT_BIT, sequence: packet.sequence_number() };
            let follows = self.last.is_some_and(|last| id.is_near(last));
            self.last = Some(id);
            if follows {
                self.rtp_at = Some(now);
            }
            if is_recent(self.rtp_at) || !is_recent(self.bare_at) {
                return Sort::Rtp;
            }
        }
        if is_recent(self.rtp_at) && !(datagram.first() == Some(&SYNC) && datagram.len().is_multiple_of(PACKET)) {
            return Sort::Stray;
        }
        self.bare_at = Some(now);
        Sort::Bare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rtp(ssrc: u8, number: u16) -> Vec<u8> {
        [&[0x80, MP2T][..], &number.to_be_bytes(), &[0; 4], &[ssrc; 4], &[0x47; PACKET]].concat()
    }

    #[test]
    fn bare_datagrams_that_look_like_rtp_stay_bare() {
        let mut sorter = Sorter::default();
        let mut rng = fastrand::Rng::with_seed(1);
        let mut lookalikes = 0;
        for at in 0..20_000 {
            let datagram: Vec<_> = std::iter::repeat_with(|| rng.u8(..)).take(200).collect();
            lookalikes += usize::from(parse(&datagram).is_some());
            assert_eq!(sorter.sort(f64::from(at) / 500.0, &datagram), Sort::Bare);
        }
        assert!(lookalikes > 10);
    }

    #[test]
    fn a_sender_of_the_other_kind_can_take_over() {
        let mut sorter = Sorter::default();
        let bare = vec![1; 1472];
        for (now, datagram, expected) in [
            (0.0, &rtp(2, u16::MAX), Sort::Rtp),
            (0.1, &rtp(2, 0), Sort::Rtp),
            (0.2, &bare, Sort::Stray),
            (0.3, &rtp(4, 900), Sort::Rtp),
            (0.7, &bare, Sort::Bare),
            (0.8, &rtp(6, 5), Sort::Bare),
            (0.9, &rtp(6, 6), Sort::Rtp),
        ] {
            assert_eq!(sorter.sort(now, datagram), expected, "at {now}");
        }
    }
}
