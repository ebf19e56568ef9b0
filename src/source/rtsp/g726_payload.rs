//! G.726 in RTP (RFC 3551 4.5.4), whose rate is told from its packets. No I/O.

use super::sdp::Media;
use containers::audio::{BitOrder, G726Coder, G726Decoder, G726Rate};

/// G.726 has another rate than its name says once so many packets in a row show that.
const PROOF: u32 = 3;

pub struct G726 {
    decoder: G726Decoder,
    coder: G726Coder,
    last: Option<LastPacket>,
    /// Packets in a row that had another rate.
    dissent: u32,
}

#[derive(Clone, Copy)]
struct LastPacket {
    stamp: u32,
    bytes: usize,
}

impl G726 {
    /// From a name like `G726-32` or `AAL2-G726-16`. Some cameras leave the rate out.
    pub fn new(media: &Media) -> Option<Self> {
        let encoding = &media.encoding;
        let coder = if media.is_from_ffmpeg { G726Coder::Ffmpeg } else { G726Coder::Standard };
        let order = if encoding.starts_with("AAL2-") { BitOrder::HighFirst } else { BitOrder::LowFirst };
        let rate = match encoding.trim_start_matches("AAL2-").replace('.', "").as_str() {
            "G726-16" => G726Rate::Kbit16,
            "G726-24" => G726Rate::Kbit24,
            "G726-32" | "G726" | "G721" => G726Rate::Kbit32,
            "G726-40" => G726Rate::Kbit40,
            _ => return None,
        };
        Some(Self { decoder: G726Decoder::new(rate, order, coder), coder, last: None, dissent: 0 })
    }

    /// A packet's size and its length in time give the bits of a code word.
    pub fn decode(&mut self, payload: &[u8], stamp: u32) -> Vec<f64> {
        let last = self.last.replace(LastPacket { stamp, bytes: payload.len() });
        let fits = |rate: &G726Rate| {
            last.is_some_and(|last| {
                u64::from(stamp.wrapping_sub(last.stamp)) * u64::from(rate.bits()) == 8 * last.bytes as u64
            })
        };
        let other = G726Rate::ALL.into_iter().find(fits).filter(|&rate| rate != self.decoder.rate());
        self.dissent = if other.is_some() { self.dissent + 1 } else { 0 };
        if let Some(rate) = other.filter(|_| self.dissent >= PROOF) {
            self.decoder = G726Decoder::new(rate, self.decoder.order(), self.coder);
            self.dissent = 0;
        }
        self.decoder.decode(payload)
    }
}
