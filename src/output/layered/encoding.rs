//! Codes a channel's layers once for all its links, on the workers.

use crate::channel::{CatchUp, Channel, Follower, Lateness, Moving, Next};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::warn;
use transport::layered::Demand;
use transrate::layered::{AddressedPicture, Terms, Transmitter};
use transrate::live::{SharedDecoder, Unit};

/// With nothing else to limit it, a link's base and planes take this many times the source's rate.
const HEADROOM: f64 = 1.25;
const PAUSE: Duration = Duration::from_millis(250);

#[derive(Default)]
struct Session {
    transmitter: Transmitter,
    decoder: SharedDecoder,
    catch_up: CatchUp,
}

impl Session {
    fn code(&mut self, unit: &Unit, links: &BTreeMap<u64, Demand>, channel: &Channel) -> Vec<AddressedPicture> {
        let lateness = self.catch_up.lateness(unit.age(Instant::now()));
        if unit.is_anchor() {
            channel.focus.advance(channel.id, unit);
            channel.detected.advance(channel.id, unit);
        }
        let terms = Terms {
            links,
            effort: channel.resources().effort(lateness >= Lateness::Hurried),
            is_overdue: lateness == Lateness::Overdue,
            focus: &|layout| channel.focus_map(layout),
        };
        let input = self.decoder.decode(unit, &channel.timeline, &channel.pool);
        self.transmitter.push(unit, input, &terms)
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
            session.catch_up = CatchUp::default();
        }
        let links = channel.links.all();
        let source_rate = HEADROOM * unit.rates.lean.0;
        let demands: BTreeMap<_, _> = links.iter().map(|(id, link)| (*id, link.demand(source_rate))).collect();
        let metrics = channel.metrics();
        let work = move |channel: &Channel| {
            let addressed = session.code(&unit, &demands, channel);
            let spent = session.decoder.take_spent();
            ((session, demands, addressed), spent)
        };
        let Ok((own, demands, addressed)) = channel.transcode(work).await else { return };
        session = own;
        for AddressedPicture { picture, links: ids } in &addressed {
            ids.iter().for_each(|id| links[id].push(picture, &demands[id]));
            metrics.recoded.inc_by(picture.label.frame().is_some().into());
        }
    }
}
