//! Authors the pictures of a playback that cannot be sent as they were stored.

use super::output::Output;
use codecs::Effort;
use containers::{Codec, Pts, Tables, Times};
use transrate::convert::{Budget, Converter, DecodedPicture, Recipe, Scale};
use transrate::live::{Unit, allows_return};

/// A picture that stands still would else be refined without end.
const FINEST_STEP: f32 = 2.0;

/// What the viewer must be sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct VideoRequirements {
    pub needs_h264: bool,
    /// HEVC at full size will do in place of H.264.
    pub accepts_hevc: bool,
    /// Its player can start, jump and drop its past only at IDR pictures.
    pub needs_idr: bool,
    pub scale: Scale,
}

impl VideoRequirements {
    /// What pictures of this codec must be sent in.
    fn codec_for(self, source: Codec) -> Codec {
        let is_accepted = self.accepts_hevc && source == Codec::Hevc && self.scale == Scale::Full;
        if self.needs_h264 && !is_accepted { Codec::H264 } else { source }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Each picture is shown once.
    Moving,
    /// Pictures are repeated. Two fields would then flicker, so one is made a frame.
    Lingering,
}

/// For the metrics. A picture that is held counts once.
#[derive(Clone, Copy, Debug, Default)]
pub struct PictureCounts {
    pub decoded: u64,
    pub shown: u64,
}

#[derive(Default)]
pub struct PlaybackEncoder {
    pub output: Output,
    pub requirements: VideoRequirements,
    pub effort: Effort,
    pub picture_counts: PictureCounts,
    has_other_entries: bool,
    /// While the video is ours.
    encoding: Option<Encoding>,
}

struct Encoding {
    /// The codec of the pictures that are replaced.
    source: Codec,
    converter: Converter,
}

impl PlaybackEncoder {
    pub fn new(output: Output, requirements: VideoRequirements) -> Self {
        Self { output, requirements, ..Self::default() }
    }

    /// Takes any unit, to learn whether the source's entries are all IDR pictures.
    pub fn note_entry(&mut self, unit: &Unit) {
        self.has_other_entries |= unit.entry.is_some() && unit.coded().is_some() && !allows_return(unit);
    }

    /// Whether none of the source's own pictures will do, where they are like this unit's.
    pub fn converts(&self, unit: &Unit) -> bool {
        let VideoRequirements { needs_idr, scale, .. } = self.requirements;
        let is_foreign = |codec| self.requirements.codec_for(codec) != codec;
        let lacks_idr = needs_idr && self.has_other_entries;
        unit.coded().is_some_and(|(own, _)| scale != Scale::Full || is_foreign(own.frame.codec) || lacks_idr)
    }

    /// The video is ours from here on, if the unit's can be decoded. These tables hold for it.
    pub fn take_over(&mut self, tables: &Tables, unit: &Unit) {
        let Some((picture, _)) = unit.coded() else {
            return self.output.announce(tables, unit.picture.as_ref().map(|picture| picture.pid), None);
        };
        let source = picture.frame.codec;
        let codec = self.requirements.codec_for(source);
        let recipe = Recipe { codec, scale: self.requirements.scale, keeps_field_rate: false, effort: self.effort };
        self.encoding.take_if(|encoding| encoding.source != source);
        self.encoding.get_or_insert_with(|| Encoding { source, converter: Converter::for_splicing(recipe) });
        self.output.announce(tables, Some(picture.pid), Some(recipe.coding()));
    }

    /// The next authored picture will be a key picture.
    pub fn stop_authoring(&mut self) {
        self.encoding = None;
    }

    /// The video is the source's from this entry on.
    pub fn hand_back(&mut self, entry: &Unit) {
        self.output.announce(&entry.tables(), entry.picture.as_ref().map(|picture| picture.pid), None);
    }

    /// The picture's time is the output's. It is coded at the source's rate, or the share of it that a conversion takes.
    pub fn author(&mut self, shown: &DecodedPicture, pace: Pace) {
        let Some(Encoding { source, converter }) = &mut self.encoding else { return };
        converter.recipe.effort = self.effort;
        converter.keeps_fields = pace == Pace::Moving && !self.requirements.needs_h264;
        let is_plain = converter.recipe.codec == *source && converter.recipe.scale == Scale::Full;
        let share = if is_plain { 1.0 } else { converter.recipe.share_of_rate(*source) };
        let budget = Budget { bits_per_second: share * shown.source_rate, finest_step: FINEST_STEP, focus: None };
        let mut frames = Vec::new();
        converter.push(shown, &budget, &mut frames);
        for mut frame in frames {
            frame.times = Some(Times { pts: shown.pts, dts: shown.pts.plus(-shown.reordering_ticks) });
            self.output.write(frame, Pts::ticks(shown.seconds));
        }
    }
}
