//! A live stream cannot look ahead, so it expects each GOP to go as the last one did.

use super::picture::Picture;
use super::run::{Model, Pattern};
use super::timeline::Timeline;
use super::unit::{FrameSummary, Unit};
use crate::rate::{Factors, Forecast, weigh};
use codecs::{Inheritance, ParsedFrame, References, Role};
use std::sync::Arc;

/// An outlook has at least this many frames, and otherwise ends with a GOP.
const SHORTEST_OUTLOOK: usize = 7;

pub struct Outlook {
    /// Of the frame in hand.
    pub factors: Factors,
    /// From that frame on.
    pub forecasts: Vec<Forecast>,
}

/// Which I frames a viewer gets as P frames.
#[derive(Clone, Copy)]
pub struct Continuing {
    pub this_frame: bool,
    pub next_key: bool,
}

/// `parsed` is the source's frame.
pub fn outlook(
    timeline: &Timeline,
    unit: &Unit,
    picture: &Picture,
    parsed: &dyn ParsedFrame,
    continuing: Continuing,
) -> Outlook {
    let run = &picture.run;
    let role = parsed.description().role();
    let count = parsed.description().format.geometry.macroblocks();
    let pattern = run.pattern.get_or_init(|| pattern_of(timeline, &run.model));
    let factors_at = |reference: usize| {
        let modelled = pattern.factors.get(reference).cloned().flatten().filter(|factors| factors.len() == count);
        modelled.unwrap_or_else(|| vec![if role == Role::Intra { 0.4 } else { 0.55 }; count].into())
    };
    let factors = (role != Role::NonReference).then(|| factors_at(run.references - 1));
    let sketch = unit.sketch.get_or_init(|| FrameSummary {
        inheritance: Some(parsed.inheritance()),
        forecast: Forecast::of(parsed, picture.frame.bytes.len(), picture.frame.seconds(), &factors),
    });

    let guess = if pattern.forecasts.is_empty() { guess(&sketch.forecast, role) } else { Vec::new() };
    let gop = if guess.is_empty() { &pattern.forecasts } else { &guess };
    if continuing.this_frame || continuing.next_key {
        // Every reference then has as many heirs as the first P frame of a GOP.
        let factors =
            factors.map(|own| if role == Role::Intra && !continuing.this_frame { own } else { factors_at(1) });
        return without_keys(gop, run.frames, sketch.forecast, factors, continuing);
    }
    let mut forecasts = vec![sketch.forecast];
    forecasts.extend(gop.iter().skip(run.frames));
    while forecasts.len() < SHORTEST_OUTLOOK {
        forecasts.extend(gop);
    }
    Outlook { factors, forecasts }
}

/// The outlook from the `position`th frame of a GOP, where I frames become P frames.
fn without_keys(gop: &[Forecast], position: usize, own: Forecast, factors: Factors, continuing: Continuing) -> Outlook {
    let like = *gop.iter().find(|frame| frame.role == Some(Role::Reference)).unwrap_or(&gop[0]);
    let model = |frame: &Forecast| match frame.role {
        Some(Role::Intra) if !continuing.next_key => *frame,
        Some(Role::Intra | Role::Reference) => like,
        _ => *frame,
    };
    let mut forecasts =
        vec![if continuing.this_frame { Forecast { source_bits: own.source_bits, ..like } } else { own }];
    forecasts.extend(gop.iter().cycle().skip(position).take(gop.len().max(SHORTEST_OUTLOOK) - 1).map(model));
    Outlook { factors, forecasts }
}

/// A usual GOP, in the scene of this frame.
fn guess(own: &Forecast, own_role: Role) -> Vec<Forecast> {
    let usual_size = |role: Role| match role {
        Role::Intra => 1.0,
        Role::Reference => 0.45,
        Role::NonReference => 0.22,
    };
    let role_at = |at: usize| match at {
        0 => Role::Intra,
        _ if at.is_multiple_of(3) => Role::Reference,
        _ => Role::NonReference,
    };
    let intra_bits = own.source_bits / usual_size(own_role);
    (0..15).map(role_at).map(|role| own.resized(role, intra_bits * usual_size(role))).collect()
}

/// What is known of a frame of a model.
enum Evidence<'a> {
    Sketched {
        inheritance: &'a Inheritance,
        forecast: &'a Forecast,
    },
    /// Of a frame that nobody has recoded, a sample is enough.
    Sampled {
        inheritance: Inheritance,
        sample: Arc<dyn ParsedFrame>,
        bytes: usize,
        seconds: f64,
    },
}

impl<'a> Evidence<'a> {
    fn of(unit: &'a Unit) -> Option<Self> {
        if let Some(FrameSummary { inheritance: Some(inheritance), forecast }) = unit.sketch.get() {
            return Some(Self::Sketched { inheritance, forecast });
        }
        let (picture, coded) = unit.coded()?;
        let sample = coded.clone().sample(&picture.frame.bytes, &References::default());
        Some(Self::Sampled {
            inheritance: sample.inheritance(),
            sample,
            bytes: picture.frame.bytes.len(),
            seconds: picture.frame.seconds(),
        })
    }

    fn inheritance(&self) -> &Inheritance {
        match self {
            Self::Sketched { inheritance, .. } => inheritance,
            Self::Sampled { inheritance, .. } => inheritance,
        }
    }

    fn forecast(&self, factors: &Factors) -> Forecast {
        match self {
            Self::Sketched { forecast, .. } => **forecast,
            Self::Sampled { sample, bytes, seconds, .. } => Forecast::of(&**sample, *bytes, *seconds, factors),
        }
    }
}

fn pattern_of(timeline: &Timeline, model: &Model) -> Pattern {
    let units: Vec<_> = model.units.clone().filter_map(|number| timeline.get(number)).collect();
    let frames: Vec<_> = units.iter().filter_map(|unit| Evidence::of(unit)).collect();
    let inheritances: Vec<_> = frames.iter().map(Evidence::inheritance).collect();
    let mut pattern = Pattern::default();
    for (frame, factors) in frames.iter().zip(weigh(&inheritances, model.open_ended)) {
        pattern.forecasts.push(frame.forecast(&factors));
        if frame.inheritance().is_reference {
            pattern.factors.push(factors);
        }
    }
    pattern
}
