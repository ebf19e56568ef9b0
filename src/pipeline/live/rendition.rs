//! One viewer's version of a channel: what its decoder holds, and what to send it for each unit.

use super::job::{Job, RETURN_RATE};
use super::mux::{mux, without_nulls};
use super::picture::Picture;
use super::request::Request;
use super::shedder::Shedder;
use super::step::{Analysis, Key, Shared, Step};
use super::unit::Unit;
use crate::container::{Content, Format, Framing, Remuxer, Role, Splice};
use crate::pipeline::{Coder, Held};
use crate::units::Bitrate;
use crate::video::{Description, Effort, Kind, References};
use bytes::Bytes;
use std::sync::Arc;

const FORMAT: Format = Format::Transport(Framing::Plain);
/// Without I pictures, the source is regained after this many seconds on the way back, by when the two barely differ.
const LONGEST_RETURN: f64 = 1.5;
/// A splice has met every PID that matters after this many units.
const SPLICE_UNITS: u32 = 250;

pub enum Progress {
    Done(Bytes),
    /// Run the job, unless someone else is doing so, and give its step to `Rendition::finish`.
    Needs(Shared, Box<Job>),
}

/// What became of a unit.
#[derive(Default)]
pub struct Outcome {
    /// The step behind it, if it was recoded.
    pub step: Option<Arc<Step>>,
    /// Whether its picture was sent at all.
    pub was_sent: bool,
}

/// What to do with a unit's picture.
enum Course<'a> {
    Drop,
    /// Send the source's packets of a picture that no engine reads.
    Forward,
    /// Send such a picture in packets of our own. Between dropped pictures, it costs less to stay out of step with the
    /// source's continuity counter than to regain it.
    Repack,
    /// Send the source's packets to a viewer who holds the source's references.
    Pass(&'a Description),
    /// Give it to a coder. Without a rate, the viewer is on the way back to the source.
    Recode {
        description: &'a Description,
        rate: Option<Bitrate>,
    },
}

#[derive(Default)]
pub struct Rendition {
    coder: Coder,
    anchor: Option<Arc<Analysis>>,
    effort: Effort,
    remuxer: Option<Remuxer>,
    shedder: Shedder,
    /// Seconds on the way back to the source.
    returning: f64,
    /// Unless this is set, the next unit is a first one: after nothing, or after a gap.
    started: bool,
    has_sent: bool,
    splice: Option<(Splice, u32)>,
    /// Of the last unit.
    pub last: Outcome,
}

impl Rendition {
    pub fn planned_bits(&self) -> f64 {
        self.coder.planner.debt_bits()
    }

    pub fn is_withholding(&self) -> bool {
        self.shedder.is_withholding()
    }

    /// Breaks off before the first of `skipped`; the next unit must be an entry. Returns the packets that end it cleanly.
    pub fn interrupt(&mut self, skipped: impl Iterator<Item = Arc<Unit>>) -> Bytes {
        let (mut out, mut skipped) = (Vec::new(), skipped.take_while(|unit| !unit.is_resumption).peekable());
        if !self.started {
            return Bytes::new();
        }
        let video = self.remuxer.as_ref().map(Remuxer::pid);
        let next = skipped.peek().and_then(|unit| unit.picture.as_ref()).map(|picture| &picture.frame.carriage);
        out.extend(self.remuxer.iter_mut().flat_map(|remuxer| remuxer.close(next)));
        let mut splice = Splice::new(video);
        skipped.for_each(|unit| splice.close(&unit.packets, &mut out));
        self.shedder.interrupt();
        self.started = false;
        self.coder = Coder::default();
        self.anchor = None;
        out.into()
    }

    pub fn begin(&mut self, unit: &Arc<Unit>, request: &Request) -> Progress {
        self.last = Outcome::default();
        let Some(picture) = &unit.picture else {
            let packets = if request.rate.is_none() { unit.packets.clone() } else { without_nulls(unit) };
            return Progress::Done(self.deliver(unit, request, packets));
        };
        let content = match self.choose(unit, picture, request) {
            Course::Drop => Content::Dropped,
            Course::Forward => Content::Source(&picture.frame.bytes),
            Course::Repack => Content::New(&picture.frame.bytes, &[]),
            Course::Pass(description) => {
                self.note_passed(description);
                Content::Source(&picture.frame.bytes)
            }
            Course::Recode { description, rate } => {
                return self.job(unit, description, Request { rate, effort: self.effort, ..request.clone() });
            }
        };
        Progress::Done(self.send(unit, picture, request, content))
    }

    fn choose<'a>(&mut self, unit: &Unit, picture: &'a Picture, request: &Request) -> Course<'a> {
        let is_admitted = self.admit(unit, picture, request);
        if !is_admitted {
            return Course::Drop;
        }
        let Some(description) = picture.frame.description() else {
            return if request.rate.is_some() && picture.role.is_some() { Course::Repack } else { Course::Forward };
        };
        let is_ample =
            request.rate.is_none_or(|rate| rate.0 >= RETURN_RATE * unit.rates.lean.0 && self.shedder.keeps_up());
        self.time_return(is_ample, unit.seconds);
        self.settle_effort(description, request.effort);
        if request.rate.is_none() && !picture.is_damaged && self.coder.holds_source(&description.references) {
            Course::Pass(description)
        } else {
            Course::Recode { description, rate: request.rate.filter(|_| !is_ample) }
        }
    }

    /// Settles whether the picture is sent at all, and tells the shedder.
    fn admit(&mut self, unit: &Unit, picture: &Picture, request: &Request) -> bool {
        // Only an engine can conceal damage. Without one, the viewer waits for the next key picture.
        let is_spoilt = picture.is_damaged && picture.frame.coded().is_none();
        if is_spoilt && matches!(picture.role, Some(Role::Key | Role::Reference)) {
            self.shedder.interrupt();
        }
        let is_thinned = request.thin && request.rate.is_some() && picture.role == Some(Role::Disposable);
        if picture.is_opaque {
            return true;
        }
        if is_spoilt || is_thinned {
            return false;
        }
        self.shedder.admit(picture, unit.entry.is_some())
    }

    /// Counts the time on the way back to the source. In a stream without I pictures, that time alone ends it.
    fn time_return(&mut self, is_ample: bool, seconds: f64) {
        self.returning = if is_ample { self.returning + seconds } else { 0.0 };
        if self.returning > LONGEST_RETURN && self.anchor.as_ref().is_some_and(|anchor| !anchor.decoded.free_modes) {
            self.coder.references = References::default();
        }
    }

    /// An open loop leaves references that nobody knows, so only an I picture ends it, and it needs a stream with some.
    fn settle_effort(&mut self, description: &Description, wanted: Effort) {
        let is_intra = description.kind == Kind::I;
        if description.is_open_loop(self.effort) && !is_intra {
            return;
        }
        let has_i_pictures = is_intra || self.anchor.as_ref().is_some_and(|anchor| anchor.decoded.free_modes);
        self.effort = if description.is_open_loop(wanted) && !has_i_pictures { Effort::Balanced } else { wanted };
    }

    fn note_passed(&mut self, description: &Description) {
        self.coder.planner.passed(description.role());
        self.coder.references.advance(description, Held::Source);
        if self.coder.holds_only_source() {
            self.anchor = None;
        }
    }

    fn job(&self, unit: &Arc<Unit>, description: &Description, request: Request) -> Progress {
        let key = Key {
            coder: self.coder.identity(description, request.effort),
            rate: request.rate.map(|rate| rate.0.to_bits()),
            focus: request.focus.as_ref().map(|map| map.fingerprint),
            effort: request.effort,
        };
        let is_shared = request.shared && (description.is_open_loop(request.effort) || unit.cache.lock().is_some());
        let shared = if is_shared { unit.steps.lock().entry(key).or_default().clone() } else { Shared::default() };
        let job = Job { unit: unit.clone(), request, coder: self.coder.clone(), anchor: self.anchor.clone() };
        Progress::Needs(shared, Box::new(job))
    }

    pub fn finish(&mut self, unit: &Unit, request: &Request, step: Arc<Step>) -> Bytes {
        let Some((picture, coded)) = unit.coded() else { return Bytes::new() };
        self.coder.planner = step.planner.clone();
        self.coder.references.advance(coded.description(), step.coded.shown.clone());
        if unit.is_reference() {
            self.anchor = step.anchor.clone();
        }
        let content = step.coded.content(&picture.frame);
        let packets = match (&mut self.remuxer, content) {
            (Some(remuxer), Content::New(..)) if self.started && remuxer.pid() == picture.pid => {
                let packets = step.packets.get(remuxer, |remuxer| mux(unit, picture, remuxer, content, false));
                self.deliver(unit, request, packets)
            }
            _ => self.send(unit, picture, request, content),
        };
        self.last = Outcome { step: Some(step), was_sent: true };
        packets
    }

    fn send(&mut self, unit: &Unit, picture: &Picture, request: &Request, content: Content) -> Bytes {
        self.last.was_sent = !matches!(content, Content::Dropped);
        self.remuxer.take_if(|remuxer| remuxer.pid() != picture.pid);
        let remuxer = self.remuxer.get_or_insert_with(|| Remuxer::joining(FORMAT, picture.pid));
        let header =
            unit.entry.as_ref().map(|entry| &entry.parameters).filter(|header| !self.started && !header.is_empty());
        let packets = match (header, content) {
            (Some(header), Content::Source(frame) | Content::New(frame, _)) => {
                let whole = [header, frame].concat();
                let everything = [(0..picture.frame.bytes.len(), 0..whole.len())];
                mux(unit, picture, remuxer, Content::New(&whole, &everything), false)
            }
            _ => mux(unit, picture, remuxer, content, request.rate.is_none()),
        };
        self.deliver(unit, request, packets)
    }

    /// Adds the tables before a first unit, and splices it to what went before.
    fn deliver(&mut self, unit: &Unit, request: &Request, mut packets: Bytes) -> Bytes {
        let rate = request.rate.filter(|_| request.is_cap || unit.coded().is_none());
        self.shedder.spend(unit.seconds, rate.map(|rate| 8.0 * packets.len() as f64 / rate.0));
        if !self.started {
            packets = [unit.entry.as_ref().map_or(&[][..], |entry| &entry.tables), &packets].concat().into();
            let splice = (Splice::new(unit.picture.as_ref().map(|picture| picture.pid)), SPLICE_UNITS);
            self.splice = self.has_sent.then_some(splice);
            self.started = true;
            self.has_sent = true;
        }
        if let Some((splice, units)) = &mut self.splice {
            let mut out = Vec::with_capacity(packets.len());
            splice.open(&packets, &mut out);
            packets = out.into();
            *units -= 1;
        }
        self.splice.take_if(|(_, units)| *units == 0);
        packets
    }
}
