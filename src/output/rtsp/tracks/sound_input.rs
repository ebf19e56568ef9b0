//! Takes a channel's sound out of its units, in whatever format it comes.

use super::format::SoundFormat;
use crate::channel::SoundReader;
use containers::audio::{AudioFrame, G711Packet, aac};
use containers::audio::{OpusReader, TimedOpus};
use containers::{Coding, Packet, Pid, Pts};
use transrate::live::Unit;

pub struct SoundFrame {
    /// None if no track can carry it.
    pub format: Option<SoundFormat>,
    pub pts: Pts,
    pub samples: u32,
    /// As RTP has it.
    pub bytes: Vec<u8>,
}

impl From<AudioFrame> for SoundFrame {
    fn from(AudioFrame { header, pts, bytes }: AudioFrame) -> Self {
        let frame = |format, bytes| Self { format, pts, samples: header.samples, bytes };
        match header.coding {
            Coding::MPEG_AUDIO | Coding::MPEG2_AUDIO => {
                frame(Some(SoundFormat::Mpeg { sample_rate: header.sample_rate }), bytes)
            }
            _ => match aac::Config::of_adts(&bytes) {
                Some((config, raw)) => frame(Some(SoundFormat::Aac(config)), raw.into()),
                None => frame(None, bytes),
            },
        }
    }
}

impl From<G711Packet> for SoundFrame {
    fn from(G711Packet { law, pts, bytes }: G711Packet) -> Self {
        Self { format: Some(SoundFormat::G711(law)), pts, samples: bytes.len() as u32, bytes: bytes.to_vec() }
    }
}

pub struct SoundInput {
    /// None for a channel that had no sound, and then any track counts.
    pid: Option<Pid>,
    reader: SoundReader,
    opus: Option<OpusReader>,
}

impl SoundInput {
    pub fn new(pid: Option<Pid>) -> Self {
        let reader = if pid.is_some() { SoundReader::new(pid) } else { SoundReader::in_language(None) };
        Self { pid, reader, opus: None }
    }

    /// The next unit is an entry, and does not go on from the last.
    pub fn interrupt(&mut self) {
        *self = Self::new(self.pid);
    }

    pub fn push(&mut self, unit: &Unit) -> Vec<SoundFrame> {
        let frames = self.reader.push(unit);
        if !self.reader.has_unreadable_track() {
            self.opus = None;
            return frames.into_iter().map(SoundFrame::from).collect();
        }
        if self.opus.is_none() && unit.entry.is_some() {
            self.opus = self.pid.and_then(|pid| OpusReader::new(&unit.tables(), pid));
        }
        let Some(opus) = &mut self.opus else { return Vec::new() };
        let mut packets = Vec::new();
        Packet::all(&unit.packets).for_each(|packet| opus.push(packet, &mut packets));
        let format = Some(SoundFormat::Opus { is_stereo: opus.is_stereo });
        packets
            .into_iter()
            .map(|TimedOpus { pts, samples, bytes }| SoundFrame { format, pts, samples, bytes })
            .collect()
    }

    /// Whether the tables list a track in a coding that cannot be taken apart.
    pub fn is_unreadable(&self) -> bool {
        self.reader.has_unreadable_track() && self.opus.is_none()
    }
}
