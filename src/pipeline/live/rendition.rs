//! One viewer's version of a channel: what its decoder holds, and what to send it for each unit.

use super::analysis::{Analysis, analyse, parsed};
use super::outlook::outlook;
use super::shedder::Shedder;
use super::timeline::Timeline;
use super::unit::{Picture, Shared, Unit};
use super::weave::{Woven, weave, without_nulls};
use crate::codec::mpeg2::References;
use crate::container::{Content, Format, Framing, Remuxer, Role, Splice};
use crate::focus::Map;
use crate::pipeline::{Coded, Coder, Decoded, Footing, Held, Order};
use crate::rate::{Planner, Target};
use crate::units::Bitrate;
use crate::video::{Effort, FramePool, Kind};
use bytes::Bytes;
use std::sync::Arc;
use std::time::{Duration, Instant};

const FORMAT: Format = Format::Transport(Framing::Plain);
/// A picture's PES header and PCR, and half a packet of stuffing.
const PICTURE_OVERHEAD_BITS: f64 = 8.0 * 125.0;
/// Pictures may run this many seconds ahead of the rate, as an I picture does. It is delay for the viewer.
const BURST: f32 = 0.2;
/// Bits that were not used are lost after this many seconds, since the link has then been idle.
const MEMORY: f32 = 0.03;
/// On the way back to the source, pictures may take this many times its rate.
const RETURN_RATE: f64 = 1.15;
/// Without I pictures, the source is regained after this many seconds on the way back, by when the two barely differ.
const LONGEST_RETURN: f64 = 1.5;
/// A splice has met every PID that matters after this many units.
const SPLICE_UNITS: u32 = 250;

/// What a viewer wants of a unit.
#[derive(Clone, Default)]
pub struct Request {
    /// Of the whole stream. None asks for the source.
    pub rate: Option<Bitrate>,
    /// The rate is a cap, to be kept even at the cost of whole GOPs. A link's rate may be low for just a moment.
    pub is_cap: bool,
    pub focus: Option<Arc<Map>>,
    pub effort: Effort,
    /// Others may want the same.
    pub shared: bool,
    /// Leave out B pictures, to spare the CPU.
    pub thin: bool,
    /// Work out how B pictures will look too, though nothing depends on it.
    pub always_reconstruct: bool,
}

/// Requests that come to the same bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    footing: Footing,
    rate: Option<u64>,
    focus: Option<u64>,
    pub(super) effort: Effort,
}

/// A recoded unit.
pub struct Step {
    pub coded: Coded,
    planner: Planner,
    anchor: Option<Arc<Analysis>>,
    woven: Woven,
}

/// The time that each stage took over a step.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    /// How many pictures were decoded for it.
    pub decoded: u64,
    pub decode: Duration,
    pub requantise: Duration,
    pub encode: Duration,
}

pub enum Progress {
    Done(Bytes),
    /// Run the job, unless someone else is doing so, and give its step to `Rendition::finish`.
    Needs(Shared, Box<Job>),
}

/// The work for one step. It owns all it needs, so that any thread can do it.
pub struct Job {
    unit: Arc<Unit>,
    request: Request,
    coder: Coder,
    anchor: Option<Arc<Analysis>>,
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
    /// The step behind the last unit, if it was recoded, and whether its picture was sent at all.
    pub last: (Option<Arc<Step>>, bool),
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
        (self.started, self.coder, self.anchor) = (false, Coder::default(), None);
        out.into()
    }

    pub fn begin(&mut self, unit: &Arc<Unit>, request: &Request) -> Progress {
        self.last = (None, false);
        let Some(picture) = &unit.picture else {
            let packets = if request.rate.is_none() { unit.packets.clone() } else { without_nulls(unit) };
            return Progress::Done(self.deliver(unit, request, packets));
        };
        // We can conceal damage only in our own codec. In another, the viewer waits for the next key picture.
        let is_spoilt = picture.is_damaged && picture.frame.coded.is_err();
        if is_spoilt && matches!(picture.role, Some(Role::Key | Role::Reference)) {
            self.shedder.interrupt();
        }
        let is_thinned = request.thin && request.rate.is_some() && picture.role == Some(Role::Disposable);
        if !picture.is_opaque && (is_spoilt || is_thinned || !self.shedder.admits(picture, unit.entry.is_some())) {
            return Progress::Done(self.send(unit, picture, request, Content::Dropped));
        }
        let source = Content::Source(&picture.frame.bytes);
        let Ok(coded) = &picture.frame.coded else {
            // Between dropped pictures, it costs less to stay out of step with the source's counter than to regain it.
            let repacks = request.rate.is_some() && picture.role.is_some();
            let content = if repacks { Content::New(&picture.frame.bytes, &[]) } else { source };
            return Progress::Done(self.send(unit, picture, request, content));
        };

        let is_ample =
            request.rate.is_none_or(|rate| rate.0 >= RETURN_RATE * unit.rates.lean.0 && self.shedder.is_solvent());
        self.returning = if is_ample { self.returning + unit.seconds } else { 0.0 };
        if self.returning > LONGEST_RETURN && self.anchor.as_ref().is_some_and(|anchor| !anchor.decoded.free_modes) {
            self.coder.references = References::default();
        }
        // An open loop leaves references that nobody knows, so only an I picture ends it.
        if coded.kind() == Kind::I || self.effort != Effort::Fast {
            let has_i_pictures =
                coded.kind() == Kind::I || self.anchor.as_ref().is_some_and(|anchor| anchor.decoded.free_modes);
            self.effort = if has_i_pictures { request.effort } else { request.effort.max(Effort::Balanced) };
        }
        if request.rate.is_none() && !picture.is_damaged && self.coder.holds_source(coded.kind(), coded.directions()) {
            self.coder.planner.passed(coded.kind());
            if coded.is_reference() {
                self.coder.references.push(Held::Source);
            }
            self.anchor.take_if(|_| self.coder.holds_source(Kind::B, u8::MAX));
            return Progress::Done(self.send(unit, picture, request, source));
        }

        let request = Request { rate: request.rate.filter(|_| !is_ample), effort: self.effort, ..request.clone() };
        let key = Key {
            footing: self.coder.footing(coded, request.effort),
            rate: request.rate.map(|rate| rate.0.to_bits()),
            focus: request.focus.as_ref().map(|map| map.fingerprint),
            effort: request.effort,
        };
        let is_shared = request.shared && (request.effort == Effort::Fast || unit.cache.lock().is_some());
        let shared = is_shared.then(|| unit.steps.lock().entry(key).or_default().clone());
        let job = Job { unit: unit.clone(), request, coder: self.coder.clone(), anchor: self.anchor.clone() };
        Progress::Needs(shared.unwrap_or_default(), Box::new(job))
    }

    pub fn finish(&mut self, unit: &Unit, request: &Request, step: Arc<Step>) -> Bytes {
        let Some(picture) = &unit.picture else { return Bytes::new() };
        self.coder.planner = step.planner.clone();
        if unit.is_reference() {
            self.coder.references.push(step.coded.shown.clone());
            self.anchor = step.anchor.clone();
        }
        let content = step.coded.content(&picture.frame);
        let packets = match (&mut self.remuxer, content) {
            (Some(remuxer), Content::New(..)) if self.started && remuxer.pid() == picture.pid => {
                let packets = step.woven.get(remuxer, |remuxer| weave(unit, picture, remuxer, content, false));
                self.deliver(unit, request, packets)
            }
            _ => self.send(unit, picture, request, content),
        };
        self.last = (Some(step), true);
        packets
    }

    fn send(&mut self, unit: &Unit, picture: &Picture, request: &Request, content: Content) -> Bytes {
        self.last.1 = !matches!(content, Content::Dropped);
        self.remuxer.take_if(|remuxer| remuxer.pid() != picture.pid);
        let remuxer = self.remuxer.get_or_insert_with(|| Remuxer::joining(FORMAT, picture.pid));
        let header = unit
            .entry
            .as_ref()
            .map(|entry| &entry.sequence_header)
            .filter(|header| !self.started && !header.is_empty());
        let packets = match (header, content) {
            (Some(header), Content::Source(frame) | Content::New(frame, _)) => {
                let whole = [header, frame].concat();
                let everything = [(0..picture.frame.bytes.len(), 0..whole.len())];
                weave(unit, picture, remuxer, Content::New(&whole, &everything), false)
            }
            _ => weave(unit, picture, remuxer, content, request.rate.is_none()),
        };
        self.deliver(unit, request, packets)
    }

    /// Adds the tables before a first unit, and splices it to what went before.
    fn deliver(&mut self, unit: &Unit, request: &Request, mut packets: Bytes) -> Bytes {
        let rate = request.rate.filter(|_| request.is_cap || unit.coded().is_none());
        self.shedder.spend(unit.seconds, rate.map(|rate| 8.0 * packets.len() as f64 / rate.0));
        if !std::mem::replace(&mut self.started, true) {
            packets = [unit.entry.as_ref().map_or(&[][..], |entry| &entry.tables), &packets].concat().into();
            let splice = (Splice::new(unit.picture.as_ref().map(|picture| picture.pid)), SPLICE_UNITS);
            self.splice = std::mem::replace(&mut self.has_sent, true).then_some(splice);
        }
        if let Some((splice, units)) = &mut self.splice {
            let mut out = Vec::with_capacity(packets.len());
            splice.open(&packets, &mut out);
            (packets, *units) = (out.into(), *units - 1);
        }
        self.splice.take_if(|(_, units)| *units == 0);
        packets
    }
}

impl Job {
    pub fn run(mut self, timeline: &Timeline, pool: &FramePool) -> (Arc<Step>, Spent) {
        let mut spent = Spent::default();
        let (coded, analysis) = self.code(timeline, pool, &mut spent).unwrap_or_else(|| (Coded::untouched(0), None));
        let step = Step { coded, planner: self.coder.planner, anchor: analysis, woven: Woven::default() };
        (Arc::new(step), spent)
    }

    fn code(
        &mut self,
        timeline: &Timeline,
        pool: &FramePool,
        spent: &mut Spent,
    ) -> Option<(Coded, Option<Arc<Analysis>>)> {
        let (unit, request, mut clock) = (&*self.unit, &self.request, Instant::now());
        let mut lap = || std::mem::replace(&mut clock, Instant::now()).elapsed();
        let ((picture, coded), parsed) = (unit.coded()?, parsed(unit)?);
        let analysis = (request.effort != Effort::Fast)
            .then(|| analyse(timeline, (unit, &parsed), self.anchor.as_ref(), (pool, &mut spent.decoded)))
            .flatten();
        let mut decoded =
            analysis.as_ref().map_or_else(|| Decoded::blind(coded, &parsed), |analysis| analysis.decoded.clone());
        // The rest of a picture fits only onto the source's own bytes.
        decoded.sound &= !(picture.may_go_on && parsed.damaged_slices > 0);
        spent.decode = lap();

        let (factors, outlook) = outlook(timeline, unit, &parsed)?;
        let whole = request.rate.map_or(RETURN_RATE * unit.rates.lean.0, |rate| rate.0);
        let video = (whole - unit.rates.others.0 - PICTURE_OVERHEAD_BITS / unit.rates.interval) * 184.0 / 188.0;
        let buffer_bits = whole as f32 * BURST;
        let target = Target::Rate { rate: Bitrate(video.max(whole / 20.0)), buffer_bits, memory: MEMORY };
        spent.requantise = lap();

        let coded = self.coder.code(&Order {
            frame: &picture.frame,
            coded,
            parsed: &parsed,
            decoded: &decoded,
            factors: &factors,
            outlook: &outlook,
            target,
            prefers_source: request.rate.is_none(),
            conceals: picture.is_damaged,
            focus: request.focus.as_deref(),
            effort: request.effort,
            always_reconstruct: request.always_reconstruct,
            pool,
        });
        spent.encode = lap();
        Some((coded, analysis))
    }
}
