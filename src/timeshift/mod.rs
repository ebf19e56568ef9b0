//! Time-shift: which channels are recorded, and the playbacks that viewers get of them.
//!
//! `store` keeps a channel's packets on disk, and `playback` makes a stream of them from any picture, at any speed. A
//! playback is a channel of one viewer's own, so it adapts and takes focal areas like any other.

mod ageing;
mod download;
mod excerpt;
mod footprint;
mod lead_up;
mod loading;
mod metrics;
pub mod playback;
mod playout_task;
mod reversing;
mod routes;
mod shift;
mod steering;
pub mod store;
mod unsteerable;

pub use download::Download;
pub use excerpt::Excerpt;
pub use routes::{playback_state, routes, steer_by_key};
pub use shift::{Shift, asks_for_recording, catch_up_days, ensure_live};
pub use steering::PlaybackRequest;
pub use unsteerable::Unsteerable;

use crate::channel::{Channel, Channels, Recorder};
use crate::metrics::Metrics;
use crate::resources::{Quota, Resources};
use crate::settings::Settings;
use crate::viewer::Viewer;
use ageing::AgeingClock;
use loading::LoadedSegments;
use metrics::StoreMetrics;
use parking_lot::{Mutex, RwLock};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use steering::Playback;
use store::{Moment, Piece, Recording, Store};
use transrate::focus::SeenArea;
use transrate::live::Unit;

/// A disk that takes longer is left with segments for the next start to mend.
const STORE_CLOSING: Duration = Duration::from_secs(3);

pub struct Timeshift {
    resources: Arc<Resources>,
    store: Option<Arc<Store>>,
    /// By the channel's name.
    recordings: RwLock<HashMap<String, Arc<Recording>>>,
    /// By the viewer's id.
    playbacks: Mutex<HashMap<u64, Arc<Playback>>>,
    /// Among `max_playbacks`. Downloads count too.
    places: Quota,
    loaded_segments: LoadedSegments,
    ageing_clock: Mutex<AgeingClock>,
    metrics: StoreMetrics,
}

impl Recorder for Recording {
    fn record(&self, unit: &Unit, areas: Vec<SeenArea>) {
        let arrival = Moment::now().plus(-unit.age(Instant::now()));
        if let Some(piece) = playback::piece(unit, arrival) {
            self.push(Piece { areas, ..piece });
        }
    }
}

/// The work that is done on recordings while the node has CPU to spare: reverse streams, and ageing.
pub async fn keep_tending(timeshift: Arc<Timeshift>) {
    tokio::join!(reversing::keep_reversing(timeshift.clone()), ageing::keep_ageing(timeshift));
}

impl Timeshift {
    pub fn new(resources: Arc<Resources>, store: Option<Arc<Store>>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            resources,
            store,
            recordings: RwLock::default(),
            playbacks: Mutex::default(),
            places: Quota::default(),
            loaded_segments: LoadedSegments::default(),
            ageing_clock: Mutex::new(AgeingClock::new(Instant::now(), Moment::now())),
            metrics: StoreMetrics::new(metrics)?,
        })
    }

    /// Gives the store its limits, and tells it which channels are recorded.
    pub fn arrange(&self, settings: &Settings) {
        let Some(store) = &self.store else { return };
        let recorded =
            settings.channels.iter().filter_map(|own| Some((own.name.as_str(), settings.timeshift_of(own)?)));
        let arranged = store.arrange(settings.max_store.map(|size| size.0.0), recorded);
        let mut recordings = self.recordings.write();
        for name in recordings.keys().filter(|name| !arranged.contains_key(name.as_str())) {
            self.metrics.forget(name);
        }
        *recordings = arranged.into_iter().map(|(name, recording)| (name.to_owned(), recording)).collect();
    }

    pub fn recording(&self, channel: &str) -> Option<Arc<Recording>> {
        self.recordings.read().get(channel).cloned()
    }

    /// That of the channel that it is made from, if it is no source's.
    pub fn recording_of(&self, channel: &Channel) -> Option<Arc<Recording>> {
        self.recording(&channel.settings.name)
    }

    pub fn playback_of(&self, viewer: &Viewer) -> Option<Arc<Playback>> {
        self.playbacks.lock().get(&viewer.id).cloned()
    }

    /// Sets the gauges that are read only when they are scraped.
    pub fn update_metrics(&self, channels: &Channels) {
        for (name, recording) in self.recordings.read().iter() {
            let usage = recording.usage();
            if usage.forward_bytes > 0 || channels.get(name).is_some_and(|channel| channel.has_metrics()) {
                self.metrics.observe(name, usage, &self.ageing_state(name, recording));
            }
        }
        self.metrics.disk_low.set(self.store.as_ref().is_some_and(|store| store.lacks_reserve()).into());
    }

    /// For a node that is stopping.
    pub async fn close(&self) {
        if let Some(store) = self.store.clone() {
            _ = tokio::time::timeout(STORE_CLOSING, tokio::task::spawn_blocking(move || store.close())).await;
        }
    }
}
