//! Cuts a video stream into pictures, and finds when each is decoded.

use super::leap::LeapFilter;
use super::reference::PLAUSIBLE_LEAD;
use super::timebase::Timed;
use crate::live::{Ingest, Unit};
use crate::mux::clock_line::ClockLine;
use containers::{Packet, Pid, Programme, Stream, write_tables};
use std::time::{Duration, Instant};

/// A picture with no time to go by is taken to be decoded so long after it came.
const USUAL_LEAD_SECONDS: f64 = 0.5;

pub struct Picture {
    pub unit: Unit,
    pub deadline: f64,
    /// It does not go on from the one before.
    pub follows_gap: bool,
}

pub struct PictureCutter {
    pub stream: Stream,
    ingest: Ingest,
    /// Stands for time zero, since units go by instants.
    origin: Instant,
    /// Of the last packet.
    time: f64,
    clock: Option<ClockLine>,
    has_open_picture: bool,
    follows_gap: bool,
    next_deadline: Option<f64>,
    leaps: LeapFilter,
}

impl PictureCutter {
    pub fn new(stream: Stream, follows_gap: bool) -> Self {
        let map_pid = Pid(stream.pid.0 ^ 0x1000 | 0x20).min(Pid(0x1FFE));
        let programme = Programme { map_pid, pcr_pid: None, streams: vec![stream], access_pids: Vec::new() };
        let mut tables = Vec::new();
        write_tables(&mut tables, &programme, 0);
        Self {
            stream,
            ingest: Ingest::primed(&tables),
            origin: Instant::now(),
            time: 0.0,
            clock: None,
            has_open_picture: false,
            follows_gap,
            next_deadline: None,
            leaps: LeapFilter::default(),
        }
    }

    /// The time of the last packet, while the picture that it is of has not ended.
    pub fn open_since(&self) -> Option<f64> {
        self.has_open_picture.then_some(self.time)
    }

    pub fn push(&mut self, timed: &Timed) -> Vec<Picture> {
        self.time = timed.time;
        self.clock = timed.clock;
        self.has_open_picture = true;
        self.cut(|ingest, now, units| ingest.push(Packet(&timed.bytes), now, units))
    }

    /// Ends the picture in hand.
    pub fn flush(&mut self) -> Vec<Picture> {
        if std::mem::take(&mut self.has_open_picture) { self.cut(Ingest::flush) } else { Vec::new() }
    }

    /// The same, unless that picture was cut short. What comes next is of that stream.
    pub fn break_off(&mut self, stream: Stream) -> Vec<Picture> {
        let mut pictures = self.cut(Ingest::break_off);
        pictures.retain(|picture| !picture.unit.is_stub);
        *self = Self::new(stream, true);
        pictures
    }

    fn cut(&mut self, step: impl FnOnce(&mut Ingest, Instant, &mut Vec<Unit>)) -> Vec<Picture> {
        let mut units = Vec::new();
        step(&mut self.ingest, self.origin + Duration::from_secs_f64(self.time), &mut units);
        units.into_iter().map(|unit| self.timed(unit)).collect()
    }

    fn timed(&mut self, unit: Unit) -> Picture {
        // The picture began up to a second before the packet that ended it.
        let is_plausible = |deadline: &f64| PLAUSIBLE_LEAD.contains(&(deadline - self.time + 1.0));
        let stamp = unit.picture.as_ref().and_then(|picture| picture.frame.carriage.dts());
        let stated = stamp.zip(self.clock).map(|(stamp, clock)| clock.time_of(stamp, self.time));
        let is_believed = stated.is_some_and(|stated| self.leaps.believes(stated, self.next_deadline, self.time));
        let deadline =
            stated.filter(|stated| is_believed && is_plausible(stated)).or(self.next_deadline.filter(is_plausible));
        self.next_deadline = deadline.map(|deadline| deadline + unit.seconds);
        let deadline = deadline.unwrap_or(self.time + USUAL_LEAD_SECONDS);
        Picture { unit, deadline, follows_gap: std::mem::take(&mut self.follows_gap) }
    }
}
