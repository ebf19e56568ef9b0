//! Plays units at speed 1. They go out as they are, but for their times. From a start between key pictures, pictures are
//! authored until the source's own can take over.

use super::footage::is_leading;
use super::rereader::Rereader;
use super::studio::Studio;
use crate::container::{Codec, Coding, Packet, Pts, Sample, Times};
use crate::pipeline::convert::{Projector, Shown, reordering_ticks};
use crate::pipeline::live::{Unit, allows_return};
use crate::video::FrameId;
use std::sync::Arc;

/// The source's clock has jumped if it is so many ticks from where it should be.
const JUMP: i64 = 90_000;
/// What a PES packet of sound is taken to last at most, where there is no video to go by.
const SOUND_TICKS: i64 = 45_000;

struct Authoring {
    reader: Rereader,
    projector: Projector,
    /// Frames that are only decoded.
    unwanted: Vec<FrameId>,
    /// The video's, in bits a second. A projector's own measure is of little use so soon after a key picture.
    rate: Option<f64>,
}

/// A key picture waits to see whether leading pictures follow it. Those are authored, or else left out.
struct Entering {
    key: Arc<Unit>,
    authoring: Option<Box<Authoring>>,
    has_leading: bool,
}

#[derive(Default)]
enum Stage {
    /// For an entry.
    #[default]
    Waiting,
    Authoring(Box<Authoring>),
    Entering(Entering),
    Passing,
}

#[derive(Default)]
pub struct Relay {
    stage: Stage,
    /// The source's next decoding time, if its clock runs on.
    expected: Option<Pts>,
    /// The CPU does not keep up, so any key picture is good enough to stop authoring at.
    pub is_pressed: bool,
}

/// Of its picture, or of its first PES packet where the stream has no video.
fn times_of(unit: &Unit) -> Option<Times> {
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

impl Authoring {
    fn begin(unit: &Unit, rate: Option<f64>, studio: &mut Studio) -> Option<Box<Self>> {
        let reader = Rereader::from(&unit.coded()?.0.frame)?;
        studio.take_over(&unit.tables(), unit);
        Some(Box::new(Self { reader, projector: Projector::default(), unwanted: Vec::new(), rate }))
    }

    fn decode(&mut self, unit: &Unit, is_wanted: bool, studio: &mut Studio) {
        let Some(frame) = unit.picture.as_ref().and_then(|picture| self.reader.copy(&picture.frame)) else { return };
        let Some(description) = frame.description().filter(|frame| is_wanted || frame.is_reference) else { return };
        if !is_wanted {
            self.unwanted.push(description.id);
        }
        studio.work.decoded += 1;
        let mut shown = Vec::new();
        self.projector.push(&frame, &mut shown);
        self.author(shown, studio);
    }

    fn flush(&mut self, studio: &mut Studio) {
        let mut shown = Vec::new();
        self.projector.flush(&mut shown);
        self.author(shown, studio);
    }

    fn author(&mut self, pictures: Vec<Shown>, studio: &mut Studio) {
        for shown in pictures.into_iter().filter(|shown| shown.id().is_some_and(|id| !self.unwanted.contains(&id))) {
            let offset = studio.output.align(Times { pts: shown.pts, dts: shown.pts.plus(-shown.reordering_ticks) });
            let source_rate = self.rate.unwrap_or(shown.source_rate);
            studio.author(&Shown { pts: shown.pts.plus(offset), source_rate, ..shown });
            studio.work.shown += 1;
        }
    }
}

impl Entering {
    fn push_leading(&mut self, unit: &Unit, is_wanted: bool, studio: &mut Studio) {
        let is_first = !std::mem::replace(&mut self.has_leading, true);
        match &mut self.authoring {
            Some(authoring) => {
                if is_first {
                    authoring.decode(&self.key, false, studio);
                    studio.output.pass(&self.key.packets);
                }
                authoring.decode(unit, is_wanted, studio);
                studio.output.pass(&unit.packets);
            }
            None if is_first => self.pass_others([&self.key, unit], studio),
            None => self.pass_others([unit], studio),
        }
    }

    /// What came among pictures that are not sent as they came.
    fn pass_others<const COUNT: usize>(&self, units: [&Unit; COUNT], studio: &mut Studio) {
        let Some((video, times)) = self.key.picture.as_ref().map(|picture| picture.pid).zip(times_of(&self.key)) else {
            return;
        };
        studio.output.align(Times { dts: times.pts.plus(-reordering(&self.key)), ..times });
        for packet in units.iter().flat_map(|unit| Packet::all(&unit.packets)).filter(|packet| packet.pid() != video) {
            studio.output.pass(packet.0);
        }
    }

    fn finish(mut self, studio: &mut Studio) {
        if let Some(authoring) = &mut self.authoring {
            authoring.flush(studio);
        }
        let key = &self.key;
        studio.hand_back(&key.tables(), key);
        let frame = key.picture.as_ref().map(|picture| &picture.frame);
        let parameters = frame.and_then(|frame| frame.outline()).map(|outline| &outline.parameters);
        let changed = frame.zip(parameters).filter(|(_, own)| self.has_leading || !own.is_complete);
        let Some(((frame, parameters), mut times)) = changed.zip(times_of(key)) else { return pass(key, studio) };
        if self.has_leading {
            times.dts = times.pts.plus(-reordering(key));
        } else {
            align(key, studio);
            self.pass_others([key], studio);
        }
        let (before, after) = frame.bytes.split_at(parameters.room_at.min(frame.bytes.len()));
        let sets = if parameters.is_complete { Vec::new() } else { parameters.in_force.bytes() };
        let coding = if frame.codec == Codec::Mpeg { Coding::MPEG2_VIDEO } else { Coding::H264 };
        let times = Some(times.plus(studio.output.align(times)));
        let sample = Sample { coding, times, is_key: true, bytes: [before, &sets, after].concat() };
        studio.output.write(sample, Pts::ticks(key.seconds));
    }
}

/// Pictures that follow the unit's may be shown before it.
fn align(unit: &Unit, studio: &mut Studio) {
    let Some(times) = times_of(unit) else { return };
    let first_shown = times.dts.plus(reordering(unit).min(times.pts.since(times.dts)));
    studio.output.align(Times { pts: first_shown, ..times });
}

fn pass(unit: &Unit, studio: &mut Studio) {
    align(unit, studio);
    match (&unit.picture, times_of(unit)) {
        (_, None) if Packet::all(&unit.packets).any(Packet::is_scrambled) => studio.output.keep_source_times(),
        (Some(_), times) => studio.output.advance(times, Pts::ticks(unit.seconds)),
        (None, times @ Some(_)) => studio.output.advance(times, SOUND_TICKS),
        (None, None) if studio.output.is_fresh() => studio.output.keep_source_times(),
        (None, None) => {}
    }
    studio.output.pass(&unit.packets);
}

impl Relay {
    /// For units from this entry on, whose pictures are authored whether or not they could be passed.
    pub fn authoring(entry: &Unit, is_wanted: bool, rate: f64, studio: &mut Studio) -> Self {
        let mut relay = Self::default();
        relay.note_clock(entry);
        relay.stage = Self::author(Authoring::begin(entry, Some(rate), studio), entry, is_wanted, studio);
        relay
    }

    pub fn is_passing(&self) -> bool {
        matches!(self.stage, Stage::Passing)
    }

    /// Whether the source's own pictures can be sent from this unit on.
    pub fn can_pass(&self, unit: &Unit, studio: &Studio) -> bool {
        let takes_any_entry = (studio.output.is_fresh() || self.is_pressed) && !studio.rendering.needs_idr;
        unit.entry.is_some()
            && !studio.converts(unit)
            && (unit.coded().is_none() || allows_return(unit) || takes_any_entry)
    }

    /// Returns whether the source's clock has jumped.
    fn note_clock(&mut self, unit: &Unit) -> bool {
        let dts = times_of(unit).map(|times| times.dts);
        let ticks = Pts::ticks(unit.seconds);
        // Sound is timed less evenly than pictures, which may not go back at all.
        let earliest = if unit.picture.is_some() { -ticks - ticks / 2 } else { -JUMP };
        let has_jumped =
            dts.zip(self.expected).is_some_and(|(dts, expected)| !(earliest..JUMP).contains(&dts.since(expected)));
        self.expected = dts.or(self.expected).map(|dts| dts.plus(ticks));
        has_jumped
    }

    /// A unit that is not wanted is shown before the start, and is only decoded.
    pub fn push(&mut self, unit: &Arc<Unit>, is_wanted: bool, studio: &mut Studio) {
        let has_jumped = self.note_clock(unit);
        let mut stage = match std::mem::take(&mut self.stage) {
            Stage::Entering(entering) if !is_leading(unit) || has_jumped => {
                entering.finish(studio);
                Stage::Passing
            }
            stage => stage,
        };
        if has_jumped {
            if let Stage::Authoring(authoring) = &mut stage {
                authoring.flush(studio);
            }
            studio.output.jump();
        }
        self.stage = self.go_on(stage, unit, is_wanted, studio);
    }

    fn go_on(&self, stage: Stage, unit: &Arc<Unit>, is_wanted: bool, studio: &mut Studio) -> Stage {
        let enter = |authoring| Stage::Entering(Entering { key: unit.clone(), authoring, has_leading: false });
        let can_pass = is_wanted && self.can_pass(unit, studio);
        let codec = unit.coded().map(|(picture, _)| picture.frame.codec);
        match stage {
            Stage::Entering(mut entering) => {
                entering.push_leading(unit, is_wanted, studio);
                Stage::Entering(entering)
            }
            Stage::Passing if !studio.converts(unit) => {
                pass(unit, studio);
                Stage::Passing
            }
            Stage::Authoring(authoring) if can_pass => enter(Some(authoring)),
            Stage::Authoring(mut authoring) if codec.is_some_and(|codec| codec != authoring.reader.codec) => {
                authoring.flush(studio);
                self.go_on(Stage::Waiting, unit, is_wanted, studio)
            }
            Stage::Authoring(authoring) => Self::author(Some(authoring), unit, is_wanted, studio),
            Stage::Waiting | Stage::Passing if can_pass => enter(None),
            Stage::Waiting | Stage::Passing if unit.entry.is_some() => {
                Self::author(Authoring::begin(unit, None, studio), unit, is_wanted, studio)
            }
            Stage::Waiting | Stage::Passing => Stage::Waiting,
        }
    }

    fn author(authoring: Option<Box<Authoring>>, unit: &Unit, is_wanted: bool, studio: &mut Studio) -> Stage {
        let Some(mut authoring) = authoring else { return Stage::Waiting };
        authoring.decode(unit, is_wanted, studio);
        studio.output.pass(&unit.packets);
        Stage::Authoring(authoring)
    }

    /// Sends what it holds back, and waits for an entry. `following` are the units that would have come next.
    pub fn break_off(&mut self, following: &[Arc<Unit>], studio: &mut Studio) {
        match std::mem::take(&mut self.stage) {
            Stage::Entering(entering) => entering.finish(studio),
            Stage::Authoring(mut authoring) => authoring.flush(studio),
            Stage::Waiting | Stage::Passing => {}
        }
        self.expected = None;
        studio.output.cut(following.iter().flat_map(|unit| Packet::all(&unit.packets)));
    }
}
