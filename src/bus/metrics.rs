//! The series of the bus.

use super::Rejection;
use crate::metrics::Metrics;
use crate::net::mqtt::Publication;
use prometheus::{IntCounter, IntGaugeVec, Result};

struct Traffic {
    messages: IntCounter,
    bytes: IntCounter,
}

impl Traffic {
    fn count(&self, publication: &Publication) {
        self.messages.inc();
        self.bytes.inc_by((publication.topic.len() + publication.payload.len()) as u64);
    }
}

pub struct BusMetrics {
    up: IntGaugeVec,
    refusals: IntGaugeVec,
    sent: Traffic,
    received: Traffic,
    /// By `Rejection`.
    ignored: [IntCounter; 5],
}

impl BusMetrics {
    pub fn new(metrics: &Metrics) -> Result<Self> {
        let counters = |name, help, label| metrics.counters(name, help, &[label]);
        let messages = counters("bus_messages_total", "Messages to and from the broker.", "direction")?;
        let bytes = counters("bus_bytes_total", "The topics and payloads of those messages.", "direction")?;
        let traffic = |direction| Traffic {
            messages: messages.with_label_values(&[direction]),
            bytes: bytes.with_label_values(&[direction]),
        };
        let ignored = counters("bus_ignored_total", "Messages from the broker that were not used.", "reason")?;
        let up = metrics.gauges(
            "bus_up",
            "Whether each client that the settings call for is connected to the broker.",
            &["client"],
        )?;
        let refusals = metrics.gauges(
            "bus_refused_subscriptions",
            "Subscriptions that the broker refuses to each connected client.",
            &["client"],
        )?;
        Ok(Self {
            up,
            refusals,
            sent: traffic("sent"),
            received: traffic("received"),
            ignored: Rejection::NAMES.map(|reason| ignored.with_label_values(&[reason])),
        })
    }

    /// None for a client that is no longer wanted.
    pub fn set_up(&self, client: &str, is_up: Option<bool>) {
        match is_up {
            Some(is_up) => {
                self.up.with_label_values(&[client]).set(is_up.into());
                self.set_refusals(client, 0);
            }
            None => {
                _ = self.up.remove_label_values(&[client]);
                _ = self.refusals.remove_label_values(&[client]);
            }
        }
    }

    pub fn set_refusals(&self, client: &str, count: usize) {
        self.refusals.with_label_values(&[client]).set(count as i64);
    }

    pub fn is_up(&self, client: &str) -> bool {
        self.up.with_label_values(&[client]).get() == 1
    }

    pub fn count_sent(&self, publication: &Publication) {
        self.sent.count(publication);
    }

    pub fn count_received(&self, publication: &Publication) {
        self.received.count(publication);
    }

    pub fn count_ignored(&self, rejection: Rejection) {
        self.ignored[rejection as usize].inc();
    }
}
