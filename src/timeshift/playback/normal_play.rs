//! Plays units at speed 1. They go out as they are, but for their times. From a start between key pictures, pictures are
//! authored until the source's own can take over.

use super::authoring::Authoring;
use super::encoder::PlaybackEncoder;
use super::passed_gop::PassedGop;
use super::passing::{pass, times_of};
use super::rereader::Rereader;
use super::splice::{Renumbering, Splice};
use containers::{Codec, Packet, Pts};
use std::sync::Arc;
use transrate::live::{Unit, allows_return};
use transrate::stages::SourceFrame;
use transrate::stages::engines::Renumberer;

/// The source's clock has jumped if pictures go back, or on by so many ticks. Without pictures, the times are of any of
/// its streams, and may be so many ticks off either way.
const JUMP: i64 = 90_000;
const LOOSE_JUMP: i64 = 270_000;

#[derive(Default)]
enum Stage {
    /// For an entry.
    #[default]
    Waiting,
    Authoring(Box<Authoring>),
    Splicing(Box<Splice>),
    Passing,
    Renumbering(Renumbering),
}

/// A unit, and what is known of it.
struct Arrival<'a> {
    unit: &'a Arc<Unit>,
    /// Its picture by our own reader, unless that is not needed.
    frame: Option<SourceFrame>,
    is_wanted: bool,
}

#[derive(Default)]
pub struct NormalPlay {
    stage: Stage,
    reader: Option<Rereader>,
    /// The source's next decoding time, if its clock runs on.
    expected: Option<Pts>,
    /// Only for a player that needs IDR pictures, while the source has had no other entries.
    passed: PassedGop,
}

impl NormalPlay {
    /// For units from this entry on, whose pictures are authored whether or not they could be passed.
    pub fn authoring(entry: &Arc<Unit>, is_wanted: bool, rate: f64, encoder: &mut PlaybackEncoder) -> Self {
        let mut normal_play = Self::default();
        normal_play.note_clock(entry);
        let arrival = Arrival { unit: entry, frame: normal_play.reread(entry), is_wanted };
        normal_play.stage = begin_authoring(&arrival, Some(rate), encoder);
        normal_play
    }

    pub fn is_passing(&self) -> bool {
        matches!(self.stage, Stage::Passing | Stage::Renumbering(_))
    }

    pub fn is_authoring(&self) -> bool {
        matches!(self.stage, Stage::Authoring(_))
    }

    /// Returns whether the source's clock has jumped.
    fn note_clock(&mut self, unit: &Unit) -> bool {
        let dts = times_of(unit).map(|times| times.dts);
        let ticks = Pts::ticks(unit.seconds);
        let usual = if unit.picture.is_some() { -ticks - ticks / 2..JUMP } else { -LOOSE_JUMP..LOOSE_JUMP };
        let has_jumped = dts.zip(self.expected).is_some_and(|(dts, expected)| !usual.contains(&dts.since(expected)));
        self.expected = dts.or(self.expected).map(|dts| dts.plus(ticks));
        has_jumped
    }

    /// A reader begins at an entry.
    fn reread(&mut self, unit: &Unit) -> Option<SourceFrame> {
        let frame = &unit.coded()?.0.frame;
        if self.reader.is_none() && unit.entry.is_some() {
            self.reader = Rereader::from(frame);
        }
        self.reader.as_mut()?.copy(frame)
    }

    /// A unit that is not wanted is shown before the start, and is only decoded.
    pub fn push(&mut self, unit: &Arc<Unit>, is_wanted: bool, encoder: &mut PlaybackEncoder) {
        encoder.note_entry(unit);
        let has_jumped = self.note_clock(unit);
        let codec = unit.picture.as_ref().map(|picture| picture.frame.codec);
        let has_other_codec = self.reader.as_ref().zip(codec).is_some_and(|(reader, codec)| reader.codec != codec);
        if has_other_codec {
            self.stop(encoder);
        }
        let needs_no_renumbering = unit.entry.is_some() && (unit.coded().is_none() || allows_return(unit));
        self.stage = match std::mem::take(&mut self.stage) {
            Stage::Splicing(splice) if !splice.awaits(unit) || has_jumped => {
                splice.finish(encoder).map_or(Stage::Passing, Stage::Renumbering)
            }
            stage => stage,
        };
        let stops_renumbering = matches!(self.stage, Stage::Renumbering(_)) && needs_no_renumbering;
        let stops_passing = self.is_passing() && encoder.converts(unit);
        if stops_renumbering || stops_passing {
            self.stop(encoder);
        }
        if stops_passing && !has_jumped {
            self.take_over_from_passed(unit, encoder);
        }
        if encoder.requirements.needs_idr && codec == Some(Codec::H264) && !encoder.converts(unit) {
            self.passed.push(unit);
        } else if codec.is_some() {
            self.passed.clear();
        }
        if has_jumped {
            if let Stage::Authoring(authoring) = &mut self.stage {
                authoring.flush(encoder);
            }
            encoder.output.jump();
        }
        if matches!(self.stage, Stage::Passing) {
            self.reader = None;
            return pass(unit, &mut encoder.output);
        }
        let arrival = Arrival { unit, frame: self.reread(unit), is_wanted };
        self.stage = go_on(std::mem::take(&mut self.stage), arrival, encoder);
    }

    /// Begins to author at an entry that is no IDR picture, with the references that its leading pictures need.
    fn take_over_from_passed(&mut self, entry: &Unit, encoder: &mut PlaybackEncoder) {
        let passed = std::mem::take(&mut self.passed).units;
        let is_h264 = entry.coded().is_some_and(|(picture, _)| picture.frame.codec == Codec::H264);
        if passed.is_empty() || entry.entry.is_none() || !is_h264 {
            return;
        }
        let mut authoring = Box::new(Authoring::new(None));
        for unit in &passed {
            if let Some(frame) = self.reread(unit) {
                authoring.push(&frame, false, encoder);
            }
        }
        encoder.take_over(&entry.tables(), entry);
        self.stage = Stage::Authoring(authoring);
    }

    /// Sends what it holds back, and waits for an entry.
    pub fn stop(&mut self, encoder: &mut PlaybackEncoder) {
        match std::mem::take(&mut self.stage) {
            Stage::Splicing(splice) => _ = splice.finish(encoder),
            Stage::Authoring(mut authoring) => authoring.flush(encoder),
            Stage::Waiting | Stage::Passing | Stage::Renumbering(_) => {}
        }
        self.reader = None;
    }

    /// What comes next does not go on from what came before. `following` are the units that would have.
    pub fn break_off(&mut self, following: &[Arc<Unit>], encoder: &mut PlaybackEncoder) {
        self.stop(encoder);
        self.expected = None;
        self.passed.clear();
        encoder.output.cut(following.iter().flat_map(|unit| Packet::all(&unit.packets)));
    }
}

/// Whether the source's own pictures can be sent from this unit on. A player that has had nothing yet can start at any entry.
/// `frame` is its picture, if that can be decoded.
pub fn can_pass(unit: &Unit, frame: Option<&SourceFrame>, encoder: &PlaybackEncoder) -> bool {
    let can_be_idr = frame.and_then(SourceFrame::coded).is_none_or(|coded| Renumberer::begin(&**coded).is_some());
    unit.entry.is_some() && !encoder.converts(unit) && (encoder.output.is_fresh() || allows_return(unit) || can_be_idr)
}

fn go_on(stage: Stage, arrival: Arrival, encoder: &mut PlaybackEncoder) -> Stage {
    let can_pass = arrival.is_wanted && can_pass(arrival.unit, arrival.frame.as_ref(), encoder);
    let begin_splice = |arrival: Arrival, authoring| {
        Stage::Splicing(Box::new(Splice::new(arrival.unit.clone(), arrival.frame, authoring)))
    };
    match stage {
        Stage::Waiting if can_pass => begin_splice(arrival, None),
        Stage::Waiting if arrival.unit.entry.is_some() => begin_authoring(&arrival, None, encoder),
        Stage::Authoring(authoring) if can_pass => begin_splice(arrival, Some(authoring)),
        Stage::Authoring(authoring) => author(authoring, &arrival, encoder),
        Stage::Splicing(mut splice) => {
            splice.push_leading(arrival.unit, arrival.frame.as_ref(), arrival.is_wanted, encoder);
            Stage::Splicing(splice)
        }
        Stage::Renumbering(mut renumbering) => {
            let goes_on = renumbering.push(arrival.unit, arrival.frame.as_ref(), encoder);
            if goes_on { Stage::Renumbering(renumbering) } else { Stage::Waiting }
        }
        Stage::Waiting | Stage::Passing => stage,
    }
}

fn begin_authoring(entry: &Arrival, rate: Option<f64>, encoder: &mut PlaybackEncoder) -> Stage {
    if entry.frame.is_none() {
        return Stage::Waiting;
    }
    encoder.take_over(&entry.unit.tables(), entry.unit);
    author(Box::new(Authoring::new(rate)), entry, encoder)
}

fn author(mut authoring: Box<Authoring>, arrival: &Arrival, encoder: &mut PlaybackEncoder) -> Stage {
    if let Some(frame) = &arrival.frame {
        authoring.push(frame, arrival.is_wanted, encoder);
    }
    encoder.output.pass(&arrival.unit.packets);
    Stage::Authoring(authoring)
}
