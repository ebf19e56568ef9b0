//! Makes the payloads of a sound track.

use super::LONGEST_PAYLOAD;
use super::format::SoundFormat;
use super::sound_input::SoundFrame;
use transport::rtp::Payload;
use transport::tracks::{SoundClock, Stamp, aac_payloads, mpeg_audio_payloads};

/// Opus cannot be cut, so a long packet goes as it is, if UDP and an interleaved frame can hold it.
const LONGEST_OPUS: usize = 60_000;

pub struct SoundTrack {
    pub format: SoundFormat,
    clock: SoundClock,
}

impl SoundTrack {
    pub fn new(format: SoundFormat) -> Self {
        Self { format, clock: SoundClock::new(format.sample_rate()) }
    }

    /// For a frame of its format. Timestamps count from the stamp's zero.
    pub fn payloads(&mut self, frame: SoundFrame, stamp: Stamp) -> Vec<Payload> {
        let Some(first_sample) = self.clock.place(stamp, frame.samples) else { return Vec::new() };
        let timestamp =
            (first_sample * i64::from(self.format.clock_rate()) / i64::from(self.format.sample_rate())) as u32;
        let parts = match self.format {
            SoundFormat::Aac(_) => aac_payloads(&frame.bytes, LONGEST_PAYLOAD),
            SoundFormat::Mpeg { .. } => mpeg_audio_payloads(&frame.bytes, LONGEST_PAYLOAD),
            SoundFormat::G711(_) => frame.bytes.chunks(LONGEST_PAYLOAD).map(Vec::from).collect(),
            SoundFormat::Opus { .. } if frame.bytes.len() > LONGEST_OPUS => Vec::new(),
            SoundFormat::Opus { .. } => vec![frame.bytes],
        };
        let count = parts.len();
        let payload = |(index, bytes)| match self.format {
            SoundFormat::Aac(_) => Payload { timestamp, marker: index + 1 == count, bytes },
            SoundFormat::G711(_) => {
                Payload { timestamp: timestamp.wrapping_add((index * LONGEST_PAYLOAD) as u32), marker: false, bytes }
            }
            SoundFormat::Mpeg { .. } | SoundFormat::Opus { .. } => Payload { timestamp, marker: false, bytes },
        };
        parts.into_iter().enumerate().map(payload).collect()
    }
}
