//! Puts `emsg` boxes (ISO/IEC 23009-1 5.10.3.3) between the fragments, with the channel's tracks and a viewer's subtitles.
//! They are on the stream's own time line, so they follow it through pauses, gaps and recordings.

use super::timebase::Timebase;
use crate::channel::Channel;
use crate::subtitles::{Block, Cue, Image, Placement, SoundTrack, SubtitleReader, TrackList, png};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use containers::{Pid, Pts};
use mp4_atom::{Emsg, EmsgTimestamp, Encode};
use serde::Serialize;
use std::io;
use std::sync::Arc;
use transrate::live::Unit;

const SCHEME: &str = "urn:avtd:player";
/// A subtitle that is on the screen at the first picture has seldom been there for more seconds.
pub const LEAD_UP_SECONDS: f64 = 8.0;
/// Nor are more units than this read for it.
const LEAD_UP_UNITS: usize = 500;
/// A cue that is replaced within so many ticks is not sent.
const SHORTEST_CUE: i64 = 2700;

#[derive(Serialize)]
struct CueMessage<'a> {
    blocks: &'a [Block],
    images: Vec<ImageMessage>,
}

#[derive(Serialize)]
struct ImageMessage {
    #[serde(flatten)]
    placement: Placement,
    #[serde(flatten)]
    pixels: Pixels,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Pixels {
    /// In Base64.
    Png(String),
    /// The image of this index in the cue before. Live subtitles grow word by word, and their other lines stay.
    Kept(usize),
}

/// In ticks of the stream.
#[derive(Clone, Copy, Default)]
struct Showing {
    start: i64,
    end: i64,
}

/// Has a reader take the units that a channel still has before this entry, for what is on the screen there.
pub fn read_lead_up(reader: &mut SubtitleReader, channel: &Channel, entry: &Unit) {
    reader.push(entry.entry.as_ref().map_or(&[][..], |entry| &entry.tables));
    let is_near = |unit: &Arc<Unit>| unit.age(entry.due) <= LEAD_UP_SECONDS && !unit.is_break();
    let before = channel.timeline.before(entry.number).take(if entry.is_break() { 0 } else { LEAD_UP_UNITS });
    let units: Vec<_> = before.take_while(is_near).collect();
    units.iter().rev().for_each(|unit| reader.push(&unit.packets));
}

pub struct CueMarker {
    reader: SubtitleReader,
    /// The viewer's version of the channel.
    channel: Arc<Channel>,
    audio: Option<Pid>,
    /// The next unit is the first, or the first after a gap.
    is_resuming: bool,
    /// The last picture was of a pause or of trick play.
    was_mute: bool,
    told_tracks: Option<TrackList>,
    told_images: Vec<Image>,
    messages: u32,
}

impl CueMarker {
    /// The reader of a playback has had its lead-up from the recording.
    pub fn new(reader: SubtitleReader, channel: Arc<Channel>, audio: Option<Pid>) -> Self {
        let told_images = Vec::new();
        Self { reader, channel, audio, is_resuming: true, was_mute: false, told_tracks: None, told_images, messages: 0 }
    }

    pub fn push(&mut self, unit: &Unit) {
        if std::mem::take(&mut self.is_resuming) {
            match self.channel.is_playback() {
                true => self.reader.push(unit.entry.as_ref().map_or(&[][..], |entry| &entry.tables)),
                false => read_lead_up(&mut self.reader, &self.channel, unit),
            }
        }
        self.reader.push(&unit.packets);
    }

    pub fn interrupt(&mut self) {
        self.reader.interrupt();
        self.is_resuming = true;
    }

    /// Appends what is due by the pictures that have been written. At a speed other than 1, which `is_mute` tells of, only
    /// the first picture has the source's time, and so only that has subtitles.
    pub fn write(&mut self, timebase: &Timebase, is_mute: bool, out: &mut Vec<u8>) -> io::Result<()> {
        self.write_tracks(out)?;
        let Some(times) = timebase.last_times() else { return Ok(()) };
        let was_mute = std::mem::replace(&mut self.was_mute, is_mute);
        if was_mute {
            self.reader.interrupt();
            return Ok(());
        }
        let now = if is_mute { times.pts } else { times.dts };
        let mut held: Option<(Showing, Cue)> = None;
        while let Some(cue) = self.reader.next_cue(now) {
            let Some(start) = timebase.place(cue.pts) else { continue };
            let showing = Showing { start: start.max(0), end: start + Pts::ticks(cue.screen.timeout_seconds) };
            let before = held.replace((showing, cue));
            if let Some((own, cue)) = before.filter(|(own, _)| showing.start - own.start >= SHORTEST_CUE) {
                self.write_cue(own, cue, out)?;
            }
        }
        held.map_or(Ok(()), |(showing, cue)| self.write_cue(showing, cue, out))
    }

    fn write_tracks(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        if self.told_tracks.as_ref() == Some(self.reader.tracks()) {
            return Ok(());
        }
        let mut tracks = self.told_tracks.insert(self.reader.tracks().clone()).clone();
        tracks.chosen_sound = self.audio.map(|pid| pid.0);
        // A track that has been converted has lost some of its descriptors.
        let originals = self.channel.root().timeline.last_entry().map(|entry| SoundTrack::all(&entry.tables()));
        for original in originals.into_iter().flatten() {
            let own =
                tracks.sound.iter_mut().find(|own| own.pid == original.pid && tracks.chosen_sound == Some(own.pid));
            own.into_iter().for_each(|own| own.clone_from(&original));
        }
        self.write_message("tracks", Showing::default(), &tracks, out)
    }

    fn write_cue(&mut self, showing: Showing, Cue { screen, .. }: Cue, out: &mut Vec<u8>) -> io::Result<()> {
        let mut images = Vec::new();
        for image in &screen.images {
            let pixels = match self.told_images.iter().position(|told| told.looks_like(image)) {
                Some(index) => Pixels::Kept(index),
                None => Pixels::Png(BASE64_STANDARD.encode(png(image)?)),
            };
            images.push(ImageMessage { placement: image.placement, pixels });
        }
        self.told_images = screen.images;
        self.write_message("cue", showing, &CueMessage { blocks: &screen.blocks, images }, out)
    }

    fn write_message(
        &mut self,
        kind: &str,
        showing: Showing,
        body: &impl Serialize,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        self.messages = self.messages.wrapping_add(1);
        let message = Emsg {
            timescale: Pts::TICKS_PER_SECOND as u32,
            presentation_time: EmsgTimestamp::Absolute(showing.start as u64),
            event_duration: u32::try_from(showing.end - showing.start).unwrap_or(0),
            id: self.messages,
            scheme_id_uri: SCHEME.into(),
            value: kind.into(),
            message_data: serde_json::to_vec(body)?,
        };
        message.encode(out).map_err(io::Error::other)
    }
}
