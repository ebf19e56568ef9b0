//! A viewer inside the node, behind a simulated bottleneck. All but its socket is as for any other viewer.

use crate::viewer::{ControlLoop, Feed, Feedback, Link};
use containers::Bitrate;
use parking_lot::Mutex;
use std::io;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use transport::control::DeliverySample;

const TICK: Duration = Duration::from_millis(20);
/// The seconds that the bottleneck and the socket hold between them.
const QUEUE_SECONDS: f64 = 0.4;
const ROUND_TRIP: Duration = Duration::from_millis(10);
/// What the link does by itself, over and over.
const SCRIPT: [Phase; 4] = [
    Phase { seconds: 4.0, share: 2.0 },
    Phase { seconds: 6.0, share: 0.5 },
    Phase { seconds: 6.0, share: 0.2 },
    Phase { seconds: 4.0, share: 2.0 },
];

struct Phase {
    seconds: f64,
    /// The link's rate over the stream's.
    share: f64,
}

fn scripted_share(elapsed: Duration) -> f64 {
    let mut seconds = elapsed.as_secs_f64() % SCRIPT.iter().map(|phase| phase.seconds).sum::<f64>();
    for phase in &SCRIPT {
        if seconds < phase.seconds {
            return phase.share;
        }
        seconds -= phase.seconds;
    }
    SCRIPT[0].share
}

/// It is empty unless the node runs under `avtd demo`.
#[derive(Default)]
pub struct Demo {
    pub link: OnceLock<SimulatedLink>,
}

pub struct SimulatedLink {
    pub viewer: u64,
    began: Instant,
    pub stream_rate: Bitrate,
    /// It overrides the script.
    pub chosen: Mutex<Option<Bitrate>>,
}

impl SimulatedLink {
    pub fn new(viewer: u64, stream_rate: Bitrate) -> Self {
        Self { viewer, began: Instant::now(), stream_rate, chosen: Mutex::default() }
    }

    pub fn rate(&self) -> Bitrate {
        self.chosen.lock().unwrap_or(Bitrate(scripted_share(self.began.elapsed()) * self.stream_rate.0))
    }

    pub async fn carry(&self, feed: Feed) {
        let queue = Bottleneck { link: self, sent_bytes: 0.0, delivered_bytes: 0.0, observed_at: Instant::now() };
        let mut control = ControlLoop::new(feed, queue);
        while !control.feed.viewer.ended.is_cancelled() {
            let has_room = control.link.has_room();
            let waiting = async { if has_room { control.next().await } else { std::future::pending().await } };
            let next = tokio::time::timeout(TICK, waiting).await;
            if control.observe(Instant::now()).is_err() {
                return;
            }
            if let Ok(next) = next {
                let bytes = control.take(&next).await.len();
                control.sent(bytes, Some(&next.unit));
                control.link.sent_bytes += bytes as f64;
            }
        }
    }
}

struct Bottleneck<'a> {
    link: &'a SimulatedLink,
    sent_bytes: f64,
    delivered_bytes: f64,
    observed_at: Instant,
}

impl Bottleneck<'_> {
    fn has_room(&self) -> bool {
        8.0 * (self.sent_bytes - self.delivered_bytes) < QUEUE_SECONDS * self.link.rate().0
    }
}

impl Link for Bottleneck<'_> {
    fn feedback(&mut self, now: Instant) -> io::Result<Feedback> {
        let carried_bytes = self.link.rate().0 / 8.0 * (now - self.observed_at).as_secs_f64();
        self.observed_at = now;
        self.delivered_bytes = (self.delivered_bytes + carried_bytes).min(self.sent_bytes);
        let delivery = DeliverySample {
            delivered_bytes: self.delivered_bytes as u64,
            min_rtt: ROUND_TRIP,
            rtt: ROUND_TRIP,
            ..DeliverySample::default()
        };
        Ok(Feedback { delivery, ..Feedback::default() })
    }
}
