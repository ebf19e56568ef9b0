//! Holds a clip's pictures a GOP at a time, so that one with damage can be coded anew. No I/O.

use crate::output::reauthoring::{in_place_of, reauthor};
use codecs::Effort;
use containers::mp4::opens_mp4;
use containers::{Codec, Sample};
use transrate::convert::{Converter, Recipe, Scale, Transcoder};
use transrate::live::Unit;
use transrate::stages::engines;

/// Of a longer GOP, the rest is not held. Damage there ends it.
const MOST_HELD_BYTES: usize = 32 << 20;
/// Pictures are searched for damage for so many seconds of decoding, by the engine's estimate. After that, only packets that
/// are missing show it.
const INSPECTION_SECONDS: f64 = 30.0;

/// What becomes of the pictures of the GOP in hand.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Course {
    #[default]
    LeftOut,
    Held,
    Passed,
}

#[derive(Default)]
pub struct Gops {
    course: Course,
    codec: Option<Codec>,
    held: Vec<Sample>,
    pub held_bytes: usize,
    held_seconds: f64,
    /// The held pictures will be coded anew.
    pub has_flaw: bool,
    /// How many of them come before the first flaw.
    flawless: usize,
    /// The GOP before is not the source's, or not all of it.
    follows_gap: bool,
    inspected_seconds: f64,
}

impl Gops {
    /// Returns the frames that are due.
    pub fn push(&mut self, unit: &Unit) -> Vec<Sample> {
        let Some((picture, coded)) = unit.coded() else { return Vec::new() };
        let frame = &picture.frame;
        let outline = coded.outline();
        let is_key = opens_mp4(frame.codec, outline);
        let mut due = Vec::new();
        let mut bytes = frame.bytes.clone();
        if is_key {
            self.follows_gap = self.has_flaw || self.course == Course::LeftOut;
            due = self.flush();
            if self.follows_gap && self.codec.is_some() {
                coded.mark_gap(&mut bytes);
            }
            if !outline.parameters.is_complete {
                let at = outline.parameters.room_at.min(bytes.len());
                bytes.splice(at..at, outline.parameters.in_force.bytes());
            }
            self.course = Course::Held;
            self.codec = Some(frame.codec);
        }
        if self.course == Course::LeftOut || (outline.is_leading && self.follows_gap) {
            return due;
        }
        self.inspected_seconds += frame.decoding_seconds();
        let is_inspected = !self.has_flaw && self.inspected_seconds < INSPECTION_SECONDS;
        let is_flawed = picture.is_damaged || (is_inspected && unit.find_flaw().is_some());
        let sample = Sample { coding: engines::coding(frame.codec), times: frame.times(), is_key, bytes };
        match self.course {
            Course::Held => due.extend(self.hold(sample, frame.seconds(), is_flawed)),
            Course::Passed if !is_flawed => due.push(sample),
            Course::Passed | Course::LeftOut => self.course = Course::LeftOut,
        }
        due
    }

    /// Returns all that is held if that has become too much.
    fn hold(&mut self, sample: Sample, seconds: f64, is_flawed: bool) -> Vec<Sample> {
        self.has_flaw |= is_flawed;
        if !self.has_flaw {
            self.flawless = self.held.len() + 1;
        } else if self.held.is_empty() {
            self.flawless = 0;
        }
        self.held_bytes += sample.bytes.len();
        self.held_seconds += seconds;
        self.held.push(sample);
        if self.held_bytes <= MOST_HELD_BYTES {
            return Vec::new();
        }
        self.course = if self.has_flaw { Course::LeftOut } else { Course::Passed };
        self.flush()
    }

    /// The GOP in hand ends before its flaw, if it has one, and is not coded anew.
    pub fn give_up_flawed(&mut self) {
        if std::mem::take(&mut self.has_flaw) {
            self.held.truncate(self.flawless);
            self.held_bytes = self.held.iter().map(|frame| frame.bytes.len()).sum();
            self.course = Course::LeftOut;
        }
    }

    /// The frames that are held.
    pub fn flush(&mut self) -> Vec<Sample> {
        let held = std::mem::take(&mut self.held);
        let bits = 8.0 * std::mem::take(&mut self.held_bytes) as f64;
        let seconds = std::mem::take(&mut self.held_seconds);
        let has_flaw = std::mem::take(&mut self.has_flaw);
        let Some((codec, key)) = self.codec.zip(held.first()).filter(|_| has_flaw) else { return held };
        let recipe = Recipe { codec, scale: Scale::Full, keeps_field_rate: false, effort: Effort::Fast };
        let rate = recipe.share_of_rate(codec) * bits / seconds;
        let authored = reauthor(held.iter(), &mut Transcoder::new(Converter::for_splicing(recipe)), rate);
        authored.into_iter().map(|frame| in_place_of(key, frame)).collect()
    }
}
