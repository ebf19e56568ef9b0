//! Sends units with the source's own pictures: in the packets that they came in, or in new ones where bytes must change.

use super::output::Output;
use containers::{Codec, Coding, Packet, Pts, Sample, Times};
use transrate::convert::reordering_ticks;
use transrate::live::Unit;

/// What a PES packet of sound is taken to last at most, where there is no video to go by.
const SOUND_TICKS: i64 = 45_000;

/// Of its picture, or of its first PES packet where the stream has no video.
pub fn times_of(unit: &Unit) -> Option<Times> {
    match &unit.picture {
        Some(picture) => {
            let pts = picture.frame.carriage.pts()?;
            Some(Times { pts, dts: picture.frame.carriage.dts().unwrap_or(pts) })
        }
        None => unit.entry.as_ref().and_then(|_| Packet::all(&unit.packets).find_map(Times::of)),
    }
}

fn reordering(unit: &Unit) -> i64 {
    unit.description().map_or(0, |frame| reordering_ticks(frame, unit.seconds))
}

/// For a key picture whose leading pictures are left out. It is decoded in the place of the last of them.
pub fn times_without_leading(key: &Unit) -> Option<Times> {
    times_of(key).map(|times| Times { dts: times.pts.plus(-reordering(key)), ..times })
}

/// Pictures that follow the unit's may be shown before it.
pub fn align(unit: &Unit, output: &mut Output) {
    let Some(times) = times_of(unit) else { return };
    let first_shown = times.dts.plus(reordering(unit).min(times.pts.since(times.dts)));
    output.align(Times { pts: first_shown, ..times });
}

pub fn pass(unit: &Unit, output: &mut Output) {
    align(unit, output);
    match (&unit.picture, times_of(unit)) {
        (_, None) if Packet::all(&unit.packets).any(Packet::is_scrambled) => output.keep_source_times(),
        (Some(_), times) => output.advance(times, Pts::ticks(unit.seconds)),
        (None, times @ Some(_)) => output.advance(times, SOUND_TICKS),
        (None, None) if output.is_fresh() => output.keep_source_times(),
        (None, None) => {}
    }
    output.pass(&unit.packets);
}

/// Sends these bytes for the unit's picture, at these times of the source's. The video must be ours.
pub fn replace_picture(unit: &Unit, bytes: Vec<u8>, times: Option<Times>, output: &mut Output) {
    let times = times.map(|times| times.plus(output.align(times)));
    let sample = Sample { coding: coding(unit), times, is_key: unit.entry.is_some(), bytes };
    output.write(sample, Pts::ticks(unit.seconds));
}

pub fn coding(unit: &Unit) -> Coding {
    match unit.picture.as_ref().map(|picture| picture.frame.codec) {
        Some(Codec::H264) => Coding::H264,
        Some(Codec::Hevc) => Coding::HEVC,
        _ => Coding::MPEG2_VIDEO,
    }
}
