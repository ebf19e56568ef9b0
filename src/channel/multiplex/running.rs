//! Runs a multiplex on the clock: feeds it its channels, has the workers do its jobs, and publishes what it sends.

use super::member::{Delivery, Member};
use super::report::MultiplexReport;
use super::slicer::Slicer;
use crate::channel::{Channel, UNIT_OVERHEAD};
use crate::resources::{Level, Reservation};
use containers::{Bitrate, Pid};
use futures_util::future::BoxFuture;
use futures_util::stream::{BoxStream, FuturesUnordered};
use futures_util::{FutureExt, StreamExt};
use std::collections::hash_map::{Entry, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use tracing::{error, info};
use transrate::mux::{Delay, Finished, Haste, Job, Multiplex, ProgrammeState, Ticket};

const TICK: Duration = Duration::from_millis(20);
const REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// What requantising holds of a stream, in decoded pictures.
const RECODING_FRAMES: u64 = 32;
/// A source's packets are held for about so many seconds: as look-ahead, and then for decoding to start from.
const HELD_SECONDS: f64 = 4.0;

/// What a multiplex is made of. A reload may change it.
#[derive(Clone)]
pub struct Composition {
    pub rate: Bitrate,
    pub transport_stream_id: u16,
    /// Without them the rate is only a ceiling.
    pub keeps_nulls: bool,
    pub members: Vec<Member>,
}

struct Running<'a> {
    channel: &'a Arc<Channel>,
    multiplex: Multiplex,
    began: Instant,
    rate: Bitrate,
    /// By their places, as are their deliveries.
    members: Vec<Arc<Channel>>,
    slicer: Slicer,
    /// For each stream that is being recoded.
    memory: HashMap<Pid, Reservation>,
    reported_at: Instant,
}

type Work = BoxFuture<'static, Result<Finished, Ticket>>;

/// Fills the channel for as long as it is polled.
pub async fn run(channel: &Arc<Channel>, mut composition: watch::Receiver<Composition>) -> Infallible {
    let first = composition.borrow_and_update().clone();
    // A number is left out, so that a viewer who outlives a run finds a gap.
    let number = channel.timeline.newest().map_or(0, |newest| newest.number + 2);
    let mut running = Running {
        channel,
        multiplex: Multiplex::new(first.rate, Delay::LIVE),
        began: Instant::now(),
        rate: first.rate,
        members: Vec::new(),
        slicer: Slicer::new(number, first.keeps_nulls),
        memory: HashMap::new(),
        reported_at: Instant::now(),
    };
    let mut deliveries = Vec::new();
    running.compose(first, &mut deliveries);
    let mut held_memory = channel.resources().count_memory(0);
    let mut work = FuturesUnordered::<Work>::new();
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            (place, delivery) = next_delivery(&mut deliveries) => {
                running.take(place, delivery);
                continue;
            }
            Some(outcome) = work.next() => match outcome {
                Ok(finished) => running.multiplex.finish(finished),
                Err(ticket) => running.multiplex.abandon(ticket),
            },
            Ok(()) = composition.changed() => running.compose(composition.borrow_and_update().clone(), &mut deliveries),
            _ = ticks.tick() => {
                running.tick();
                let bytes_per_second: f64 = running.members.iter().map(|member| member.bytes_per_second()).sum();
                held_memory.set((UNIT_OVERHEAD * HELD_SECONDS * bytes_per_second) as u64);
            }
        }
        while let Some(job) = running.multiplex.next_job() {
            work.extend(running.start(job));
        }
    }
}

/// With its member's place. It may be cancelled.
async fn next_delivery(all: &mut [BoxStream<'static, Delivery>]) -> (usize, Delivery) {
    let poll = |context: &mut std::task::Context| {
        let ready = all.iter_mut().enumerate().find_map(|(place, own)| match own.poll_next_unpin(context) {
            Poll::Ready(delivery) => Some((place, delivery?)),
            Poll::Pending => None,
        });
        ready.map_or(Poll::Pending, Poll::Ready)
    };
    std::future::poll_fn(poll).await
}

impl Running<'_> {
    /// A channel that keeps its place goes on undisturbed.
    fn compose(&mut self, composition: Composition, deliveries: &mut Vec<BoxStream<'static, Delivery>>) {
        let mut earlier = std::mem::take(deliveries).into_iter();
        let known = std::mem::take(&mut self.members);
        (composition.members.len()..known.len()).for_each(|place| self.multiplex.remove_input(place));
        for (place, member) in composition.members.into_iter().enumerate() {
            let kept = earlier.next().filter(|_| known[place].id == member.channel.id);
            if kept.is_none() {
                self.multiplex.remove_input(place);
            }
            self.multiplex.set_input(place, member.listing.clone());
            self.members.push(member.channel.clone());
            deliveries.push(kept.unwrap_or_else(|| member.deliveries().boxed()));
        }
        self.memory.clear();
        self.rate = composition.rate;
        self.multiplex.set_rate(composition.rate);
        self.multiplex.set_transport_stream_id(composition.transport_stream_id);
    }

    fn take(&mut self, place: usize, delivery: Delivery) {
        if let Some(tables) = delivery.tables {
            self.multiplex.break_off(place);
            self.multiplex.read_tables(place, &tables);
        }
        self.multiplex.set_focus(place, delivery.focus);
        self.multiplex.push(place, &delivery.packets, self.began.elapsed().as_secs_f64());
    }

    fn tick(&mut self) {
        let now = Instant::now();
        let mut packets = Vec::new();
        self.multiplex.advance((now - self.began).as_secs_f64());
        self.multiplex.send(&mut packets);
        let end = self.multiplex.time().map(|time| self.began + Duration::from_secs_f64(time));
        if let Some(unit) = end.and_then(|end| self.slicer.slice(&packets, self.rate, end)) {
            self.channel.publish([unit].into_iter());
        }
        if now - self.reported_at >= REPORT_INTERVAL {
            self.reported_at = now;
            self.report();
        }
    }

    fn report(&mut self) {
        let status = self.multiplex.status();
        let name = &*self.channel.settings.name;
        let was_short = self.channel.multiplex.borrow().as_ref().is_some_and(|last| last.status.shortfall.is_some());
        match status.shortfall {
            Some(shortfall) if !was_short && status.is_on_air => {
                error!(channel = name, "{shortfall}; some are left out")
            }
            Some(shortfall) if !was_short => error!(channel = name, "{shortfall}; the multiplex is not sent"),
            None if was_short => info!(channel = name, "the multiplex holds all its programmes now"),
            _ => {}
        }
        if status.programmes.iter().all(|programme| programme.state == ProgrammeState::Silent) {
            self.memory.clear();
        }
        let names = self.members.iter().map(|member| member.settings.name.0.clone()).collect();
        self.channel.multiplex.send_replace(Some(MultiplexReport { status, names }));
    }

    /// None if it is done already.
    fn start(&mut self, mut job: Job) -> Option<Work> {
        let ticket = job.ticket;
        let member = self.members[ticket.input].clone();
        let resources = member.resources();
        let effort = resources.effort(resources.level() >= Level::Hurrying);
        if job.is_light() {
            self.memory.remove(&ticket.pid);
            self.multiplex.finish(job.run(effort));
            return None;
        }
        if let Entry::Vacant(place) = self.memory.entry(ticket.pid) {
            match member.reserve(RECODING_FRAMES * job.frame_bytes(), None) {
                Ok(reservation) => _ = place.insert(reservation),
                Err(_) => job.shed(),
            }
        }
        if resources.level() >= Level::Thinning {
            job.hurry(Haste::Thinned);
        }
        let work = move |member: &Channel| {
            let finished = job.run(effort);
            member.metrics().recoded.inc_by(finished.was_recoded.into());
            let spent = finished.work;
            (finished, spent)
        };
        Some(async move { member.transcode(work).await.map_err(|_| ticket) }.boxed())
    }
}
