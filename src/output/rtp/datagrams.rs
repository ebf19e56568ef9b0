//! Sends a feed as datagrams.
//!
//! Reports set the pace of the sender. To the viewer's controller that paced sender is the link, so the pictures fit
//! what repair leaves of the rate.

use crate::channel::Channel;
use crate::net::Outlet;
use crate::output::outlets::Outlets;
use crate::viewer::{ControlLoop, Feed, Feedback, Link};
use codecs::Dependency;
use containers::{Packet, Pid};
use parking_lot::Mutex;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};
use transport::control::DeliverySample;
use transport::rtp::{Budget, Class, Options, Sender};
use transrate::live::Unit;

/// How often the sender is looked at while it has packets, and while it has none.
const BUSY_TICK: Duration = Duration::from_millis(3);
const IDLE_TICK: Duration = Duration::from_millis(35);
/// The next picture is made once the sender's queue is down to this many seconds.
const SHORT_QUEUE_SECONDS: f64 = 0.1;
/// From 1900, NTP's epoch, to 1970.
const NTP_OFFSET_SECONDS: f64 = 2_208_988_800.0;

struct PacedSender {
    sender: Sender,
    budget: Budget,
}

pub struct Datagrams {
    outlets: Outlets,
    state: Mutex<PacedSender>,
    began: Instant,
    work: Notify,
    /// When the receiver last sent RTCP.
    pub heard: Mutex<Instant>,
}

impl Datagrams {
    /// There is an outlet for each path, while that is open.
    pub fn new(outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>, options: Options) -> Self {
        let began = Instant::now();
        let epoch = NTP_OFFSET_SECONDS + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        let sender = Sender::new(Options { paths: outlets.len(), epoch, ..options }, &mut fastrand::Rng::new());
        let budget = Budget { source: 0.0, cap: f64::MAX, retraction: 1.0 };
        Self {
            outlets: Outlets::new(outlets),
            state: Mutex::new(PacedSender { sender, budget }),
            began,
            work: Notify::new(),
            heard: Mutex::new(began),
        }
    }

    fn now(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// Returns when the viewer is ended.
    pub async fn send(&self, feed: Feed) {
        let viewer = feed.viewer.clone();
        tokio::select! {
            () = self.pace() => {}
            () = self.outlets.listen(|path, datagram| self.hear(path, datagram)) => {}
            () = self.produce(feed) => {}
            () = viewer.ended.cancelled() => {}
        }
    }

    async fn pace(&self) {
        loop {
            let is_busy = {
                let PacedSender { sender, budget } = &mut *self.state.lock();
                for path in 0..self.outlets.count() {
                    sender.set_open(path, self.outlets.is_open(path));
                }
                sender.poll(self.now(), *budget, |path, port, datagram| self.outlets.send(path, port, datagram));
                sender.is_busy()
            };
            if is_busy { sleep(BUSY_TICK).await } else { _ = timeout(IDLE_TICK, self.work.notified()).await }
        }
    }

    fn hear(&self, path: usize, datagram: &[u8]) {
        let is_rtcp = self.state.lock().sender.control(self.now(), path, datagram);
        if is_rtcp {
            *self.heard.lock() = Instant::now();
            self.work.notify_one();
        }
    }

    async fn produce(&self, feed: Feed) {
        let retraction = feed.settings.retraction;
        let cap = feed.viewer.options.max_rate.map_or(f64::MAX, |cap| cap.0);
        let link = PacedLink { datagrams: self, channel: feed.viewer.channel.clone() };
        let mut control = ControlLoop::new(feed, link);
        loop {
            let has_room = {
                let sender = &self.state.lock().sender;
                sender.queued_bits() <= SHORT_QUEUE_SECONDS * sender.rate
            };
            let waiting = async { if has_room { control.feed.next().await } else { std::future::pending().await } };
            let next = timeout(IDLE_TICK, waiting).await;
            if control.observe(Instant::now()).is_err() {
                return;
            }
            let Ok(next) = next else { continue };
            let packets = control.take(&next).await;
            control.sent(packets.len(), Some(&next.unit));
            let mut state = self.state.lock();
            state.budget = Budget { source: next.unit.rates.whole.0, cap, retraction };
            for packet in Packet::all(&packets) {
                state.sender.push(packet.0, class_of(packet, &next.unit));
            }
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
        let sender = &mut self.datagrams.state.lock().sender;
        let repairs = std::mem::take(&mut sender.repairs);
        for (metric, count) in self.channel.metrics().repairs.iter().zip([repairs.repeats, repairs.parities]) {
            metric.inc_by(count);
        }
        let wants_key_picture = std::mem::take(&mut sender.wants_key_picture);
        let delivery = DeliverySample {
            delivered_bytes: sender.released_bytes,
            timeouts: sender.timeouts(),
            ..DeliverySample::default()
        };
        Ok(Feedback { delivery, estimate: None, wants_key_picture })
    }
}

fn class_of(packet: Packet, unit: &Unit) -> Class {
    match unit.picture.as_ref().filter(|picture| picture.pid == packet.pid()) {
        Some(picture) if picture.dependency() == Some(Dependency::Disposable) => Class::Disposable,
        Some(_) => Class::Reference,
        None if packet.pid() == Pid::NULL => Class::Disposable,
        None => Class::Essential,
    }
}
