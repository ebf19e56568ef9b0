//! Whether a channel's source is sending now. A player asks when its picture stops.

use super::Channel;
use super::status::SourceState;
use std::time::Instant;

/// A source counts as off after so many seconds with no picture, or after so many pictures' time if that is longer.
const LONGEST_SILENCE: f64 = 1.0;
const MOST_MISSED_PICTURES: f64 = 2.5;
/// A live source has a picture among so many of its newest units.
const UNITS_SEARCHED: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    On,
    Off,
    /// It opens on demand, and is closed or still opening.
    Idle,
}

impl Channel {
    pub fn signal(&self, now: Instant) -> Signal {
        let status = self.status();
        let is_opening = self.settings.on_demand && self.timeline.newest().is_none() && status.error().is_none();
        if status.state == SourceState::Idle || is_opening {
            return Signal::Idle;
        }
        let has_pictures = self.timeline.last_entry().is_some_and(|entry| entry.picture.is_some());
        let mut units = self.timeline.newest_first().take(UNITS_SEARCHED);
        let newest = units.find(|unit| !unit.is_stub && (unit.picture.is_some() || !has_pictures));
        let is_fresh = newest.is_some_and(|unit| {
            let picture_seconds = if has_pictures { unit.seconds } else { 0.0 };
            unit.age(now) <= LONGEST_SILENCE.max(MOST_MISSED_PICTURES * picture_seconds)
        });
        // Tables and null packets make units too.
        let has_content = has_pictures || status.state != SourceState::Silent;
        if is_fresh && has_content { Signal::On } else { Signal::Off }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::{Channels, Owner};
    use crate::metrics::Metrics;
    use crate::resources::{Resources, Workers};
    use crate::settings::ChannelSettings;
    use crate::source::SourceUrl;
    use std::sync::Arc;
    use std::time::Duration;
    use test_support::media;
    use transrate::live::units_of;

    #[tokio::test]
    async fn a_source_is_off_after_a_second_with_no_picture_or_later_if_its_pictures_are_slow() {
        for (frame_rate, last_on_ms) in [(25, 1000), (1, 2500)] {
            let metrics = Metrics::new().unwrap();
            let resources = Arc::new(Resources::new(Workers::start(1).unwrap(), &metrics).unwrap());
            let channels = Channels::new(resources, &metrics).unwrap();
            let source = SourceUrl::File("/".into());
            let settings = ChannelSettings { on_demand: true, ..ChannelSettings::new("tv", source) };
            let channel = channels.upsert(Owner::Settings, &settings, None).await.channel;
            let arrival = Instant::now();
            assert_eq!(channel.signal(arrival), Signal::Idle);

            channel.stopped.cancel();
            channel.status.lock().state = SourceState::Live;
            let clip = media::clip(4.0, &format!("-s 176x144 -r {frame_rate} -c:v libx264 -preset ultrafast -an"));
            units_of(&clip).into_iter().for_each(|unit| channel.timeline.push(unit.due_at(arrival), 60.0));
            let after = |ms| channel.signal(arrival + Duration::from_millis(ms));
            assert_eq!([after(last_on_ms - 10), after(last_on_ms + 10)], [Signal::On, Signal::Off], "{frame_rate}");
        }
    }
}
