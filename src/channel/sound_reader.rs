//! Takes the frames of one audio track out of a stream's packets.

use containers::audio::{self, AudioFrame};
use containers::{AudioTrack, Codec, Coding, Packet, Pid, Tables};
use transrate::live::Unit;

#[derive(Clone)]
enum Wanted {
    Nothing,
    Pid(Pid),
    /// The best track for this language, wherever the tables put it.
    Language(Option<String>),
}

pub struct SoundReader {
    wanted: Wanted,
    tables: Tables,
    track: Option<AudioTrack>,
    reader: Option<audio::Reader>,
}

impl SoundReader {
    pub fn new(pid: Option<Pid>) -> Self {
        Self::wanting(pid.map_or(Wanted::Nothing, Wanted::Pid))
    }

    pub fn in_language(language: Option<String>) -> Self {
        Self::wanting(Wanted::Language(language))
    }

    fn wanting(wanted: Wanted) -> Self {
        Self { wanted, tables: Tables::default(), track: None, reader: None }
    }

    /// The next unit is an entry, and does not go on from the last.
    pub fn interrupt(&mut self) {
        *self = Self::wanting(self.wanted.clone());
    }

    pub fn is_wanted(&self) -> bool {
        !matches!(self.wanted, Wanted::Nothing)
    }

    /// Of the frames that it gives. None if the tables list no track that can be read.
    pub fn coding(&self) -> Option<Coding> {
        self.track.as_ref()?.coding.map(|coding| if coding == Coding::LATM { Coding::ADTS } else { coding })
    }

    pub fn has_unreadable_track(&self) -> bool {
        self.track.is_some() && self.reader.is_none()
    }

    /// Whether there are tables, and they list no video.
    pub fn is_radio(&self) -> bool {
        self.track.is_some() && self.tables.streams().all(|stream| stream.codec() == Codec::NotVideo)
    }

    pub fn push(&mut self, unit: &Unit) -> Vec<AudioFrame> {
        let is_first = self.tables.streams().next().is_none();
        if let Some(entry) = unit.entry.as_ref().filter(|_| is_first) {
            self.push_packets(&entry.tables);
        }
        self.push_packets(&unit.packets)
    }

    pub fn push_packets(&mut self, packets: &[u8]) -> Vec<AudioFrame> {
        let mut frames = Vec::new();
        for packet in Packet::all(packets) {
            if self.tables.push(packet) {
                self.choose_track();
            }
            let is_own = self.track.as_ref().is_some_and(|track| track.pid == packet.pid());
            if let Some(reader) = self.reader.as_mut().filter(|_| is_own) {
                reader.push(packet, &mut frames);
            }
        }
        frames
    }

    fn choose_track(&mut self) {
        let track = match &self.wanted {
            Wanted::Nothing => None,
            Wanted::Pid(pid) => self.tables.audio_tracks(*pid).into_iter().find(|track| track.pid == *pid),
            Wanted::Language(language) => {
                let video = self.tables.streams().filter(|stream| stream.codec() != Codec::NotVideo);
                // A channel's video is its first in MPEG-2, if it has any.
                let video = video.min_by_key(|stream| stream.codec() != Codec::Mpeg);
                let tracks = video.map_or_else(|| self.tables.radio_tracks(), |own| self.tables.audio_tracks(own.pid));
                AudioTrack::choose(tracks, language.as_deref())
            }
        };
        if track != self.track {
            self.reader = track.as_ref().and_then(|track| track.coding).map(audio::Reader::new);
            self.track = track;
        }
    }
}
