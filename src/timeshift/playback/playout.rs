//! One viewer's place in a recording: it takes orders, and goes from speed to speed and on to the live channel.

use super::control::{Order, PlayoutState, Position};
use super::cursor::{PlayCursor, closing_units};
use super::encoder::{PictureCounts, PlaybackEncoder, VideoRequirements};
use super::normal_play::{NormalPlay, can_pass};
use super::output::{Output, times_after};
use super::parsed_segment::begins_group;
use super::picker::Picker;
use super::tape::{Missing, Place, Spot, Tape};
use super::trick_play::{TrickPlay, TrickPlayStep};
use crate::timeshift::store::Moment;
use codecs::Effort;
use containers::Packet;
use std::sync::Arc;
use transrate::live::Unit;

/// A playout that is fewer seconds behind the present goes on live, rather than read each piece as it is written.
const ALL_BUT_LIVE_SECONDS: f64 = 1.0;
/// Further apart, in seconds, two segments have had something between them that is gone or cannot be read.
const LONGEST_SEAM_SECONDS: f64 = 0.02;
/// Live units are timed by their lengths, while that keeps within so many seconds of the clock.
const LIVE_SLACK_SECONDS: f64 = 2.0;

/// Sound is multiplexed no more seconds behind its picture (H.222.0 2.4.2.6).
const TRAILING_SOUND_SECONDS: f64 = 1.0;

#[derive(Debug, PartialEq)]
pub enum Progress {
    /// It has made so many seconds of stream, which may be none.
    Made(f64),
    /// It wants live units: from this number on, if the channel still has that, or else from its newest entry.
    AwaitsLive(Option<u64>),
    Ended,
}

enum Mode {
    Seeking(Moment),
    /// From a picture that has, or has not, gone out.
    Starting {
        spot: Spot,
        is_shown: bool,
    },
    Running(PlayCursor),
    /// A clip's pictures have ended, and its sound goes on from this unit until that time.
    Trailing {
        next: Place,
        until: Moment,
    },
    TrickPlay(Box<TrickPlay>),
    Live {
        next_unit: Option<u64>,
    },
}

pub struct Playout {
    pub tape: Tape,
    picker: Picker,
    encoder: PlaybackEncoder,
    normal_play: NormalPlay,
    mode: Mode,
    order: Option<Order>,
    position: Moment,
    speed: f64,
    refuses_speed: bool,
    /// Fast play has all but reached the present, so the little that is left is not paced.
    catches_up: bool,
    /// It has made something since the last order.
    is_under_way: bool,
    /// At speed 1 it starts at the key picture before the one asked for, which needs no decoding.
    pub starts_at_key: bool,
    /// A clip goes on without pictures, until the sound of its last one has come.
    pub completes_sound: bool,
    /// Where a clip ends.
    end: Option<Moment>,
}

fn without_video(unit: &Unit) -> Vec<u8> {
    let video = unit.picture.as_ref().map(|picture| picture.pid);
    Packet::all(&unit.packets).filter(|packet| Some(packet.pid()) != video).flat_map(|packet| *packet.0).collect()
}

impl Playout {
    /// It is live until it gets an order. Its times go on from those of `sent`, the last units that its viewer had.
    pub fn new(tape: Tape, requirements: VideoRequirements, end: Option<Moment>, sent: &[Arc<Unit>]) -> Self {
        Self {
            position: tape.recording.now(),
            tape,
            picker: Picker::default(),
            encoder: PlaybackEncoder::new(Output::after(times_after(sent)), requirements),
            normal_play: NormalPlay::default(),
            mode: Mode::Live { next_unit: None },
            order: None,
            speed: 1.0,
            refuses_speed: false,
            catches_up: false,
            is_under_way: false,
            starts_at_key: false,
            completes_sound: false,
            end,
        }
    }

    /// It takes effect within a few steps, once no picture would be left out.
    pub fn steer(&mut self, order: Order) {
        let earlier = self.order.unwrap_or_default();
        self.order =
            Some(Order { position: order.position.or(earlier.position), speed: order.speed.or(earlier.speed) });
    }

    /// Whether the last order is in force, and its first picture is found.
    pub fn is_settled(&self) -> bool {
        self.order.is_none() && !matches!(self.mode, Mode::Seeking(_) | Mode::Starting { .. })
    }

    /// Until then, the time that it takes says nothing of whether the CPU keeps up.
    pub fn is_under_way(&self) -> bool {
        self.is_under_way
    }

    /// Whether its next step is likely to need no pixels.
    pub fn is_passing(&self) -> bool {
        self.is_settled() && self.normal_play.is_passing()
    }

    /// Whether it holds decoded pictures, or is about to.
    pub fn is_authoring(&self) -> bool {
        matches!(self.mode, Mode::TrickPlay(_)) || self.normal_play.is_authoring()
    }

    /// That an order would leave it at.
    pub fn speed_after(&self, order: Order) -> f64 {
        let goes_live = order.position == Some(Position::Live);
        let waiting = self.order.and_then(|earlier| earlier.speed);
        order.speed.or(waiting).unwrap_or(if goes_live { 1.0 } else { self.speed })
    }

    pub fn set_effort(&mut self, effort: Effort) {
        self.encoder.effort = effort;
    }

    /// The CPU does not keep up, so fast play shows only key pictures until the next order.
    pub fn hurry(&mut self) {
        if let Mode::TrickPlay(trick_play) = &mut self.mode {
            trick_play.hurry();
        }
    }

    pub fn state(&self) -> PlayoutState {
        PlayoutState {
            position: self.position,
            speed: self.speed,
            is_live: matches!(self.mode, Mode::Live { .. }),
            is_exact: !matches!(&self.mode, Mode::TrickPlay(trick_play) if !trick_play.is_exact()),
            refuses_speed: self.refuses_speed,
        }
    }

    pub fn take_packets(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.encoder.output.packets)
    }

    pub fn take_picture_counts(&mut self) -> PictureCounts {
        let picture_counts = std::mem::take(&mut self.encoder.picture_counts);
        let decoded_by_picker = std::mem::take(&mut self.picker.decoded);
        PictureCounts { decoded: picture_counts.decoded + decoded_by_picker, ..picture_counts }
    }

    pub fn step(&mut self) -> Result<Progress, Missing> {
        let is_amid_group = matches!(&self.mode, Mode::Running(run) if run.is_amid_group());
        if !is_amid_group && let Some(order) = self.order.take() {
            self.obey(order);
        }
        match &mut self.mode {
            &mut Mode::Seeking(time) => {
                let found = if self.speed >= 1.0 { self.tape.spot_from(time)? } else { self.tape.spot_by(time)? };
                match found {
                    Some(spot) => self.mode = Mode::Starting { spot, is_shown: false },
                    None => self.go_live(None),
                }
            }
            Mode::Starting { spot, is_shown } => {
                let spot = spot.clone();
                let is_shown = *is_shown;
                self.start(spot, is_shown)?;
            }
            Mode::Running(_) => return self.run(),
            Mode::Trailing { next, until } => {
                let place = self.tape.settle(next)?.filter(|place| !place.is_break() && place.time() < *until);
                let Some(place) = place else { return Ok(self.finish(&[])) };
                *next = place.following();
                self.encoder.output.pass(&without_video(place.unit()));
            }
            Mode::TrickPlay(trick_play) => {
                let turn = trick_play.advance(&self.tape, &mut self.picker, self.end, &mut self.encoder)?;
                self.position = trick_play.position();
                let last = trick_play.spot.clone();
                match turn {
                    TrickPlayStep::Frame(seconds) => {
                        self.is_under_way = true;
                        return Ok(Progress::Made(seconds));
                    }
                    TrickPlayStep::ClipEnded => return Ok(Progress::Ended),
                    TrickPlayStep::RanOut => return self.run_out(last),
                }
            }
            &mut Mode::Live { next_unit } => {
                let is_over = self.end.is_some_and(|end| self.tape.recording.now().since(end) > LIVE_SLACK_SECONDS);
                return Ok(if is_over { self.finish(&[]) } else { Progress::AwaitsLive(next_unit) });
            }
        }
        Ok(Progress::Made(0.0))
    }

    fn obey(&mut self, order: Order) {
        self.refuses_speed = false;
        let goes_live = order.position == Some(Position::Live);
        let speed = self.speed_after(order);
        let is_live = matches!(self.mode, Mode::Live { .. });
        let stays_live = is_live && speed >= 1.0 && (goes_live || order.position.is_none());
        if stays_live || (order.position.is_none() && speed == self.speed) {
            return;
        }
        let following = match &self.mode {
            Mode::Running(run) => closing_units(&run.next).to_vec(),
            _ => Vec::new(),
        };
        self.normal_play.break_off(&following, &mut self.encoder);
        self.is_under_way = false;
        self.catches_up = false;
        self.speed = speed;
        let mode = std::mem::replace(&mut self.mode, Mode::Live { next_unit: None });
        self.mode = match (order.position, mode) {
            (Some(Position::At(time)), _) => Mode::Seeking(time),
            (Some(Position::Live), _) if speed >= 1.0 => return self.go_live(None),
            (Some(Position::Live), _) | (None, Mode::Live { .. }) => Mode::Seeking(self.tape.recording.now()),
            (None, Mode::Running(run)) => Mode::Starting { spot: run.latest, is_shown: true },
            (None, Mode::TrickPlay(trick_play)) => Mode::Starting { spot: trick_play.spot, is_shown: true },
            (None, unsettled) => unsettled,
        };
    }

    fn go_live(&mut self, next_unit: Option<u64>) {
        self.speed = 1.0;
        self.mode = Mode::Live { next_unit };
        self.picker.forget();
        self.tape.unload();
        if next_unit.is_none() {
            self.position = self.tape.recording.now();
        }
    }

    fn start(&mut self, spot: Spot, is_shown: bool) -> Result<(), Missing> {
        self.position = spot.time();
        if ![0.0, 1.0].contains(&self.speed) && spot.parsed.units.iter().all(|unit| unit.coded().is_none()) {
            self.refuses_speed = true;
            self.speed = 1.0;
        }
        if self.speed != 1.0 {
            self.mode = Mode::TrickPlay(Box::new(TrickPlay::new(spot, self.speed, is_shown)));
            return Ok(());
        }
        let first = if is_shown { self.tape.step(&spot, 1)?.unwrap_or(spot) } else { spot };
        let entry = self.tape.lead_up(&first)?.swap_remove(0);
        first.parsed.units.iter().for_each(|unit| self.encoder.note_entry(unit));
        self.picker.forget();
        // What cannot be decoded starts at its key picture too.
        let is_exact = !self.starts_at_key && entry.unit().coded().is_some();
        let key = entry.spot();
        let shown_first = key.filter(|_| !is_exact).unwrap_or(first);
        self.position = shown_first.time();
        let video_rate = shown_first.parsed.video_rate;
        let mut run = PlayCursor { next: entry.clone(), latest: shown_first.clone(), first: Some(shown_first) };
        let frame = entry.unit().picture.as_ref().map(|own| &own.frame);
        let needs_lead_up = is_exact && !(run.begins_at(&entry) && can_pass(entry.unit(), frame, &self.encoder));
        if needs_lead_up || self.encoder.converts(entry.unit()) {
            self.normal_play = NormalPlay::authoring(entry.unit(), run.wants(&entry), video_rate, &mut self.encoder);
            run.next = entry.following();
        }
        self.mode = Mode::Running(run);
        Ok(())
    }

    /// Fast play that reaches either end of the recording goes on at speed 1, unless that is a clip's end too.
    fn run_out(&mut self, last: Spot) -> Result<Progress, Missing> {
        if self.speed < 1.0 && self.end.is_some() {
            return Ok(Progress::Ended);
        }
        let edge = self.tape.spot_by(if self.speed < 0.0 { Moment::default() } else { self.tape.recording.now() })?;
        let spot = edge.unwrap_or(last.clone());
        if self.end.is_some_and(|end| spot.time() >= end) {
            return Ok(Progress::Ended);
        }
        self.catches_up = self.speed > 1.0;
        self.speed = 1.0;
        self.mode = Mode::Starting { is_shown: spot.place().address() == last.place().address(), spot };
        Ok(Progress::Made(0.0))
    }

    fn run(&mut self) -> Result<Progress, Missing> {
        let Mode::Running(run) = &mut self.mode else { return Ok(Progress::Made(0.0)) };
        let Some(place) = self.tape.settle(&run.next)? else {
            let next_unit = run.next.parsed.segment.next_unit;
            let time = run.next.time();
            if self.end.is_some_and(|end| time.has_reached(end)) {
                return Ok(self.finish(&[]));
            }
            self.encoder.output.pass(&run.next.parsed.tail);
            self.position = time;
            self.go_live(next_unit);
            return Ok(Progress::Made(0.0));
        };
        let has_lost_some = place.index == 0 && place.time().since(run.next.time()) > LONGEST_SEAM_SECONDS;
        let is_wanted = run.wants(&place);
        run.first.take_if(|first| first.parsed.segment.start_ms < place.parsed.segment.start_ms);
        let has_begun = run.first.as_ref().is_none_or(|first| place.address() > first.place().address());
        if has_begun {
            self.tape.keep_only(&place.parsed);
        }
        if has_begun && begins_group(place.unit()) && self.end.is_some_and(|end| place.time().has_reached(end)) {
            if !self.completes_sound || place.unit().picture.is_none() {
                return Ok(self.finish(closing_units(&place)));
            }
            self.normal_play.stop(&mut self.encoder);
            self.mode = Mode::Trailing { until: place.time().plus(TRAILING_SOUND_SECONDS), next: place };
            return Ok(Progress::Made(0.0));
        }
        if (place.is_break() || has_lost_some) && has_begun {
            self.normal_play.break_off(&[], &mut self.encoder);
        }
        run.next = place.following();
        if let Some(spot) = place.spot().filter(|spot| spot.time() > run.latest.time()) {
            self.position = spot.time();
            run.latest = spot;
        }
        self.normal_play.push(place.unit(), is_wanted, &mut self.encoder);
        self.is_under_way |= is_wanted;
        let is_all_but_live = self.catches_up || self.tape.recording.now().since(place.time()) < ALL_BUT_LIVE_SECONDS;
        Ok(Progress::Made(if is_wanted && !is_all_but_live { place.seconds() } else { 0.0 }))
    }

    /// `is_start` says that it does not go on from the last unit, stored or live.
    pub fn push_live(&mut self, unit: &Arc<Unit>, is_start: bool) -> Progress {
        let now = self.tape.recording.now();
        if now.since(self.position).abs() > LIVE_SLACK_SECONDS {
            self.position = now;
        }
        if begins_group(unit) && self.end.is_some_and(|end| self.position.has_reached(end)) {
            return self.finish(std::slice::from_ref(unit));
        }
        if is_start {
            self.normal_play.break_off(&[], &mut self.encoder);
        }
        self.normal_play.push(unit, true, &mut self.encoder);
        self.is_under_way = true;
        self.position = self.position.plus(unit.seconds);
        Progress::Made(0.0)
    }

    /// Ends a clip that is not to go on with the live channel.
    pub fn stop(&mut self) -> Progress {
        self.finish(&[])
    }

    fn finish(&mut self, following: &[Arc<Unit>]) -> Progress {
        self.normal_play.break_off(following, &mut self.encoder);
        Progress::Ended
    }
}
