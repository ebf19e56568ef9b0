//! What a live channel is cut into, and sent by.

use super::analysis::Analysis;
use super::flaw::Flaw;
use super::picture::Picture;
use super::rates::Rates;
use super::recoded_unit::Steps;
use crate::rate::Forecast;
use bytes::Bytes;
use codecs::{CodedFrame, Description, Effort, Inheritance, ParsedFrame, References};
use containers::{AudioTrack, Bitrate, Packet, Tables};
use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// The packets of one picture, and those of every other PID that came among them.
pub struct Unit {
    pub number: u64,
    pub packets: Bytes,
    /// How many packets the source had sent before them.
    pub first: u64,
    pub has_nulls: bool,
    /// When it came. A burst is spread out again, so this may be later.
    pub due: Instant,
    pub seconds: f64,
    /// None on a channel without video that we can cut.
    pub picture: Option<Arc<Picture>>,
    /// A viewer may start here.
    pub entry: Option<EntryPoint>,
    /// The source broke off before it.
    pub is_resumption: bool,
    /// The source broke off within its picture. It is not sent, but for what finishes the packets before it.
    pub is_stub: bool,
    pub rates: Rates,
    /// Only the newest units have one.
    pub(super) cache: Mutex<Option<Cache>>,
    /// An open loop's hold no pictures, so they stay when the others go. After an overload, viewers catch up on them.
    pub(super) steps: Mutex<Steps>,
    /// What later outlooks need to know of it.
    pub(super) sketch: OnceLock<FrameSummary>,
}

/// What a viewer needs before its first unit.
pub struct EntryPoint {
    pub tables: Bytes,
}

pub(super) struct FrameSummary {
    /// Only where the next GOP's weights are modelled on this one's.
    pub inheritance: Option<Inheritance>,
    pub forecast: Forecast,
}

#[derive(Clone, Default)]
pub(super) struct Cache {
    /// Each is made once, by whoever needs it first.
    pub parsed: Arc<OnceLock<Arc<dyn ParsedFrame>>>,
    pub analysis: Arc<OnceLock<Arc<Analysis>>>,
    /// Viewers wait here for the analysis, so that they hold no worker meanwhile.
    pub analysing: Arc<async_lock::OnceCell<()>>,
}

impl Unit {
    /// A slice of a finished multiplex. It has no picture, a viewer may start at it, and its null packets stay.
    pub fn of_multiplex(number: u64, packets: Bytes, due: Instant, seconds: f64, rate: Bitrate) -> Self {
        Self {
            number,
            packets,
            first: 0,
            has_nulls: false,
            due,
            seconds,
            picture: None,
            entry: Some(EntryPoint { tables: Bytes::new() }),
            is_resumption: false,
            is_stub: false,
            rates: Rates { whole: rate, lean: rate, bare: rate, others: rate, interval: seconds, decoding: 0.0 },
            cache: Mutex::default(),
            steps: Mutex::default(),
            sketch: OnceLock::new(),
        }
    }

    /// Its frame, if it has one that an engine can read.
    pub fn coded(&self) -> Option<(&Picture, &Arc<dyn CodedFrame>)> {
        let picture = self.picture.as_ref()?;
        Some((picture, picture.frame.coded()?))
    }

    pub fn description(&self) -> Option<&Description> {
        self.picture.as_ref()?.frame.description()
    }

    /// Whether what is made of it still stays with it.
    pub fn is_recent(&self) -> bool {
        self.cache.lock().is_some()
    }

    pub(super) fn analysis(&self) -> Option<Arc<Analysis>> {
        self.cache.lock().as_ref()?.analysis.get().cloned()
    }

    /// That frame, parsed once for all the viewers near it. Unless it has been analysed, that is with no motion fields,
    /// and only the vectors of a P frame can be trusted.
    pub fn parsed(&self) -> Option<Arc<dyn ParsedFrame>> {
        if let Some(analysis) = self.analysis() {
            return Some(analysis.parsed.clone());
        }
        let (picture, coded) = self.coded()?;
        let memo = self.cache.lock().as_ref().map(|cache| cache.parsed.clone()).unwrap_or_default();
        Some(memo.get_or_init(|| coded.clone().parse(&picture.frame.bytes, &References::default())).clone())
    }

    /// Parses its picture, but decodes nothing.
    pub fn find_flaw(&self) -> Option<Flaw> {
        // What seems to be missing may be in the next unit.
        let (_, coded) = self.coded().filter(|(picture, _)| !picture.may_go_on)?;
        Flaw::of(coded.outline(), self.parsed()?.findings())
    }

    /// None unless its picture has been inspected.
    pub fn flaw(&self) -> Option<Flaw> {
        *self.picture.as_ref()?.inspection.get()?
    }

    /// Whether it is an entry, and not one amid a GOP that must be decoded from its key picture.
    pub(super) fn is_start(&self) -> bool {
        let outline = self.coded().map(|(_, coded)| coded.outline());
        self.entry.is_some()
            && outline.is_none_or(|outline| outline.opening.is_some() || outline.refresh_limit.is_some())
    }

    /// Whether a viewer of the unit before must break off here.
    pub fn is_break(&self) -> bool {
        self.is_resumption || self.is_stub
    }

    pub fn is_reference(&self) -> bool {
        self.description().is_some_and(|description| description.is_reference)
    }

    /// Whether it is a reference that is shown after all frames before it.
    pub fn is_anchor(&self) -> bool {
        self.is_reference() && self.picture.as_ref().is_some_and(|picture| picture.is_latest)
    }

    /// Lets go of its pictures. They are returned, so that the caller can drop them outside its locks.
    pub(super) fn expire(&self) -> impl Sized + use<> {
        let is_open_loop = |effort: Effort| self.description().is_some_and(|frame| frame.is_open_loop(effort));
        let cache = self.cache.lock().take();
        let steps = self.steps.lock().expire(is_open_loop);
        (cache, steps)
    }

    pub fn due_at(self, due: Instant) -> Self {
        Self { due, ..self }
    }

    /// For an entry, the tables as they stand after it.
    pub fn tables(&self) -> Tables {
        let before = self.entry.as_ref().map_or(&[][..], |entry| &entry.tables);
        let mut tables = Tables::default();
        Packet::all(before).chain(Packet::all(&self.packets)).for_each(|packet| _ = tables.push(packet));
        tables
    }

    /// For an entry: those of its picture's programme, or else of the first that has any.
    pub fn audio_tracks(&self) -> Vec<AudioTrack> {
        let tables = self.tables();
        self.picture.as_ref().map_or_else(|| tables.radio_tracks(), |picture| tables.audio_tracks(picture.pid))
    }

    /// Negative for one that came early.
    pub fn age(&self, now: Instant) -> f64 {
        now.duration_since(self.due).as_secs_f64() - self.due.duration_since(now).as_secs_f64()
    }
}
