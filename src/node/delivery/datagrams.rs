//! Sends a feed as datagrams.
//!
//! Reports set the pace of the sender. To the viewer's controller that paced sender is the link, so the pictures fit
//! what repair leaves of the rate.

use super::outlets::Outlets;
use crate::container::{Packet, Pid};
use crate::control::{Controller, Law, Sample};
use crate::net::Outlet;
use crate::net::rtp::{Budget, Class, Options, Sender};
use crate::node::Feed;
use crate::pipeline::live::Unit;
use crate::video::Dependency;

use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

/// How often the sender is looked at while it has packets, and while it has none.
const PACE: [Duration; 2] = [Duration::from_millis(3), Duration::from_millis(35)];
/// The next picture is made once the sender's queue is down to this many seconds.
const SHORT_QUEUE: f64 = 0.1;
/// From 1900, NTP's epoch, to 1970.
const NTP_OFFSET: f64 = 2_208_988_800.0;

pub struct Datagrams {
    outlets: Outlets,
    state: Mutex<(Sender, Budget)>,
    began: Instant,
    work: Notify,
    /// When the receiver last sent RTCP.
    pub heard: Mutex<Instant>,
}

impl Datagrams {
    /// There is an outlet for each path, while that is open.
    pub fn new(outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>, options: Options) -> Self {
        let (began, epoch) =
            (Instant::now(), NTP_OFFSET + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        let sender = Sender::new(Options { paths: outlets.len(), epoch, ..options }, &mut fastrand::Rng::new());
        let budget = Budget { source: 0.0, cap: f64::MAX, retraction: 1.0 };
        Self {
            outlets: Outlets::new(outlets),
            state: Mutex::new((sender, budget)),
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
                let (sender, budget) = &mut *self.state.lock();
                sender.is_open.iter_mut().enumerate().for_each(|(path, is)| *is = self.outlets.is_open(path));
                sender.poll(self.now(), *budget, |path, port, datagram| self.outlets.send(path, port, datagram));
                sender.is_busy()
            };
            if is_busy { sleep(PACE[0]).await } else { _ = timeout(PACE[1], self.work.notified()).await }
        }
    }

    fn hear(&self, path: usize, datagram: &[u8]) {
        let is_rtcp = self.state.lock().0.control(self.now(), path, datagram);
        if is_rtcp {
            *self.heard.lock() = Instant::now();
            self.work.notify_one();
        }
    }

    async fn produce(&self, mut feed: Feed) {
        let (retraction, cap) = (feed.settings.retraction, feed.viewer.max_rate.map_or(f64::MAX, |cap| cap.0));
        let mut controller = Controller::new(Law::Adaptive, retraction);
        loop {
            let has_room = {
                let (sender, _) = &*self.state.lock();
                sender.queued_bits() <= SHORT_QUEUE * sender.rate
            };
            let next =
                timeout(PACE[1], async { if has_room { feed.next().await } else { std::future::pending().await } })
                    .await;
            let (sample, repairs) = {
                let (sender, _) = &mut *self.state.lock();
                (
                    Sample { delivered: sender.released, timeouts: sender.timeouts(), ..Sample::default() },
                    std::mem::take(&mut sender.repairs),
                )
            };
            controller.observe(self.now(), &Sample { timeouts: 0, ..sample });
            feed.report(Instant::now(), sample.delivered, sample.timeouts, controller.lateness(self.now()));
            feed.metrics().repairs.iter().zip(repairs).for_each(|(metric, count)| metric.inc_by(count));
            let Ok(next) = next else { continue };

            let packets = feed.steer(&next, &mut controller, self.began).await;
            controller.sent(self.began.elapsed().as_secs_f64(), packets.len(), next.unit.age(Instant::now()));
            let (sender, budget) = &mut *self.state.lock();
            *budget = Budget { source: next.unit.rates.whole.0, cap, retraction };
            for packet in Packet::all(&packets) {
                sender.push(packet.0, class_of(packet, &next.unit));
            }
            self.work.notify_one();
        }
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
