//! Gives every frame times that a strict demuxer takes: decoding times that rise, and come no later than its showing.
//!
//! Players of transport streams go by the PTS alone, so sources get away with much: no DTS for B pictures, a DTS that is
//! late, or timestamps on only some pictures. The times of a sound stream pass unchanged.

use codecs::CodedFrame;
use containers::{Pts, Times};

/// Showing times that are further apart than so many ticks have a gap or a jump between them.
const LONGEST_STEP: i64 = 90_000;
/// No frame is shown earlier than one before it by more ticks, nor by more frames.
const LONGEST_REORDERING: i64 = 180_000;
const DEEPEST_REORDERING: usize = 16;

#[derive(Clone, Copy)]
struct Showing {
    pts: Pts,
    /// See `Description::display_order`.
    order: i64,
}

/// Derives decoding times from showing times: they are the same times in their order, some frames later.
#[derive(Default)]
struct Queue {
    waiting: Vec<Pts>,
    last: Option<Pts>,
}

impl Queue {
    /// For frames from one that is shown at `first` on, of which so many may be held back.
    fn primed(first: Pts, depth: usize, frame_ticks: i64) -> Self {
        let waiting = (1..=depth.min(DEEPEST_REORDERING) as i64).map(|frames| first.plus(-frames * frame_ticks));
        Self { waiting: waiting.collect(), last: None }
    }

    fn peek(&self, pts: Pts) -> Pts {
        self.waiting.iter().copied().chain([pts]).min_by_key(|time| time.since(pts)).unwrap_or(pts)
    }

    fn push(&mut self, pts: Pts) -> Pts {
        let mut dts = self.peek(pts);
        if let Some(earliest) = self.waiting.iter_mut().find(|time| **time == dts) {
            *earliest = pts;
        }
        // The stream reorders more deeply than it said.
        if let Some(last) = self.last.filter(|&last| dts.since(last) <= 0) {
            dts = last.plus(1);
            if self.waiting.len() < DEEPEST_REORDERING {
                self.waiting.push(last.plus(2));
            }
        }
        *self.last.insert(dts)
    }
}

#[derive(Default)]
pub struct Retimer {
    /// The frame that is shown last of those so far.
    latest: Option<Showing>,
    /// The last whose time was stated, or that was a key frame.
    anchor: Option<Showing>,
    /// As the stated times have shown.
    ticks_per_order: Option<f64>,
    /// What picture order rises by from one frame shown to the next.
    order_step: Option<i64>,
    is_reordered: bool,
    queue: Queue,
    /// The source's decoding times have proved wrong.
    derives: bool,
    last_dts: Option<Pts>,
}

impl Retimer {
    /// Takes the frames of one reader in coding order, each lasting so many seconds. None until a time has been stated.
    pub fn push(&mut self, frame: &dyn CodedFrame, stated: Option<Times>, seconds: f64) -> Option<Times> {
        let description = frame.description();
        let depth = description.reorder_depth.unwrap_or(0);
        let is_key = frame.outline().is_key();
        let order = description.display_order;
        self.is_reordered |= depth > 0 || stated.is_some_and(|times| times.pts != times.dts);
        let times = stated.or_else(|| self.infer(order, is_key, Pts::ticks(seconds)))?;
        let showing = Showing { pts: times.pts, order };
        self.note_order(showing, is_key, stated.is_some());

        let step = self.latest.map(|latest| times.pts.since(latest.pts));
        let is_shown_earlier = !is_key
            && self.latest.is_some_and(|latest| order < latest.order)
            && step.is_some_and(|step| (-LONGEST_REORDERING..0).contains(&step));
        if !is_shown_earlier {
            self.latest = Some(showing);
            let has_jumped = step.is_none_or(|step| !(1..=LONGEST_STEP).contains(&step));
            if has_jumped || (is_key && self.queue.waiting.len() < depth) {
                self.queue = Queue::primed(times.pts, depth, Pts::ticks(description.seconds));
            }
            self.last_dts.take_if(|_| has_jumped);
        }
        let derived = self.queue.push(times.pts);
        let delay = times.pts.since(times.dts);
        let goes_back = self.last_dts.is_some_and(|last| times.dts.since(last) <= 0);
        self.derives |= delay < 0 || (is_key && depth > 0 && delay == 0) || (is_shown_earlier && goes_back);
        let dts = if self.derives { derived } else { times.dts };
        let dts = self.last_dts.filter(|&last| dts.since(last) <= 0).map_or(dts, |last| last.plus(1));
        self.last_dts = Some(dts);
        Some(Times { pts: times.pts, dts })
    }

    /// When the next frame will be decoded, if it states these times.
    pub fn next_dts(&self, stated: Times) -> Pts {
        if self.derives { self.queue.peek(stated.pts) } else { stated.dts }
    }

    fn note_order(&mut self, showing: Showing, is_key: bool, is_stated: bool) {
        if let Some(anchor) = self.anchor.filter(|anchor| !is_key && anchor.order != showing.order) {
            let orders = showing.order - anchor.order;
            let ticks = showing.pts.since(anchor.pts);
            if orders % 2 != 0 {
                self.order_step = Some(1);
            }
            if is_stated && ticks.abs() <= LONGEST_REORDERING && ticks.signum() == orders.signum() {
                self.ticks_per_order = Some(ticks as f64 / orders as f64);
            }
        }
        if is_stated || is_key {
            self.anchor = Some(showing);
        }
    }

    /// For a frame with no timestamp.
    fn infer(&self, order: i64, is_key: bool, frame_ticks: i64) -> Option<Times> {
        /// Most encoders of H.264 count fields.
        const USUAL_ORDER_STEP: i64 = 2;
        let dts = self.last_dts?.plus(frame_ticks);
        if !self.is_reordered {
            return Some(Times::at(dts));
        }
        let next = self.latest?.pts.plus(frame_ticks);
        let anchor = self.anchor?;
        let usual = frame_ticks as f64 / self.order_step.unwrap_or(USUAL_ORDER_STEP) as f64;
        let ticks = self.ticks_per_order.unwrap_or(usual) * (order - anchor.order) as f64;
        let by_order = anchor.pts.plus(ticks.round() as i64);
        let is_plausible = !is_key && by_order.since(next).abs() <= LONGEST_STEP;
        Some(Times { pts: if is_plausible { by_order } else { next }, dts })
    }
}
