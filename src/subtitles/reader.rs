//! Follows a stream's tracks, and decodes the one that a viewer wants in step with its pictures.

use super::captions::{self, CaptionService, Cea608, Cea708};
use super::dvb::DvbDecoder;
use super::pes::{Pes, PesGatherer};
use super::queue::{Payload, PayloadQueue};
use super::screen::{Decoder, Effect, Screen};
use super::teletext::TeletextDecoder;
use super::tracks::{SoundTrack, SubtitleTrack, TrackId, TrackList, video_pid};
use super::wish::Wishes;
use containers::{Packet, Pid, Pts, Tables};
use std::collections::BTreeSet;

/// The rest of a change is awaited for so many ticks.
const PATIENCE: i64 = 13_500;
/// A PES packet whose time is more ticks from the pictures' is shown as it comes. Teletext often has a clock of its own.
const LONGEST_LEAD: i64 = 10 * 90_000;

/// What is on the screen from a time on.
pub struct Cue {
    pub pts: Pts,
    pub screen: Screen,
}

struct Decoding {
    track: SubtitleTrack,
    gatherer: PesGatherer,
    queue: PayloadQueue,
    decoder: Box<dyn Decoder>,
    /// When a change began that has not been shown.
    partial_since: Option<Pts>,
}

impl Decoding {
    fn new(track: SubtitleTrack) -> Self {
        let decoder: Box<dyn Decoder> = match track.id {
            TrackId::Captions(CaptionService::Cea608(channel)) => Box::new(Cea608::new(channel)),
            TrackId::Captions(CaptionService::Cea708(service)) => Box::new(Cea708::new(service)),
            TrackId::Dvb { composition_page, .. } => Box::new(DvbDecoder::new(composition_page, track.ancillary_page)),
            TrackId::Teletext { page, .. } => Box::new(TeletextDecoder::new(page, track.language.as_deref())),
        };
        Self { track, gatherer: PesGatherer::default(), queue: PayloadQueue::default(), decoder, partial_since: None }
    }

    fn pid(&self) -> Option<Pid> {
        self.track.id.pid()
    }

    /// Decodes up to the next change of the screen, and returns its time.
    fn advance(&mut self, now: Pts) -> Option<Pts> {
        while let Some(Payload { pts, bytes }) = self.queue.take_due(now) {
            match self.decoder.push(&bytes) {
                Effect::None => {}
                Effect::Partial => self.partial_since = Some(pts),
                Effect::Complete => {
                    self.partial_since = None;
                    return Some(pts);
                }
            }
        }
        self.partial_since.take_if(|since| !(0..PATIENCE).contains(&now.since(*since)))
    }
}

#[derive(Default)]
pub struct SubtitleReader {
    wishes: Wishes,
    tables: Tables,
    video: Option<Pid>,
    pictures: PesGatherer,
    /// Of the last picture that had times.
    last_pts: Option<Pts>,
    last_dts: Option<Pts>,
    /// Those that have been found in the pictures.
    captions: BTreeSet<CaptionService>,
    list: TrackList,
    decoding: Option<Decoding>,
    /// What is on the screen is of a track, or of a part of the stream, that has been left.
    is_screen_stale: bool,
}

impl SubtitleReader {
    pub fn new(wishes: Wishes) -> Self {
        Self { wishes, ..Self::default() }
    }

    pub fn is_off(&self) -> bool {
        self.wishes.is_off()
    }

    /// With no sound chosen.
    pub fn tracks(&self) -> &TrackList {
        &self.list
    }

    pub fn push(&mut self, packets: &[u8]) {
        for packet in Packet::all(packets) {
            if self.tables.push(packet) {
                self.follow_tracks();
            }
            let pid = Some(packet.pid());
            if pid == self.video {
                self.pictures.push(packet).iter().for_each(|picture| self.read_picture(picture));
            } else if let Some(decoding) = self.decoding.as_mut().filter(|decoding| decoding.pid() == pid) {
                for pes in decoding.gatherer.push(packet) {
                    let is_near = |pts: &Pts| self.last_dts.is_none_or(|dts| pts.since(dts).abs() <= LONGEST_LEAD);
                    let Some(pts) = pes.pts().filter(is_near).or(self.last_dts) else { continue };
                    decoding.queue.push(Payload { pts, bytes: pes.payload });
                }
            }
        }
    }

    fn read_picture(&mut self, picture: &Pes) {
        self.last_pts = picture.pts().or(self.last_pts);
        self.last_dts = picture.header.dts().or(self.last_dts);
        let bytes = captions::triplets(&picture.payload);
        let known = self.captions.len();
        self.captions.extend(captions::services(&bytes));
        if self.captions.len() > known {
            self.follow_tracks();
        }
        let decoding = self.decoding.as_mut().filter(|decoding| decoding.pid().is_none() && !bytes.is_empty());
        if let Some((decoding, pts)) = decoding.zip(self.last_pts) {
            decoding.queue.push_reordered(Payload { pts, bytes });
        }
    }

    fn follow_tracks(&mut self) {
        // A new association table leaves the programmes empty until their maps come again.
        if self.tables.streams().next().is_none() {
            return;
        }
        self.video = video_pid(&self.tables);
        let subtitles = SubtitleTrack::all(&self.tables, self.captions.iter().copied());
        let chosen = self.wishes.pick(&subtitles).cloned();
        if chosen.as_ref() != self.decoding.as_ref().map(|decoding| &decoding.track) {
            self.is_screen_stale |= self.decoding.is_some();
            self.decoding = chosen.clone().map(Decoding::new);
        }
        let chosen_subtitles = chosen.map(|track| track.id);
        self.list = TrackList { sound: SoundTrack::all(&self.tables), subtitles, chosen_sound: None, chosen_subtitles };
    }

    /// The packets so far were the lead-up to a stream, which begins somewhere among them.
    pub fn end_lead_up(&mut self) {
        self.pictures = PesGatherer::default();
        if let Some(decoding) = &mut self.decoding {
            decoding.gatherer = PesGatherer::default();
            let whole_until = self.last_dts.filter(|_| decoding.pid().is_none());
            decoding.queue.expect_repeats(whole_until);
        }
        self.last_dts = None;
    }

    /// What comes next does not go on from what came before.
    pub fn interrupt(&mut self) {
        self.pictures = PesGatherer::default();
        self.last_dts = None;
        self.is_screen_stale |= self.decoding.is_some();
        self.decoding = self.decoding.take().map(|decoding| Decoding::new(decoding.track));
    }

    /// The next change of the screen up to `now`. Every picture that is shown by then must have been pushed.
    pub fn next_cue(&mut self, now: Pts) -> Option<Cue> {
        if std::mem::take(&mut self.is_screen_stale) {
            return Some(Cue { pts: now, screen: Screen::default() });
        }
        let decoding = self.decoding.as_mut()?;
        let pts = decoding.advance(now)?;
        Some(Cue { pts, screen: decoding.decoder.screen() })
    }
}
