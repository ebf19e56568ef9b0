//! Congestion control: from what a transport reports to a rate for the next picture.
//!
//! `Controller` sits above a reliable or paced transport, and chooses between the source and *frugal mode*, in which
//! pictures are made smaller to fit a rate. `SharedLink` runs one over several connections.
//! `PathControl` paces datagrams, which have no transport beneath to do so.
//! There is no clock here: `now` is the time since the viewer came.

mod adaptive;
mod classic;
mod delivery;
mod path;
mod shared_link;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use path::{PathControl, Report};
pub use shared_link::{FlowId, SAMPLE_INTERVAL, SharedLink};
pub use window::Window;

use adaptive::Adaptive;
use classic::Classic;
use containers::Bitrate;
use delivery::DeliveryTracker;
use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Law {
    /// Acts on backlog and delivery rate as well as on timeouts.
    #[default]
    Adaptive,
    /// Acts on retransmission timeouts alone.
    Classic,
}

/// The state of a reliable transport at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeliverySample {
    /// Known to have arrived, in or out of order.
    pub delivered_bytes: u64,
    /// Lost, and yet to arrive again.
    pub lost_bytes: u64,
    pub min_rtt: Duration,
    pub rtt: Duration,
    /// Retransmission timeouts so far.
    pub timeouts: u64,
    /// Since the last sample, the receiver's window has held data back.
    pub receiver_limited: bool,
    /// The transport holds back for a moment of its own accord, as BBR does to measure the round trip.
    pub is_probing_rtt: bool,
}

/// What is waiting to be sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    /// The source's rate over the last two seconds, without null packets.
    pub source: Bitrate,
    /// The seconds for which the next picture has waited. It is negative for one that is early.
    pub age: f64,
    /// What the encoder has spent ahead of its rate, as on an I picture, and will win back by itself.
    pub planned_bits: f64,
    /// Pictures are being withheld, so an idle link says nothing about its capacity.
    pub withheld: bool,
    /// Later pictures inherit much from each, so starving a few costs more than draining a queue slowly.
    pub is_inherited: bool,
    /// How much of the source is filler, which no frugal picture has.
    pub filler_share: f64,
    /// It is a key picture of a stream that can only be shed.
    pub opens_shed_gop: bool,
}

enum ActiveLaw {
    Classic(Classic),
    Adaptive(Box<Adaptive>),
    /// It only measures.
    Off,
}

pub struct Controller {
    delivery: DeliveryTracker,
    law: ActiveLaw,
}

impl Controller {
    /// `retraction` is the share of the source's rate that a timeout falls back to.
    pub fn new(law: Law, retraction: f64) -> Self {
        let law = match law {
            Law::Classic => ActiveLaw::Classic(Classic::new(retraction)),
            Law::Adaptive => ActiveLaw::Adaptive(Box::new(Adaptive::new(retraction))),
        };
        Self { delivery: DeliveryTracker::default(), law }
    }

    /// For a viewer who wants the source whatever the link does.
    pub fn off() -> Self {
        Self { delivery: DeliveryTracker::default(), law: ActiveLaw::Off }
    }

    /// The viewer starts, or starts afresh, this far behind live. That is no sign of congestion.
    pub fn start(&mut self, lag_seconds: f64) {
        if let ActiveLaw::Adaptive(law) = &mut self.law {
            law.start(lag_seconds);
        }
    }

    /// Notes that a picture, which had waited for `age_seconds`, was handed to the transport.
    pub fn sent(&mut self, now: Duration, bytes: usize, age_seconds: f64) {
        self.delivery.sent(now.as_secs_f64(), bytes, age_seconds);
    }

    /// Wants a sample before each picture, and as often while the transport takes none.
    pub fn observe(&mut self, now: Duration, sample: &DeliverySample) {
        self.delivery.observe(now.as_secs_f64(), sample);
        match &mut self.law {
            ActiveLaw::Classic(law) => law.observe(sample),
            ActiveLaw::Adaptive(law) => law.observe(now.as_secs_f64(), sample),
            ActiveLaw::Off => {}
        }
    }

    /// How late the oldest picture on its way is already.
    pub fn lateness_seconds(&self, now: Duration) -> f64 {
        self.delivery.lateness(now.as_secs_f64()).unwrap_or(0.0)
    }

    /// The bytes that were handed to the transport, and have yet to arrive.
    pub fn undelivered_bytes(&self) -> usize {
        self.delivery.undelivered_bytes() as usize
    }

    /// The wait in the path's queues that other flows are taken to cause.
    pub fn cross_traffic_delay(&self) -> Duration {
        Duration::from_secs_f64(self.delivery.cross_traffic_delay.max(0.0))
    }

    /// For the next picture. None if the law does not act on the link's rate.
    pub fn window(&self, source: Bitrate) -> Option<Window> {
        self.window_through(source, self.delivery.queue_delay)
    }

    /// The same, to keep the rate through a queue of so many seconds.
    fn window_through(&self, source: Bitrate, queue: f64) -> Option<Window> {
        let ActiveLaw::Adaptive(law) = &self.law else { return None };
        let round_trip = self.delivery.min_rtt();
        Some(match law.capacity() {
            Some(capacity) => Window::for_link(Bitrate(capacity), round_trip, queue),
            None => Window::for_source(source, round_trip, queue),
        })
    }

    pub fn is_frugal(&self) -> bool {
        matches!(&self.law, ActiveLaw::Adaptive(law) if law.capacity().is_some())
    }

    /// Whether the link is long or changing, so that a burst is risky.
    pub fn is_burst_risky(&self, now: Duration) -> bool {
        matches!(&self.law, ActiveLaw::Adaptive(law) if law.is_burst_risky(now.as_secs_f64()))
    }

    /// The rate for the next picture in frugal mode. None if the viewer gets the source.
    pub fn decide(&mut self, now: Duration, load: &Load) -> Option<Bitrate> {
        match &mut self.law {
            ActiveLaw::Classic(law) => law.decide(load.source.0),
            ActiveLaw::Adaptive(law) => law.decide(now.as_secs_f64(), load, &mut self.delivery),
            ActiveLaw::Off => None,
        }
        .map(Bitrate)
    }
}
