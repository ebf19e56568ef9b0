//! Gives each of a programme's packets its time in the multiplex.
//!
//! Packets wait for the next PCR, and are spread evenly up to it. Timestamps stay as they are until the source's clock
//! jumps. From then on they are shifted, so that receivers see one unbroken clock. Those of a scrambled programme are out
//! of reach, so there the jump is announced instead.

use super::reference::{Arrival, PLAUSIBLE_LEAD, Reference, leading};
use super::steering::Steering;
use crate::mux::clock_line::{ClockLine, seconds_between};
use crate::mux::schedule::ClockChange;
use containers::{PACKET, Pid, Pts, Times, edit, set_times};
use std::collections::BTreeMap;

/// No packet waits longer for a clock reading, nor behind more packets.
const LONGEST_WAIT_SECONDS: f64 = 0.5;
const MOST_WAITING: usize = 100_000;
/// A reference that has been silent for so long has ended.
const SILENCE_SECONDS: f64 = 3.0;
/// A step back by less is noise, and a step that is so much longer than the wait for it is a jump.
const NOISE_SECONDS: f64 = 0.3;
const JUMP_SECONDS: f64 = 1.0;
/// A packet with less time in hand could not be sent in time.
const LEAST_IN_HAND_SECONDS: f64 = 0.25;
/// After so many decoding times in a row that are far from the clock, it is the clock that is wrong.
const MOST_IMPLAUSIBLE: u32 = 10;

/// How far a multiplex runs behind its sources. That is its look-ahead, and its margin for their jitter.
#[derive(Clone, Copy, Debug)]
pub struct Delay {
    pub seconds: f64,
    /// A source that gets further ahead than this, beyond the delay, loses packets.
    pub most_ahead_seconds: f64,
}

impl Delay {
    pub const LIVE: Self = Self { seconds: 1.8, most_ahead_seconds: 5.0 };
    pub const FILE: Self = Self { seconds: 4.0, most_ahead_seconds: 60.0 };
}

pub struct Timed {
    pub bytes: [u8; PACKET],
    /// That of the place which its source gave it.
    pub time: f64,
    /// The one that its timestamps go by.
    pub clock: Option<ClockLine>,
}

pub enum Event {
    Packet(Timed),
    Clock(ClockChange),
    /// Packets were thrown away.
    Gap,
}

/// A reading of the source's clock.
#[derive(Clone, Copy)]
struct Reading {
    stamp: Pts,
    time: f64,
    position: u64,
    came_at: f64,
}

struct Lock {
    reference: Reference,
    last: Reading,
    steering: Steering,
    /// The stream whose decoding times the clock is checked against, and how many in a row have been far from it.
    witness: Option<Pid>,
    implausible: u32,
}

/// A stream's last decoding time, and the step to that.
#[derive(Clone, Copy)]
struct Progress {
    time: f64,
    step: f64,
}

pub struct Timebase {
    pcr_pid: Pid,
    delay: Delay,
    line: Option<ClockLine>,
    /// Added to each timestamp.
    shift_ticks: i64,
    /// None while it is not known how the source's clock maps to ours.
    lock: Option<Lock>,
    waiting: Vec<Arrival>,
    progress: BTreeMap<Pid, Progress>,
    /// The source ran too far ahead, and is ignored until what it sent has gone.
    is_overrun: bool,
    /// The time of the last packet that was given out.
    pub tail: f64,
    pub events: Vec<Event>,
}

impl Timebase {
    pub fn new(pcr_pid: Pid, delay: Delay) -> Self {
        Self {
            pcr_pid,
            delay,
            line: None,
            shift_ticks: 0,
            lock: None,
            waiting: Vec::new(),
            progress: BTreeMap::new(),
            is_overrun: false,
            tail: 0.0,
            events: Vec::new(),
        }
    }

    pub fn push(&mut self, arrival: Arrival) {
        self.is_overrun &= self.tail > arrival.at + self.delay.seconds;
        if self.is_overrun {
            return;
        }
        let read = self.lock.as_ref().and_then(|lock| Some((lock.last, lock.reference.read(&arrival)?)));
        let is_silent = self.lock.as_ref().is_some_and(|lock| arrival.at - lock.last.came_at > SILENCE_SECONDS);
        let cannot_be_shifted = self.shift_ticks != 0 && self.lock.is_some() && arrival.packet().is_scrambled();
        match read {
            _ if cannot_be_shifted => self.unlock(),
            Some((last, stamp)) => self.follow(last, stamp, &arrival),
            None if is_silent => self.unlock(),
            None => {}
        }
        self.waiting.push(arrival);
        if self.waiting.len() > MOST_WAITING {
            self.stop_waiting();
        }
    }

    pub fn advance(&mut self, now: f64) {
        if self.waiting.first().is_some_and(|oldest| now - oldest.at >= LONGEST_WAIT_SECONDS) {
            self.stop_waiting();
        }
    }

    /// Gives out all that waits. What comes next need not go on from that.
    pub fn break_off(&mut self) {
        while !self.waiting.is_empty() {
            self.stop_waiting();
        }
        self.lock = None;
    }

    fn stop_waiting(&mut self) {
        if self.lock.is_some() { self.release_by_arrival() } else { self.anchor() }
    }

    fn unlock(&mut self) {
        self.release_by_arrival();
        self.lock = None;
    }

    fn follow(&mut self, last: Reading, stamp: Pts, arrival: &Arrival) {
        let Some(line) = self.line else { return };
        let step = seconds_between(last.stamp, stamp);
        let time = line.time_of(stamp.plus(self.shift_ticks), last.time);
        let in_hand = time - arrival.at;
        let has_jumped = step < -NOISE_SECONDS || step > JUMP_SECONDS + (arrival.at - last.came_at);
        if has_jumped || in_hand < LEAST_IN_HAND_SECONDS {
            return self.unlock();
        } else if in_hand > self.delay.seconds + self.delay.most_ahead_seconds {
            return self.overrun();
        } else if step <= 0.0 {
            return;
        }
        let per_packet = (time - last.time) / (arrival.position - last.position) as f64;
        self.release(|waiting| last.time + per_packet * waiting.position.saturating_sub(last.position) as f64);
        self.lock.take_if(|lock| lock.implausible > MOST_IMPLAUSIBLE);
        let Some(lock) = &mut self.lock else { return };
        lock.last = Reading { stamp, time, position: arrival.position, came_at: arrival.at };
        let speed = lock.steering.note(arrival.at, self.delay.seconds - in_hand);
        if speed != line.speed() {
            self.set_line(ClockChange { from: arrival.at, line: line.with_speed(arrival.at, speed), is_jump: false });
        }
    }

    fn overrun(&mut self) {
        self.waiting.clear();
        self.lock = None;
        self.is_overrun = true;
        self.events.push(Event::Gap);
    }

    fn set_line(&mut self, change: ClockChange) {
        self.line = Some(change.line);
        self.events.push(Event::Clock(change));
    }

    /// Maps the source's clock to ours, by the packets that wait.
    fn anchor(&mut self) {
        let Some(reference) = Reference::choose(self.pcr_pid, &self.waiting) else { return self.release_by_arrival() };
        let first = self.waiting.iter().enumerate().find_map(|(at, arrival)| Some((at, reference.read(arrival)?)));
        let Some((place, stamp)) = first else { return self.release_by_arrival() };
        let Arrival { position, at: came_at, .. } = self.waiting[place];
        let time = (came_at + self.delay.seconds).max(self.earliest_resumption(stamp));
        if time > came_at + self.delay.seconds + self.delay.most_ahead_seconds {
            return self.overrun();
        }
        match self.line {
            Some(line) if !self.waiting.iter().any(|arrival| arrival.packet().is_scrambled()) => {
                self.shift_ticks = line.stamp_at(time).since(stamp);
            }
            earlier => {
                self.shift_ticks = 0;
                let from = if earlier.is_some() { time } else { came_at };
                self.set_line(ClockChange { from, line: ClockLine::through(time, stamp), is_jump: earlier.is_some() });
            }
        }
        self.lock = Some(Lock {
            reference,
            last: Reading { stamp, time, position, came_at },
            steering: Steering::new(came_at, self.line.map_or(1.0, ClockLine::speed)),
            witness: leading(&self.waiting).map(|arrival| arrival.packet().pid()),
            implausible: 0,
        });
        let later = self.waiting.split_off(place + 1);
        self.release_by_arrival();
        later.into_iter().for_each(|arrival| self.push(arrival));
    }

    /// The earliest time for that reading of a new clock at which every stream's decoding times still go forward.
    fn earliest_resumption(&self, reading: Pts) -> f64 {
        let for_stream = |(&pid, progress): (&Pid, &Progress)| {
            let mut own = self.waiting.iter().filter(|arrival| arrival.packet().pid() == pid);
            let lead = seconds_between(reading, own.find_map(Arrival::decoding_time)?);
            PLAUSIBLE_LEAD.contains(&lead).then_some(progress.time + progress.step - lead)
        };
        self.progress.iter().filter_map(for_stream).fold(self.tail, f64::max)
    }

    fn release_by_arrival(&mut self) {
        let delay = self.lock.as_ref().map_or(self.delay.seconds, |lock| lock.last.time - lock.last.came_at);
        self.release(|arrival| arrival.at + delay);
    }

    fn release(&mut self, time_of: impl Fn(&Arrival) -> f64) {
        for mut arrival in std::mem::take(&mut self.waiting) {
            self.tail = self.tail.max(time_of(&arrival));
            if self.shift_ticks != 0 {
                match Times::of(arrival.packet()) {
                    Some(times) => set_times(&mut arrival.bytes, times.plus(self.shift_ticks)),
                    None => edit::shift_cue(&mut arrival.bytes, self.shift_ticks),
                }
            }
            if let Some((stamp, line)) = arrival.decoding_time().zip(self.line) {
                self.note_decoding_time(arrival.packet().pid(), line.time_of(stamp, self.tail));
            }
            self.events.push(Event::Packet(Timed { bytes: arrival.bytes, time: self.tail, clock: self.line }));
        }
    }

    fn note_decoding_time(&mut self, pid: Pid, time: f64) {
        let is_plausible = PLAUSIBLE_LEAD.contains(&(time - self.tail));
        if let Some(lock) = self.lock.as_mut().filter(|lock| lock.witness == Some(pid)) {
            lock.implausible = if is_plausible { 0 } else { lock.implausible + 1 };
        }
        if is_plausible {
            let step = self.progress.get(&pid).map_or(0.0, |last| (time - last.time).clamp(0.0, LONGEST_WAIT_SECONDS));
            self.progress.insert(pid, Progress { time, step });
        }
    }
}
