//! Chooses a player's version with its cap in mind. A viewer's own rendition shrinks only one programme, so it cannot hold a
//! cap on a whole multiplex.

use super::Derivation;
use super::plan::{Player, Sound};
use super::version::{Unplayable, Version};
use crate::channel::Channel;
use crate::channel::follower::Demand;
use crate::resources::Client;
use containers::{Bitrate, Programme};
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::mux::{MOST_RATE, Shortfall};

/// A source that delivers has shown within this time whether it is a multiplex.
const SURVEY: Duration = Duration::from_millis(1500);
/// A tuner may take this long to deliver, and is looked at so often meanwhile.
const OPENING: Duration = Duration::from_secs(5);
const OPENING_TICK: Duration = Duration::from_millis(50);
/// The work grows with the rate, used or not. So a cap counts as no more than about this many times what the source takes,
/// or else as so many bits a second.
const MOST_SOURCE_RATES: f64 = 4.0;
const LEAST_AMPLE_RATE: u64 = 1 << 25;
/// The rest of the cap is left for the headers of datagrams.
const STREAM_SHARE: f64 = 0.96;

#[derive(Debug, thiserror::Error)]
pub enum VersionError {
    #[error("max_rate: {0}")]
    TooNarrow(Shortfall),
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
}

impl Channel {
    /// The channel itself, if that will do. It may wait for a source that opens on demand.
    pub async fn version_for(self: &Arc<Self>, player: &Player, client: Option<Client>) -> Result<Version, Unplayable> {
        self.version_or_shortfall(player, client).await.map_err(|error| match error {
            VersionError::TooNarrow(_) => Unplayable::Silent(error.to_string()),
            VersionError::Unplayable(unplayable) => unplayable,
        })
    }

    /// The same, for an output that can tell its viewer that the fault is the cap's.
    pub async fn version_or_shortfall(
        self: &Arc<Self>,
        player: &Player,
        client: Option<Client>,
    ) -> Result<Version, VersionError> {
        let Some(cap) = player.max_rate else { return Ok(self.playable_version(player, client).await?) };
        if self.find_multiplex().await != Some(true) {
            let mut version = self.playable_version(player, client).await?;
            version.rely_on_one_programme(self, player);
            return Ok(version);
        } else if player.takes_one_programme || player.sound != Sound::Any {
            return Ok(self.adapting_programme(client).await?.playable_version(player, client).await?);
        }
        let version = self.playable_version(player, client).await?;
        Ok(Version { channel: version.channel.capped(cap, client).await?, ..version })
    }

    /// As `is_multiplex`, but it opens a channel on demand, and waits a moment for one that has yet to tell.
    async fn find_multiplex(self: &Arc<Self>) -> Option<bool> {
        let root = self.root_owned();
        if root.settings.on_demand || root.timeline.newest().is_some() {
            let _demand = Demand::of(&root);
            let opened_by = Instant::now() + OPENING;
            let is_opening =
                || root.timeline.newest().is_none() && root.outage().is_none() && !root.stopped.is_cancelled();
            while root.settings.source.server().is_some() && is_opening() && Instant::now() < opened_by {
                tokio::time::sleep(OPENING_TICK).await;
            }
            _ = tokio::time::timeout(SURVEY, root.stopped.run_until_cancelled(root.surveyed())).await;
        }
        self.is_multiplex()
    }

    /// For a player that takes one picture and one sound.
    async fn adapting_programme(self: &Arc<Self>, client: Option<Client>) -> Result<Arc<Self>, Unplayable> {
        let entry = self.fresh_entry().await?;
        let video = entry.picture.as_ref().map(|picture| picture.pid);
        let has_video = |programme: &Programme| programme.streams.iter().any(|stream| Some(stream.pid) == video);
        match entry.tables().programmes.iter().find(|(_, programme)| has_video(programme)) {
            Some((&number, _)) => Ok(self.convert(Derivation::Programme(number), client)?),
            None => Ok(self.clone()),
        }
    }

    /// With all its programmes.
    async fn capped(self: &Arc<Self>, cap: Bitrate, client: Option<Client>) -> Result<Arc<Self>, VersionError> {
        // It is rounded, so that viewers with high caps share one.
        let ample =
            self.timeline.newest().map(|unit| ((MOST_SOURCE_RATES * unit.rates.whole.0) as u64).next_power_of_two());
        let bits_per_second =
            ((STREAM_SHARE * cap.min(MOST_RATE).0) as u64).min(ample.unwrap_or(u64::MAX).max(LEAST_AMPLE_RATE));
        let capped = self.convert(Derivation::CappedMultiplex { bits_per_second }, client).map_err(Unplayable::from)?;
        let as_cap = |enough: Bitrate| Bitrate((enough.0 / STREAM_SHARE / 1e3).ceil() * 1e3);
        let refusal = |own: Shortfall| VersionError::TooNarrow(Shortfall { rate: cap, enough: as_cap(own.enough) });
        capped.on_air().await.map_err(refusal)?;
        Ok(capped)
    }
}
