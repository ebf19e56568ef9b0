//! Divides the budgets and the groups' links between their viewers.
//!
//! Several times a second, `division` gives each viewer under a budget its share, which stands in the viewer's `Allotment`. A
//! `Group` divides its link anew for each picture. `pacing` makes a viewer wait for its turns at the budgets' shapers.

mod allotment;
mod division;
mod group;
mod metrics;
mod pacing;
mod report;

pub use allotment::Allotment;
pub use group::{Group, Groups, Turn};
pub use pacing::Pacing;
pub use report::BudgetReport;

use super::{EndReason, Transfer, Viewer, ViewerOptions};
use crate::channel::Channel;
use crate::metrics::Metrics;
use crate::resources::{Budget, Client, Refusal, Resources};
use crate::settings::Settings;
use containers::Bitrate;
use metrics::BudgetMetrics;
use parking_lot::{Mutex, RwLock};
use report::Reports;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;
use tracing::info;
use transport::budget::Load;
use transrate::budget::Weight;

/// What a stream counts as among the floors until its channel shows what it needs.
const UNKNOWN_FLOOR: Bitrate = Bitrate(64e3);
/// A channel's first pictures overstate its rate, so its floor is judged only once a viewer has had it for so many seconds.
const PROBATION_SECONDS: f64 = 2.0;

pub struct Divider {
    resources: Arc<Resources>,
    pub groups: Groups,
    /// Of the channels that have one, by name.
    weights: RwLock<HashMap<String, Weight>>,
    reports: Mutex<Reports>,
    metrics: BudgetMetrics,
}

impl Divider {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            resources,
            groups: Groups::default(),
            weights: RwLock::default(),
            reports: Mutex::default(),
            metrics: BudgetMetrics::new(metrics)?,
        })
    }

    pub fn reload(&self, settings: &Settings) {
        let weighted = settings.channels.iter().filter(|channel| channel.weight.is_some());
        *self.weights.write() = weighted.map(|channel| (channel.name.0.clone(), channel.weight())).collect();
    }

    fn weight_of(&self, channel: &Channel) -> Weight {
        self.weights.read().get(&*channel.settings.name).copied().unwrap_or_default()
    }

    /// The allotment of a new viewer, if its floor fits beside those of the others. A push is always taken.
    /// `displaced` are the viewers that it would replace.
    pub fn admit<'a>(
        &self,
        channel: &Channel,
        address: IpAddr,
        options: &ViewerOptions,
        others: impl Iterator<Item = &'a Arc<Viewer>> + Clone,
        displaced: &BTreeMap<u64, Arc<Viewer>>,
    ) -> Result<Allotment, Refusal> {
        let mut path = self.resources.budgets.path_to(address);
        let likely = if path.is_free() { None } else { channel.likely_need() };
        let floor = likely.map_or(UNKNOWN_FLOOR, |need| allotment::demand(&need, options, options.max_rate).least());
        if options.is_visitor() {
            path.budgets()
                .iter()
                .try_for_each(|budget| check_floor(budget, added_floor(budget, floor, displaced), others.clone()))?;
        }
        let is_on_probation = options.is_visitor() && !path.is_free() && likely.is_none();
        let allotment = Allotment::new(path, floor, is_on_probation);
        allotment.set_weight(self.weight_of(channel));
        Ok(allotment)
    }

    /// For each playlist that an HLS player asks for. It fails for a newcomer whose floor does not fit.
    pub fn admit_downloader<'a>(
        &self,
        address: IpAddr,
        viewers: impl Iterator<Item = &'a Arc<Viewer>> + Clone,
        displaced: &BTreeMap<u64, Arc<Viewer>>,
    ) -> Result<(), Refusal> {
        let floor = Load { players: 1, ..Load::default() }.floors();
        let mut path = self.resources.budgets.path_to(address);
        let client = Client::at(address);
        let mut new_to = path.budgets().iter().filter(|budget| !budget.has_player(client));
        new_to.try_for_each(|budget| check_floor(budget, added_floor(budget, floor, displaced), viewers.clone()))?;
        path.budgets().iter().for_each(|budget| budget.note_player(client));
        Ok(())
    }

    /// Wants a call several times a second. The viewers are oldest first.
    pub fn divide(&self, now: Instant, viewers: &[Arc<Viewer>]) {
        self.groups.forget_empty();
        let budgets = self.resources.budgets.all();
        let outcomes = division::divide(now, &budgets, viewers, |channel| self.weight_of(channel));
        self.reports.lock().update(&outcomes, &self.metrics);
        for (place, viewer) in viewers.iter().enumerate() {
            let has_shown = (now - viewer.since).as_secs_f64() > PROBATION_SECONDS && viewer.status().bytes > 0;
            if has_shown && viewer.allotment.end_probation() {
                self.confirm(viewer, &viewers[..place]);
            }
        }
    }

    /// Lets a viewer go whose channel has turned out not to fit. It is told why when it comes again.
    fn confirm(&self, viewer: &Viewer, older: &[Arc<Viewer>]) {
        let check = |budget: &Arc<Budget>| check_floor(budget, viewer.allotment.floor(), older.iter());
        if let Err(refusal) = viewer.allotment.budgets().iter().try_for_each(check) {
            info!(viewer = viewer.id, "{refusal}");
            self.resources.count_refusal(&refusal);
            viewer.end(EndReason::OverBudget);
        }
    }

    pub fn reports(&self) -> Vec<BudgetReport> {
        self.reports.lock().all()
    }
}

/// A budget goes on counting an HLS player for some seconds after it was replaced.
fn added_floor(budget: &Arc<Budget>, floor: Bitrate, displaced: &BTreeMap<u64, Arc<Viewer>>) -> Bitrate {
    let is_player = |viewer: &&Arc<Viewer>| viewer.transfer == Transfer::Segments && viewer.allotment.is_under(budget);
    let freed = Load { players: displaced.values().filter(is_player).count(), ..Load::default() }.floors();
    Bitrate((floor.0 - freed.0).max(0.0))
}

fn check_floor<'a>(
    budget: &Arc<Budget>,
    floor: Bitrate,
    others: impl Iterator<Item = &'a Arc<Viewer>>,
) -> Result<(), Refusal> {
    let members = others.filter(|viewer| !viewer.ended.is_cancelled() && viewer.allotment.is_under(budget));
    let least = Bitrate(members.map(|viewer| viewer.allotment.floor().0).sum());
    let floors = Load { least, ..budget.download_load() }.floors();
    let left = Bitrate((budget.rate().0 - floors.0).max(0.0));
    if floor <= left { Ok(()) } else { Err(Refusal::OverBudget { is_egress: budget.is_egress(), floor, left }) }
}
