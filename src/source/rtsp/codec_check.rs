//! Tells H.264 from HEVC by the headers of their RTP payloads, since some cameras name the wrong one. No I/O.

use super::rtp_stream::Ordered;
use containers::Coding;

/// The other coding is believed after so many packets in a row that can only be its own.
const PROOF: usize = 4;
/// So many packets may wait for the verdict.
const MOST_HELD: usize = 64;
/// The video is of neither coding if most of its first so many packets are.
const TRIAL_PACKETS: u32 = 100;

#[derive(Debug, thiserror::Error)]
#[error(
    "its video packets are neither H.264 nor H.265, whatever its SDP says; set it to one of them, with no encryption"
)]
pub struct UnknownVideo;

/// What a payload can be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fit {
    Only(Coding),
    Both,
    Neither,
}

impl Fit {
    /// By the types that encoders use (RFC 6184 5.4 and RFC 7798 4.4). HEVC's are of the base layer.
    fn of(payload: &[u8]) -> Self {
        let after_start_code = payload.strip_prefix(&[0, 0, 0, 1]).or(payload.strip_prefix(&[0, 0, 1]));
        let &[first @ ..0x80, second, ..] = after_start_code.unwrap_or(payload) else { return Self::Neither };
        let is_h264 = matches!(first & 31, 1 | 5..=9 | 12 | 24 | 28);
        let is_hevc =
            first & 1 == 0 && (1..8).contains(&second) && matches!(first >> 1, 0..=9 | 16..=21 | 32..=40 | 48 | 49);
        match (is_h264, is_hevc) {
            (true, true) => Self::Both,
            (true, false) => Self::Only(Coding::H264),
            (false, true) => Self::Only(Coding::HEVC),
            (false, false) => Self::Neither,
        }
    }
}

pub struct CodecCheck {
    pub coding: Coding,
    /// A packet has borne it out.
    is_confirmed: bool,
    /// The packets since the first that put it in doubt, and how many of them speak for the other coding.
    held: Vec<Ordered>,
    dissent: usize,
    /// Of the first packets: how many have come, and how many of them fitted neither.
    tried: u32,
    misfits: u32,
}

impl CodecCheck {
    pub fn new(stated: Coding) -> Self {
        Self { coding: stated, is_confirmed: false, held: Vec::new(), dissent: 0, tried: 0, misfits: 0 }
    }

    /// Returns the packets that can now be read as `coding`. A camera that tells the truth has none held back for long.
    pub fn push(&mut self, ordered: Ordered) -> Result<Vec<Ordered>, UnknownVideo> {
        let fit = ordered.packet().map_or(Fit::Neither, |packet| Fit::of(packet.payload()));
        self.held.push(ordered);
        if self.tried < TRIAL_PACKETS {
            self.tried += 1;
            self.misfits += u32::from(fit == Fit::Neither);
            if self.tried == TRIAL_PACKETS && self.misfits > TRIAL_PACKETS / 2 {
                return Err(UnknownVideo);
            }
        }
        if let Fit::Only(coding) = fit {
            self.dissent = if coding == self.coding { 0 } else { self.dissent + 1 };
            if self.dissent == PROOF {
                self.coding = coding;
                self.dissent = 0;
            }
            self.is_confirmed = self.dissent == 0;
        }
        let is_released = self.is_confirmed || self.held.len() >= MOST_HELD;
        Ok(if is_released { std::mem::take(&mut self.held) } else { Vec::new() })
    }
}
