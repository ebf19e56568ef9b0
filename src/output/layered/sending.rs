//! Sends one layered link, and hears its reports.

use crate::channel::{LayeredLink, Membership};
use crate::output::outlets::Outlets;
use crate::viewer::{Feed, Progress, Viewer};
use containers::Bitrate;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use transport::layered::{Demand, Lane, Options, Picture, Refusal, Sender};
use transport::rtp::Port;

/// How often the sender is looked at while it has packets, and while it has none.
const BUSY_TICK: Duration = Duration::from_millis(3);
const IDLE_TICK: Duration = Duration::from_millis(50);
const ACCOUNTING_INTERVAL: Duration = Duration::from_millis(250);
/// In the top two bits of RTCP too.
const RTP_VERSION: u8 = 2;

struct SendingLink {
    state: Mutex<CountedSender>,
    began: Instant,
    work: Notify,
}

struct CountedSender {
    sender: Sender,
    /// Since they were last counted.
    pictures_dropped: u64,
    refusals: [u64; Refusal::NAMES.len()],
}

impl LayeredLink for SendingLink {
    fn demand(&self, source_rate: f64) -> Demand {
        let sender = &mut self.state.lock().sender;
        sender.set_source_rate(self.now(), source_rate);
        sender.demand()
    }

    fn push(&self, picture: &Picture, demand: &Demand) {
        let state = &mut *self.state.lock();
        let is_queued = state.sender.push(self.now(), picture, demand);
        state.pictures_dropped += u64::from(!is_queued);
        self.work.notify_one();
    }
}

impl SendingLink {
    fn now(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    async fn pace(&self, outlets: &Outlets, viewer: &Viewer) {
        loop {
            let mut sent_bytes = 0;
            let is_busy = {
                let sender = &mut self.state.lock().sender;
                (0..outlets.count()).for_each(|path| sender.set_open(path, outlets.is_open(path)));
                sender.poll(self.now(), |path, lane, datagram| {
                    sent_bytes += datagram.len();
                    outlets.send(path, if lane == Lane::Base { Port::Media } else { Port::Layers }, datagram);
                });
                sender.is_busy()
            };
            viewer.allotment.charge(sent_bytes);
            if is_busy { sleep(BUSY_TICK).await } else { _ = timeout(IDLE_TICK, self.work.notified()).await }
        }
    }

    fn hear(&self, path: usize, datagram: &[u8]) {
        // A player that shows the base sends RTCP of its own.
        let is_rtcp = datagram.first().is_some_and(|first| first >> 6 == RTP_VERSION);
        let state = &mut *self.state.lock();
        match state.sender.report(self.now(), path, datagram) {
            Ok(()) => self.work.notify_one(),
            Err(_) if is_rtcp => {}
            Err(refusal) => state.refusals[refusal as usize] += 1,
        }
    }

    async fn account(&self, feed: &mut Feed, options: Options) {
        loop {
            sleep(ACCOUNTING_INTERVAL).await;
            let state = &mut *self.state.lock();
            let sender = &mut state.sender;
            let share = feed.viewer.allotment.share().map(|share| share.0 / options.paths as f64);
            sender.set_cap(share.map_or(options.cap, |share| share.min(options.cap)));
            feed.report(Progress {
                at: Instant::now(),
                delivered_bytes: sender.bytes_sent(),
                timeouts: sender.timeouts(),
                lateness: sender.queued_seconds(),
            });
            feed.report_own_coding(sender.bytes_sent(), Bitrate(sender.rate));
            let metrics = feed.viewer.channel.metrics();
            let repairs = std::mem::take(&mut sender.repairs);
            metrics.repairs.iter().zip([repairs.repeats, repairs.parities]).for_each(|(own, count)| own.inc_by(count));
            metrics.count_refusals(std::mem::take(&mut state.refusals));
            metrics.dropped.inc_by(std::mem::take(&mut state.pictures_dropped));
        }
    }
}

/// Returns when the viewer is ended. Its feed is not read: it only lists the link among the viewers.
pub async fn send(mut feed: Feed, outlets: Outlets, options: Options) {
    let sender = Sender::new(options, &mut fastrand::Rng::new());
    let state = Mutex::new(CountedSender { sender, pictures_dropped: 0, refusals: Default::default() });
    let link = Arc::new(SendingLink { state, began: Instant::now(), work: Notify::new() });
    let viewer = feed.viewer.clone();
    let _membership =
        Membership::new(&viewer.channel, viewer.id, link.clone(), super::encoding::run(viewer.channel.clone()));
    tokio::select! {
        () = link.pace(&outlets, &viewer) => {}
        () = outlets.listen(|path, datagram| link.hear(path, datagram)) => {}
        () = link.account(&mut feed, options) => {}
        () = viewer.ended.cancelled() => {}
    }
}
