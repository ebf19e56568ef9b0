//! Codes a run of whole GOPs anew: smaller, or with its damage concealed.

use containers::{Multiplexer, Sample, Times};
use transrate::convert::{Budget, Input, Transcoder};
use transrate::live::units_of;

/// The first frame must be a key picture, with its parameter sets.
pub fn reauthor<'a>(
    frames: impl Iterator<Item = &'a Sample>,
    transcoder: &mut Transcoder,
    bits_per_second: f64,
) -> Vec<Sample> {
    let mut multiplexer = Multiplexer::default();
    let mut stream = Vec::new();
    frames.for_each(|frame| multiplexer.push(frame, &mut stream));
    let budget = Budget { bits_per_second, finest_step: 0.0, focus: None };
    let units = units_of(&stream);
    let inputs = units.iter().flat_map(|unit| &unit.picture).map(|picture| Input::Coded(&picture.frame));
    inputs.chain([Input::End]).flat_map(|input| transcoder.push(input, |_, _| Some(budget.clone()))).collect()
}

/// Has an authored frame decoded as early as the source's key picture was, so that the source's own can follow it.
pub fn in_place_of(key: &Sample, authored: Sample) -> Sample {
    let lead = key.times.map_or(0, |times| times.pts.since(times.dts).max(0));
    Sample { times: authored.times.map(|times| Times { dts: times.pts.plus(-lead), ..times }), ..authored }
}
