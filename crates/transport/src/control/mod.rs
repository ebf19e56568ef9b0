//! The symbiotic controller: from what the transport says to a rate for the next picture. No I/O, and no clock:
//! every time is an argument, in seconds since the viewer came.

mod adaptive;
mod classic;
mod gauge;
mod late_start;
mod pace;
mod path;
mod rival;
#[cfg(test)]
mod tests;
mod tfrc;
mod unrest;
mod window;

pub use path::{PathControl, Report};
pub use window::Window;

use adaptive::Adaptive;
use classic::Classic;
use containers::Bitrate;
use gauge::Gauge;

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
pub struct Sample {
    /// Bytes that are known to have arrived, in or out of order.
    pub delivered: u64,
    /// Bytes that were lost, and have yet to arrive again.
    pub lost: u64,
    pub least_rtt: f64,
    pub rtt: f64,
    /// Retransmission timeouts so far.
    pub timeouts: u64,
    /// Since the last sample, the receiver's window has held data back.
    pub receiver_limited: bool,
    /// The transport holds back for a moment of its own accord, as BBR does to measure the round trip.
    pub is_resting: bool,
}

/// What is waiting to be sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    /// The source's rate over the last two seconds, without null packets.
    pub source: Bitrate,
    /// How long the next picture has waited.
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

enum Rule {
    Classic(Classic),
    Adaptive(Box<Adaptive>),
    /// It only measures.
    Off,
}

pub struct Controller {
    gauge: Gauge,
    rule: Rule,
}

impl Controller {
    /// `retraction` is the share of the source's rate that a timeout falls back to.
    pub fn new(law: Law, retraction: f64) -> Self {
        let rule = match law {
            Law::Classic => Rule::Classic(Classic::new(retraction)),
            Law::Adaptive => Rule::Adaptive(Box::new(Adaptive::new(retraction))),
        };
        Self { gauge: Gauge::default(), rule }
    }

    /// For a viewer who wants the source whatever the link does.
    pub fn off() -> Self {
        Self { gauge: Gauge::default(), rule: Rule::Off }
    }

    /// The viewer starts, or starts afresh, this far behind live. That is no sign of congestion.
    pub fn start(&mut self, lag: f64) {
        if let Rule::Adaptive(law) = &mut self.rule {
            law.start(lag);
        }
    }

    /// Notes that a picture, which had waited for `age`, was handed to the transport.
    pub fn sent(&mut self, now: f64, bytes: usize, age: f64) {
        self.gauge.sent(now, bytes, age);
    }

    /// Wants a sample before each picture, and as often while the transport takes none.
    pub fn observe(&mut self, now: f64, sample: &Sample) {
        self.gauge.observe(now, sample);
        match &mut self.rule {
            Rule::Classic(law) => law.observe(sample),
            Rule::Adaptive(law) => law.observe(now, sample),
            Rule::Off => {}
        }
    }

    /// How late the oldest picture on its way is already.
    pub fn lateness(&self, now: f64) -> f64 {
        self.gauge.lateness(now).unwrap_or(0.0)
    }

    /// The bytes that were handed to the transport, and have yet to arrive.
    pub fn undelivered(&self) -> usize {
        self.gauge.undelivered() as usize
    }

    /// For the next picture. None if the law does not act on the link's rate.
    pub fn window(&self, source: Bitrate) -> Option<Window> {
        let Rule::Adaptive(law) = &self.rule else { return None };
        let (round_trip, queue) = (self.gauge.least_rtt(), self.gauge.queue);
        Some(match law.capacity() {
            Some(capacity) => Window::for_link(Bitrate(capacity), round_trip, queue),
            None => Window::for_source(source, round_trip, queue),
        })
    }

    pub fn is_frugal(&self) -> bool {
        matches!(&self.rule, Rule::Adaptive(law) if law.capacity().is_some())
    }

    /// Whether the link is long or changing, so that a burst is risky.
    pub fn is_restless(&self, now: f64) -> bool {
        matches!(&self.rule, Rule::Adaptive(law) if law.is_restless(now))
    }

    /// The rate for the next picture in frugal mode, or none in normal mode.
    pub fn decide(&mut self, now: f64, load: &Load) -> Option<Bitrate> {
        match &mut self.rule {
            Rule::Classic(law) => law.decide(load.source.0),
            Rule::Adaptive(law) => law.decide(now, load, &mut self.gauge),
            Rule::Off => None,
        }
        .map(Bitrate)
    }
}
