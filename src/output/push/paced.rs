//! Sends a multiplex as datagrams, each at its own time. A modulator has little room for bursts.

use crate::output::outlets::Outlets;
use crate::output::rtp::WallClock;
use crate::viewer::{ControlLoop, Feed, Feedback, Link};
use containers::{PACKET, Packet};
use parking_lot::Mutex;
use std::io;
use std::time::{Duration, Instant};
use tokio::time::{sleep_until, timeout};
use transport::rtp::{Budget, Class, Options, Sender};

const DATAGRAM_BYTES: usize = 7 * PACKET;
/// A datagram goes so long after its time in the multiplex, by when it has surely been made.
const SLACK: Duration = Duration::from_millis(100);
/// While nothing comes, the sender still reports and repeats this often.
const IDLE_TICK: Duration = Duration::from_millis(35);

struct PacedLink<'a>(&'a Mutex<Sender>);

impl Link for PacedLink<'_> {
    fn feedback(&mut self, _: Instant) -> io::Result<Feedback> {
        let mut feedback = Feedback::default();
        feedback.delivery.delivered_bytes = self.0.lock().released_bytes;
        Ok(feedback)
    }
}

/// Returns when the viewer is ended. The feed must be a fixed one.
pub async fn send(feed: Feed, outlets: Outlets, options: Options) {
    let clock = WallClock::start();
    let options = Options { paths: outlets.count(), epoch: clock.epoch, adapt: false, ..options };
    let sender = Mutex::new(Sender::new(options, &mut fastrand::Rng::new()));
    let viewer = feed.viewer.clone();
    let poll = |budget: Budget| {
        let mut sender = sender.lock();
        (0..outlets.count()).for_each(|path| sender.set_open(path, outlets.is_open(path)));
        let released_before = sender.released_bytes;
        let mut sent_bytes = 0;
        sender.poll(clock.now(), budget, |path, port, datagram| {
            sent_bytes += datagram.len();
            outlets.send(path, port, datagram);
        });
        viewer.allotment.charge_extra(sent_bytes.saturating_sub((sender.released_bytes - released_before) as usize));
        let repairs = std::mem::take(&mut sender.repairs);
        let counts = viewer.channel.metrics().repairs.iter().zip([repairs.repeats, repairs.parities]);
        counts.for_each(|(metric, count)| metric.inc_by(count));
    };
    let mut budget = Budget { source: 0.0, cap: f64::MAX, retraction: feed.settings.retraction };
    let mut control = ControlLoop::new(feed, PacedLink(&sender));
    let sending = async {
        while control.observe(Instant::now()).is_ok() {
            let Ok(next) = timeout(IDLE_TICK, control.next()).await else {
                poll(budget);
                continue;
            };
            let unit = &next.unit;
            let packets = control.take(&next).await;
            control.sent(packets.len(), Some(unit));
            budget.source = unit.rates.whole.0.max(8.0 * packets.len() as f64 / unit.seconds.max(1e-3));
            let interval = Duration::from_secs_f64(unit.seconds) / packets.len().div_ceil(DATAGRAM_BYTES).max(1) as u32;
            for (datagram, count) in packets.chunks(DATAGRAM_BYTES).zip(0..) {
                let due = unit.due + SLACK + interval * count;
                if due > Instant::now() {
                    sleep_until(due.into()).await;
                }
                Packet::all(datagram).for_each(|packet| sender.lock().push(packet.0, Class::Essential));
                poll(budget);
            }
        }
    };
    tokio::select! {
        () = sending => {}
        () = outlets.listen(|path, datagram| _ = sender.lock().control(clock.now(), path, datagram)) => {}
        () = viewer.ended.cancelled() => {}
    }
}
