//! Reads the tables that name a source's programmes and carry its guide, and reports them from time to time.

use crate::broadcast::{Reader, Scope};
use crate::channel::Channel;
use crate::channel::broadcast_report::{BroadcastReport, Census};
use crate::channel::origin::{Origin, Role};
use containers::{Packet, Tables};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(500);
/// An SDT comes every 2 s, and a NIT every 10 s (ETSI TR 101 211, 4.4). Channels are not kept waiting for the second.
const NAMES_TIME: Duration = Duration::from_millis(2500);
const NUMBERS_TIME: Duration = Duration::from_secs(11);
/// The whole guide is reported again this often, which shows what is still on the air.
const GUIDE_RENEWAL: Duration = Duration::from_mins(10);

pub struct Reporter {
    pub role: Role,
    scope: Scope,
    reader: Reader,
    first_fed: Option<Instant>,
    is_fed: bool,
    reported_at: Instant,
    renewed_at: Instant,
}

impl Reporter {
    pub fn new(channel: &Channel, origin: &Origin, now: Instant) -> Self {
        let scope = match origin.programme {
            // The multiplex's own channel reads its guide.
            _ if channel.multiplex_source().is_some() => Scope::Nobody,
            _ if channel.settings.programmes.is_some() => Scope::AllProgrammes,
            Some(choice) => Scope::Chosen(choice),
            None => Scope::OnlyProgramme,
        };
        let reader = Reader::new(scope);
        Self { role: origin.role, scope, reader, first_fed: None, is_fed: false, reported_at: now, renewed_at: now }
    }

    pub fn push(&mut self, packets: &[u8], tables: &Tables, now: Instant) {
        if self.scope != Scope::Nobody && !packets.is_empty() {
            self.first_fed.get_or_insert(now);
            self.is_fed = true;
            Packet::all(packets).for_each(|packet| self.reader.push(packet, tables));
        }
    }

    pub fn tick(&mut self, channel: &Channel, tables: &Tables, now: Instant) {
        if !self.is_fed || now - self.reported_at < INTERVAL {
            return;
        }
        // While the node is busy, the news waits here.
        let Some(Ok(place)) = channel.context.broadcast_reports.get().map(|reports| reports.try_reserve()) else {
            return;
        };
        let census = self.census(tables, now);
        let events = self.reader.take_events(tables);
        // A source that has stopped at once is still owed its census.
        self.is_fed = self.scope == Scope::AllProgrammes && self.age(now) <= NAMES_TIME;
        self.reported_at = now;
        if census.is_some() || !events.is_empty() {
            place.send(BroadcastReport { channel: channel.settings.name.0.clone(), census, events });
        }
        if now - self.renewed_at > GUIDE_RENEWAL {
            self.renewed_at = now;
            self.reader.forget_guide();
        }
    }

    fn age(&self, now: Instant) -> Duration {
        self.first_fed.map_or(Duration::ZERO, |first| now - first)
    }

    fn census(&self, tables: &Tables, now: Instant) -> Option<Census> {
        if self.scope != Scope::AllProgrammes || tables.association_sections().next().is_none() {
            return None;
        }
        let has_maps = tables.programmes.values().all(|programme| programme.pcr_pid.is_some());
        let has_all = has_maps && self.reader.has_names() && self.reader.has_numbers();
        (has_all || self.age(now) > NAMES_TIME).then(|| Census {
            services: self.reader.services(tables),
            is_complete: has_all || self.age(now) > NUMBERS_TIME,
            is_of_backup: self.role == Role::Backup,
        })
    }
}
