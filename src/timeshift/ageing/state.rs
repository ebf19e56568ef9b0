//! How far a recording has aged, for the API and the metrics.

use crate::settings::AgeingSettings;
use crate::timeshift::Timeshift;
use crate::timeshift::store::{Moment, Recording};
use std::time::Instant;

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct AgeingState {
    /// In seconds. Null while ageing is off
    shrink_after: Option<f64>,
    shrink_ratio: Option<f64>,
    /// How much of the recording has been shrunk
    pub shrunk_seconds: f64,
    /// How much could not be shrunk, and stays as it is
    pub whole_seconds: f64,
    /// How much is old enough, and waits for its turn
    pub waiting_seconds: f64,
    /// Why the last segment that stays whole does, if there was one since the node started
    left_whole_because: Option<String>,
}

impl Timeshift {
    /// By the settings that are in force.
    pub(super) fn ageing_of(&self, channel: &str) -> Option<AgeingSettings> {
        let settings = self.resources.settings();
        settings.ageing_of(settings.channels.iter().find(|own| own.name.as_str() == channel)?)
    }

    /// What has ended by then is old enough.
    pub(super) fn due_by(&self, ageing: AgeingSettings) -> Moment {
        let mut clock = self.ageing_clock.lock();
        clock.due_by(ageing.after, Instant::now(), Moment::now())
    }

    pub fn ageing_state(&self, channel: &str, recording: &Recording) -> AgeingState {
        let ageing = self.ageing_of(channel);
        let left_whole_because = recording.left_whole_because.lock().map(|cause| cause.to_string());
        let due_by = ageing.map(|own| self.due_by(own));
        let index = recording.index();
        let waiting_ms = due_by.map_or(0, |due_by| index.due_ms(due_by));
        AgeingState {
            shrink_after: ageing.map(|own| own.after.as_secs_f64()),
            shrink_ratio: ageing.map(|own| own.ratio),
            shrunk_seconds: index.shrunk_ms as f64 / 1e3,
            whole_seconds: index.whole_ms as f64 / 1e3,
            waiting_seconds: waiting_ms as f64 / 1e3,
            left_whole_because,
        }
    }
}
