//! The schedules of all channels. They are kept in the state folder, since recordings outlast a restart too.

use super::schedule::Schedule;
use crate::broadcast::{Event, UnixTime};
use crate::settings::ChannelSettings;
use crate::state::State;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use tracing::warn;

const FILE: &str = "schedules.json";
/// Of all. A week of one programme with long descriptions takes about 0.3 MB.
const MOST_BYTES: usize = 128 << 20;

/// A programme's events may come before its channel is made, so they are kept under the channel that has the source.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub struct ScheduleKey {
    pub channel: String,
    pub programme: Option<u16>,
}

impl ScheduleKey {
    pub fn of(channel: &ChannelSettings) -> Self {
        Self { channel: channel.parent.as_ref().unwrap_or(&channel.name).clone(), programme: channel.programme }
    }

    /// Its own, or else its multiplex's.
    fn horizon(&self, horizons: &HashMap<Self, UnixTime>) -> Option<UnixTime> {
        let multiplex = Self { channel: self.channel.clone(), programme: None };
        horizons.get(self).or(horizons.get(&multiplex)).copied()
    }
}

#[derive(Clone, Default)]
struct Kept {
    /// A checksum of the source's URL.
    source: u32,
    schedule: Arc<Schedule>,
}

#[derive(Deserialize, Serialize)]
struct Saved<S> {
    #[serde(flatten)]
    key: ScheduleKey,
    source: u32,
    events: S,
}

#[derive(Default)]
struct All {
    by_key: BTreeMap<ScheduleKey, Kept>,
    bytes: usize,
}

impl All {
    fn count_bytes(&mut self) {
        self.bytes = self.by_key.values().map(|kept| kept.schedule.bytes()).sum();
    }
}

fn source_checksum(channel: &ChannelSettings) -> u32 {
    crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(channel.source.with_secrets().as_bytes())
}

pub struct Schedules {
    state: Arc<State>,
    all: Mutex<All>,
}

impl Schedules {
    pub fn open(state: Arc<State>) -> Self {
        let saved: Vec<Saved<Schedule>> = state.load(FILE).unwrap_or_else(|fault| {
            warn!(%fault, "the broadcasts' guide is gathered anew");
            Vec::new()
        });
        let kept = |own: Saved<Schedule>| (own.key, Kept { source: own.source, schedule: Arc::new(own.events) });
        let mut all = All { by_key: saved.into_iter().map(kept).collect(), bytes: 0 };
        all.count_bytes();
        Self { state, all: Mutex::new(all) }
    }

    pub fn of(&self, channel: &ChannelSettings) -> Option<Arc<Schedule>> {
        Some(self.all.lock().by_key.get(&ScheduleKey::of(channel))?.schedule.clone())
    }

    /// `channel` is the one that it came on. Past the limit, it takes the place of its schedule's oldest.
    pub fn note(&self, key: ScheduleKey, channel: &ChannelSettings, event: Event, now: UnixTime) {
        let All { by_key, bytes } = &mut *self.all.lock();
        let kept = by_key.entry(key).or_insert_with(|| Kept { source: source_checksum(channel), ..Kept::default() });
        let schedule = Arc::make_mut(&mut kept.schedule);
        let of_others = *bytes - schedule.bytes();
        schedule.note(event, now);
        schedule.shrink_to(MOST_BYTES.saturating_sub(of_others));
        *bytes = of_others + schedule.bytes();
    }

    /// Forgets the schedules of channels that have gone, and what was to come on a source that has been replaced.
    pub fn follow_channels(&self, channels: &[ChannelSettings], now: UnixTime) {
        let by_name: HashMap<_, _> = channels.iter().map(|channel| (&channel.name.0, channel)).collect();
        let mut all = self.all.lock();
        all.by_key.retain(|key, kept| {
            let Some(&channel) = by_name.get(&key.channel) else { return false };
            let source = source_checksum(channel);
            if std::mem::replace(&mut kept.source, source) != source {
                Arc::make_mut(&mut kept.schedule).forget_future(now);
            }
            channel.programmes.is_some() || channel.programme == key.programme
        });
        all.count_bytes();
    }

    /// `horizons` says how far back each is wanted. Any other keeps what has not ended.
    pub fn forget_past(&self, horizons: &HashMap<ScheduleKey, UnixTime>, now: UnixTime) {
        let mut all = self.all.lock();
        all.by_key.retain(|key, kept| {
            Arc::make_mut(&mut kept.schedule).forget_past(key.horizon(horizons).map_or(now, |own| own.min(now)), now);
            kept.schedule.bytes() > 0
        });
        all.count_bytes();
    }

    /// It waits for the disk.
    pub fn save(&self) {
        let by_key = self.all.lock().by_key.clone();
        let saved =
            by_key.iter().map(|(key, kept)| Saved { key: key.clone(), source: kept.source, events: &*kept.schedule });
        self.state.cache(FILE, &saved.collect::<Vec<_>>());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_programme_that_is_off_the_air_keeps_its_past_as_long_as_its_multiplex_records() {
        let key = |channel: &str, programme| ScheduleKey { channel: channel.into(), programme };
        let horizons = HashMap::from([(key("tv", None), 100), (key("tv", Some(1)), 500)]);
        let asked = [key("tv", Some(1)), key("tv", Some(2)), key("other", Some(2))];
        assert_eq!(asked.map(|own| own.horizon(&horizons)), [Some(500), Some(100), None]);
    }
}
