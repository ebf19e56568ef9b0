//! Sends one link, by one path or two, at an even pace. Layers, headers and repair all come out of the one rate.

mod base_cost;
mod cut;
mod loss;
mod options;
mod path;
mod paths;
mod queue;
mod repair;

pub use cut::prefix;
pub use options::Options;
pub use repair::Parity;

use super::demand::Demand;
use super::picture::{Content, Picture};
use super::wire::{LONGEST_DATAGRAM, Lane, Payload, Refusal, Report, Shard};
use crate::Repairs;
use base_cost::BaseCost;
use cut::Slicer;
use paths::{Paths, Route};
use queue::{Outgoing, SendQueue};
use repair::{Block, ParityPolicy, Repeats, block_span};
use std::collections::VecDeque;

/// Of the rate, what pictures are planned to fill. The rest drains the queue.
const FILL_SHARE: f64 = 0.98;
/// No more than this many seconds' worth goes out at once.
const BURST_SECONDS: f64 = 0.012;
/// In seconds of the rate: what unused bits may be saved, and the queues past which no key picture is asked for, video
/// is left out, and all else is too.
const SAVINGS_SECONDS: f64 = 0.15;
const LONG_QUEUE_SECONDS: f64 = 1.0;
const LONGEST_VIDEO_QUEUE_SECONDS: f64 = 2.5;
const LONGEST_QUEUE_SECONDS: f64 = 4.0;
/// Fragments that have waited for so many seconds give way to the bases behind them.
const STALE_SECONDS: f64 = 0.8;
/// Repeats do the job alone where the buffer holds so many round trips, each with so many seconds for its report.
const REPEAT_ROUNDS: f64 = 4.0;
const REPORT_DELAY_SECONDS: f64 = 0.05;
/// A greeting shows the loss of the latest pieces, which no later one would.
const GREETING_INTERVAL_SECONDS: f64 = 0.1;
/// In bits a second. It carries the sound and the tables.
const LEAST_RATE: f64 = 64e3;

pub struct Sender {
    options: Options,
    session: u32,
    paths: Paths,
    slicer: Slicer,
    queue: SendQueue,
    block: Block,
    shards: VecDeque<Shard>,
    repeats: Repeats,
    /// In bits a second: what would carry the source well, and what is sent.
    source_rate: f64,
    pub rate: f64,
    /// What was sent or queued over the rate.
    debt_bits: f64,
    base_cost: BaseCost,
    /// The first piece of the last key picture.
    last_key: Option<u32>,
    wants_key: bool,
    ceiling: Option<f64>,
    feeds_player: bool,
    /// The first that has not been sent.
    next_piece: u32,
    polled_at: f64,
    /// None until there is a picture: reports of an idle link would only hold its rate down.
    greeting_due: Option<f64>,
    /// Since it was last taken.
    pub repairs: Repairs,
}

impl Sender {
    pub fn new(options: Options, rng: &mut fastrand::Rng) -> Self {
        let first_piece = rng.u32(..);
        Self {
            options,
            session: rng.u32(..),
            paths: Paths::new(&options),
            slicer: Slicer::new(first_piece),
            queue: SendQueue::default(),
            block: Block::default(),
            shards: VecDeque::new(),
            repeats: Repeats::default(),
            source_rate: 0.0,
            rate: LEAST_RATE.min(options.cap),
            debt_bits: 0.0,
            base_cost: BaseCost::default(),
            last_key: None,
            wants_key: false,
            ceiling: None,
            feeds_player: false,
            next_piece: first_piece,
            polled_at: 0.0,
            greeting_due: None,
            repairs: Repairs::default(),
        }
    }

    pub fn set_open(&mut self, path: usize, is_open: bool) {
        self.paths.all[path].is_open = is_open;
    }

    pub fn is_busy(&self) -> bool {
        !self.queue.is_empty() || !self.shards.is_empty() || !self.repeats.is_empty() || self.block.is_open()
    }

    /// On all paths.
    pub fn bytes_sent(&self) -> u64 {
        self.paths.all.iter().map(|path| path.spent_bytes).sum()
    }

    pub fn timeouts(&self) -> u64 {
        self.paths.all.iter().map(|path| path.control.timeouts).sum()
    }

    pub fn queued_seconds(&self) -> f64 {
        8.0 * self.queue.bytes() as f64 / self.rate
    }

    fn parity_policy(&self) -> ParityPolicy {
        let repeats_suffice = self.options.repeat
            && self.paths.is_heard()
            && REPEAT_ROUNDS * (self.paths.rtt() + REPORT_DELAY_SECONDS) < self.options.buffer;
        ParityPolicy {
            parity: match self.options.parity {
                Parity::Measured if repeats_suffice => Parity::Off,
                parity => parity,
            },
            loss: self.paths.joint_loss(),
            span: block_span(self.options.buffer),
        }
    }

    fn datagram_seconds(&self) -> f64 {
        8.0 * LONGEST_DATAGRAM as f64 / self.rate
    }

    fn base_cost(&self) -> f64 {
        self.base_cost
            .measured(self.rate)
            .unwrap_or_else(|| BaseCost::guess(self.parity_policy(), self.datagram_seconds()))
    }

    /// The source's rate bounds the link's, where nothing else does.
    pub fn set_source_rate(&mut self, now: f64, rate: f64) {
        self.source_rate = rate;
        self.follow_reports(now);
    }

    /// In bits a second, on each path.
    pub fn set_cap(&mut self, cap: f64) {
        self.options.cap = cap;
    }

    fn follow_reports(&mut self, now: f64) {
        let Options { cap, retraction, adapt, .. } = self.options;
        let most = (self.source_rate * self.base_cost()).max(LEAST_RATE).min(cap);
        let rates: Vec<_> =
            self.paths.all.iter_mut().map(|path| path.control.rate(now, most, self.source_rate, retraction)).collect();
        self.rate =
            self.paths.live().filter(|_| adapt).map(|at| rates[at]).fold(most, f64::min).max(LEAST_RATE.min(cap));
    }

    pub fn demand(&self) -> Demand {
        let is_heard = self.paths.is_heard();
        let shared = self.paths.shared_planes();
        Demand {
            rate: FILL_SHARE * self.rate,
            base_cost: self.base_cost(),
            spread: shared.map_or(1.0, |shared| 2.0 - shared),
            debt: self.debt_bits,
            ceiling: self.ceiling,
            loss: self.paths.loss_of_top_planes(),
            wants_key: self.wants_key && self.queued_seconds() < LONG_QUEUE_SECONDS,
            is_silent: !is_heard || self.feeds_player,
            is_lost: !is_heard && self.paths.all.iter().any(|path| path.control.has_reports()),
        }
    }

    /// Queues the base, and the planes that the demand has room for. Returns false if the queue is too long for its
    /// video.
    pub fn push(&mut self, now: f64, picture: &Picture, demand: &Demand) -> bool {
        let label = &picture.label;
        self.greeting_due.get_or_insert(now);
        self.base_cost.fade(label.seconds);
        let savings = (SAVINGS_SECONDS + label.seconds) * self.rate;
        self.debt_bits =
            (self.debt_bits - demand.rate * label.seconds).clamp(-savings, LONGEST_VIDEO_QUEUE_SECONDS * self.rate);
        match self.queued_seconds() {
            ..LONGEST_VIDEO_QUEUE_SECONDS => self.enqueue_picture(now, picture, demand),
            ..LONGEST_QUEUE_SECONDS if label.content != Content::Untouched => {
                self.enqueue_picture(now, &cut::without_video(picture), demand);
                false
            }
            _ => false,
        }
    }

    fn enqueue_picture(&mut self, now: f64, picture: &Picture, demand: &Demand) -> bool {
        let label = &picture.label;
        let first = self.slicer.next_number;
        let Some(pieces) = self.slicer.pieces(picture) else { return false };
        if label.is_key() && !label.is_damaged {
            self.last_key = Some(first);
            self.wants_key = false;
        }
        for piece in pieces {
            self.enqueue(Outgoing::by_all_paths(Payload::Piece(piece)));
        }
        let bytes = demand.enhancement_bytes(label.base_rate, label.seconds);
        let fragments = cut::prefix(&picture.fragments, bytes);
        let routes = self.paths.routes(&fragments, bytes as f64 / demand.spread);
        let stale_at = Some(now + label.seconds + STALE_SECONDS);
        for (route, fragment) in routes.into_iter().zip(fragments) {
            self.enqueue(Outgoing { payload: Payload::Fragment { picture: first, fragment }, route, stale_at });
        }
        true
    }

    fn enqueue(&mut self, queued: Outgoing) {
        self.debt_bits += 8.0 * self.paths.cost_bytes(&queued.payload, queued.route) as f64;
        self.queue.push(queued);
    }

    /// Takes a datagram that came back by a path.
    pub fn report(&mut self, now: f64, path: usize, datagram: &[u8]) -> Result<(), Refusal> {
        let report = Report::read(datagram)?;
        if report.session != self.session {
            return Err(Refusal::Replayed);
        }
        let is_back = !self.paths.all[path].is_reporting() && self.paths.is_heard();
        self.paths.all[path].report(now, &report)?;
        if is_back {
            self.paths.all[path].control.resume_at(self.rate);
        }
        self.ceiling = report.ceiling;
        self.feeds_player = report.feeds_player;
        let is_mended = |broken_at: u32| self.last_key.is_some_and(|key| key.wrapping_sub(broken_at) as i32 > 0);
        self.wants_key = report.broken_at.is_some_and(|broken_at| !is_mended(broken_at));
        for &number in report.missing.iter().filter(|_| self.options.repeat) {
            self.repeats.ask(now, number, self.paths.all[path].control.rtt);
        }
        Ok(())
    }

    /// Gives each datagram that is due, with its path and lane.
    pub fn poll(&mut self, now: f64, mut send: impl FnMut(usize, Lane, &[u8])) {
        self.follow_reports(now);
        let earned = self.rate / 8.0 * (now - self.polled_at);
        self.polled_at = now;
        for path in &mut self.paths.all {
            path.allowed_bytes = (path.allowed_bytes + earned).min(self.rate / 8.0 * BURST_SECONDS);
        }
        let mut datagram = Vec::new();
        while let Some(Outgoing { payload, route, .. }) = self.next(now) {
            for (at, path) in self.paths.all.iter_mut().enumerate().filter(|(at, _)| route.takes(*at)) {
                let sequence = path.send(now, payload.length() + self.options.overhead);
                datagram.clear();
                payload.write(self.session, sequence, now, &mut datagram);
                send(at, payload.lane(), &datagram);
            }
        }
    }

    fn next(&mut self, now: f64) -> Option<Outgoing> {
        if self.greeting_due.is_some_and(|due| now >= due) && self.paths.may_send(Route::All) {
            self.greeting_due = Some(now + GREETING_INTERVAL_SECONDS);
            let payload = Payload::Greeting { next_piece: self.next_piece };
            self.debt_bits += 8.0 * self.paths.cost_bytes(&payload, Route::All) as f64;
            return Some(Outgoing::by_all_paths(payload));
        }
        if self.block.is_open() {
            let shards = self.block.close_if_due(now, block_span(self.options.buffer), self.datagram_seconds());
            self.shards.extend(shards);
        }
        if !self.shards.is_empty() || !self.repeats.is_empty() {
            if !self.paths.may_send(Route::All) {
                return None;
            }
            if let Some(payload) = self.next_repair(now) {
                let bytes = self.paths.cost_bytes(&payload, Route::All);
                self.debt_bits += 8.0 * bytes as f64;
                self.base_cost.note_repair(bytes);
                return Some(Outgoing::by_all_paths(payload));
            }
        }
        let is_stale = |queued: &Outgoing| queued.stale_at.is_some_and(|at| now > at);
        while let Some(stale) = self.queue.pop_if(is_stale) {
            self.debt_bits -= 8.0 * self.paths.cost_bytes(&stale.payload, stale.route) as f64;
        }
        let queued = self.queue.pop_if(|queued| self.paths.may_send(queued.route))?;
        if let Payload::Piece(piece) = &queued.payload {
            self.base_cost.note_piece(piece.packets.len(), self.paths.cost_bytes(&queued.payload, Route::All));
            self.next_piece = piece.number.wrapping_add(1);
            self.block.push(now, piece, self.parity_policy());
            if self.options.repeat {
                self.repeats.push(now, piece, self.options.buffer);
            }
        }
        Some(queued)
    }

    fn next_repair(&mut self, now: f64) -> Option<Payload> {
        if let Some(shard) = self.shards.pop_front() {
            self.repairs.parities += 1;
            return Some(Payload::Parity(shard));
        }
        let piece = self.repeats.next(now, self.options.buffer)?;
        self.repairs.repeats += 1;
        Some(Payload::Piece(piece))
    }
}
