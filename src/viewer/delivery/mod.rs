//! What a viewer really gets, whatever it was meant to. This file gathers the evidence, and `verdict` judges it.

mod fetching;
mod gets;
mod recent;
mod verdict;

pub use gets::Gets;
pub use recent::{Recent, Treatment};

use super::{Transfer, Viewer};
use crate::channel::{Severity, Signal, Sound};
use gets::Delivery;
use std::time::Instant;
use verdict::Evidence;

impl Viewer {
    pub(super) fn note_treatment(&self, treatment: Treatment) {
        if treatment != Treatment::Untouched {
            self.status.lock().recent.note(treatment, Instant::now());
        }
    }

    fn outage(&self, now: Instant) -> Option<String> {
        let source = self.channel.root();
        if source.has_constant_rate() || source.signal(now) != Signal::Off {
            return None;
        }
        // A moment without pictures is not yet an outage.
        let health = source.health(now);
        let is_playing = matches!(health.condition.severity(), Severity::Fine | Severity::Impaired);
        let cause = health.cause.unwrap_or("nothing comes from the source".into());
        (!is_playing).then_some(cause)
    }

    /// `playback_speed` is none unless it is being played the past.
    pub fn delivery(&self, playback_speed: Option<f64>, now: Instant) -> Delivery {
        if self.transfer != Transfer::Feed {
            let conversion_steps = self.segment_conversion.lock().clone();
            return fetching::judge(self.transfer, self.status(), self.outage(now), &conversion_steps);
        }
        let channel = self.current_channel();
        let picture = channel.timeline.last_entry().and_then(|entry| entry.picture.clone());
        let evidence = Evidence {
            status: self.status(),
            since: self.since,
            max_rate: self.max_rate(),
            outage: self.outage(now).filter(|_| playback_speed.is_none()),
            can_shrink: picture.is_some_and(|picture| picture.frame.outline().is_some()),
            playback_speed,
            is_repacked: self.options.player.sound != Sound::Any,
            conversion_steps: channel.conversion_steps(),
        };
        evidence.judge(now)
    }
}
