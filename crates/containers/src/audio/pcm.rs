//! Uncompressed audio as cameras send it (ITU-T G.711, and RFC 3551 4.5.11).

use crate::pes::Pts;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pcm {
    MuLaw,
    ALaw,
    /// Of 16 bits, the high byte first.
    Linear,
}

/// One channel at 8 kHz, with a byte for each sample.
#[derive(Clone, Debug)]
pub struct G711Packet {
    pub law: Pcm,
    pub pts: Pts,
    pub bytes: Arc<[u8]>,
}

impl G711Packet {
    pub const SAMPLE_RATE: u32 = 8000;

    /// In µ-law, of samples from -1 to 1.
    pub fn of_samples(pts: Pts, samples: &[f64]) -> Self {
        Self { law: Pcm::MuLaw, pts, bytes: samples.iter().copied().map(mu_law_code).collect() }
    }

    /// Itself, or packets of 20 ms if it is longer than receivers expect, and than a datagram may hold.
    pub fn cut(self) -> Vec<Self> {
        const LONGEST_BYTES: usize = 960;
        const USUAL_BYTES: usize = 160;
        const USUAL_TICKS: i64 = 1800;
        if self.bytes.len() <= LONGEST_BYTES {
            return vec![self];
        }
        let part = |(at, bytes): (i64, &[u8])| Self {
            law: self.law,
            pts: self.pts.plus(at * USUAL_TICKS),
            bytes: bytes.into(),
        };
        (0..).zip(self.bytes.chunks(USUAL_BYTES)).map(part).collect()
    }
}

/// It makes each of µ-law's segments begin at a power of two.
const MU_LAW_BIAS: i16 = 0x84;

fn mu_law_code(sample: f64) -> u8 {
    let biased = ((sample.abs() * 32768.0) as i16).saturating_add(MU_LAW_BIAS);
    let segment = biased.ilog2() as u8 - 7;
    !(u8::from(sample < 0.0) << 7 | segment << 4 | (biased >> (segment + 3)) as u8 & 15)
}

fn mu_law(code: u8) -> i16 {
    let code = !code;
    let magnitude = (((i16::from(code & 15) << 3) + MU_LAW_BIAS) << (code >> 4 & 7)) - MU_LAW_BIAS;
    if code & 0x80 == 0 { magnitude } else { -magnitude }
}

fn a_law(code: u8) -> i16 {
    let code = code ^ 0x55;
    let step = (i16::from(code & 15) << 4) + 8;
    let magnitude = match code >> 4 & 7 {
        0 => step,
        segment => (step + 0x100) << (segment - 1),
    };
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}

impl Pcm {
    /// Mixed to one channel, from -1 to 1.
    pub fn mono(self, bytes: &[u8], channels: usize) -> Vec<f64> {
        let samples: Vec<i16> = match self {
            Self::MuLaw => bytes.iter().copied().map(mu_law).collect(),
            Self::ALaw => bytes.iter().copied().map(a_law).collect(),
            Self::Linear => bytes.as_chunks().0.iter().copied().map(i16::from_be_bytes).collect(),
        };
        let mix = |together: &[i16]| together.iter().copied().map(f64::from).sum::<f64>() / (32768.0 * channels as f64);
        samples.chunks_exact(channels).map(mix).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    #[test]
    fn every_code_expands_as_in_ffmpeg() {
        let codes: Vec<u8> = (0..=255).collect();
        for (pcm, format) in [(Pcm::MuLaw, "mulaw"), (Pcm::ALaw, "alaw")] {
            let linear = media::filter("ffmpeg", &format!("-v error -f {format} -i - -f s16be -"), &codes).0;
            assert_eq!(pcm.mono(&codes, 1), Pcm::Linear.mono(&linear, 1), "{format}");
        }
    }

    #[test]
    fn every_level_of_mu_law_is_coded_as_itself_and_full_scale_as_the_loudest() {
        let levels = Pcm::MuLaw.mono(&(0..=255).collect::<Vec<_>>(), 1);
        assert_eq!(Pcm::MuLaw.mono(&G711Packet::of_samples(Pts(0), &levels).bytes, 1), levels);
        assert_eq!(*G711Packet::of_samples(Pts(0), &[-1.0, 1.0]).bytes, [0x00, 0x80]);
    }
}
