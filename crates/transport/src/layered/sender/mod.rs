//! Sends one link, by one path or two, at an even pace. Layers, headers and repair all come out of the one rate.

mod cut;
mod loss;
mod path;
mod paths;
mod repair;

pub use cut::prefix;
pub use repair::Parity;

use super::demand::Demand;
use super::picture::{Content, Picture};
use super::wire::{Cargo, LONGEST_DATAGRAM, Lane, Refusal, Report, Shard};
use cut::Slicer;
use paths::{Paths, Route};
use repair::{Block, Repeats, Strength, block_span};
use std::collections::VecDeque;

/// Of the rate, what pictures are planned to fill. The rest drains the queue.
const FILL: f64 = 0.98;
/// No more than this many seconds' worth goes out at once.
const BURST: f64 = 0.012;
/// In seconds of the rate: what unused bits may be saved, and the queues past which no key picture is asked for, video is
/// left out, and all else is too.
const SAVINGS: f64 = 0.15;
const LONG_QUEUE: f64 = 1.0;
const LONGEST_VIDEO_QUEUE: f64 = 2.5;
const LONGEST_QUEUE: f64 = 4.0;
/// Fragments that have waited for so many seconds give way to the bases behind them.
const STALE: f64 = 0.8;
/// Repeats do the job alone where the buffer holds so many round trips, each with so many seconds for its report.
const REPEAT_ROUNDS: f64 = 4.0;
const REPORT_DELAY: f64 = 0.05;
/// What the base costs is taken over about so many seconds.
const COST_MEMORY: f64 = 2.0;
const GREETING_INTERVAL: f64 = 0.1;
const LEAST_RATE: f64 = 64e3;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub paths: usize,
    /// Whether two paths share the planes out. Only a benchmark keeps them to the first.
    pub has_descriptions: bool,
    /// Follow the receiver's reports.
    pub adapt: bool,
    pub repeat: bool,
    pub parity: Parity,
    /// How long the receiver waits for a missing piece.
    pub buffer: f64,
    /// In bits a second, for each path.
    pub cap: f64,
    /// The share of the source's rate that it falls to when reports stop.
    pub retraction: f64,
    /// The bytes of a datagram's UDP and IP headers.
    pub overhead: usize,
}

struct Queued {
    cargo: Cargo,
    route: Route,
    stale_at: f64,
}

/// Datagrams that were sent to mend loss.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repairs {
    pub repeats: u64,
    pub parities: u64,
}

pub struct Sender {
    options: Options,
    session: u32,
    paths: Paths,
    slicer: Slicer,
    queue: VecDeque<Queued>,
    queued_bytes: usize,
    block: Block,
    shards: VecDeque<Shard>,
    repeats: Repeats,
    /// In bits a second: what would carry the source well, and what is sent.
    source_rate: f64,
    pub rate: f64,
    debt: f64,
    /// Fading sums of bytes: the base's transport packets, and all that went on a path for them.
    base_bytes: f64,
    base_wire_bytes: f64,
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
    pub fn new(options: Options, dice: &mut fastrand::Rng) -> Self {
        let first_piece = dice.u32(..);
        Self {
            options,
            session: dice.u32(..),
            paths: Paths::new(&options),
            slicer: Slicer::new(first_piece),
            queue: VecDeque::new(),
            queued_bytes: 0,
            block: Block::default(),
            shards: VecDeque::new(),
            repeats: Repeats::default(),
            source_rate: 0.0,
            rate: LEAST_RATE.min(options.cap),
            debt: 0.0,
            base_bytes: 0.0,
            base_wire_bytes: 0.0,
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
        self.paths.all.iter().map(|path| path.spent).sum()
    }

    pub fn timeouts(&self) -> u64 {
        self.paths.all.iter().map(|path| path.control.timeouts).sum()
    }

    pub fn queued_seconds(&self) -> f64 {
        8.0 * self.queued_bytes as f64 / self.rate
    }

    fn strength(&self) -> Strength {
        let repeats_suffice = self.options.repeat
            && self.paths.is_heard()
            && REPEAT_ROUNDS * (self.paths.rtt() + REPORT_DELAY) < self.options.buffer;
        Strength {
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

    /// Until it has been measured, it is guessed from a block that fills half its span.
    fn base_cost(&self) -> f64 {
        const HEADERS: f64 = 1.06;
        if 8.0 * self.base_bytes > 0.1 * self.rate {
            return self.base_wire_bytes / self.base_bytes;
        }
        let strength = self.strength();
        let pieces = (0.5 * strength.span / self.datagram_seconds()).clamp(1.0, 100.0) as usize;
        HEADERS * (1.0 + strength.parities(pieces) as f64 / pieces as f64)
    }

    /// The source's rate bounds the link's, where nothing else does.
    pub fn set_source_rate(&mut self, now: f64, rate: f64) {
        self.source_rate = rate;
        self.follow_reports(now);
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
            rate: FILL * self.rate,
            base_cost: self.base_cost(),
            spread: shared.map_or(1.0, |shared| 2.0 - shared),
            debt: self.debt,
            ceiling: self.ceiling,
            loss: self.paths.loss_of_top_planes(),
            wants_key: self.wants_key && self.queued_seconds() < LONG_QUEUE,
            is_silent: !is_heard || self.feeds_player,
            is_lost: !is_heard && self.paths.all.iter().any(|path| path.control.has_reports()),
        }
    }

    /// Queues the base, and the planes that the demand has room for. Returns false if the queue is too long for its video.
    pub fn push(&mut self, now: f64, picture: &Picture, demand: &Demand) -> bool {
        let label = &picture.label;
        self.greeting_due.get_or_insert(now);
        let fading = (-label.seconds / COST_MEMORY).exp();
        self.base_bytes *= fading;
        self.base_wire_bytes *= fading;
        let savings = (SAVINGS + label.seconds) * self.rate;
        self.debt = (self.debt - demand.rate * label.seconds).clamp(-savings, LONGEST_VIDEO_QUEUE * self.rate);
        match self.queued_seconds() {
            ..LONGEST_VIDEO_QUEUE => self.enqueue_picture(now, picture, demand),
            ..LONGEST_QUEUE if label.content != Content::Untouched => {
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
            self.enqueue(Queued { cargo: Cargo::Piece(piece), route: Route::All, stale_at: f64::MAX });
        }
        let bytes = demand.enhancement_bytes(label.base_rate, label.seconds);
        let fragments = cut::prefix(&picture.fragments, bytes);
        for (route, fragment) in self.paths.routes(&fragments, bytes as f64 / demand.spread).into_iter().zip(fragments)
        {
            self.enqueue(Queued {
                cargo: Cargo::Fragment { picture: first, fragment },
                route,
                stale_at: now + label.seconds + STALE,
            });
        }
        true
    }

    fn enqueue(&mut self, queued: Queued) {
        self.debt += 8.0 * self.paths.weight(&queued.cargo, queued.route) as f64;
        self.queued_bytes += queued.cargo.length();
        self.queue.push_back(queued);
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
        self.paths.all.iter_mut().for_each(|path| path.credit = (path.credit + earned).min(self.rate / 8.0 * BURST));
        let mut datagram = Vec::new();
        while let Some(Queued { cargo, route, .. }) = self.next(now) {
            for (at, path) in self.paths.all.iter_mut().enumerate().filter(|(at, _)| route.takes(*at)) {
                let sequence = path.send(now, cargo.length() + self.options.overhead);
                datagram.clear();
                cargo.write(self.session, sequence, now, &mut datagram);
                send(at, cargo.lane(), &datagram);
            }
        }
    }

    fn next(&mut self, now: f64) -> Option<Queued> {
        if self.greeting_due.is_some_and(|due| now >= due) && self.paths.has_credit(Route::All) {
            self.greeting_due = Some(now + GREETING_INTERVAL);
            let cargo = Cargo::Greeting { next_piece: self.next_piece };
            self.debt += 8.0 * self.paths.weight(&cargo, Route::All) as f64;
            return Some(Queued { cargo, route: Route::All, stale_at: f64::MAX });
        }
        if self.block.is_open() {
            let shards = self.block.close_if_due(now, block_span(self.options.buffer), self.datagram_seconds());
            self.shards.extend(shards);
        }
        if !self.shards.is_empty() || !self.repeats.is_empty() {
            if !self.paths.has_credit(Route::All) {
                return None;
            }
            if let Some(cargo) = self.next_repair(now) {
                let bytes = self.paths.weight(&cargo, Route::All) as f64;
                self.debt += 8.0 * bytes;
                self.base_wire_bytes += bytes;
                return Some(Queued { cargo, route: Route::All, stale_at: f64::MAX });
            }
        }
        while let Some(stale) = self.queue.pop_front_if(|queued| now > queued.stale_at) {
            self.queued_bytes -= stale.cargo.length();
            self.debt -= 8.0 * self.paths.weight(&stale.cargo, stale.route) as f64;
        }
        if !self.paths.has_credit(self.queue.front()?.route) {
            return None;
        }
        let queued = self.queue.pop_front()?;
        self.queued_bytes -= queued.cargo.length();
        if let Cargo::Piece(piece) = &queued.cargo {
            self.base_bytes += piece.packets.len() as f64;
            self.base_wire_bytes += self.paths.weight(&queued.cargo, Route::All) as f64;
            self.next_piece = piece.number.wrapping_add(1);
            self.block.push(now, piece, self.strength());
            if self.options.repeat {
                self.repeats.push(now, piece, self.options.buffer);
            }
        }
        Some(queued)
    }

    fn next_repair(&mut self, now: f64) -> Option<Cargo> {
        if let Some(shard) = self.shards.pop_front() {
            self.repairs.parities += 1;
            return Some(Cargo::Parity(shard));
        }
        let piece = self.repeats.next(now, self.options.buffer)?;
        self.repairs.repeats += 1;
        Some(Cargo::Piece(piece))
    }
}
