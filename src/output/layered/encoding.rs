//! Codes a channel's layers once for all its links, on the workers.

use crate::channel::{Channel, Follower, Moving, Next};
use crate::resources::Level;
use codecs::Effort;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::warn;
use transport::layered::Demand;
use transrate::layered::{Consignment, Terms, Transmitter};
use transrate::live::Unit;

/// Units that are more seconds old are coded in haste, and then only decoded. At the start that is sooner.
const HURRIED: f64 = 0.7;
const OLDEST: f64 = 1.5;
const OLDEST_AT_START: f64 = 0.3;
/// With nothing else to limit it, a link's base and planes take this many times the source's rate.
const HEADROOM: f64 = 1.25;
const PAUSE: Duration = Duration::from_millis(250);

#[derive(Default)]
struct Session {
    transmitter: Transmitter,
    has_caught_up: bool,
}

impl Session {
    fn code(&mut self, unit: &Unit, links: &BTreeMap<u64, Demand>, channel: &Channel) -> Vec<Consignment> {
        let age = unit.age(Instant::now());
        self.has_caught_up |= age <= OLDEST_AT_START;
        if unit.is_anchor() {
            channel.focus.advance(channel.id, unit);
            channel.detected.advance(channel.id, unit);
        }
        let terms = Terms {
            links,
            effort: channel.resources().effort(age > HURRIED),
            is_overdue: age > OLDEST || !self.has_caught_up,
            focus: &|layout| channel.focus_map(layout),
        };
        self.transmitter.push(unit, &terms)
    }
}

/// Never returns.
pub async fn run(channel: Arc<Channel>) {
    loop {
        if !channel.is_fed_by_link() {
            tokio::select! {
                () = follow(&channel) => warn!(channel = *channel.settings.name, "coding the layers panicked, and starts again"),
                () = async { while !channel.is_fed_by_link() { tokio::time::sleep(PAUSE).await } } => {}
            }
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Returns after a panic.
async fn follow(channel: &Arc<Channel>) {
    let mut follower = Follower::new(channel);
    let mut session = Session::default();
    loop {
        let Next { unit, is_start } = follower.next().await;
        if is_start {
            session.transmitter.break_off();
            session.has_caught_up = false;
        }
        let links = channel.links.all();
        let source_rate = HEADROOM * unit.rates.lean.0;
        let demands: BTreeMap<_, _> = links.iter().map(|(id, link)| (*id, link.demand(source_rate))).collect();
        let metrics = channel.metrics();
        metrics.decoded.inc_by(unit.coded().is_some().into());
        let own_channel = channel.clone();
        let work = move || {
            let consignments = session.code(&unit, &demands, &own_channel);
            (session, demands, consignments)
        };
        let Ok((own, demands, consignments)) = channel.resources().workers.run(work).await else { return };
        session = own;
        for Consignment { picture, links: ids } in &consignments {
            ids.iter().for_each(|id| links[id].push(picture, &demands[id]));
            metrics.recoded.inc_by(picture.label.frame().is_some().into());
        }
    }
}
