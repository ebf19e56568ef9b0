//! A running channel: the last seconds of its stream, and who reads them.
//!
//! `registry` starts and stops channels. `intake` fills one from its source, `conversion` makes one from another, and
//! `multiplex` one from several. Viewers and outputs read its `timeline`, and have pictures recoded through `work`.

mod audience;
mod broadcast_report;
mod contention;
mod context;
mod conversion;
mod focus;
mod follower;
mod g711;
mod headroom;
mod health;
mod id;
mod intake;
mod ladder;
mod lateness;
mod links;
mod memory;
mod metrics;
mod mode;
mod multiplex;
mod need;
mod origin;
mod publishing;
mod registry;
mod signal;
mod sound_reader;
mod status;
mod work;

pub use broadcast_report::{BroadcastReport, Census};
pub use conversion::{
    ClipSound, KeyPictures, OpusPacket, Outlet, Permit, Player, Sound, SourceWatch, Unplayable, Version, VersionError,
};
pub use focus::{Focus, Moving};
pub use follower::{Demand, Follower, Next, Watching};
pub use headroom::Time;
pub use health::{Condition, Health, Severity};
pub use id::ChannelId;
#[cfg(any(test, fuzzing))]
pub use intake::OverlapFilter;
pub use ladder::Claim;
pub use lateness::{CatchUp, Lateness};
pub use links::{LayeredLink, Membership};
pub use memory::{Pressure, UNIT_OVERHEAD};
pub use mode::ViewerMode;
pub use multiplex::{MultiplexReport, Muxes};
pub use need::Need;
pub use publishing::Publishers;
pub use registry::Channels;
pub use signal::Signal;
pub use sound_reader::SoundReader;
pub use status::{Outage, SourceState};
pub use work::Warmth;

use crate::resources::Resources;
use crate::settings::ChannelSettings;
use audience::Audience;
use codecs::{FramePool, Size};
use containers::{AudioTrack, Codec, Pid};
use context::Context;
use conversion::{Conversions, OpusFeeds};
use focus::Detected;
use g711::G711Feed;
use health::Tries;
use intake::SourceControl;
use links::Links;
use memory::ChannelMemory;
use metrics::ChannelMetrics;
use multiplex::MultiplexReports;
use parking_lot::Mutex;
use status::Status;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use transrate::focus::{Layout, Map, SeenArea};
use transrate::live::{Timeline, Unit};
use work::Recoding;

/// The label of all channels that udpxy's URLs open. No configured name has a slash.
const GROUPS_LABEL: &str = "udp/*";
/// In seconds. A playback waits for its viewer well before that is so far behind.
const PLAYBACK_HISTORY: f64 = 6.0;

/// Who has put a channel in the registry, and will take it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Settings,
    /// A viewer has named a multicast group in one of udpxy's URLs.
    Udpxy,
}

/// Where a channel's stream comes from.
pub enum Kind {
    Source(Owner),
    /// One programme of this channel's source, which has `programmes = "all"`.
    Programme(Arc<Channel>),
    /// Another channel's, with its video or its sound in another form.
    Conversion(Arc<Channel>),
    /// Another channel's recording, played for one viewer.
    Playback(Arc<Channel>),
    /// Those of several channels, at one constant rate.
    Multiplex,
}

/// What keeps a channel's stream beyond its timeline.
pub trait Recorder: Send + Sync {
    /// It must not wait.
    fn record(&self, unit: &Unit, areas: Vec<SeenArea>);
}

pub struct Channel {
    pub id: ChannelId,
    kind: Kind,
    /// As they were when it started. Its backup and its pushes may have changed since.
    pub settings: ChannelSettings,
    context: Arc<Context>,
    pub stopped: CancellationToken,

    pub timeline: Timeline,
    /// Changes with each unit.
    pub news: watch::Sender<()>,
    pub g711: G711Feed,
    pub audience: Audience,
    /// Of a playback: the next unit that its one reader wants.
    read_from: AtomicU64,

    source: SourceControl,
    status: Mutex<Status>,
    tries: Mutex<Tries>,
    recorder: Mutex<Option<Arc<dyn Recorder>>>,
    pub links: Links,
    conversions: Conversions,
    opus: OpusFeeds,
    multiplex: MultiplexReports,

    pub focus: Arc<Focus>,
    pub detected: Arc<Detected>,
    pub pool: FramePool,
    pub recoding: Recoding,
    memory: ChannelMemory,
    /// A long playlist would swamp Prometheus, so a channel on demand has no series until it is first opened.
    metrics: OnceLock<ChannelMetrics>,
}

impl Channel {
    fn new(kind: Kind, settings: ChannelSettings, context: Arc<Context>, stopped: CancellationToken) -> Self {
        Self {
            id: ChannelId::fresh(),
            focus: Arc::new(Focus::new(settings.auto_focus)),
            kind,
            settings,
            context,
            stopped,
            timeline: Timeline::default(),
            news: watch::Sender::default(),
            g711: G711Feed::default(),
            audience: Audience::default(),
            read_from: AtomicU64::default(),
            source: SourceControl::default(),
            status: Mutex::default(),
            tries: Mutex::default(),
            recorder: Mutex::default(),
            links: Links::default(),
            conversions: Conversions::default(),
            opus: OpusFeeds::default(),
            multiplex: MultiplexReports::default(),
            detected: Arc::default(),
            pool: FramePool::default(),
            recoding: Recoding::default(),
            memory: ChannelMemory::default(),
            metrics: OnceLock::new(),
        }
    }

    /// It has this one's name, series and areas.
    fn child(&self, kind: Kind) -> Self {
        let settings = ChannelSettings { on_demand: true, ..self.settings.clone() };
        let own = Self::new(kind, settings, self.context.clone(), self.stopped.child_token());
        Self { focus: self.focus.clone(), detected: self.detected.clone(), ..own }
    }

    /// What a detector sees now says nothing of the past.
    pub fn playback_of(source: &Arc<Self>) -> Self {
        Self { detected: Arc::default(), ..source.child(Kind::Playback(source.clone())) }
    }

    pub fn resources(&self) -> &Arc<Resources> {
        &self.context.resources
    }

    fn parent(&self) -> Option<&Arc<Self>> {
        match &self.kind {
            Kind::Source(_) | Kind::Programme(_) | Kind::Multiplex => None,
            Kind::Conversion(parent) | Kind::Playback(parent) => Some(parent),
        }
    }

    /// The one whose source it is a programme of.
    fn multiplex_source(&self) -> Option<&Arc<Self>> {
        if let Kind::Programme(multiplex) = &self.kind { Some(multiplex) } else { None }
    }

    /// The one with a source that it is made from, or itself.
    pub fn root(&self) -> &Self {
        self.parent().map_or(self, |parent| parent.root())
    }

    /// `root`, to keep.
    pub fn root_owned(self: &Arc<Self>) -> Arc<Self> {
        self.parent().map_or_else(|| self.clone(), Self::root_owned)
    }

    pub fn owner(&self) -> Owner {
        match &self.kind {
            Kind::Source(owner) => *owner,
            Kind::Programme(_) | Kind::Multiplex => Owner::Settings,
            Kind::Conversion(parent) | Kind::Playback(parent) => parent.owner(),
        }
    }

    /// Whether it is a playback, or is made from one. Its readers then begin at its start, and miss nothing.
    pub fn is_playback(&self) -> bool {
        match &self.kind {
            Kind::Source(_) | Kind::Programme(_) | Kind::Multiplex => false,
            Kind::Conversion(parent) => parent.is_playback(),
            Kind::Playback(_) => true,
        }
    }

    /// Of the posted areas, or else the detected ones, or else those that it finds.
    pub fn focus_map(&self, layout: Layout) -> Option<Arc<Map>> {
        let detected = if self.focus.has_posted() { None } else { self.detected.map(layout) };
        detected.or_else(|| self.focus.map(layout))
    }

    /// A playback keeps only what its reader has yet to get, and what decoding that would need.
    fn playback_lag(&self) -> f64 {
        const MARGIN: f64 = 0.25;
        let next = self.timeline.get(self.read_from.load(Ordering::Relaxed));
        (next.map_or(0.0, |unit| unit.age(Instant::now())) + MARGIN).min(PLAYBACK_HISTORY)
    }

    pub fn note_read(&self, unit: &Unit) {
        if self.is_playback() {
            self.read_from.store(unit.number + 1, Ordering::Relaxed);
        }
    }

    /// Whether it is one of the settings' multiplexes.
    pub fn has_constant_rate(&self) -> bool {
        matches!(self.kind, Kind::Multiplex)
    }

    /// Whether several programmes come from its source. None until that can be told.
    pub fn is_multiplex(&self) -> Option<bool> {
        self.root().status.lock().is_multiplex
    }

    fn publish(&self, units: impl Iterator<Item = Unit>) {
        /// A viewer at `max_lag` needs a moment to notice that, in seconds.
        const MARGIN: f64 = 0.5;
        let resources = self.resources();
        // Its programmes' channels keep their own past.
        let has_timeline_readers = self.audience.readers() > self.source.tap.readers();
        let lag = match self.is_playback() {
            true => self.playback_lag(),
            false if has_timeline_readers => resources.settings().max_lag.as_secs_f64() + MARGIN,
            false => 0.0,
        };
        let recorder = self.recorder.lock().clone();
        for unit in units {
            if let Some(recorder) = &recorder {
                recorder.record(&unit, self.areas_to_record());
            }
            self.recoding.headroom.advance(unit.seconds, unit.rates.decoding, resources.workers.count);
            self.timeline.push(unit, lag);
        }
        self.count_pictures();
        self.news.send_replace(());
    }

    /// Of its video, while it is open.
    pub fn picture_size(&self) -> Option<Size> {
        self.timeline.last_entry()?.picture.as_ref()?.frame.outline()?.size
    }

    /// The one that a player of a single track gets.
    pub fn audio_track(&self, language: Option<&str>) -> Option<Pid> {
        Some(AudioTrack::choose(self.timeline.last_entry()?.audio_tracks(), language)?.pid)
    }

    /// Whether its stream, when last seen, had sound and no picture.
    pub fn is_radio(&self) -> bool {
        let status = self.status.lock();
        !status.streams.is_empty() && status.streams.iter().all(|stream| stream.codec() == Codec::NotVideo)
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

    pub fn metrics(&self) -> &ChannelMetrics {
        let root = self.root();
        root.metrics.get_or_init(|| {
            let is_group = root.owner() == Owner::Udpxy;
            let metrics = self.context.families.of_channel(if is_group { GROUPS_LABEL } else { &root.settings.name });
            metrics.up.set(is_group.into());
            metrics
        })
    }

    /// Groups share a gauge, and one that is silent may be only a viewer's slip, so they always count as up.
    fn set_up(&self, is_up: bool) {
        self.metrics().up.set((is_up || self.owner() == Owner::Udpxy).into());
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

    /// The state of its source, which costs less than all of `status`.
    pub fn state(&self) -> SourceState {
        self.status.lock().state
    }

    pub fn outage(&self) -> Option<Outage> {
        self.root().status.lock().outage
    }

    /// Whether its pictures are dropped since the CPU cannot recode them in time.
    pub fn lacks_time(&self) -> bool {
        self.recoding.headroom.time() == Time::Lacking
    }

    /// With those of the channels that are made from it.
    pub fn viewers(&self) -> usize {
        self.audience.viewers() + self.conversions.running().iter().map(|channel| channel.viewers()).sum::<usize>()
    }

    pub fn is_read(&self) -> bool {
        self.audience.readers() > 0
    }

    pub fn is_wanted(&self, linger: Duration) -> bool {
        !self.settings.on_demand || self.audience.is_present(linger)
    }
}
