//! A viewer's way through its channel, whatever the transport: which unit is next, and at what rate it is had.

use super::Status;
use super::resizing::{Resizing, Turn};
use crate::control::{Controller, Load, Window};
use crate::focus::Layout;
use crate::node::channel::headroom::Time;
use crate::node::channel::ladder::Claim;
use crate::node::focus::Moving;
use crate::node::metrics::ChannelMetrics;
use crate::node::overload::memory::{Pressure, Reservation};
use crate::node::overload::quota::Ticket;
use crate::node::{Channel, Level, Mode, Node, Viewer};
use crate::pipeline::live::{Job, Progress, Rendition, Request, Sent, Spent, Step, Unit};
use crate::settings::Settings;
use crate::units::Bitrate;
use crate::video::{Effort, Outline};
use bytes::Bytes;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::watch;
use tracing::{debug, info, trace};

/// A source within a viewer's cap may run ahead of it by this many seconds, as its I pictures do.
const BURST: f64 = 0.35;
/// A cap that was needed stays in force for this many seconds.
const CAP_HOLD: f64 = 2.0;
/// Units after a break in which the other PIDs may finish their packets.
const CLOSING_UNITS: u64 = 30;
/// What requantising holds of a channel, in decoded pictures: references and recent units, parsed, decoded and recoded.
const RECODING_FRAMES: u64 = 32;
/// A viewer who is so many seconds behind has pictures that it shares with nobody.
const LONELY_LAG: f64 = 1.0;

#[derive(Clone, Copy)]
enum Position {
    /// At the newest entry, or the next to come, but not before this number.
    Seeking(u64),
    At(u64),
}

/// The next unit of a feed.
pub struct Next {
    pub unit: Arc<Unit>,
    /// It is the first, or the first after a gap.
    pub is_start: bool,
}

pub struct Feed {
    pub node: Arc<Node>,
    pub viewer: Arc<Viewer>,
    /// As they were when the viewer came.
    pub settings: Arc<Settings>,
    /// The one that it is being sent, and the one that it should be.
    channel: Arc<Channel>,
    route: watch::Receiver<Option<Arc<Channel>>>,
    news: watch::Receiver<()>,
    position: Position,
    rendition: Rendition,
    resizing: Resizing,
    /// Packets that end the part before a gap.
    closing: Bytes,
    claim: Option<Claim>,
    /// While a playback is requantised. It shares no decoding with anyone.
    recoding_memory: Option<Reservation>,
    _copy_memory: Ticket,
    /// For the last unit's packets, unless they are the source's.
    packet_memory: Ticket,
    /// Bits sent beyond the cap, and the seconds for which it stays in force.
    excess: f64,
    capped_for: f64,
    /// The bytes delivered by some recent times, and when the histograms last saw this viewer.
    deliveries: VecDeque<(Instant, u64)>,
    counted: Instant,
}

impl Feed {
    pub(in crate::node) fn new(node: Arc<Node>, viewer: Arc<Viewer>, copy_memory: Ticket) -> Self {
        let channel = &viewer.channel;
        channel.count_viewer(1);
        viewer.focus.watch(channel.id);
        channel.metrics(&node).viewers[Mode::Normal as usize].inc();
        info!(viewer = viewer.id, channel = *channel.settings.name, peer = %viewer.peer, protocol = viewer.protocol, "a viewer came");
        let (settings, news) = (node.settings(), channel.news.subscribe());
        // What a source sent before it fell silent is not worth showing.
        let stale =
            channel.timeline.newest().filter(|newest| newest.age(viewer.since) > settings.max_lag.as_secs_f64());
        let (position, counted) = (Position::Seeking(stale.map_or(0, |newest| newest.number + 1)), viewer.since);
        let (rendition, closing, claim, excess, capped_for, deliveries) = Default::default();
        Self {
            packet_memory: node.count_memory(0),
            node,
            channel: channel.clone(),
            route: viewer.route.subscribe(),
            viewer,
            settings,
            news,
            position,
            rendition,
            resizing: Resizing::default(),
            closing,
            claim,
            recoding_memory: None,
            _copy_memory: copy_memory,
            excess,
            capped_for,
            deliveries,
            counted,
        }
    }

    /// Leaves its channel for another, which it will be sent from the first entry.
    fn move_to(&mut self, channel: Arc<Channel>) {
        if let Position::At(number) = self.position {
            self.break_off(number);
        }
        self.leave_channel();
        channel.count_viewer(1);
        self.viewer.focus.watch(channel.id);
        self.news = channel.news.subscribe();
        self.position = Position::Seeking(0);
        self.channel = channel;
    }

    fn leave_channel(&mut self) {
        self.channel.ladder.claim(&mut self.claim, None);
        self.channel.count_viewer(-1);
        self.viewer.focus.leave(self.channel.id);
    }

    /// Ends the stream cleanly before a unit, and seeks an entry from there on.
    fn break_off(&mut self, number: u64) {
        let timeline = &self.channel.timeline;
        self.closing =
            self.rendition.interrupt((number..number + CLOSING_UNITS).map_while(|number| timeline.get(number)));
        self.position = Position::Seeking(number);
        self.resizing.interrupt();
    }

    pub(in crate::node) fn metrics(&self) -> &ChannelMetrics {
        self.channel.metrics(&self.node)
    }

    /// Waits for the next unit. It may be cancelled, and gives the same one until that is taken.
    pub async fn next(&mut self) -> Next {
        loop {
            let route = self.route.borrow_and_update().clone();
            match route {
                Some(channel) if channel.id != self.channel.id => self.move_to(channel),
                Some(_) => {}
                None => {
                    _ = self.route.changed().await;
                    continue;
                }
            }
            self.news.mark_unchanged();
            self.check_lag(Instant::now());
            let timeline = &self.channel.timeline;
            let unit = match self.position {
                Position::At(number) => timeline.get(number).filter(|unit| !unit.is_break()),
                Position::Seeking(least) if self.channel.is_playback => timeline.first_entry(least),
                // One who waited for a silent channel gets it from its start.
                Position::Seeking(least) => match timeline
                    .first_entry(least)
                    .filter(|first| first.due >= self.viewer.since && self.viewer.status().bytes == 0)
                {
                    None => timeline.last_entry().filter(|last| last.number >= least),
                    first => first,
                },
            };
            match unit {
                Some(unit) => return Next { unit, is_start: matches!(self.position, Position::Seeking(_)) },
                None => tokio::select! {
                 _ = self.news.changed() => {}
                 _ = self.route.changed() => {}
                },
            }
        }
    }

    /// Gives up on the next unit if it is past the lag limit, or does not go on from the last.
    pub fn check_lag(&mut self, now: Instant) {
        let (Position::At(number), timeline) = (self.position, &self.channel.timeline) else { return };
        let has_later_entry = || timeline.last_entry().is_some_and(|entry| entry.number > number);
        let is_late = match timeline.get(number) {
            Some(unit) if unit.is_break() => false,
            // A playback waits for its viewer.
            Some(_) if self.channel.is_playback => return,
            Some(unit) if unit.age(now) > self.settings.max_lag.as_secs_f64() && has_later_entry() => true,
            Some(unit) if unit.age(now) > LONELY_LAG && self.rendition.is_recoding() => {
                if self.node.memory_pressure(&self.channel) == Pressure::None {
                    return;
                }
                true
            }
            None if timeline.newest().is_some_and(|newest| newest.number > number) => true,
            _ => return,
        };
        self.break_off(number);
        if is_late {
            debug!(viewer = self.viewer.id, "skipping to a key picture");
            self.viewer.status.lock().skips += 1;
            self.metrics().skips.inc();
        }
    }

    pub fn load(&self, unit: &Unit, now: Instant) -> Load {
        let planned_bits = self.rendition.planned_bits();
        let withheld = self.rendition.is_withholding() && !self.resizing.is_halving();
        let filler_share = 1.0 - unit.rates.bare.0 / unit.rates.lean.0.max(1.0);
        let is_inherited = unit.description().is_some_and(|frame| frame.has_cheap_skips);
        let is_shed = unit.coded().is_none() || self.channel.lacks_time();
        let is_key = unit.picture.as_ref().and_then(|picture| picture.frame.outline()).is_some_and(Outline::is_key);
        Load {
            source: unit.rates.lean,
            age: unit.age(now),
            planned_bits,
            withheld,
            is_inherited,
            filler_share,
            opens_shed_gop: is_shed && is_key,
        }
    }

    /// Takes the next unit at the rate that a reliable transport's controller gives. Its clock counts from `epoch`.
    /// The controller is to be told of the bytes as they are sent.
    pub async fn steer(&mut self, next: &Next, controller: &mut Controller, epoch: Instant) -> Bytes {
        let load = self.load(&next.unit, Instant::now());
        if next.is_start {
            controller.start(load.age.max(0.0));
        }
        let link = controller.decide(epoch.elapsed().as_secs_f64(), &load);
        let is_restless = controller.is_restless(epoch.elapsed().as_secs_f64());
        let packets = self.take(&next.unit, link, is_restless).await;
        let (seconds, age) = (epoch.elapsed().as_secs_f64(), next.unit.age(Instant::now()));
        let (target, lateness) = (link.map(|rate| rate.0.round()), controller.lateness(seconds));
        trace!(
            viewer = self.viewer.id,
            seconds,
            bytes = packets.len(),
            target,
            age,
            lateness,
            load.planned_bits,
            "a picture"
        );
        packets
    }

    /// The viewer's packets for the unit that `next` gave, within the link's rate if it has one.
    async fn take(&mut self, unit: &Arc<Unit>, link: Option<Bitrate>, is_restless: bool) -> Bytes {
        let rate = self.rate(unit, link);
        self.move_focus(unit, rate.0.is_some()).await;
        let mut request = self.request(unit, rate);
        // Viewers of one rendition cannot each have their way.
        request.is_wary = is_restless && !request.is_cap && !request.shared;
        let turn = match self.viewer.resizes {
            true => self.resizing.take(&self.node, &self.viewer, &mut self.rendition, unit, &request).await,
            false => Turn::Full(Bytes::new()),
        };
        self.position = Position::At(unit.number + 1);
        self.channel.note_read(unit);
        let (opening, packets) = match turn {
            Turn::Halved(packets) => (Bytes::new(), packets),
            Turn::Full(opening) => (opening, self.render(unit, &request).await),
        };
        if self.viewer.resizes {
            self.resizing.observe(unit, &self.rendition);
        }
        let closing = std::mem::take(&mut self.closing);
        let packets = if closing.is_empty() && opening.is_empty() {
            packets
        } else {
            [closing, opening, packets].concat().into()
        };
        let own_bytes = if packets.as_ptr() == unit.packets.as_ptr() { 0 } else { packets.len() as u64 };
        if own_bytes != self.packet_memory.amount() {
            self.packet_memory.set(own_bytes);
        }
        self.account(unit, &request, packets.len());
        packets
    }

    /// The unit's packets at full size.
    async fn render(&mut self, unit: &Arc<Unit>, request: &Request) -> Bytes {
        self.prepare(unit, request).await;
        match self.rendition.begin(unit, request) {
            Progress::Done(packets) => packets,
            Progress::Needs(shared, job) => {
                let making = async || self.run(*job).await.ok_or(());
                match shared.get_or_try_init(making).await {
                    Ok(step) => self.rendition.finish(unit, request, step.clone()),
                    Err(()) => {
                        self.position = Position::Seeking(unit.number + 1);
                        self.rendition.interrupt([unit.clone()].into_iter())
                    }
                }
            }
        }
    }

    /// None if there is no memory for it, or it panics.
    async fn run(&self, job: Job) -> Option<Arc<Step>> {
        let work = move |channel: &Channel, node: &Node| {
            if !channel.has_memory(node) {
                return (None, Spent::default());
            }
            let (step, spent) = job.run(&channel.timeline, &channel.pool);
            let metrics = channel.metrics(node);
            metrics.recoded.inc_by(step.coded.encoded.is_some().into());
            metrics.damaged.inc_by(step.coded.damaged_slices as u64);
            (Some(step), spent)
        };
        self.channel.work(&self.node, work).await.ok().flatten()
    }

    /// Whether these packets are the source's, and their rest could be recoded.
    pub fn may_cut(&self, unit: &Unit, packets: &Bytes) -> bool {
        unit.is_reference() && packets.as_ptr() == unit.packets.as_ptr()
    }

    /// The link has fallen to this rate under a unit that `may_cut`. Returns what to send for the rest of its packets.
    pub async fn cut(&mut self, unit: &Arc<Unit>, rest: Bytes, link: Bitrate) -> Bytes {
        let is_last = matches!(self.position, Position::At(next) if next == unit.number + 1);
        if !is_last || !Window::is_worth_cutting(rest.len(), link) {
            return rest;
        }
        self.recode_rest(unit, unit.packets.len() - rest.len(), link).await.unwrap_or(rest)
    }

    async fn recode_rest(&mut self, unit: &Arc<Unit>, sent_bytes: usize, link: Bitrate) -> Option<Bytes> {
        let rate = self.viewer.max_rate.map_or(link, |cap| cap.min(link));
        let request = self.request(unit, (Some(rate), false));
        let (cut, job) = self.rendition.begin_cut(unit, sent_bytes, &request)?;
        let step = self.run(job).await?;
        let packets = self.rendition.finish_cut(unit, &cut, step)?;
        debug!(
            viewer = self.viewer.id,
            sent_bytes,
            whole_bytes = unit.packets.len(),
            rest_bytes = packets.len(),
            "a picture was cut short"
        );
        Some(packets)
    }

    /// Has the unit decoded if it will be recoded. If the next is there already, another worker starts on that.
    async fn prepare(&self, unit: &Arc<Unit>, request: &Request) {
        let channel = &self.channel;
        let Some(decoding) = self.rendition.preparation(unit, request) else {
            let may_shrink = self.viewer.adapts || self.viewer.max_rate.is_some();
            // A playback waits for its viewer, so it can afford to decode late.
            if request.rate.is_none() && may_shrink && !channel.is_playback {
                channel.keep_warm(&self.node, unit);
            }
            return;
        };
        let is_kept = unit.is_recent();
        channel.decode(&self.node, decoding).await;
        if let Some(next) =
            channel.timeline.get(unit.number + 1).filter(|next| is_kept && next.coded().is_some() && !request.thin)
        {
            channel.decode_ahead(&self.node, next);
        }
    }

    /// Lets areas that follow, or are found, see the unit's motion. A viewer on the source does not wait for that.
    async fn move_focus(&self, unit: &Arc<Unit>, is_frugal: bool) {
        let channel = self.channel.id;
        if !unit.is_anchor() || self.channel.lacks_time() {
            return;
        }
        let all: [Arc<dyn Moving>; 3] =
            [self.viewer.focus.clone(), self.channel.focus.clone(), self.channel.detected.clone()];
        for focus in all.into_iter().filter(|focus| focus.awaits(channel, unit, is_frugal)) {
            let (node, unit) = (self.node.clone(), unit.clone());
            let moving = async move { _ = node.workers.run(move || focus.advance(channel, &unit)).await };
            if is_frugal {
                moving.await;
            } else if self.node.level() == Level::Normal {
                tokio::spawn(moving);
            }
        }
    }

    /// The rate to hold a unit to, if any, and whether that is the viewer's cap.
    fn rate(&mut self, unit: &Unit, link: Option<Bitrate>) -> (Option<Bitrate>, bool) {
        if let Some(cap) = self.viewer.max_rate {
            let is_needed = unit.rates.whole > cap
                || self.excess + 8.0 * unit.packets.len() as f64 > cap.0 * (unit.seconds + BURST);
            self.capped_for = if is_needed { CAP_HOLD } else { self.capped_for - unit.seconds };
        }
        let cap = self.viewer.max_rate.filter(|_| self.capped_for > 0.0);
        let rate = link.into_iter().chain(cap).reduce(Bitrate::min);
        (rate, cap.is_some() && rate == cap)
    }

    /// Returns false if the unit is to be shrunk, and there is no memory for recoding it.
    fn reserve_recoding(&mut self, unit: &Unit, is_frugal: bool) -> bool {
        let channel = &self.channel;
        if unit.coded().is_none() {
            return true;
        }
        if !channel.is_playback {
            let bearable = if self.rendition.is_recoding() { Pressure::Tight } else { Pressure::None };
            return !is_frugal || self.node.memory_pressure(channel) <= bearable;
        }
        if is_frugal && self.recoding_memory.is_none() {
            let bytes = RECODING_FRAMES * channel.frame_bytes();
            self.recoding_memory = self.node.reserve(channel, bytes, self.viewer.wishes.client).ok();
        } else if !is_frugal && self.recoding_memory.is_some() && self.rendition.last.step.is_none() {
            self.recoding_memory = None;
            channel.pool.release();
        }
        !is_frugal || self.recoding_memory.is_some()
    }

    fn request(&mut self, unit: &Unit, (rate, is_cap): (Option<Bitrate>, bool)) -> Request {
        let has_memory = self.reserve_recoding(unit, rate.is_some());
        let level = self.node.level();
        let channel = &self.channel;
        let time = channel.headroom.time();
        let sheds = time == Time::Lacking || !has_memory;
        let focus = unit.description().filter(|_| rate.is_some()).and_then(|description| {
            let layout = Layout::of(&description.format);
            self.viewer.focus.map(layout).filter(|_| level < Level::Merging).or_else(|| channel.focus_map(layout))
        });
        let claim = rate.filter(|_| unit.coded().is_some() && !sheds);
        let claim = claim
            .map(|own| Claim::new(own, is_cap, focus.as_ref().map(|map| map.fingerprint), level >= Level::Merging));
        let shared = channel.ladder.claim(&mut self.claim, claim);
        let effort = if level >= Level::Hurrying || time >= Time::Short { Effort::Fast } else { *self.settings.effort };
        Request {
            rate: shared.or(rate),
            is_cap,
            focus,
            effort,
            key_interval: self.viewer.wishes.key_interval.filter(|_| level < Level::Merging).unwrap_or_default(),
            shared: shared.is_some() || rate.is_none(),
            thin: level >= Level::Thinning,
            sheds,
            ..Request::default()
        }
    }

    fn account(&mut self, unit: &Arc<Unit>, request: &Request, bytes: usize) {
        let last = &self.rendition.last;
        if last.was_sent {
            self.viewer
                .tap
                .show(|| Sent { unit: unit.clone(), coded: last.step.as_ref().map(|step| step.coded.lent()) });
        }
        if let Some(cap) = self.viewer.max_rate {
            self.excess = (self.excess + 8.0 * bytes as f64 - cap.0 * unit.seconds).clamp(0.0, cap.0);
        }
        let (metrics, status) = (self.metrics(), &mut *self.viewer.status.lock());
        self.set_mode(status, if request.rate.is_some() { Mode::Frugal } else { Mode::Normal });
        metrics.bytes_out.inc_by(bytes as u64);
        if unit.picture.is_some() && !last.was_sent && !self.resizing.is_halving() {
            metrics.dropped.inc();
        }
        status.source = unit.rates.lean;
        status.target = request.rate;
        status.bytes += bytes as u64;
    }

    fn set_mode(&self, status: &mut Status, mode: Mode) {
        if status.mode != mode {
            debug!(viewer = self.viewer.id, ?mode, "the mode changed");
            self.metrics().viewers[status.mode as usize].dec();
            self.metrics().viewers[mode as usize].inc();
            status.mode = mode;
        }
    }

    /// For a layered link, which takes no units from here: its bytes so far, and its rate.
    pub fn report_own_coding(&self, bytes: u64, target: Bitrate) {
        let source = self.channel.timeline.newest().map(|unit| unit.rates.lean);
        let status = &mut *self.viewer.status.lock();
        self.set_mode(status, Mode::Frugal);
        self.metrics().bytes_out.inc_by(bytes - status.bytes);
        status.bytes = bytes;
        status.source = source.unwrap_or_default();
        status.target = Some(target);
    }

    /// Takes the transport's word on how it is going: bytes and timeouts so far, and the seconds that are on their way.
    pub fn report(&mut self, now: Instant, delivered: u64, timeouts: u64, lateness: f64) {
        if self.deliveries.back().is_some_and(|(at, _)| (now - *at).as_secs_f64() < 0.1)
            && timeouts == self.viewer.status().timeouts
        {
            return;
        }
        self.deliveries.push_back((now, delivered));
        while self.deliveries.pop_front_if(|(at, _)| (now - *at).as_secs_f64() > 1.25).is_some() {}
        let (since, before) = self.deliveries[0];
        let (Position::At(number) | Position::Seeking(number), timeline) = (self.position, &self.channel.timeline);
        let waiting = timeline.get(number).filter(|_| matches!(self.position, Position::At(_)));
        let mut status = self.viewer.status.lock();
        self.metrics().timeouts.inc_by(timeouts - std::mem::replace(&mut status.timeouts, timeouts));
        status.delivered = Bitrate::of(delivered.saturating_sub(before) as usize, (now - since).as_secs_f64().max(0.1));
        status.lag = waiting.as_ref().map_or(0.0, |unit| unit.age(now)).max(lateness).max(0.0);
        status.waiting = waiting.and(timeline.newest()).map_or(0, |newest| (newest.number + 1).saturating_sub(number));
        if (now - self.counted).as_secs() >= 1 {
            self.counted = now;
            self.node.metrics.rate.observe(status.delivered.0 / 8.0);
            self.node.metrics.lag.observe(status.lag);
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let status = self.viewer.status();
        self.viewer.ended.cancel();
        self.metrics().viewers[status.mode as usize].dec();
        self.leave_channel();
        *self.viewer.playback.lock() = None;
        self.node.viewers.lock().remove(&self.viewer.id);
        info!(viewer = self.viewer.id, bytes = status.bytes, timeouts = status.timeouts, "a viewer left");
    }
}
