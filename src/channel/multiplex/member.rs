//! Brings one channel's packets to a multiplex, with the focal areas that go with them.

use crate::channel::{Channel, Follower, Moving, Next};
use bytes::Bytes;
use futures_util::Stream;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::focus::{Layout, Map};
use transrate::live::Unit;
use transrate::mux::Listing;

/// A channel is joined no further in its past than so many seconds, since the multiplex would stay that far behind.
const OLDEST_START: f64 = 1.0;
/// Sound and clocks come with the picture, and must not wait for busy workers. The areas then stay where they were.
const LONGEST_AREA_WAIT: Duration = Duration::from_millis(300);

#[derive(Clone)]
pub struct Member {
    pub channel: Arc<Channel>,
    /// None for a whole multiplex.
    pub listing: Option<Listing>,
}

pub struct Delivery {
    /// Some if it does not go on from the last one.
    pub tables: Option<Bytes>,
    pub packets: Bytes,
    pub focus: Option<Arc<Map>>,
}

struct Reader {
    member: Member,
    follower: Follower,
}

impl Member {
    /// It has no end, and keeps the channel open.
    pub(super) fn deliveries(self) -> impl Stream<Item = Delivery> {
        let reader = Reader { follower: Follower::new(&self.channel), member: self };
        futures_util::stream::unfold(reader, |mut reader| async { Some((reader.next().await, reader)) })
    }
}

impl Reader {
    async fn next(&mut self) -> Delivery {
        let mut tables = None;
        loop {
            let Next { unit, is_start } = self.follower.next().await;
            if is_start {
                tables = Some(unit.entry.as_ref().map(|entry| entry.tables.clone()).unwrap_or_default());
            }
            if tables.is_none() || unit.age(Instant::now()) <= OLDEST_START || self.member.channel.is_playback() {
                return Delivery { tables, packets: unit.packets.clone(), focus: self.focus(&unit).await };
            }
        }
    }

    /// The areas of a whole multiplex do not say which programme they are of.
    async fn focus(&self, unit: &Arc<Unit>) -> Option<Arc<Map>> {
        let channel = &self.member.channel;
        let format = unit.description().filter(|_| self.member.listing.is_some())?.format;
        let all: [Arc<dyn Moving>; 2] = [channel.focus.clone(), channel.detected.clone()];
        for areas in all.into_iter().filter(|areas| unit.is_anchor() && areas.awaits(channel.id, unit, true)) {
            let id = channel.id;
            let resources = channel.resources().clone();
            let deadline = unit.due + LONGEST_AREA_WAIT;
            let unit = unit.clone();
            let advancing = tokio::spawn(async move { resources.workers.run(move || areas.advance(id, &unit)).await });
            _ = tokio::time::timeout_at(deadline.into(), advancing).await;
        }
        channel.focus_map(Layout::of(&format))
    }
}
