//! Authors the pictures of a playback that cannot be sent as they were stored.

use super::output::Output;
use crate::container::{Codec, Pts, Tables, Times};
use crate::pipeline::convert::{Budget, Converter, Recipe, Scale, Shown};
use crate::pipeline::live::Unit;
use crate::video::Effort;

/// A picture that stands still would else be refined without end.
const FINEST_STEP: f32 = 2.0;

/// What the viewer must be sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rendering {
    pub needs_h264: bool,
    /// Its player starts only at an IDR picture.
    pub needs_idr: bool,
    pub scale: Scale,
}

/// For the metrics. A picture that is held counts once.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub decoded: u64,
    pub shown: u64,
}

#[derive(Default)]
pub struct Studio {
    pub output: Output,
    pub rendering: Rendering,
    pub effort: Effort,
    pub work: Work,
    /// While the video is ours, with the source's codec.
    converter: Option<(Codec, Converter)>,
}

impl Studio {
    pub fn new(output: Output, rendering: Rendering) -> Self {
        Self { output, rendering, ..Self::default() }
    }

    /// Whether none of the source's own pictures will do, where they are like this unit's.
    pub fn converts(&self, unit: &Unit) -> bool {
        let is_foreign = |codec| self.rendering.needs_h264 && codec != Codec::H264;
        unit.coded().is_some_and(|(own, _)| self.rendering.scale != Scale::Full || is_foreign(own.frame.codec))
    }

    /// The video is ours from here on, if the unit's can be decoded. These tables hold for it.
    pub fn take_over(&mut self, tables: &Tables, unit: &Unit) {
        let Some((picture, _)) = unit.coded() else {
            return self.output.announce(tables, unit.picture.as_ref().map(|picture| picture.pid), None);
        };
        let source = picture.frame.codec;
        let codec = if self.rendering.needs_h264 { Codec::H264 } else { source };
        let recipe = Recipe { codec, scale: self.rendering.scale, keeps_field_rate: false, effort: self.effort };
        self.converter.take_if(|(own, _)| *own != source);
        self.converter.get_or_insert_with(|| (source, Converter::for_splicing(recipe)));
        self.output.announce(tables, Some(picture.pid), Some(recipe.coding()));
    }

    /// The video is the source's from here on.
    pub fn hand_back(&mut self, tables: &Tables, unit: &Unit) {
        self.converter = None;
        self.output.announce(tables, unit.picture.as_ref().map(|picture| picture.pid), None);
    }

    /// The picture's time is the output's. It is coded at the source's rate, or the share of it that a conversion takes.
    pub fn author(&mut self, shown: &Shown) {
        let Some((source, converter)) = &mut self.converter else { return };
        converter.recipe.effort = self.effort;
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
