//! The headers of audio frames that say how long they are: MPEG audio, ADTS, AC-3 and E-AC-3.

use super::aac;
use crate::pes::Pts;
use crate::sample::Coding;

/// In kbit/s, from `bitrate_index` 1 (ISO/IEC 11172-3 2.4.2.3, and 13818-3).
const LAYER_2_RATES: [usize; 14] = [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
const LAYER_3_RATES: [usize; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const LOW_RATES: [usize; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
const MPEG_SAMPLE_RATES: [u32; 3] = [44_100, 48_000, 32_000];
/// By half of `frmsizecod`, and by `fscod` (ATSC A/52 tables 5.18 and 5.6).
const AC3_RATES: [usize; 19] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
const AC3_SAMPLE_RATES: [u32; 3] = [48_000, 44_100, 32_000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    pub coding: Coding,
    /// Of the whole frame, in bytes.
    pub length: usize,
    /// Zero for a frame that only adds channels to the one before.
    pub samples: u32,
    pub sample_rate: u32,
}

impl FrameHeader {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let header = bytes.first_chunk::<7>()?;
        let read = match header {
            [0xFF, 0xF0 | 0xF1 | 0xF8 | 0xF9, ..] => Self::adts(header),
            [0xFF, 0xE0..=0xFF, ..] => Self::mpeg(header),
            [0x0B, 0x77, _, _, _, version, _] if version >> 3 > 10 => Self::enhanced_ac3(header),
            [0x0B, 0x77, ..] => Self::ac3(header),
            _ => None,
        };
        read.filter(|frame| frame.length > header.len())
    }

    /// The whole frames among some bytes. What lies between them is passed over.
    pub fn all(mut bytes: &[u8]) -> impl Iterator<Item = (Self, &[u8])> {
        std::iter::from_fn(move || {
            loop {
                match Self::read(bytes).filter(|header| header.length <= bytes.len()) {
                    Some(header) => return Some((header, bytes.split_off(..header.length)?)),
                    None => bytes = bytes.get(1..)?,
                }
            }
        })
    }

    pub fn ticks(self) -> f64 {
        f64::from(self.samples) * Pts::TICKS_PER_SECOND / f64::from(self.sample_rate)
    }

    fn adts(header: &[u8; 7]) -> Option<Self> {
        Some(Self {
            coding: Coding::ADTS,
            length: usize::from(header[3] & 3) << 11 | usize::from(header[4]) << 3 | usize::from(header[5] >> 5),
            samples: aac::FRAME_SAMPLES * u32::from(1 + (header[6] & 3)),
            sample_rate: *aac::SAMPLE_RATES.get(usize::from(header[2] >> 2 & 15))?,
        })
    }

    fn mpeg(header: &[u8; 7]) -> Option<Self> {
        let halvings = match header[1] >> 3 & 3 {
            3 => 0,
            2 => 1,
            0 => 2,
            _ => return None,
        };
        let layer = 4 - (header[1] >> 1 & 3);
        let (rates, samples) = match (layer, halvings) {
            (2, 0) => (LAYER_2_RATES, 1152),
            (3, 0) => (LAYER_3_RATES, 1152),
            (2, _) => (LOW_RATES, 1152),
            (3, _) => (LOW_RATES, 576),
            _ => return None,
        };
        let bitrate = 1000 * rates.get(usize::from(header[2] >> 4).checked_sub(1)?)?;
        let sample_rate = MPEG_SAMPLE_RATES.get(usize::from(header[2] >> 2 & 3))? >> halvings;
        let length = samples as usize / 8 * bitrate / sample_rate as usize + usize::from(header[2] >> 1 & 1);
        let coding = if halvings == 0 { Coding::MPEG_AUDIO } else { Coding::MPEG2_AUDIO };
        Some(Self { coding, length, samples, sample_rate })
    }

    fn ac3(header: &[u8; 7]) -> Option<Self> {
        const SAMPLES: u32 = 1536;
        let sample_rate = *AC3_SAMPLE_RATES.get(usize::from(header[4] >> 6))?;
        let bitrate = 1000 * AC3_RATES.get(usize::from(header[4] >> 1 & 31))?;
        let padding = if sample_rate == 44_100 { usize::from(header[4] & 1) } else { 0 };
        let words = SAMPLES as usize / 16 * bitrate / sample_rate as usize + padding;
        Some(Self { coding: Coding::AC3, length: 2 * words, samples: SAMPLES, sample_rate })
    }

    fn enhanced_ac3(header: &[u8; 7]) -> Option<Self> {
        let second_code = usize::from(header[4] >> 4 & 3);
        let (sample_rate, blocks) = match AC3_SAMPLE_RATES.get(usize::from(header[4] >> 6)) {
            Some(&rate) => (rate, [1, 2, 3, 6][second_code]),
            None => (AC3_SAMPLE_RATES.get(second_code)? / 2, 6),
        };
        let is_dependent = header[2] >> 6 == 1;
        let is_first = !is_dependent && header[2] >> 3 & 7 == 0;
        let words = 1 + (usize::from(header[2] & 7) << 8 | usize::from(header[3]));
        Some(Self {
            coding: Coding::EAC3,
            length: 2 * words,
            samples: if is_first { 256 * blocks } else { 0 },
            sample_rate,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    #[test]
    fn the_frames_of_every_coding_add_up_to_its_bytes_and_its_time() {
        for (options, coding) in [
            ("-c:a mp2 -ar 44100 -f mp2", Coding::MPEG_AUDIO),
            ("-c:a mp2 -ar 16000 -f mp2", Coding::MPEG2_AUDIO),
            ("-c:a libmp3lame -ar 22050 -id3v2_version 0 -f mp3", Coding::MPEG2_AUDIO),
            ("-c:a aac -f adts", Coding::ADTS),
            ("-c:a ac3 -ar 44100 -f ac3", Coding::AC3),
            ("-c:a eac3 -f eac3", Coding::EAC3),
        ] {
            let bytes = media::clip(2.0, &format!("-vn {options}"));
            let headers: Vec<_> = FrameHeader::all(&bytes).map(|(header, _)| header).collect();
            assert!(headers.iter().all(|header| header.coding == coding), "{options}");
            assert_eq!(headers.iter().map(|header| header.length).sum::<usize>(), bytes.len(), "{options}");
            assert!((180_000.0..190_000.0).contains(&headers.iter().map(|header| header.ticks()).sum()), "{options}");
        }
    }
}
