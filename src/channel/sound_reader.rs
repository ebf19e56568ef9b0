//! Takes the frames of one audio track out of a channel's units.

use containers::audio::{self, AudioFrame};
use containers::{AudioTrack, Packet, Pid, Tables};
use transrate::live::Unit;

pub struct SoundReader {
    wanted: Option<Pid>,
    tables: Tables,
    track: Option<(AudioTrack, audio::Reader)>,
}

impl SoundReader {
    pub fn new(wanted: Option<Pid>) -> Self {
        Self { wanted, tables: Tables::default(), track: None }
    }

    /// The next unit is an entry, and does not go on from the last.
    pub fn interrupt(&mut self) {
        *self = Self::new(self.wanted);
    }

    pub fn has_track(&self) -> bool {
        self.track.is_some()
    }

    pub fn push(&mut self, unit: &Unit) -> Vec<AudioFrame> {
        let mut frames = Vec::new();
        let is_first = self.tables.streams().next().is_none();
        let tables = unit.entry.as_ref().filter(|_| is_first).map_or(&[][..], |entry| &entry.tables);
        for packet in Packet::all(tables).chain(Packet::all(&unit.packets)) {
            if self.tables.push(packet) {
                self.choose_track();
            }
            if let Some((_, reader)) = self.track.as_mut().filter(|(track, _)| track.pid == packet.pid()) {
                reader.push(packet, &mut frames);
            }
        }
        frames
    }

    fn choose_track(&mut self) {
        let Some(wanted) = self.wanted else { return };
        let track = self.tables.audio_tracks(wanted).into_iter().find(|track| track.pid == wanted);
        if track.as_ref() != self.track.as_ref().map(|(own, _)| own) {
            self.track = track.and_then(|track| Some((track.clone(), audio::Reader::new(track.coding?))));
        }
    }
}
