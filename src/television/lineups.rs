//! Adds a channel to the settings for each programme of each multiplex, and remembers them for the next start.

use super::lineup::{Lineup, Station};
use crate::channel::Census;
use crate::configuration::Supplement;
use crate::settings::{Attribute, ChannelSettings, MOST_CHANNELS, Settings, Text, Textual};
use crate::state::State;
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Instant;
use tracing::warn;

const FILE: &str = "programmes.json";
/// The attribute by which a playlist tells Kodi and others that a channel is `true` radio.
const RADIO: &str = "radio";

pub fn is_listed_as_radio(channel: &ChannelSettings) -> bool {
    channel.attributes.get(RADIO).is_some_and(|value| value.reveal().eq_ignore_ascii_case("true"))
}

pub struct Lineups {
    state: Arc<State>,
    /// By the names of the channels that have `programmes = "all"`.
    all: Mutex<BTreeMap<String, Lineup>>,
}

impl Lineups {
    pub fn open(state: Arc<State>) -> Self {
        let all = state.load(FILE).unwrap_or_else(|fault| {
            warn!(%fault, "the multiplexes' programmes are found anew");
            BTreeMap::new()
        });
        Self { state, all: Mutex::new(all) }
    }

    /// Returns whether the settings must be composed anew.
    pub fn follow(&self, multiplex: &str, census: &Census, now: Instant) -> bool {
        self.all.lock().get_mut(multiplex).is_some_and(|lineup| lineup.follow(census, now))
    }

    /// Whether all that its source has to say has been heard since then.
    pub fn has_settled(&self, multiplex: &str, since: Instant) -> bool {
        self.all.lock().get(multiplex).is_some_and(|lineup| lineup.settled_at.is_some_and(|at| at >= since))
    }

    pub fn has_channels(&self, multiplex: &str) -> bool {
        self.all.lock().get(multiplex).is_some_and(|lineup| !lineup.stations.is_empty())
    }
}

/// What no programme's channel may have.
struct Taken {
    names: HashSet<String>,
    /// Those that the settings state. The operator's word counts for more than the broadcast's.
    numbers: HashSet<String>,
}

impl Taken {
    fn by(channels: &[ChannelSettings]) -> Self {
        let numbers = channels.iter().filter_map(|own| own.number.as_deref().cloned());
        Self { names: channels.iter().map(|own| own.name.0.clone()).collect(), numbers: numbers.collect() }
    }

    fn claim_name(&mut self, wanted: String) -> String {
        let mut name = wanted.clone();
        let mut count = 1;
        while !self.names.insert(name.clone()) {
            count += 1;
            name = format!("{wanted}_{count}");
        }
        name
    }
}

/// It has the multiplex's settings, but for those that concern the source alone, or the whole stream.
fn programme_channel(
    multiplex: &ChannelSettings,
    programme: u16,
    station: &Station,
    taken: &mut Taken,
) -> ChannelSettings {
    let title = station.title.clone().unwrap_or_else(|| format!("{} {programme}", multiplex.title()));
    let mut attributes = multiplex.attributes.clone();
    attributes.remove("tvg-name");
    attributes.extend(Attribute::read("true").ok().filter(|_| station.is_radio).map(|yes| (RADIO.into(), Text(yes))));
    ChannelSettings {
        name: Text(taken.claim_name(multiplex.programme_name(programme))),
        parent: Some(multiplex.name.0.clone()),
        programme: Some(programme),
        programmes: None,
        title: Some(Text(title)),
        number: station.number.clone().filter(|number| !taken.numbers.contains(number)).map(Text),
        group: multiplex.group.clone().or_else(|| multiplex.title.clone()),
        attributes,
        backup: None,
        publish_key: None,
        frigate_camera: None,
        is_stored: false,
        pushes: Vec::new(),
        ..multiplex.clone()
    }
}

/// By the numbers that the broadcast gives them, and then by their programmes'.
fn in_order(lineup: &Lineup) -> Vec<(&u16, &Station)> {
    let parts = |number: &String| number.split('.').map(|part| part.parse().unwrap_or(0)).collect::<Vec<u32>>();
    let mut stations: Vec<_> = lineup.stations.iter().collect();
    stations.sort_by_cached_key(|(_, station)| (station.number.is_none(), station.number.as_ref().map(parts)));
    stations
}

impl Supplement for Lineups {
    fn extend(&self, settings: &mut Settings) {
        let lineups = {
            let mut all = self.all.lock();
            let multiplexes = settings.channels.iter().filter(|own| own.programmes.is_some());
            let kept = multiplexes.map(|own| (own.name.0.clone(), all.remove(&*own.name).unwrap_or_default()));
            *all = kept.collect();
            all.clone()
        };
        self.state.cache(FILE, &lineups);
        if lineups.is_empty() {
            return;
        }
        let mut taken = Taken::by(&settings.channels);
        let mut room = MOST_CHANNELS.saturating_sub(settings.channels.len());
        for channel in std::mem::take(&mut settings.channels) {
            let stations = lineups.get(&*channel.name).map(in_order).unwrap_or_default();
            if stations.len() > room {
                warn!(
                    channel = *channel.name,
                    "some of its programmes are left out; the limit is {MOST_CHANNELS} channels"
                );
            }
            let make = |(&programme, station)| programme_channel(&channel, programme, station, &mut taken);
            let made: Vec<_> = stations.into_iter().take(room).map(make).collect();
            room -= made.len();
            // It must be started before them.
            settings.channels.push(channel);
            settings.channels.extend(made);
        }
    }
}
