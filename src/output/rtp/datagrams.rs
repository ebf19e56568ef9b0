//! Sends a feed as datagrams.
//!
//! Reports set the pace of the sender. To the viewer's controller that paced sender is the link, so the pictures fit
//! what repair leaves of the rate.

use super::paced_senders::PacedSenders;
use super::wall_clock::WallClock;
use crate::channel::Channel;
use crate::net::Outlet;
use crate::output::outlets::Outlets;
use crate::viewer::{ControlLoop, Feed, Feedback, Link, Viewer};
use bytes::Bytes;
use codecs::Dependency;
use containers::{Packet, Pid};
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};
use transport::rtp::{Budget, Class, Options, Sender, StreamIdentity};
use transrate::live::Unit;

/// How often the sender is looked at while it has packets, and while it has none.
const BUSY_TICK: Duration = Duration::from_millis(3);
const IDLE_TICK: Duration = Duration::from_millis(35);

/// One of several tracks, each of which has ports of its own.
pub struct TrackOutlet {
    pub outlet: Arc<Outlet>,
    pub identity: StreamIdentity,
    pub options: Options,
    pub is_sound: bool,
}

pub struct Datagrams {
    /// For each sender.
    outlets: Vec<Outlets>,
    state: Mutex<PacedSenders>,
    clock: WallClock,
    work: Notify,
    /// When the receiver last sent RTCP.
    pub heard: Mutex<Instant>,
}

impl Datagrams {
    /// For MPEG-TS. There is an outlet for each path, while that is open.
    pub fn new(outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>, options: Options) -> Self {
        let clock = WallClock::start();
        let options = Options { paths: outlets.len(), epoch: clock.epoch, ..options };
        let sender = Sender::new(options, &mut fastrand::Rng::new());
        Self::of(clock, vec![Outlets::new(outlets)], PacedSenders::new(vec![sender], None))
    }

    pub fn of_tracks(clock: WallClock, tracks: &[TrackOutlet]) -> Self {
        let outlets = tracks.iter().map(|track| Outlets::new(vec![watch::channel(Some(track.outlet.clone())).1]));
        let options = |track: &TrackOutlet| Options { paths: 1, epoch: clock.epoch, ..track.options };
        let senders = tracks.iter().map(|track| Sender::of_track(options(track), track.identity));
        let sound = tracks.iter().position(|track| track.is_sound);
        Self::of(clock, outlets.collect(), PacedSenders::new(senders.collect(), sound))
    }

    fn of(clock: WallClock, outlets: Vec<Outlets>, senders: PacedSenders) -> Self {
        let state = Mutex::new(senders);
        Self { outlets, state, clock, work: Notify::new(), heard: Mutex::new(Instant::now()) }
    }

    /// Sends MPEG-TS. Returns when the viewer is ended.
    pub async fn send(&self, feed: Feed) {
        let queue = |senders: &mut [Sender], packets: Bytes, unit: &Unit| {
            Packet::all(&packets).for_each(|packet| senders[0].push(packet.0, class_of(packet, unit)));
            packets.len()
        };
        self.send_through(feed, queue).await
    }

    /// The same for any packing. `queue` gives the senders what the feed has of a unit, and returns the bytes of that.
    pub async fn send_through(&self, feed: Feed, queue: impl FnMut(&mut [Sender], Bytes, &Unit) -> usize) {
        let viewer = feed.viewer.clone();
        let listeners = self.outlets.iter().enumerate();
        let listeners =
            listeners.map(|(stream, own)| own.listen(move |path, datagram| self.hear(stream, path, datagram)));
        let listening = join_all(listeners.collect::<Vec<_>>());
        tokio::select! {
            () = self.pace(&viewer) => {}
            _ = listening => {}
            () = self.produce(feed, queue) => {}
            () = viewer.ended.cancelled() => {}
        }
    }

    async fn pace(&self, viewer: &Viewer) {
        loop {
            let is_busy = {
                let mut state = self.state.lock();
                for (stream, outlets) in self.outlets.iter().enumerate() {
                    for path in 0..outlets.count() {
                        state.senders[stream].set_open(path, outlets.is_open(path));
                    }
                    let released_before = state.senders[stream].released_bytes;
                    let mut sent_bytes = 0;
                    state.poll(stream, self.clock.now(), |path, port, datagram| {
                        sent_bytes += datagram.len();
                        outlets.send(path, port, datagram);
                    });
                    let media_bytes = (state.senders[stream].released_bytes - released_before) as usize;
                    viewer.allotment.charge_extra(sent_bytes.saturating_sub(media_bytes));
                }
                state.senders.iter().any(Sender::is_busy)
            };
            if is_busy { sleep(BUSY_TICK).await } else { _ = timeout(IDLE_TICK, self.work.notified()).await }
        }
    }

    fn hear(&self, stream: usize, path: usize, datagram: &[u8]) {
        let is_rtcp = self.state.lock().senders[stream].control(self.clock.now(), path, datagram);
        if is_rtcp {
            *self.heard.lock() = Instant::now();
            self.work.notify_one();
        }
    }

    async fn produce(&self, feed: Feed, mut queue: impl FnMut(&mut [Sender], Bytes, &Unit) -> usize) {
        let retraction = feed.settings.retraction;
        let link = PacedLink { datagrams: self, channel: feed.viewer.channel.clone() };
        let mut control = ControlLoop::new(feed, link);
        loop {
            let has_room = self.state.lock().has_room();
            let waiting = async { if has_room { control.next().await } else { std::future::pending().await } };
            let next = timeout(IDLE_TICK, waiting).await;
            if control.observe(Instant::now()).is_err() {
                return;
            }
            let Ok(next) = next else { continue };
            let packed = control.take(&next).await;
            let mut state = self.state.lock();
            let cap = control.feed.viewer.max_rate().map_or(f64::MAX, |cap| cap.0);
            state.budget = Budget { source: next.unit.rates.whole.0, cap, retraction };
            let queued_bytes = queue(&mut state.senders, packed, &next.unit);
            control.sent(queued_bytes, Some(&next.unit));
            self.work.notify_one();
        }
    }
}

struct PacedLink<'a> {
    datagrams: &'a Datagrams,
    /// Whose series count its repairs.
    channel: Arc<Channel>,
}

impl Link for PacedLink<'_> {
    const IS_PACED: bool = true;

    fn feedback(&mut self, _: Instant) -> io::Result<Feedback> {
        let senders = &mut self.datagrams.state.lock().senders;
        let mut feedback = Feedback::default();
        feedback.delivery.timeouts = senders[0].timeouts();
        for sender in senders {
            let repairs = std::mem::take(&mut sender.repairs);
            for (metric, count) in self.channel.metrics().repairs.iter().zip([repairs.repeats, repairs.parities]) {
                metric.inc_by(count);
            }
            feedback.wants_key_picture |= std::mem::take(&mut sender.wants_key_picture);
            feedback.delivery.delivered_bytes += sender.released_bytes;
        }
        Ok(feedback)
    }
}

/// What the loss of a packet of this unit's picture costs.
pub fn class_of_picture(unit: &Unit) -> Class {
    match unit.picture.as_ref().and_then(|picture| picture.dependency()) {
        Some(Dependency::Disposable) => Class::Disposable,
        _ => Class::Reference,
    }
}

fn class_of(packet: Packet, unit: &Unit) -> Class {
    match packet.pid() {
        pid if unit.picture.as_ref().is_some_and(|picture| picture.pid == pid) => class_of_picture(unit),
        Pid::NULL => Class::Disposable,
        _ => Class::Essential,
    }
}
