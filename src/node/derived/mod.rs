//! Channels that are made from another while someone wants them: its pictures at half size or as H.264, or its sound as
//! AAC. Each has a timeline of its own, so its viewers adapt, take focal areas and share work like any others.

mod choice;
mod hevc;
mod outlet;
mod permit;
mod pictures;
mod sound;

pub use choice::{Player, Unplayable, Version};
pub(super) use outlet::Outlet;
pub(super) use permit::Permit;

use super::channel::follower::{Demand, Follower};
use super::{Channel, Client, Node, Refusal};
use crate::container::{Codec, Pid};
use crate::pipeline::convert::Scale;
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::{info, warn};

const TICK: Duration = Duration::from_millis(250);
/// The pause after a failure doubles from the first to the second, and is forgotten after a run as long as that.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Derivation {
    /// Authored by our own engines. None keeps the source's codec.
    Pictures {
        codec: Option<Codec>,
        scale: Scale,
    },
    /// H.264 of video that only ffmpeg can decode.
    Foreign(Scale),
    Aac(Pid),
}

struct Restarts {
    pause: Duration,
    /// When the next try may begin, or the last one could.
    due: Instant,
}

impl Restarts {
    fn new() -> Self {
        Self { pause: SHORTEST_PAUSE, due: Instant::now() }
    }

    /// Returns when the next try may begin.
    fn fail(&mut self, channel: &str, fault: &str) -> Instant {
        warn!(channel, fault, "a conversion failed, and starts again");
        self.pause =
            if self.due.elapsed() > LONGEST_PAUSE { SHORTEST_PAUSE } else { (2 * self.pause).min(LONGEST_PAUSE) };
        self.due = Instant::now() + self.pause;
        self.due
    }
}

impl Node {
    /// The one that runs, or a new one.
    fn derive(
        self: &Arc<Self>,
        parent: &Arc<Channel>,
        derivation: Derivation,
        client: Option<Client>,
    ) -> Result<Arc<Channel>, Refusal> {
        let mut derived = parent.derived.lock();
        derived.retain(|(_, channel)| channel.upgrade().is_some_and(|channel| !channel.stopped.is_cancelled()));
        let running = derived.iter().find(|(own, _)| *own == derivation).and_then(|(_, channel)| channel.upgrade());
        if let Some(channel) = running {
            channel.touch();
            return Ok(channel);
        }
        let permit = self.permit(parent, derivation, client).inspect_err(|refusal| self.count_refusal(refusal))?;
        let channel = Arc::new(Channel::derived_from(parent));
        channel.touch();
        derived.push((derivation, Arc::downgrade(&channel)));
        tokio::spawn(supervise(self.clone(), parent.clone(), channel.clone(), derivation, permit));
        Ok(channel)
    }
}

/// Makes the channel from when it has a reader until nobody wants it. So a request that goes on to fail starts no work.
async fn supervise(node: Arc<Node>, parent: Arc<Channel>, channel: Arc<Channel>, derivation: Derivation, _: Permit) {
    let name = &*channel.settings.name;
    let making = async {
        while !channel.is_read() {
            channel.demand.notified().await;
        }
        info!(channel = name, ?derivation, "a conversion began");
        let _demand = Demand::of(&parent);
        let mut outlet = Outlet::new(&node, &channel);
        let mut restarts = Restarts::new();
        loop {
            let running = run(&node, Follower::new(&parent), &mut outlet, derivation);
            let fault = AssertUnwindSafe(running).catch_unwind().await.unwrap_or("it panicked".into());
            tokio::time::sleep_until(restarts.fail(name, &fault).into()).await;
        }
    };
    let wanted = async {
        loop {
            tokio::time::sleep(TICK).await;
            // Under this lock, nobody is being handed the channel.
            let _derived = parent.derived.lock();
            if !channel.is_wanted(node.settings().linger.max(2 * TICK)) {
                channel.stopped.cancel();
            }
        }
    };
    tokio::select! {
        () = making => {}
        () = wanted => {}
        () = channel.stopped.cancelled() => {}
    }
    info!(channel = name, ?derivation, "a conversion ended");
}

/// Returns why it cannot go on.
async fn run(node: &Arc<Node>, follower: Follower, outlet: &mut Outlet<'_>, derivation: Derivation) -> String {
    let Err(fault) = match derivation {
        Derivation::Pictures { codec, scale } => pictures::run(node, follower, outlet, codec, scale).await,
        Derivation::Foreign(scale) => hevc::run(node, follower, outlet, scale).await,
        Derivation::Aac(pid) => sound::run(node, follower, outlet, pid).await,
    };
    fault
}
