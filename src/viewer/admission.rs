//! Which viewers a node takes, why it refuses the rest, and whose place a new one takes.

use super::budgets::{Allotment, Group};
use super::feed::Feed;
use super::fetcher::Fetcher;
use super::meter::Meter;
use super::options::ViewerOptions;
use super::pass::cannot_keep_to;
use super::registry::{Viewers, count_visitors};
use super::roll::Listing;
use super::succession::Superseded;
use super::{EndReason, Sharing, Transfer, Viewer};
use crate::channel::Channel;
use crate::resources::{Refusal, Ticket};
use containers::Bitrate;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tracing::info;

/// An output lets go of a viewer that has been ended within this time.
const LEAVING: Duration = Duration::from_secs(2);

type Present = BTreeMap<u64, Arc<Viewer>>;

/// The streams of a newcomer's account that must end for it.
fn displaced_by(options: &ViewerOptions, present: &Present) -> Present {
    let limited = options.account.as_ref().and_then(|account| Some((&account.name, account.max_streams?)));
    let Some((name, most)) = limited else { return Present::new() };
    let newest_first = present.iter().rev().filter(|(_, viewer)| viewer.counted_account() == Some(name));
    newest_first.skip((most as usize).saturating_sub(1)).map(|(&id, viewer)| (id, viewer.clone())).collect()
}

fn staying<'a>(present: &'a Present, displaced: &'a Present) -> impl Iterator<Item = &'a Arc<Viewer>> + Clone {
    present.values().filter(|viewer| !displaced.contains_key(&viewer.id))
}

async fn replace(older: impl Iterator<Item = Arc<Viewer>>) {
    for viewer in older {
        viewer.end(EndReason::Replaced);
        _ = tokio::time::timeout(LEAVING, viewer.left.cancelled()).await;
    }
}

impl Viewers {
    fn check_room(&self, present: &Present, displaced: &Present) -> Result<(), Refusal> {
        let is_reached = |&most: &usize| count_visitors(staying(present, displaced)) >= most;
        self.resources.settings().max_viewers.filter(is_reached).map_or(Ok(()), |most| Err(Refusal::Full(most)))
    }

    /// Whether a new viewer who needs no recoding would be taken.
    pub fn vacancy(&self) -> Result<(), Refusal> {
        self.vacancy_for(&ViewerOptions::default())
    }

    /// The same for one who may take the place of another of its account.
    pub fn vacancy_for(&self, options: &ViewerOptions) -> Result<(), Refusal> {
        self.resources.check_running()?;
        let present = self.roll.present.lock();
        let displaced = displaced_by(options, &present);
        if options.gives_way && !displaced.is_empty() {
            return Err(Refusal::AccountBusy);
        }
        self.check_room(&present, &displaced)
    }

    /// Whether this viewer would be taken now. It is asked before any work is begun for one.
    pub fn check(&self, channel: &Channel, options: &ViewerOptions) -> Result<(), Refusal> {
        self.resources.check_running()?;
        self.check_account_rate(channel, options)?;
        if options.needs_recoding(channel) {
            self.resources.check_cpu()?;
        }
        if options.is_visitor() { self.vacancy_for(options) } else { Ok(()) }
    }

    /// Fails for a channel that cannot be shrunk to the `max_rate` of the viewer's account.
    pub fn check_account_rate(&self, channel: &Channel, options: &ViewerOptions) -> Result<(), Refusal> {
        let cap = options.account.as_ref().and_then(|account| account.cap());
        let passed = cap.filter(|&cap| !options.player.only_listens && cannot_keep_to(channel, cap));
        passed.map_or(Ok(()), |cap| Err(Refusal::OverAccountRate(cap)))
    }

    /// Whether its budgets have room for a viewer at that address. It is asked where `admit` would come too late to say why.
    pub fn check_budgets(&self, channel: &Channel, address: IpAddr, options: &ViewerOptions) -> Result<(), Refusal> {
        let present = self.roll.present.lock();
        let displaced = displaced_by(options, &present);
        self.divider.admit(channel, address, options, staying(&present, &displaced), &displaced).map(drop)
    }

    /// For each request of a player that keeps no connection. It fails if its budgets have no room for a newcomer, which
    /// comes with its options.
    pub fn admit_downloader(&self, address: IpAddr, newcomer: Option<&ViewerOptions>) -> Result<(), Refusal> {
        let present = self.roll.present.lock();
        let displaced = newcomer.map(|options| displaced_by(options, &present)).unwrap_or_default();
        let outcome = self.divider.admit_downloader(address, staying(&present, &displaced), &displaced);
        outcome.inspect_err(|refusal| self.resources.count_refusal(refusal))
    }

    /// Runs `admitting` once that player's older streams have gone, so that they do not count against its new one.
    pub async fn succeed<T>(
        &self,
        player_id: Option<&str>,
        admitting: impl Future<Output = T>,
    ) -> Result<T, Superseded> {
        let Some(player_id) = player_id else { return Ok(admitting.await) };
        let replacing = async {
            let is_own = |viewer: &Arc<Viewer>| viewer.options.player_id.as_deref() == Some(player_id);
            replace(self.all().into_iter().filter(is_own)).await;
            admitting.await
        };
        self.succession.run(player_id, replacing).await
    }

    /// Returns once the streams that this viewer would replace have gone. It is for one that takes a place among
    /// `max_playbacks` before it is admitted.
    pub async fn make_way(&self, options: &ViewerOptions) {
        let displaced = displaced_by(options, &self.roll.present.lock());
        replace(displaced.into_values()).await;
    }

    /// The viewer is listed until its feed is dropped.
    pub fn admit(
        &self,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        options: ViewerOptions,
    ) -> Result<Feed, Refusal> {
        self.try_admit(channel, peer, protocol, options).inspect_err(|refusal| self.resources.count_refusal(refusal))
    }

    fn try_admit(
        &self,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        mut options: ViewerOptions,
    ) -> Result<Feed, Refusal> {
        // An RTSP session may have been set up long ago, under a higher `max_streams`.
        if let Some(account) = &mut options.account
            && let Some(current) = self.resources.settings().accounts_in_force.named(&account.name)
        {
            *account = current.clone();
        }
        self.check(&channel, &options)?;
        let bytes_per_second = channel.bytes_per_second().max(channel.root().bytes_per_second());
        let own_bytes = (options.packing.held_seconds() * bytes_per_second) as u64;
        let memory = self.resources.take_memory(own_bytes, options.client)?;
        let mut present = self.roll.present.lock();
        let displaced = displaced_by(&options, &present);
        if options.is_visitor() {
            self.check_room(&present, &displaced)?;
        }
        let others = staying(&present, &displaced);
        let allotment = self.divider.admit(&channel, peer.ip(), &options, others.clone(), &displaced)?;
        let members =
            |group: &Group| others.filter_map(|own| own.group.as_ref()).filter(|own| own.id == group.id).count();
        let group = self.divider.groups.join(&options, &self.resources.settings(), members)?;
        let focus = options.key.as_deref().map_or_else(Arc::default, |key| self.remember(key));
        let sharing = Sharing { focus, allotment, group };
        let viewer =
            Arc::new(Viewer::new(self.roll.fresh_id(), channel, peer, protocol, Transfer::Feed, options, sharing));
        displaced.values().for_each(|older| older.end(EndReason::Replaced));
        present.insert(viewer.id, viewer.clone());
        drop(present);
        Ok(Feed::new(self.welcome(viewer, Some(memory)), self.metrics.clone()))
    }

    /// For a viewer who takes no feed. Its output has seen to the node's limits.
    pub fn admit_fetcher(
        &self,
        channel: Arc<Channel>,
        peer: SocketAddr,
        transfer: Transfer,
        options: ViewerOptions,
    ) -> Fetcher {
        let protocol = match transfer {
            Transfer::Segments => "hls",
            Transfer::Clip => "clip",
            Transfer::Download | Transfer::Feed => "download",
        };
        let allotment = Allotment::new(self.resources.budgets.path_to(peer.ip()), Bitrate(0.0), false);
        let sharing = Sharing { focus: Arc::default(), allotment, group: None };
        let options = ViewerOptions { player_id: None, ..options };
        let mut present = self.roll.present.lock();
        if transfer.is_stream() {
            displaced_by(&options, &present).values().for_each(|older| older.end(EndReason::Replaced));
        }
        let viewer = Arc::new(Viewer::new(self.roll.fresh_id(), channel, peer, protocol, transfer, options, sharing));
        present.insert(viewer.id, viewer.clone());
        drop(present);
        Fetcher::new(self.welcome(viewer.clone(), None), Meter::new(viewer, self.metrics.clone()))
    }

    /// For one that has just been put on the roll.
    fn welcome(&self, viewer: Arc<Viewer>, memory: Option<Ticket>) -> Listing {
        info!(
            viewer = viewer.id,
            account = viewer.account(),
            channel = *viewer.channel.settings.name,
            peer = %viewer.peer,
            protocol = viewer.protocol,
            "a viewer came"
        );
        self.arrival.notify_one();
        // The settings may have changed since its token was checked.
        viewer.review(&self.resources.settings());
        Listing { roll: self.roll.clone(), viewer, memory }
    }
}
