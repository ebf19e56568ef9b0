//! A running channel: its recent past, and what is known of its source.

mod census;
pub(super) mod contention;
mod cutting;
mod failover;
pub(super) mod follower;
mod framer;
pub(super) mod headroom;
mod inlet;
pub(super) mod intake;
pub(super) mod ladder;
mod origin;
mod pacer;
mod pull;
pub(super) mod rejoin;
mod work;

use super::Node;
use super::channel_id::ChannelId;
use super::derived::Derivation;
use super::focus::{Detected, Focus};
use super::layered::Links;
use super::metrics::ChannelMetrics;
use super::overload::memory::Reservation;
use super::overload::quota::Quota;
use super::reel::Reel;
use crate::container::{AudioTrack, Choice, Pid, Stream};
use crate::focus::{Layout, Map};
use crate::net::Locator;
use crate::pipeline::live::{Timeline, Unit, Video};
use crate::pipeline::playback::piece;
use crate::settings::{ChannelSettings, PushSettings};
use crate::store::{Moment, Recording};
use crate::video::{FramePool, Size};
use headroom::{Headroom, Time};
use ladder::Ladder;
use origin::{Origin, Role};
use parking_lot::Mutex;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

/// The label of all channels that udpxy's URLs open. No configured name has a slash.
const GROUPS_LABEL: &str = "udp/*";
/// In seconds. A playback waits for its viewer well before that is so far behind.
const PLAYBACK_HISTORY: f64 = 6.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SourceState {
    /// It opens on demand, and nobody is watching.
    #[default]
    Idle,
    /// Neither picture nor sound is coming.
    Silent,
    Live,
    /// The backup has taken over.
    Backup,
}

#[derive(Clone, Default)]
pub struct Status {
    pub state: SourceState,
    /// Why the source and its backup last failed, until each delivers again.
    pub failures: [Option<String>; 2],
    /// What is amiss in the stream that comes.
    pub fault: Option<String>,
    pub video: Option<Video>,
    pub streams: Vec<Stream>,
    /// Whether several programmes come through. None until that can be told.
    pub is_multiplex: Option<bool>,
    /// When the stream last had a fault.
    pub faulted: Option<Instant>,
}

impl Status {
    pub fn error(&self) -> Option<String> {
        self.failures.iter().chain([&self.fault]).flatten().next().cloned()
    }
}

pub struct Channel {
    pub(super) id: ChannelId,
    /// As they were when it started. Its backup and its pushes may have changed since.
    pub settings: ChannelSettings,
    backup: Mutex<Option<Origin>>,
    /// Each ends when it is dropped.
    pub(super) pushes: Mutex<Vec<(PushSettings, DropGuard)>>,
    pub(super) links: Links,
    is_group: bool,
    /// What it is made from, if not from a source.
    parent: Option<Arc<Channel>>,
    /// It is one viewer's playback of a recording, or is made from one. Its readers begin at its start, and miss nothing.
    pub(super) is_playback: bool,
    /// Of a playback: the next unit that its one reader wants.
    read_from: AtomicU64,
    recording: Mutex<Option<Arc<Recording>>>,
    /// What its renditions, playbacks, conversions and HLS segments take, in bytes.
    pub(super) memory: Quota,
    pub(super) counted_pictures: Mutex<Option<Reservation>>,
    /// What is made from it.
    pub(super) derived: Mutex<Vec<(Derivation, Weak<Channel>)>>,
    pub(super) reels: Mutex<Vec<Arc<Reel>>>,
    /// How many of its audience are the node's own readers.
    followers: AtomicIsize,
    pub timeline: Timeline,
    pub pool: FramePool,
    pub focus: Arc<Focus>,
    pub detected: Arc<Detected>,
    pub(super) ladder: Ladder,
    pub(super) headroom: Headroom,
    is_decoding_ahead: AtomicBool,
    /// The last unit whose backlog was looked at.
    warmth_checked: AtomicU64,
    pub(super) status: Mutex<Status>,
    /// A long playlist would swamp Prometheus, so a channel on demand has no series until it is first opened.
    metrics: OnceLock<ChannelMetrics>,
    /// Changes with each unit.
    pub(super) news: watch::Sender<()>,
    /// Its viewers, and when the last one left.
    audience: Mutex<(usize, Option<Instant>)>,
    pub(super) demand: Notify,
    pub(super) restart: Notify,
    /// Cancelled once the first attempt to open the source is over.
    pub(super) tried: CancellationToken,
    pub stopped: CancellationToken,
    /// The one that takes its source in.
    pub(super) task: Mutex<Option<JoinHandle<()>>>,
}

fn backup_of(settings: &ChannelSettings) -> Option<Origin> {
    let programme = settings.backup_programme.map(Choice::Exactly).or(settings.programme.map(Choice::Preferably));
    Some(Origin { role: Role::Backup, locator: settings.backup.as_deref()?.clone(), programme })
}

impl Channel {
    pub(super) fn new(settings: ChannelSettings, is_group: bool, stopped: CancellationToken) -> Self {
        Self {
            id: ChannelId::fresh(),
            focus: Arc::new(Focus::new(settings.auto_focus)),
            detected: Arc::default(),
            backup: Mutex::new(backup_of(&settings)),
            pushes: Mutex::default(),
            links: Links::default(),
            settings,
            is_group,
            parent: None,
            is_playback: false,
            read_from: AtomicU64::default(),
            recording: Mutex::default(),
            memory: Quota::default(),
            counted_pictures: Mutex::default(),
            derived: Mutex::default(),
            reels: Mutex::default(),
            followers: AtomicIsize::default(),
            timeline: Timeline::default(),
            pool: FramePool::default(),
            ladder: Ladder::default(),
            headroom: Headroom::default(),
            is_decoding_ahead: AtomicBool::default(),
            warmth_checked: AtomicU64::default(),
            status: Mutex::default(),
            metrics: OnceLock::new(),
            news: watch::Sender::default(),
            audience: Mutex::default(),
            demand: Notify::new(),
            restart: Notify::new(),
            tried: CancellationToken::new(),
            stopped,
            task: Mutex::default(),
        }
    }

    /// It has the parent's name, series and areas.
    pub(super) fn derived_from(parent: &Arc<Self>) -> Self {
        let settings = ChannelSettings { on_demand: true, ..parent.settings.clone() };
        let own = Self::new(settings, false, parent.stopped.child_token());
        Self {
            parent: Some(parent.clone()),
            focus: parent.focus.clone(),
            detected: parent.detected.clone(),
            is_playback: parent.is_playback,
            ..own
        }
    }

    /// What a detector sees now says nothing of the past.
    pub(super) fn playback_of(source: &Arc<Self>) -> Self {
        Self { is_playback: true, detected: Arc::default(), ..Self::derived_from(source) }
    }

    /// Of the posted areas, or else the detected ones, or else those that it finds.
    pub(super) fn focus_map(&self, layout: Layout) -> Option<Arc<Map>> {
        let detected = if self.focus.has_posted() { None } else { self.detected.map(layout) };
        detected.or_else(|| self.focus.map(layout))
    }

    /// Whether it is being converted, or cut into HLS segments.
    pub(super) fn has_versions(&self) -> bool {
        let is_converted = self.derived.lock().iter().any(|(_, channel)| channel.strong_count() > 0);
        is_converted || !self.reels.lock().is_empty()
    }

    /// `root`, to keep.
    pub(super) fn origin(self: &Arc<Self>) -> Arc<Self> {
        self.parent.as_ref().map_or_else(|| self.clone(), Self::origin)
    }

    pub fn recording(&self) -> Option<Arc<Recording>> {
        self.recording.lock().clone()
    }

    pub(super) fn set_recording(&self, recording: Option<Arc<Recording>>) {
        *self.recording.lock() = recording;
    }

    /// The one with a source that it is made from, or itself.
    pub fn root(&self) -> &Self {
        self.parent.as_deref().map_or(self, Self::root)
    }

    /// A playback keeps only what its reader has yet to get, and what decoding that would need.
    fn playback_lag(&self) -> f64 {
        const MARGIN: f64 = 0.25;
        let next = self.timeline.get(self.read_from.load(Ordering::Relaxed));
        (next.map_or(0.0, |unit| unit.age(Instant::now())) + MARGIN).min(PLAYBACK_HISTORY)
    }

    pub(super) fn note_read(&self, unit: &Unit) {
        if self.is_playback {
            self.read_from.store(unit.number + 1, Ordering::Relaxed);
        }
    }

    /// Whether several programmes come from its source. None until that can be told.
    pub fn is_multiplex(&self) -> Option<bool> {
        self.root().status.lock().is_multiplex
    }

    pub(super) fn publish(&self, node: &Node, units: impl Iterator<Item = Unit>) {
        let lag = match self.is_playback {
            true => self.playback_lag(),
            false if self.is_read() => node.settings().max_lag.as_secs_f64() + 0.5,
            false => 0.0,
        };
        let recording = self.recording();
        for unit in units {
            if let Some(recording) = &recording
                && let Some(piece) = piece(&unit, Moment::now().plus(-unit.age(Instant::now())))
            {
                recording.push(piece);
            }
            self.headroom.advance(unit.seconds, unit.rates.decoding, node.workers.count);
            self.timeline.push(unit, lag);
        }
        node.count_pictures(self);
        self.news.send_replace(());
    }

    /// Of its video, while it is open.
    pub fn picture_size(&self) -> Option<Size> {
        self.timeline.last_entry()?.picture.as_ref()?.frame.outline()?.size
    }

    /// The one that a player of a single track gets.
    pub(super) fn audio_track(&self, language: Option<&str>) -> Option<Pid> {
        let entry = self.timeline.last_entry()?;
        Some(AudioTrack::choose(entry.tables().audio_tracks(entry.picture.as_ref()?.pid), language)?.pid)
    }

    fn primary(&self) -> Origin {
        Origin {
            role: Role::Primary,
            locator: self.settings.source.0.clone(),
            programme: self.settings.programme.map(Choice::Exactly),
        }
    }

    pub(super) fn set_backup(&self, settings: &ChannelSettings) {
        *self.backup.lock() = backup_of(settings);
    }

    /// Returns when it has a stream to give.
    pub async fn delivering(&self) {
        let mut news = self.news.subscribe();
        while self.timeline.newest().is_none() && news.changed().await.is_ok() {}
    }

    /// Returns when it is known whether it is a multiplex.
    pub async fn surveyed(&self) {
        let mut news = self.news.subscribe();
        while self.is_multiplex().is_none() && news.changed().await.is_ok() {}
    }

    /// Returns once its sockets are closed.
    pub(super) async fn stop(&self) {
        self.stopped.cancel();
        let task = self.task.lock().take();
        futures_util::future::OptionFuture::from(task).await;
    }

    /// Returns once a source that others send to can take their packets, or has failed to open.
    pub(super) async fn listening(&self) {
        if !self.settings.on_demand && self.settings.source.listens_on().is_some() {
            self.stopped.run_until_cancelled(self.tried.cancelled()).await;
        }
    }

    /// The multicast group, if a viewer's URL opened this channel.
    pub fn group(&self) -> Option<IpAddr> {
        self.settings.source.endpoint().filter(|_| self.is_group).map(|endpoint| endpoint.address.ip())
    }

    pub fn metrics(&self, node: &Node) -> &ChannelMetrics {
        if let Some(parent) = &self.parent {
            return parent.metrics(node);
        }
        self.metrics.get_or_init(|| {
            let metrics = node.metrics.of_channel(if self.is_group { GROUPS_LABEL } else { &self.settings.name });
            metrics.up.set(self.is_group.into());
            metrics
        })
    }

    /// Groups share a gauge, and one that is silent may be only a viewer's slip, so they always count as up.
    pub(super) fn set_up(&self, node: &Node, is_up: bool) {
        self.metrics(node).up.set((is_up || self.is_group).into());
    }

    pub fn has_metrics(&self) -> bool {
        self.metrics.get().is_some()
    }

    /// The faults of its source so far, by `Fault`.
    pub fn faults(&self) -> [u64; 7] {
        self.metrics.get().map_or([0; 7], |metrics| metrics.faults.each_ref().map(|count| count.get()))
    }

    pub fn status(&self) -> Status {
        self.status.lock().clone()
    }

    /// Whether its pictures are dropped since the CPU cannot recode them in time.
    pub fn lacks_time(&self) -> bool {
        self.headroom.time() == Time::Lacking
    }

    /// With those of the channels that are made from it.
    pub fn viewers(&self) -> usize {
        let derived: Vec<_> = self.derived.lock().iter().filter_map(|(_, channel)| channel.upgrade()).collect();
        let own = self.audience.lock().0.saturating_add_signed(-self.followers.load(Ordering::Relaxed));
        own + derived.iter().map(|channel| channel.viewers()).sum::<usize>()
    }

    /// Its viewers, and the node's own readers.
    pub(super) fn readers(&self) -> usize {
        self.audience.lock().0
    }

    pub(super) fn is_read(&self) -> bool {
        self.readers() > 0
    }

    pub(super) fn is_on_backup(&self) -> bool {
        self.status.lock().state == SourceState::Backup
    }

    /// Whether the source in use is a layered link.
    pub(super) fn is_fed_by_link(&self) -> bool {
        let is_on_backup = self.is_on_backup();
        match &*self.backup.lock() {
            Some(backup) if is_on_backup => matches!(backup.locator, Locator::Layered(_)),
            _ => matches!(*self.settings.source, Locator::Layered(_)),
        }
    }

    pub(super) fn has_layered_push(&self) -> bool {
        self.pushes.lock().iter().any(|(push, _)| matches!(*push.url, Locator::Layered(_)))
    }

    fn count_follower(&self, change: isize) {
        self.followers.fetch_add(change, Ordering::Relaxed);
        self.count_viewer(change);
    }

    pub(super) fn count_viewer(&self, change: isize) {
        let audience = &mut *self.audience.lock();
        *audience = (audience.0.saturating_add_signed(change), Some(Instant::now()));
        self.demand.notify_one();
    }

    /// Keeps it from closing for a moment.
    pub(super) fn touch(&self) {
        self.count_viewer(0);
    }

    fn stop_lingering(&self) {
        self.audience.lock().1 = None;
    }

    pub(super) fn is_wanted(&self, linger: Duration) -> bool {
        let (viewers, left) = *self.audience.lock();
        !self.settings.on_demand || viewers > 0 || left.is_some_and(|left| left.elapsed() < linger)
    }
}
