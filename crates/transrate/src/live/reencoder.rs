//! One viewer's pictures coded anew, from any reference picture up to a key picture of the source's: to have them at half
//! size, or to have a key picture where the source has none.

use super::request::Request;
use super::shared_decoder::SharedDecoder;
use super::sizer::halving_loss;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::convert::{Budget, Converter, Input, Recipe, Scale, Transcoder};
use crate::focus::{Layout, Map};
use codecs::{FrameId, Opening, SplicePoint};
use containers::{Bitrate, Pts, Sample, Times};
use std::sync::Arc;

/// The share of a transport stream's rate that is payload, and the bits that a picture's header, clock and padding take.
const PAYLOAD_SHARE: f64 = 0.96;
const BITS_AROUND_A_PICTURE: f64 = 2400.0;

pub struct Reencoder {
    pub decoder: SharedDecoder,
    transcoder: Transcoder,
    /// The viewer has had the pictures of the frames before it.
    first: FrameId,
    last_dts: Option<Pts>,
    budget_rate: f64,
    pub halving_loss: f64,
}

/// Whether the source's pictures can take over here from others of our own.
pub fn allows_return(unit: &Unit) -> bool {
    let Some((_, coded)) = unit.coded().filter(|_| unit.entry.is_some()) else { return false };
    match coded.description().engine.splice_point {
        SplicePoint::ClosedGop => coded.outline().opening == Some(Opening::Closed),
        SplicePoint::RandomAccessPoint => coded.outline().is_random_access_point(),
        SplicePoint::AnyKeyPicture => coded.outline().is_key(),
    }
}

impl Reencoder {
    /// None if it cannot begin at this unit, or the last entry shows that there would be no way back.
    pub fn begin(timeline: &Timeline, unit: &Unit, request: &Request, scale: Scale) -> Option<Self> {
        let (picture, coded) = unit.coded().filter(|_| unit.is_anchor())?;
        picture.frame.carriage.pts()?;
        if coded.outline().opening != Some(Opening::Closed) {
            timeline
                .before(unit.number)
                .find(|earlier| earlier.entry.is_some())
                .filter(|entry| allows_return(entry))?;
        }
        let recipe = Recipe { codec: picture.frame.codec, scale, keeps_field_rate: false, effort: request.effort };
        Some(Self {
            decoder: SharedDecoder::default(),
            transcoder: Transcoder::new(Converter::for_link(recipe).with_key_interval(request.key_interval)),
            first: coded.description().id,
            last_dts: picture.frame.carriage.dts().map(|dts| dts.plus(-1)),
            budget_rate: 0.0,
            halving_loss: 0.0,
        })
    }

    /// Its next frame is a key frame.
    pub fn restart(&mut self) {
        self.transcoder.converter.restart();
    }

    /// What focal areas must be laid over.
    pub fn layout(&self, unit: &Unit) -> Option<Layout> {
        Some(Layout::of_canvas(&self.transcoder.converter.recipe.canvas(&unit.description()?.format)))
    }

    /// The frames that are due with this unit, whose picture `input` is. `rate` is that of the whole stream.
    pub fn push(&mut self, unit: &Unit, input: Input, rate: Option<Bitrate>, focus: Option<Arc<Map>>) -> Vec<Sample> {
        let whole = rate.unwrap_or(unit.rates.lean).0;
        let video = PAYLOAD_SHARE * (whole - unit.rates.others.0) - BITS_AROUND_A_PICTURE / unit.seconds.max(0.01);
        self.budget_rate = video.max(0.1 * whole);
        self.author(input, unit.picture.as_ref().and_then(|picture| picture.frame.carriage.dts()), focus)
    }

    /// The frames that are still to be shown before the source's take over.
    pub fn finish(&mut self) -> Vec<Sample> {
        self.author(Input::End, self.last_dts, None)
    }

    /// Frames are decoded as far ahead of their showing as the source's, and no later than `dts`. So decoding times go on
    /// evenly across both changes of size, and a player that goes by them stays in step.
    fn author(&mut self, input: Input, dts: Option<Pts>, focus: Option<Arc<Map>>) -> Vec<Sample> {
        let budget = Budget { bits_per_second: self.budget_rate, finest_step: 0.0, focus };
        let mut reordering_ticks = 0;
        let mut frames = self.transcoder.push(input, |picture, recipe| {
            if picture.id() < Some(self.first) {
                return None;
            }
            reordering_ticks = picture.reordering_ticks;
            if recipe.scale == Scale::Half {
                self.halving_loss = halving_loss(&picture.pixels, &picture.format);
            }
            Some(budget.clone())
        });
        for times in frames.iter_mut().flat_map(|frame| &mut frame.times) {
            let usual = times.pts.plus(-reordering_ticks);
            let wanted = dts.filter(|dts| usual.since(*dts) >= 0).unwrap_or(usual);
            let dts = self
                .last_dts
                .filter(|last| (0..90_000).contains(&last.since(wanted)))
                .map_or(wanted, |last| last.plus(1));
            *times = Times { pts: times.pts, dts };
            self.last_dts = Some(dts);
        }
        frames
    }
}
