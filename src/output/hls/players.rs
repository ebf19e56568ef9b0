//! Follows HLS players from one request to the next, so that each is a viewer.

use super::play_time::PlayTimes;
use super::segmenter::TARGET_SECONDS;
use crate::channel::{Channel, ChannelId};
use crate::resources::{Client, Quota, Refusal, Ticket};
use crate::viewer::{EndReason, Fetcher, Pass, Transfer, ViewerOptions, Viewers};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::sleep_until;

/// A player asks for its playlist at least once in a target duration (RFC 8216 6.3.4). After three it has left.
const SILENCE: Duration = Duration::from_secs(3 * TARGET_SECONDS as u64);
/// A session that was ended is refused until it has not asked for so long, which outlasts players' retries.
const SESSION_BAR: Duration = Duration::from_secs(120);
/// With those that are barred.
const MOST_PLAYERS: u64 = 20_000;

/// What tells a player from the others with its token.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Mark {
    /// An account's player is given one in the URLs of `index.m3u8`.
    Session(u64),
    /// Other players have the same URLs, so that caches can serve them.
    Origin { client: Option<Client>, user_agent_hash: u64 },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PlayerKey {
    channel: ChannelId,
    token: Option<String>,
    mark: Mark,
}

impl PlayerKey {
    pub fn new(channel: &Channel, options: &ViewerOptions, mark: Mark) -> Self {
        let token = match &options.pass {
            Pass::Visitor(token) if channel.resources().settings().wants_viewer_token() => token.clone(),
            _ => None,
        };
        Self { channel: channel.id, token, mark }
    }
}

#[derive(Clone)]
pub enum Standing {
    Watching(Arc<Fetcher>),
    /// It must not win its place back by going on as before.
    Barred(EndReason),
}

struct Player {
    standing: Standing,
    heard_at: Instant,
    _place: Ticket,
}

pub struct HlsPlayers {
    viewers: Arc<Viewers>,
    all: Mutex<HashMap<PlayerKey, Player>>,
    places: Quota,
    play_times: Mutex<PlayTimes>,
}

fn bars(reason: EndReason) -> bool {
    matches!(reason, EndReason::Replaced | EndReason::Disconnected | EndReason::AccountChanged)
}

impl HlsPlayers {
    pub fn new(viewers: Arc<Viewers>) -> Self {
        Self { viewers, all: Mutex::default(), places: Quota::default(), play_times: Mutex::default() }
    }

    /// Returns when a player's account may have a segment of so many seconds. False if it has fetched too far ahead.
    pub async fn take_play_time(&self, options: &ViewerOptions, seconds: f64) -> bool {
        let limited = options.account.as_ref().and_then(|account| Some((&account.name, account.max_streams?)));
        let Some((name, streams)) = limited else { return true };
        let patience = Duration::from_secs(TARGET_SECONDS.into());
        let Some(wait) = self.play_times.lock().book(Instant::now(), name, streams, seconds, patience) else {
            return false;
        };
        tokio::time::sleep(wait).await;
        true
    }

    /// Notes a request. None for a player that is not known.
    pub fn hear(&self, key: &PlayerKey) -> Option<Standing> {
        let mut all = self.all.lock();
        let player = all.get_mut(key)?;
        player.heard_at = Instant::now();
        Some(match &player.standing {
            Standing::Watching(own) => own.viewer.end_reason().map_or(player.standing.clone(), Standing::Barred),
            barred => barred.clone(),
        })
    }

    /// For a player that starts again from `index.m3u8`.
    pub fn lift_bar(&self, key: &PlayerKey) {
        let mut all = self.all.lock();
        let is_barred = |player: &Player| match &player.standing {
            Standing::Watching(own) => own.viewer.ended.is_cancelled(),
            Standing::Barred(_) => true,
        };
        if all.get(key).is_some_and(is_barred) {
            all.remove(key);
        }
    }

    /// It becomes a viewer, unless it is known by now.
    pub fn admit(
        self: &Arc<Self>,
        key: PlayerKey,
        channel: Arc<Channel>,
        peer: SocketAddr,
        options: ViewerOptions,
    ) -> Result<Standing, Refusal> {
        let mut all = self.all.lock();
        if let Some(known) = all.get(&key) {
            return Ok(known.standing.clone());
        }
        self.viewers.resources.check_running()?;
        let place = self.places.take(1, MOST_PLAYERS, options.client);
        let place = place.map_err(|_| Refusal::TooManyPlayers);
        let place = place.inspect_err(|refusal| self.viewers.resources.count_refusal(refusal))?;
        let fetcher = Arc::new(self.viewers.admit_fetcher(channel, peer, Transfer::Segments, options));
        let standing = Standing::Watching(fetcher.clone());
        all.insert(key.clone(), Player { standing: standing.clone(), heard_at: Instant::now(), _place: place });
        tokio::spawn(self.clone().follow(key, fetcher));
        Ok(standing)
    }

    async fn await_silence(&self, key: &PlayerKey, silence: Duration) {
        let deadline = || self.all.lock().get(key).map(|player| player.heard_at + silence);
        while let Some(deadline) = deadline().filter(|&deadline| deadline > Instant::now()) {
            sleep_until(deadline.into()).await;
        }
    }

    /// Until it is forgotten.
    async fn follow(self: Arc<Self>, key: PlayerKey, fetcher: Arc<Fetcher>) {
        let viewer = fetcher.viewer.clone();
        tokio::select! {
            () = viewer.ended.cancelled() => {}
            () = self.viewers.resources.stopping.cancelled() => viewer.end(EndReason::NodeStopping),
            () = self.await_silence(&key, SILENCE) => viewer.end(EndReason::Left),
        }
        let reason = viewer.end_reason().filter(|&reason| bars(reason));
        drop(viewer);
        {
            let mut all = self.all.lock();
            let is_own = |player: &&mut Player| matches!(&player.standing, Standing::Watching(own) if Arc::ptr_eq(own, &fetcher));
            let Some(player) = all.get_mut(&key).filter(is_own) else { return };
            let Some(reason) = reason else {
                all.remove(&key);
                return;
            };
            player.standing = Standing::Barred(reason);
        }
        drop(fetcher);
        self.await_silence(&key, if matches!(key.mark, Mark::Session(_)) { SESSION_BAR } else { SILENCE }).await;
        self.lift_bar(&key);
    }
}
