//! One viewer's pictures at half size, from any reference picture up to a key picture of the source's.

use super::request::Request;
use super::sizer::halving_loss;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::convert::{Budget, Converter, DisplayOrderDecoder, Recipe, Scale, Shown};
use crate::focus::{Layout, Map};
use codecs::{FrameId, Opening};
use containers::{Bitrate, Codec, Pts, Sample, Times};
use std::sync::Arc;

/// It begins only where the frames since a key picture take no more seconds than this to decode.
const LONGEST_CATCH_UP: f64 = 0.25;
/// The share of a transport stream's rate that is payload, and the bits that a picture's header, clock and padding take.
const PAYLOAD_SHARE: f64 = 0.96;
const BITS_AROUND_A_PICTURE: f64 = 2400.0;

pub struct Halver {
    projector: DisplayOrderDecoder,
    converter: Converter,
    /// To be decoded before the first unit, oldest first. The viewer has had their pictures.
    backlog: Vec<Arc<Unit>>,
    first: FrameId,
    last_dts: Option<Pts>,
    budget_rate: f64,
    pub halving_loss: f64,
}

/// Whether the source's pictures can take over here from others of another size. In H.264 only an IDR picture can.
pub fn allows_return(unit: &Unit) -> bool {
    let Some((picture, coded)) = unit.coded().filter(|_| unit.entry.is_some()) else { return false };
    match picture.frame.codec {
        Codec::H264 => coded.outline().opening == Some(Opening::Closed),
        _ => coded.outline().is_key(),
    }
}

impl Halver {
    /// None if it cannot begin at this unit, or the last entry shows that there would be no way back.
    pub fn begin(timeline: &Timeline, unit: &Unit, request: &Request) -> Option<Self> {
        let (picture, coded) = unit.coded().filter(|_| unit.is_anchor())?;
        let mut backlog: Vec<Arc<Unit>> = Vec::new();
        if coded.outline().opening != Some(Opening::Closed) {
            let mut earlier = timeline.before(unit.number).take(1000);
            while backlog.last().is_none_or(|oldest| oldest.entry.is_none()) {
                backlog.push(earlier.next()?);
            }
        }
        let can_return = backlog.last().is_none_or(|entry| allows_return(entry));
        backlog.retain(|earlier| earlier.is_reference());
        backlog.reverse();
        let work: f64 =
            backlog.iter().filter_map(|earlier| earlier.coded()).map(|(own, _)| own.frame.decoding_seconds()).sum();
        let converter = Converter::for_link(Recipe {
            codec: picture.frame.codec,
            scale: Scale::Half,
            keeps_field_rate: false,
            effort: request.effort,
        });
        let converter = converter.with_key_interval(request.key_interval);

        (can_return && work <= LONGEST_CATCH_UP && picture.frame.carriage.pts().is_some()).then(|| Self {
            projector: DisplayOrderDecoder::default(),
            converter,
            backlog,
            first: coded.description().id,
            last_dts: picture.frame.carriage.dts().map(|dts| dts.plus(-1)),
            budget_rate: 0.0,
            halving_loss: 0.0,
        })
    }

    /// What focal areas must be laid over.
    pub fn layout(&self, unit: &Unit) -> Option<Layout> {
        Some(Layout::of_canvas(&self.converter.recipe.canvas(&unit.description()?.format)))
    }

    /// The frames that are due with this unit. `rate` is that of the whole stream.
    pub fn push(&mut self, unit: &Unit, rate: Option<Bitrate>, focus: Option<&Map>) -> Vec<Sample> {
        let mut shown = Vec::new();
        for earlier in std::mem::take(&mut self.backlog) {
            earlier.picture.iter().for_each(|picture| self.projector.push(&picture.frame, &mut shown));
            shown.clear();
        }
        let Some(picture) = &unit.picture else { return Vec::new() };
        self.projector.push(&picture.frame, &mut shown);
        let whole = rate.unwrap_or(unit.rates.lean).0;
        let video = PAYLOAD_SHARE * (whole - unit.rates.others.0) - BITS_AROUND_A_PICTURE / unit.seconds.max(0.01);
        self.budget_rate = video.max(0.1 * whole);
        self.author(&shown, picture.frame.carriage.dts(), focus)
    }

    /// The frames that are still to be shown before the source's take over.
    pub fn finish(&mut self) -> Vec<Sample> {
        let mut shown = Vec::new();
        self.projector.flush(&mut shown);
        self.author(&shown, self.last_dts, None)
    }

    /// Frames are decoded as far ahead of their showing as the source's, and no later than `dts`. So decoding times go on
    /// evenly across both changes of size, and a player that goes by them stays in step.
    fn author(&mut self, pictures: &[Shown], dts: Option<Pts>, focus: Option<&Map>) -> Vec<Sample> {
        let mut frames = Vec::new();
        for shown in pictures.iter().filter(|shown| shown.id() >= Some(self.first)) {
            self.halving_loss = halving_loss(&shown.pixels, &shown.format);
            self.converter.push(
                shown,
                &Budget { bits_per_second: self.budget_rate, finest_step: 0.0, focus },
                &mut frames,
            );
        }
        for times in frames.iter_mut().flat_map(|frame| &mut frame.times) {
            let usual = times.pts.plus(-pictures.first().map_or(0, |shown| shown.reordering_ticks));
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
