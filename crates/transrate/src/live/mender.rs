//! Codes a strict viewer's pictures anew, from a flaw up to a key picture of the source's.
//!
//! A rendition conceals most damage by recoding. But that keeps a picture's headers, which may name a lost reference, and it
//! needs an earlier picture of the GOP to conceal from.

use super::analyser::WorkDone;
use super::flaw::Flaw;
use super::shared_decoder::SharedDecoder;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::convert::{Budget, Converter, Input, Recipe, Scale, Transcoder};
use codecs::{Effort, FramePool, Kind};
use containers::{Bitrate, Codec, Sample, Times};

/// However much the sound takes, the video has this share of the rate.
const LEAST_VIDEO_SHARE: f64 = 0.1;

pub struct Mender {
    decoder: SharedDecoder,
    transcoder: Transcoder,
    /// It has come to a frame that is shown after all that the viewer has had.
    has_begun: bool,
    /// Of the next unit.
    next_number: u64,
    video_rate: f64,
}

/// By its timestamp, since picture order misleads after a lost IDR picture.
fn is_shown_last(unit: &Unit, timeline: &Timeline) -> bool {
    /// No picture waits for more to be shown before it.
    const DEEPEST_REORDERING: usize = 16;
    let pts = |unit: &Unit| unit.picture.as_ref()?.frame.carriage.pts();
    let mut earlier = timeline.before(unit.number).take(DEEPEST_REORDERING).filter_map(|earlier| pts(&earlier));
    unit.is_anchor() || pts(unit).is_some_and(|own| earlier.all(|earlier| own.since(earlier) > 0))
}

impl Mender {
    /// None unless the unit has been found to have a flaw that a rendition cannot conceal.
    pub fn for_flaw(unit: &Unit, effort: Effort) -> Option<Self> {
        let (picture, coded) = unit.coded()?;
        let frame = coded.description();
        let codec = picture.frame.codec;
        let is_needed = match unit.flaw()? {
            Flaw::Damage => frame.kind == Kind::I,
            // Where pictures only slide through the buffer, decoders stand the last one in for those that are lost.
            Flaw::LostReference => codec != Codec::H264 || frame.reorder_depth != Some(0),
        };
        let recipe = Recipe { codec, scale: Scale::Full, keeps_field_rate: false, effort };
        is_needed.then(|| Self {
            decoder: SharedDecoder::default(),
            transcoder: Transcoder::new(Converter::for_link(recipe)),
            has_begun: false,
            next_number: unit.number,
            video_rate: 0.0,
        })
    }

    /// Whether the unit goes on from its last.
    pub fn expects(&self, unit: &Unit) -> bool {
        unit.number == self.next_number
    }

    /// The frames that are due with this unit. `rate` is that of the whole stream.
    pub fn push(&mut self, unit: &Unit, rate: Option<Bitrate>, timeline: &Timeline, pool: &FramePool) -> Vec<Sample> {
        self.next_number = unit.number + 1;
        let whole = rate.unwrap_or(unit.rates.lean).0;
        self.video_rate = (whole - unit.rates.others.0).max(LEAST_VIDEO_SHARE * whole);
        if !self.has_begun {
            if !unit.is_reference() || !is_shown_last(unit, timeline) {
                return Vec::new();
            }
            self.has_begun = true;
            // Even an IDR picture is concealed from the one before.
            let earlier = timeline.before(unit.number).find(|earlier| earlier.is_reference());
            let earlier = earlier.filter(|_| !unit.is_resumption);
            // Having had that one, the transcoder takes pictures that are only concealed.
            if let Some(input) = earlier.as_ref().and_then(|earlier| self.decoder.decode(earlier, timeline, pool)) {
                self.transcoder.push(input, |_, _| None);
                self.transcoder.push(Input::End, |_, _| None);
            }
        }
        let input = self.decoder.decode(unit, timeline, pool);
        input.map(|input| self.author(input)).unwrap_or_default()
    }

    /// The frames that are still to be shown before the source's take over.
    pub fn finish(&mut self) -> Vec<Sample> {
        self.author(Input::End)
    }

    /// The decoding that has fallen to it since the last call.
    pub fn take_spent(&mut self) -> WorkDone {
        self.decoder.take_spent()
    }

    fn author(&mut self, input: Input) -> Vec<Sample> {
        let budget = Budget { bits_per_second: self.video_rate, finest_step: 0.0, focus: None };
        let mut lead = 0;
        let mut frames = self.transcoder.push(input, |picture, _| {
            lead = picture.reordering_ticks;
            Some(budget.clone())
        });
        for times in frames.iter_mut().flat_map(|frame| &mut frame.times) {
            *times = Times { dts: times.pts.plus(-lead), ..*times };
        }
        frames
    }
}
