//! Codes one channel of sound as MPEG audio layer II, which every player of MPEG-TS takes.

use crate::pes::{Pts, Times};
use crate::sample::{Coding, Sample};
use oxideav_mp2::encoder_frame::{EncodeFrameState, encode_frame_auto_with, encode_frame_with};
use oxideav_mp2::header::FrameHeader;
use std::collections::VecDeque;
use std::f64::consts::PI;

const FRAME_SAMPLES: usize = 1152;
const SUBBANDS: usize = 32;
/// What the coder's and a decoder's filter banks delay the sound by, in samples.
const BANK_DELAY_SAMPLES: usize = 481;
/// Of the filter that finds a sample midway between two.
const TAPS: usize = 24;
/// Seconds by which a packet's time may differ from the count of samples. Cameras stamp theirs loosely.
const TOLERANCE_SECONDS: f64 = 0.06;
/// A gap of up to so many seconds is filled with silence.
const LONGEST_SILENCE_SECONDS: f64 = 1.0;

/// Doubles a sampling rate: layer II has none below 16 kHz.
struct Upsampler {
    weights: [f64; TAPS],
    recent: VecDeque<f64>,
}

impl Upsampler {
    /// A sinc function under a Hann window.
    fn new() -> Self {
        let weights = std::array::from_fn(|tap| {
            let distance = tap as f64 - (TAPS - 1) as f64 / 2.0;
            (PI * distance).sin() / (PI * distance) * (PI * distance / TAPS as f64).cos().powi(2)
        });
        Self { weights, recent: vec![0.0; TAPS].into() }
    }

    fn push(&mut self, sample: f64) -> [f64; 2] {
        self.recent.pop_front();
        self.recent.push_back(sample);
        let between = self.recent.iter().zip(self.weights).map(|(sample, weight)| sample * weight).sum();
        [between, self.recent[TAPS / 2]]
    }
}

pub struct Mp2Encoder {
    header: FrameHeader,
    state: Box<EncodeFrameState>,
    upsampler: Option<Upsampler>,
    pending: Vec<f64>,
    /// The time of some sample, and how many have been coded since.
    origin: Option<Pts>,
    coded: usize,
}

impl Mp2Encoder {
    /// None unless layer II has this sampling rate, or twice it.
    pub fn new(sample_rate: u32) -> Option<Self> {
        let upsampler = (sample_rate < 16_000).then(Upsampler::new);
        // Mono, with no CRC: 56 kbit/s at the lowest rate, which fills three transport packets, and else 96.
        let [version, rates] = match if upsampler.is_some() { 2 * sample_rate } else { sample_rate } {
            16_000 => [0xF5, 0x78],
            22_050 => [0xF5, 0xA0],
            24_000 => [0xF5, 0xA4],
            32_000 => [0xFD, 0x68],
            44_100 => [0xFD, 0x60],
            48_000 => [0xFD, 0x64],
            _ => return None,
        };
        let header = FrameHeader::parse(&[0xFF, version, rates, 0xC0]).ok()?;
        Some(Self {
            header,
            state: Box::new(EncodeFrameState::new()),
            upsampler,
            pending: Vec::new(),
            origin: None,
            coded: 0,
        })
    }

    pub fn coding(&self) -> Coding {
        if self.header.lsf { Coding::MPEG2_AUDIO } else { Coding::MPEG_AUDIO }
    }

    fn ticks(&self, samples: usize) -> i64 {
        (samples as f64 * Pts::TICKS_PER_SECOND / f64::from(self.header.sample_rate)).round() as i64
    }

    /// `time` is that of the first sample. Frames follow each other with no gap, unless the source has a long one.
    pub fn push(&mut self, time: Pts, samples: &[f64], out: &mut Vec<Sample>) {
        let origin = *self.origin.get_or_insert(time);
        let expected = origin.plus(self.ticks(self.coded + self.pending.len()));
        let gap = time.since(expected) as f64 / Pts::TICKS_PER_SECOND;
        if gap.abs() > LONGEST_SILENCE_SECONDS {
            self.origin = Some(time);
            self.coded = 0;
            self.pending.clear();
        } else if gap > TOLERANCE_SECONDS {
            self.pending.resize(self.pending.len() + (gap * f64::from(self.header.sample_rate)) as usize, 0.0);
        } else if gap < -TOLERANCE_SECONDS {
            return;
        }
        match &mut self.upsampler {
            Some(upsampler) => self.pending.extend(samples.iter().flat_map(|&sample| upsampler.push(sample))),
            None => self.pending.extend_from_slice(samples),
        }
        while self.pending.len() >= FRAME_SAMPLES {
            out.extend(self.code_frame());
        }
    }

    fn code_frame(&mut self) -> Option<Sample> {
        let frame: Vec<f64> = self.pending.drain(..FRAME_SAMPLES).map(|sample| sample.clamp(-1.0, 1.0)).collect();
        let delay = BANK_DELAY_SAMPLES + if self.upsampler.is_some() { TAPS - 1 } else { 0 };
        let time = self.origin?.plus(self.ticks(self.coded) - self.ticks(delay));
        self.coded += FRAME_SAMPLES;
        let bytes = match self.upsampler {
            // The upper bands are empty, and the lower have bits enough to need no model of hearing.
            Some(_) => {
                let needs = std::array::from_fn(|band| if band < SUBBANDS / 2 { 40.0 - band as f64 } else { -100.0 });
                encode_frame_with(&self.header, &[frame], &[needs; 2], 0, &mut self.state).ok()?
            }
            None => encode_frame_auto_with(&self.header, &[frame], 0, &mut self.state).ok()?,
        };
        Some(Sample { coding: self.coding(), times: Some(Times::at(time)), is_key: false, bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audio::pcm::Pcm;
    use test_support::media;

    fn tones(seconds: f64) -> f64 {
        0.3 * (2.0 * PI * 437.0 * seconds).sin() + 0.2 * (2.0 * PI * 2311.0 * seconds).sin()
    }

    #[test]
    fn ffmpeg_hears_the_same_sound_at_the_same_time() {
        for rate in [8000, 16_000, 44_100] {
            let mut encoder = Mp2Encoder::new(rate).unwrap();
            let mut frames = Vec::new();
            let sound: Vec<_> = (0..rate).map(|at| tones(f64::from(at) / f64::from(rate))).collect();
            for (at, packet) in (0..).zip(sound.chunks(rate as usize / 50)) {
                encoder.push(Pts(90_000 + 1800 * at), packet, &mut frames);
            }
            let coded: Vec<u8> = frames.iter().flat_map(|frame| frame.bytes.clone()).collect();
            let heard = Pcm::Linear.mono(&media::filter("ffmpeg", "-v error -f mp3 -i - -f s16be -", &coded).0, 1);
            let coded_rate = f64::from(encoder.header.sample_rate);
            let first = (frames[0].times.unwrap().pts.since(Pts(90_000)) as f64 / 90_000.0 * coded_rate).round();
            let errors =
                heard.iter().enumerate().skip(2000).map(|(at, own)| own - tones((first + at as f64) / coded_rate));
            let noise = errors.map(|error| error * error).sum::<f64>() / (heard.len() - 2000) as f64;
            let ratio = 10.0 * (0.065 / noise).log10();
            assert!(ratio > if rate == 8000 { 30.0 } else { 20.0 }, "{rate}: {ratio:.1} dB");
        }
    }

    #[test]
    fn a_short_gap_is_filled_an_overlap_is_left_out_and_a_long_gap_is_kept() {
        let mut encoder = Mp2Encoder::new(8000).unwrap();
        let mut frames = Vec::new();
        for packet in (0..50).chain(60..100).chain(80..150).chain(500..550) {
            encoder.push(Pts(90_000 + 1800 * packet), &[0.1; 160], &mut frames);
        }
        let steps: Vec<_> =
            frames.windows(2).map(|two| two[1].times.unwrap().pts.since(two[0].times.unwrap().pts)).collect();
        let jump = steps.iter().position(|&step| step != 6480).unwrap();
        assert!(
            (40..=42).contains(&jump) && steps[jump] > 600_000 && steps[jump + 1..].iter().all(|&step| step == 6480)
        );
    }
}
