//! Decodes Opus (RFC 6716) to one channel.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// A packet lasts at most 120 ms (RFC 6716 3.2.5).
const MOST_SAMPLES: usize = 5760;
/// A decoder that has panicked so often is not made again: each panic is a line in the log.
const MOST_PANICS: u32 = 3;

#[derive(Default)]
pub struct OpusDecoder {
    /// None before the first packet, and after a panic.
    decoder: Option<Box<opus_rs::OpusDecoder>>,
    panics: u32,
}

impl OpusDecoder {
    pub const SAMPLE_RATE: u32 = 48_000;

    /// From -1 to 1. None for a packet that is damaged.
    pub fn decode(&mut self, packet: &[u8]) -> Option<Vec<f64>> {
        if packet.is_empty() || self.panics >= MOST_PANICS {
            return None;
        }
        let mut decoder = match self.decoder.take() {
            Some(decoder) => decoder,
            None => Box::new(opus_rs::OpusDecoder::new(Self::SAMPLE_RATE as i32, 1).ok()?),
        };
        let mut samples = vec![0.0; MOST_SAMPLES];
        // The library is young, and its input is a stranger's.
        let Ok(decoded) = catch_unwind(AssertUnwindSafe(|| decoder.decode(packet, MOST_SAMPLES, &mut samples))) else {
            self.panics += 1;
            return None;
        };
        self.decoder = Some(decoder);
        let bounded = |sample: &f32| if sample.is_finite() { f64::from(sample.clamp(-1.0, 1.0)) } else { 0.0 };
        Some(samples.get(..decoded.ok()?)?.iter().map(bounded).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audio::Pcm;
    use test_support::media;

    /// Without the two packets of headers (RFC 3533 section 6, and RFC 7845).
    fn ogg_packets(mut ogg: &[u8]) -> Vec<Vec<u8>> {
        let mut packets = vec![Vec::new()];
        while let Some(header) = ogg.split_off(..27) {
            for &length in ogg.split_off(..usize::from(header[26])).unwrap() {
                packets.last_mut().unwrap().extend(ogg.split_off(..usize::from(length)).unwrap());
                packets.extend((length < 255).then(Vec::new));
            }
        }
        packets[2..packets.len() - 1].to_vec()
    }

    #[test]
    fn speech_hybrid_and_music_modes_sound_as_in_libopus() {
        let sound = "aevalsrc=0.3*sin(9*t)*sin(2000*t+90*sin(5*t))+0.05*sin(7000*t):s=48000";
        for options in [
            "-ar 8000 -b:a 10k -application voip",
            "-ar 16000 -b:a 16k -application voip -frame_duration 60",
            "-b:a 24k -application voip",
            "-ac 2 -b:a 96k -frame_duration 120",
            "-ac 2 -b:a 64k -application lowdelay -frame_duration 2.5",
        ] {
            let coding = format!("-v error -f lavfi -i {sound} -t 1 -c:a libopus {options} -f ogg -");
            let ogg = media::filter("ffmpeg", &coding, &[]).0;
            let reading = "-v error -c:a libopus -flags2 skip_manual -i - -ac 1 -ar 48000 -f s16be -";
            let theirs = Pcm::Linear.mono(&media::filter("ffmpeg", reading, &ogg).0, 1);
            let mut decoder = OpusDecoder::default();
            let ours: Vec<_> = ogg_packets(&ogg).iter().flat_map(|packet| decoder.decode(packet).unwrap()).collect();
            assert_eq!(ours.len(), theirs.len(), "{options}");
            let error: f64 = ours.iter().zip(&theirs).map(|(ours, theirs)| (ours - theirs).powi(2)).sum();
            let ratio = 10.0 * (theirs.iter().map(|sample| sample * sample).sum::<f64>() / error).log10();
            assert!(ratio > 60.0, "{options}: {ratio:.1} dB");
        }
    }

    #[test]
    fn random_packets_give_sound_within_bounds_or_none() {
        let mut dice = fastrand::Rng::with_seed(1);
        let mut decoder = OpusDecoder::default();
        for _ in 0..1000 {
            let packet: Vec<_> = (0..dice.usize(..200)).map(|_| dice.u8(..)).collect();
            assert!(decoder.decode(&packet).unwrap_or_default().iter().all(|sample| sample.abs() <= 1.0));
        }
        assert_eq!(decoder.panics, 0);
    }
}
