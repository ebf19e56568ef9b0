//! The outlook of a live stream whose skips are cheap. Its GOPs are long, so the last one is a stale model. The weights
//! come from what persists in the scene now, and the frames up to the next key are taken to be like recent ones.

use super::cadence::Cadence;
use super::outlook::Outlook;
use super::picture::Picture;
use super::timeline::Timeline;
use super::unit::{FrameSummary, Unit};
use crate::rate::{Descendants, Forecast, Persistence};
use codecs::{Curve, ParsedFrame, Role};
use std::sync::Arc;

/// Nothing is foreseen further than this many frames.
const HORIZON: usize = 50;
/// So many frames are expected before a key frame whose time is not known.
const USUAL_DISTANCE: usize = 25;
/// Where no frame of a role has come yet, its size over an I frame's.
const USUAL_REFERENCE: f32 = 0.2;

/// `parsed` is the unit's frame, or the P frame that stands for it.
pub fn outlook(
    timeline: &Timeline,
    unit: &Unit,
    picture: &Picture,
    parsed: &dyn ParsedFrame,
    persistence: &Persistence,
    frames_to_key: Option<usize>,
) -> Outlook {
    let description = parsed.description();
    let cadence = picture.cadence;
    let distance = frames_to_key.unwrap_or(USUAL_DISTANCE).min(HORIZON);
    let descendants = Descendants::of(unit.is_anchor(), distance, cadence.between_anchors);
    let macroblocks = description.format.geometry.macroblocks();
    let factors = description.is_reference.then(|| persistence.factors(macroblocks, descendants));
    let forecast = || Forecast::of_recoding(parsed, picture.frame.bytes.len(), picture.frame.seconds(), &factors);

    let is_continuation = unit.description().is_some_and(|source| source.kind != description.kind);
    let models = models(timeline, unit, cadence, distance);
    let mut own = if is_continuation {
        forecast()
    } else {
        unit.sketch.get_or_init(|| FrameSummary { inheritance: None, forecast: forecast() }).forecast
    };
    let models = forecasts_of(&models, &own);
    if is_continuation && let Some(usual) = mean_reference(&models) {
        // It still has the key frame's parameter sets and SEI.
        own.curve = Curve(usual.0.map(|bits| bits + own.repeat_bits));
    }
    let mut forecasts = vec![own];
    forecasts.extend(models.into_iter().cycle().take(distance));
    Outlook { factors, forecasts }
}

/// A key frame's levels say nothing of what it takes as a P frame. That is about what others take.
fn mean_reference(models: &[Forecast]) -> Option<Curve> {
    let references: Vec<_> = models.iter().filter(|model| model.role == Some(Role::Reference)).collect();
    let mut mean = Curve::default();
    references.iter().for_each(|model| mean.add(&model.curve, 1.0 / references.len() as f32));
    (!references.is_empty()).then_some(mean)
}

/// The frames that those to come are taken to be like, oldest first: the rest of the last GOP, or else the most recent.
fn models(timeline: &Timeline, unit: &Unit, cadence: Cadence, distance: usize) -> Vec<Arc<Unit>> {
    let count = cadence.gop_frames.map_or(HORIZON, |frames| frames.saturating_sub(1).max(distance).min(HORIZON));
    let earlier =
        timeline.before(unit.number).take(2 * HORIZON).filter(|earlier| earlier.coded().is_some()).take(count);
    let mut models: Vec<_> =
        earlier.filter(|earlier| earlier.description().is_some_and(|frame| frame.role() != Role::Intra)).collect();
    models.reverse();
    models
}

/// A frame that nobody has recoded is guessed from the latest of its role that somebody has.
fn forecasts_of(models: &[Arc<Unit>], own: &Forecast) -> Vec<Forecast> {
    let sketched = |unit: &Arc<Unit>| unit.sketch.get().map(|sketch| sketch.forecast).filter(Forecast::can_shrink);
    let like =
        |role: Role| models.iter().rev().filter_map(sketched).find(|other| other.role == Some(role)).unwrap_or(*own);
    let reference = like(Role::Reference);
    let non_reference = like(Role::NonReference);
    let guessed = |unit: &Arc<Unit>| {
        let (picture, coded) = unit.coded()?;
        let role = coded.description().role();
        let like = if role == Role::Reference { &reference } else { &non_reference };
        Some(like.resized_lean(role, 8.0 * picture.frame.bytes.len() as f32))
    };
    let mut forecasts: Vec<_> = models.iter().filter_map(|unit| sketched(unit).or_else(|| guessed(unit))).collect();
    if forecasts.is_empty() {
        let share = if own.role == Some(Role::Intra) { USUAL_REFERENCE } else { 1.0 };
        forecasts.push(own.resized_lean(Role::Reference, share * own.source_bits));
    }
    forecasts
}
