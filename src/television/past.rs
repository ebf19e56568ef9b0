//! Keeps the guide's past as far back as each channel's recording reaches, and no further.

use crate::broadcast::{Event, UnixTime, Wording};
use crate::guide::{Edition, Programme, ScheduleKey};
use crate::settings::Settings;
use crate::timeshift::Timeshift;
use crate::timeshift::store::Moment;
use std::collections::HashMap;

pub fn unix_now() -> UnixTime {
    Moment::now().whole_seconds()
}

fn event(programme: Programme) -> Event {
    let wording = |text| Wording { language: None, text };
    Event {
        start: programme.start,
        stop: programme.stop,
        titles: vec![wording(programme.title)],
        descriptions: programme.description.into_iter().map(wording).collect(),
        ..Event::default()
    }
}

/// A provider drops its past days, so what has been recorded of those is copied to the channel's schedule. It waits for the disk.
pub fn keep_past(edition: &Edition, settings: &Settings, timeshift: &Timeshift) {
    let now = unix_now();
    let mut horizons = HashMap::new();
    // A programme that is off the air has no channel, but its recording is its own again when it returns.
    for multiplex in settings.channels.iter().filter(|own| own.programmes.is_some()) {
        let Some(retention) = settings.retention_of(multiplex) else { continue };
        horizons.insert(ScheduleKey::of(multiplex), now.saturating_sub_unsigned(retention.as_secs()));
    }
    for channel in &settings.channels {
        let Some(recorded) = timeshift.recording(&channel.name).and_then(|own| own.index().extent()) else { continue };
        let horizon = recorded.start.whole_seconds();
        let key = ScheduleKey::of(channel);
        for programme in edition.of(channel).provided_alone(horizon..now) {
            edition.schedules.note(key.clone(), channel, event(programme), now);
        }
        horizons.insert(key, horizon);
    }
    edition.schedules.forget_past(&horizons, now);
}
