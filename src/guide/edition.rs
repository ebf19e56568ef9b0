//! The guide as it stands at one time: which of the providers' channels is each of the node's, and what is on there.

use super::document::{Document, ProvidedChannel, Slot};
use super::providers::sources;
use super::schedule::Schedule;
use super::schedules::Schedules;
use super::xmltv::first_text;
use crate::broadcast::{Event, UnixTime};
use crate::settings::{ChannelSettings, Settings};
use std::ops::Range;
use std::sync::Arc;

/// What both the playlist and the guide know a channel by. It has nothing that either would have to change.
pub fn guide_id(channel: &ChannelSettings) -> String {
    plain(channel.tvg_id.as_ref().unwrap_or(&channel.name)).replace('"', "'")
}

/// As one line, of characters that XML allows.
pub fn plain(text: &str) -> String {
    text.replace(|own: char| own.is_control() || matches!(own, '\u{2028}' | '\u{2029}' | '\u{FFFE}' | '\u{FFFF}'), " ")
}

/// An entry of the guide.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Programme {
    pub title: String,
    pub description: Option<String>,
    /// In Unix seconds.
    pub start: i64,
    pub stop: i64,
}

impl From<&Event> for Programme {
    fn from(event: &Event) -> Self {
        Self {
            title: event.titles.first().map(|own| own.text.clone()).unwrap_or_default(),
            description: event.descriptions.first().map(|own| own.text.clone()),
            start: event.start,
            stop: event.stop,
        }
    }
}

/// One of a provider's channels.
#[derive(Clone)]
pub struct Provided {
    pub document: Arc<Document>,
    pub place: usize,
}

impl Provided {
    pub fn channel(&self) -> &ProvidedChannel {
        &self.document.channels()[self.place]
    }

    /// It waits for the disk.
    pub fn programme(&self, slot: &Slot) -> Option<Programme> {
        let xml = String::from_utf8(self.document.read(slot.place).ok()?).ok()?;
        let title = first_text(&xml, "title")?;
        Some(Programme { title, description: first_text(&xml, "desc"), start: slot.start, stop: slot.stop })
    }
}

/// One channel's part of the guide.
#[derive(Default)]
pub struct ChannelGuide {
    pub provided: Option<Provided>,
    pub schedule: Option<Arc<Schedule>>,
}

impl ChannelGuide {
    /// The broadcast's, for the times that the provider says nothing of.
    pub fn events(&self, period: Range<UnixTime>) -> impl Iterator<Item = &Event> {
        let is_provided = |event: &Event| {
            let middle = event.start.midpoint(event.stop);
            self.provided.as_ref().is_some_and(|own| own.channel().during(middle..middle + 1).next().is_some())
        };
        self.schedule.iter().flat_map(move |own| own.during(period.clone())).filter(move |event| !is_provided(event))
    }

    /// The first so many that are on at some time in the period. It waits for the disk.
    pub fn between(&self, period: Range<UnixTime>, most: usize) -> Vec<Programme> {
        let mut all: Vec<_> = self.events(period.clone()).take(most).map(Programme::from).collect();
        if let Some(provided) = &self.provided {
            all.extend(provided.channel().during(period).take(most).filter_map(|slot| provided.programme(slot)));
        }
        all.sort_by_key(|programme| programme.start);
        all.truncate(most);
        all
    }

    /// The provider's, for the times that the schedule says nothing of. It waits for the disk.
    pub fn provided_alone(&self, period: Range<UnixTime>) -> Vec<Programme> {
        let Some(provided) = &self.provided else { return Vec::new() };
        let is_scheduled = |slot: &Slot| {
            let middle = slot.start.midpoint(slot.stop);
            self.schedule.as_ref().is_some_and(|own| own.during(middle..middle + 1).next().is_some())
        };
        let unscheduled =
            provided.channel().during(period).filter(|slot| slot.stop > slot.start && !is_scheduled(slot));
        unscheduled.filter_map(|slot| provided.programme(slot)).collect()
    }

    /// It waits for the disk.
    pub fn now_and_next(&self, time: UnixTime) -> [Option<Programme>; 2] {
        let first_in = |period| self.between(period, 2);
        let now = first_in(time..time + 1).pop();
        [now, first_in(time..UnixTime::MAX).into_iter().find(|programme| programme.start > time)]
    }
}

pub struct Edition {
    pub documents: Vec<Arc<Document>>,
    pub schedules: Arc<Schedules>,
}

impl Edition {
    pub fn of(&self, channel: &ChannelSettings) -> ChannelGuide {
        ChannelGuide { provided: self.provided(channel), schedule: self.schedules.of(channel) }
    }

    /// Whether providers are named, but neither they nor a broadcast have given anything.
    pub fn is_missing(&self, settings: &Settings) -> bool {
        let has_schedule = |channel| self.schedules.of(channel).is_some();
        self.documents.is_empty() && !sources(settings).is_empty() && !settings.channels.iter().any(has_schedule)
    }

    /// The first of those that `find` finds that has programmes, or else the first.
    pub fn best(&self, find: impl Fn(&Document) -> Option<usize>) -> Option<Provided> {
        let found = self.documents.iter().filter_map(|own| Some(Provided { place: find(own)?, document: own.clone() }));
        found.min_by_key(|provided| provided.channel().slots.is_empty())
    }

    /// By its id, or else by its names, as players do.
    fn provided(&self, channel: &ChannelSettings) -> Option<Provided> {
        let id = channel.tvg_id.as_ref().unwrap_or(&channel.name);
        let guide_name = channel.attributes.get("tvg-name").map(|name| name.reveal());
        let mut names = [Some(id.as_str()), guide_name, Some(channel.title())].into_iter().flatten();
        self.best(|document| document.with_id(id)).or_else(|| names.find_map(|name| self.best(|own| own.named(name))))
    }
}
