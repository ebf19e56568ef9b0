//! G.726 as cameras send it. Many name one bit order and use the other, so the order is checked against the stream.

mod adpcm;
mod bit_order;

pub use adpcm::{G726Coder, G726Rate};
pub use bit_order::BitOrder;

use adpcm::Adpcm;
use bit_order::OrderCheck;

/// Samples have 14 bits.
const FULL_SCALE: f64 = 8192.0;

pub struct G726Decoder {
    rate: G726Rate,
    adpcm: Adpcm,
    check: OrderCheck,
}

impl G726Decoder {
    /// `stated` holds until the stream shows it to be wrong.
    pub fn new(rate: G726Rate, stated: BitOrder, coder: G726Coder) -> Self {
        Self { rate, adpcm: Adpcm::new(rate, coder), check: OrderCheck::new(stated, rate) }
    }

    pub fn rate(&self) -> G726Rate {
        self.rate
    }

    pub fn order(&self) -> BitOrder {
        self.check.order()
    }

    /// From -1 to 1. After lost bytes, the decoder finds its way back by itself.
    pub fn decode(&mut self, bytes: &[u8]) -> Vec<f64> {
        self.check.push(bytes);
        let words = self.order().code_words(bytes, self.rate);
        words.map(|word| (f64::from(self.adpcm.decode(word)) / FULL_SCALE).clamp(-1.0, 1.0)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audio::Pcm;
    use test_support::media;

    /// Each bit order, with ffmpeg's name for it.
    const ORDERS: [(BitOrder, &str); 2] = [(BitOrder::LowFirst, "g726le"), (BitOrder::HighFirst, "g726")];
    /// Tones that swell and glide, a room's rumble, a hiss, silence, and a tone in step with the bytes.
    const TONES: &str = "aevalsrc=0.3*sin(9*t)*sin(2000*t+90*sin(5*t))+0.05*sin(7000*t):s=8000";
    const RUMBLE: &str = "anoisesrc=r=8000:c=pink:a=0.01:seed=1";
    const HISS: &str = "anoisesrc=r=8000:a=0.1:seed=1";
    const SILENCE: &str = "anullsrc=r=8000:cl=mono";
    const TEST_TONE: &str = "sine=1000:r=8000";

    fn coded(sound: &str, rate: G726Rate, format: &str) -> Vec<u8> {
        let coding = format!("-c:a {format} -b:a {}k -f {format}", 8 * rate.bits());
        media::filter("ffmpeg", &format!("-v error -f lavfi -i {sound} -t 8 {coding} -"), &[]).0
    }

    fn decoded(decoder: &mut G726Decoder, bytes: &[u8]) -> Vec<f64> {
        bytes.chunks(120).flat_map(|packet| decoder.decode(packet)).collect()
    }

    /// ffmpeg rounds otherwise than the standard, so the samples are only near.
    #[test]
    fn every_rate_and_order_sounds_as_in_ffmpeg() {
        for rate in G726Rate::ALL {
            for (order, format) in ORDERS {
                let bytes = coded(TONES, rate, format);
                let reading = format!("-v error -f {format} -code_size {} -i - -f s16be -", rate.bits());
                let theirs = Pcm::Linear.mono(&media::filter("ffmpeg", &reading, &bytes).0, 1);
                let ours = decoded(&mut G726Decoder::new(rate, order, G726Coder::Ffmpeg), &bytes);
                assert_eq!(ours.len(), theirs.len());
                let error: f64 = ours.iter().zip(&theirs).map(|(ours, theirs)| (ours - theirs).powi(2)).sum();
                let ratio = 10.0 * (theirs.iter().map(|sample| sample * sample).sum::<f64>() / error).log10();
                assert!(ratio > 20.0, "{rate:?} {format}: {ratio:.1} dB");
            }
        }
    }

    /// The checksums are of what SpanDSP 0.0.6 makes of these words, as 16-bit samples with the low byte first.
    #[test]
    fn every_rate_decodes_exactly_as_the_standard_says() {
        for (rate, expected) in G726Rate::ALL.into_iter().zip([0x770A_B26C, 0x0382_5EA4, 0x9027_35C3, 0xB537_03C7]) {
            // Small words, with a large one now and then.
            let magnitudes = 1 << (rate.bits() - 1);
            let word = |at: usize| {
                let magnitude = if at.is_multiple_of(23) { magnitudes - 1 } else { at * at % 7 % (magnitudes / 2) };
                if (at / 9).is_multiple_of(2) { magnitude } else { 2 * magnitudes - 1 - magnitude }
            };
            let mut adpcm = Adpcm::new(rate, G726Coder::Standard);
            let samples: Vec<_> =
                (0..8000).flat_map(|at| ((4 * adpcm.decode(word(at))) as i16).to_le_bytes()).collect();
            assert_eq!(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&samples), expected, "{rate:?}");
        }
    }

    #[test]
    fn a_wrong_word_on_the_order_is_put_right_and_a_true_one_holds() {
        for rate in G726Rate::ALL {
            for sound in [TONES, RUMBLE, HISS, SILENCE, TEST_TONE] {
                let bytes = coded(sound, rate, "g726");
                let mut truthful = G726Decoder::new(rate, BitOrder::HighFirst, G726Coder::Ffmpeg);
                for packet in bytes.chunks(120) {
                    truthful.decode(packet);
                    assert_eq!(truthful.order(), BitOrder::HighFirst, "{rate:?} {sound}");
                }
                if [TONES, RUMBLE].contains(&sound) {
                    let mut misled = G726Decoder::new(rate, BitOrder::LowFirst, G726Coder::Ffmpeg);
                    decoded(&mut misled, &bytes);
                    assert_eq!(misled.order(), BitOrder::HighFirst, "{rate:?} {sound}");
                }
            }
        }
    }

    #[test]
    fn no_code_words_overflow() {
        let mut dice = fastrand::Rng::with_seed(1);
        for rate in G726Rate::ALL {
            let mut decoder = G726Decoder::new(rate, BitOrder::LowFirst, G726Coder::Standard);
            for _ in 0..200 {
                let pattern: Vec<_> = (0..dice.usize(1..12)).map(|_| dice.u8(..)).collect();
                let samples = decoder.decode(&pattern.repeat(dice.usize(1..400)));
                assert!(samples.iter().all(|sample| sample.abs() <= 1.0));
            }
        }
    }
}
