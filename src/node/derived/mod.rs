//! Channels that are made from another while someone wants them: its pictures at half size or as H.264, or its sound as
//! AAC. Each has a timeline of its own, so its viewers adapt, take focal areas and share work like any others.

mod choice;
mod hevc;
mod outlet;
mod pictures;
mod sound;

pub use choice::{Player, Unplayable, Version};
pub(super) use outlet::Outlet;

use super::channel::follower::{Demand, Follower};
use super::quota::Ticket;
use super::{Channel, Node};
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

impl Derivation {
    fn is_of_video(self) -> bool {
        !matches!(self, Self::Aac(_))
    }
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
    fn take_conversion(&self) -> Result<Ticket, Unplayable> {
        let most = self.settings().max_conversions;
        self.conversions.take(most).ok_or(Unplayable::TooManyConversions(most))
    }

    /// For one viewer's own use. Half are left for conversions that a channel's viewers share.
    pub(super) fn take_spare_conversion(&self) -> Option<Ticket> {
        self.conversions.take(self.settings().max_conversions.div_ceil(2))
    }

    /// The one that runs, or a new one.
    fn derive(self: &Arc<Self>, parent: &Arc<Channel>, derivation: Derivation) -> Result<Arc<Channel>, Unplayable> {
        let mut derived = parent.derived.lock();
        derived.retain(|(_, channel)| channel.upgrade().is_some_and(|channel| !channel.stopped.is_cancelled()));
        let running = derived.iter().find(|(own, _)| *own == derivation).and_then(|(_, channel)| channel.upgrade());
        if let Some(channel) = running {
            channel.touch();
            return Ok(channel);
        }
        let ticket = derivation.is_of_video().then(|| self.take_conversion()).transpose()?;
        let channel = Arc::new(Channel::derived_from(parent));
        channel.touch();
        derived.push((derivation, Arc::downgrade(&channel)));
        tokio::spawn(supervise(self.clone(), parent.clone(), channel.clone(), derivation, ticket));
        Ok(channel)
    }
}

/// Makes the channel until nobody wants it.
async fn supervise(
    node: Arc<Node>,
    parent: Arc<Channel>,
    channel: Arc<Channel>,
    derivation: Derivation,
    _: Option<Ticket>,
) {
    let name = &*channel.settings.name;
    info!(channel = name, ?derivation, "a conversion began");
    let _demand = Demand::of(&parent);
    let making = async {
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
