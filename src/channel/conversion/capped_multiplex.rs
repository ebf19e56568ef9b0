//! Holds a channel that is a whole multiplex to a cap. A viewer's own rendition would shrink only one of its programmes.

use super::Derivation;
use super::error::ConversionError;
use super::outlet::Outlet;
use crate::channel::Channel;
use crate::channel::follower::{Demand, Follower, Next};
use crate::channel::multiplex::{self, Composition, Member};
use crate::resources::{Client, Refusal};
use containers::{Bitrate, Choice, Packet, Selector};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use transrate::mux::{MOST_RATE, Shortfall};

/// A source that delivers has shown within this time whether it is a multiplex.
const SURVEY: Duration = Duration::from_millis(1500);
/// The rest of the cap is left for the headers of datagrams.
const STREAM_SHARE: f64 = 0.96;

#[derive(Debug, thiserror::Error)]
pub enum CapError {
    #[error("max_rate: {0}")]
    TooNarrow(Shortfall),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl Channel {
    /// As `is_multiplex`, but it opens a channel on demand, and waits a moment for one that has yet to tell.
    pub async fn find_multiplex(self: &Arc<Self>) -> Option<bool> {
        let root = self.root_owned();
        if root.settings.on_demand || root.timeline.newest().is_some() {
            let _demand = Demand::of(&root);
            _ = tokio::time::timeout(SURVEY, root.stopped.run_until_cancelled(root.surveyed())).await;
        }
        self.is_multiplex()
    }

    /// For a whole multiplex: one with all its programmes, which never takes more than that.
    pub async fn capped(self: &Arc<Self>, cap: Bitrate, client: Option<Client>) -> Result<Arc<Self>, CapError> {
        let bits_per_second = (STREAM_SHARE * cap.min(MOST_RATE).0) as u64;
        let capped = self.convert(Derivation::CappedMultiplex { bits_per_second }, client)?;
        let in_caps = |own: Shortfall| {
            CapError::TooNarrow(Shortfall {
                rate: cap,
                enough: Bitrate((own.enough.0 / STREAM_SHARE / 1e3).ceil() * 1e3),
            })
        };
        capped.on_air().await.map_err(in_caps)?;
        Ok(capped)
    }
}

pub async fn run(parent: &Arc<Channel>, channel: &Arc<Channel>, rate: Bitrate) -> Result<Infallible, ConversionError> {
    let members = vec![Member { channel: parent.clone(), listing: None }];
    let (_sender, composition) =
        watch::channel(Composition { rate, transport_stream_id: 0, keeps_nulls: false, members });
    Ok(multiplex::run(channel, composition).await)
}

/// Gives only the programme whose video adapts, so that the others take nothing of a cap.
pub async fn select(
    parent: &Arc<Channel>,
    outlet: &mut Outlet<'_>,
    number: u16,
) -> Result<Infallible, ConversionError> {
    let mut follower = Follower::new(parent);
    outlet.relays_pictures = true;
    let mut selector = Selector::new(Choice::Exactly(number));
    loop {
        let Next { unit, is_start } = follower.next().await;
        let tables = unit.entry.as_ref().filter(|_| is_start).map_or(&[][..], |entry| &entry.tables);
        if is_start {
            outlet.break_off();
        }
        let mut packets = Vec::new();
        Packet::all(tables).chain(Packet::all(&unit.packets)).for_each(|packet| selector.push(packet, &mut packets));
        outlet.push(&packets);
    }
}
