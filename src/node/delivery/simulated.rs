//! A viewer inside the node, behind a simulated bottleneck. All but its socket is as for any other viewer.

use crate::control::{Controller, Sample};
use crate::node::Feed;
use crate::units::Bitrate;
use parking_lot::Mutex;
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(20);
/// The seconds that the bottleneck and the socket hold between them.
const QUEUE: f64 = 0.4;
const ROUND_TRIP: f64 = 0.01;
/// What the link does by itself, over and over: seconds, and its share of the stream's rate.
const SCRIPT: [(f64, f64); 4] = [(4.0, 2.0), (6.0, 0.5), (6.0, 0.2), (4.0, 2.0)];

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
        let mut time = self.began.elapsed().as_secs_f64() % SCRIPT.iter().map(|phase| phase.0).sum::<f64>();
        let phase = SCRIPT.iter().find(|phase| {
            time -= phase.0;
            time < 0.0
        });
        self.chosen.lock().unwrap_or(Bitrate(phase.unwrap_or(&SCRIPT[0]).1 * self.stream_rate.0))
    }

    pub async fn carry(&self, mut feed: Feed) {
        let mut controller = Controller::new(*feed.settings.law, feed.settings.retraction);
        let (mut sent, mut delivered, mut last) = (0.0, 0.0, Instant::now());
        while !feed.viewer.ended.is_cancelled() {
            let bytes_per_second = self.rate().0 / 8.0;
            let has_room = sent - delivered < QUEUE * bytes_per_second;
            let next = tokio::time::timeout(TICK, async {
                if has_room { feed.next().await } else { std::future::pending().await }
            })
            .await;
            let now = Instant::now();
            let seconds = (now - self.began).as_secs_f64();
            delivered =
                (delivered + bytes_per_second * (now - std::mem::replace(&mut last, now)).as_secs_f64()).min(sent);
            controller.observe(
                seconds,
                &Sample { delivered: delivered as u64, least_rtt: ROUND_TRIP, rtt: ROUND_TRIP, ..Sample::default() },
            );
            feed.report(now, delivered as u64, 0, controller.lateness(seconds));
            if let Ok(next) = next {
                let bytes = feed.steer(&next, &mut controller, self.began).await.len();
                controller.sent(self.began.elapsed().as_secs_f64(), bytes, next.unit.age(Instant::now()));
                sent += bytes as f64;
            }
        }
    }
}
