//! What all of a node's channels and viewers share: the settings in force, CPU, memory, connections and budgets. It also decides
//! what gives way when those run out.

mod egress;
mod governor;
mod memory;
mod metrics;
mod quota;
mod refusal;
mod seats;
mod workers;

pub use egress::{Budget, Path, Review};
pub use governor::Level;
pub use memory::{Reservation, keep_releasing};
pub use quota::{Client, Quota, Ticket};
pub use refusal::Refusal;
pub use seats::Seat;
pub use workers::{Panicked, Usage, Workers};

use crate::metrics::Metrics;
use crate::settings::Settings;
use codecs::Effort;
use egress::Budgets;
use governor::Governor;
use memory::Memory;
use metrics::LoadMetrics;
use parking_lot::{Mutex, RwLock};
use seats::Seats;
use std::sync::Arc;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub struct Resources {
    settings: RwLock<Arc<Settings>>,
    /// Changes once new settings are in force in every part of the node.
    pub reloaded: watch::Sender<()>,
    pub workers: Workers,
    pub budgets: Arc<Budgets>,
    governor: Governor,
    memory: Memory,
    seats: Mutex<Seats>,
    pub metrics: LoadMetrics,
    /// Cancelled when the node begins to shut down.
    pub stopping: CancellationToken,
}

impl Resources {
    pub fn new(workers: Workers, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            settings: RwLock::default(),
            reloaded: watch::Sender::default(),
            workers,
            budgets: Arc::default(),
            governor: Governor::default(),
            memory: Memory::new(),
            seats: Mutex::default(),
            metrics: LoadMetrics::new(metrics)?,
            stopping: CancellationToken::new(),
        })
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    pub fn set_settings(&self, settings: Arc<Settings>) {
        self.budgets.arrange(&settings);
        *self.settings.write() = settings;
    }

    pub fn level(&self) -> Level {
        self.governor.level()
    }

    /// The configured effort, unless the node is overloaded or the work `is_pressed` for time.
    pub fn effort(&self, is_pressed: bool) -> Effort {
        if is_pressed || self.level() >= Level::Hurrying { Effort::Fast } else { *self.settings().effort }
    }

    /// Moves the overload level by what the workers have done since the last call.
    pub fn observe_load(&self, usage: &Usage) {
        let level = self.governor.steer(usage);
        self.metrics.observe_load(usage, level);
    }

    pub fn check_running(&self) -> Result<(), Refusal> {
        if self.stopping.is_cancelled() { Err(Refusal::Draining) } else { Ok(()) }
    }

    /// Whether new pixel work would be taken.
    pub fn check_cpu(&self) -> Result<(), Refusal> {
        self.check_running()?;
        if self.level() == Level::Refusing { Err(Refusal::Overloaded) } else { Ok(()) }
    }

    /// For the metrics, where a viewer is told of it.
    pub fn count_refusal(&self, refusal: &Refusal) {
        self.metrics.refused(refusal.reason());
    }
}
