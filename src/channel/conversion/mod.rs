//! Channels that are made from another while someone wants them: its pictures at half size or as H.264, its sound as
//! AAC, or a whole multiplex within a cap. Each has a timeline of its own, so its viewers adapt, take focal areas and share work like any others.

mod aac_form;
mod cap;
mod capped_multiplex;
mod clip_sound;
mod description;
mod error;
mod foreign_video;
mod health;
mod opus;
mod outlet;
mod permit;
mod pictures;
mod plan;
mod sound;
mod sound_encoder;
mod version;

pub use cap::VersionError;
pub use clip_sound::ClipSound;
pub use opus::OpusFeeds;
pub use outlet::Outlet;
pub use permit::Permit;
pub use plan::{KeyPictures, Player, Sound};
pub use sound_encoder::OpusPacket;
pub use version::{SourceWatch, Unplayable, Version};

use super::Channel;
use super::follower::{Demand, Follower};
use crate::resources::{Client, Refusal};
use containers::{Bitrate, Codec, Pid};
use error::ConversionError;
use futures_util::FutureExt;
use health::Health;
use parking_lot::Mutex;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use tracing::{info, warn};
use transrate::convert::Scale;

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
    /// All programmes of a whole multiplex, within that rate.
    CappedMultiplex {
        bits_per_second: u64,
    },
    /// The one of this number.
    Programme(u16),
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
    fn fail(&mut self, channel: &Channel, fault: &ConversionError) -> Instant {
        channel.conversions.health.note_failure();
        self.pause_after(&channel.settings.name, fault)
    }

    /// The same, for a conversion that makes no channel.
    fn pause_after(&mut self, channel: &str, fault: &ConversionError) -> Instant {
        warn!(channel, fault = fault.to_string(), "a conversion failed, and starts again");
        self.pause =
            if self.due.elapsed() > LONGEST_PAUSE { SHORTEST_PAUSE } else { (2 * self.pause).min(LONGEST_PAUSE) };
        self.due = Instant::now() + self.pause;
        self.due
    }
}

struct Conversion {
    derivation: Derivation,
    channel: Weak<Channel>,
}

#[derive(Default)]
pub struct Conversions {
    /// Those that are made from one channel.
    all: Mutex<Vec<Conversion>>,
    /// Of the one that makes that channel, if any.
    health: Health,
}

impl Conversions {
    pub fn running(&self) -> Vec<Arc<Channel>> {
        self.all.lock().iter().filter_map(|conversion| conversion.channel.upgrade()).collect()
    }
}

impl Channel {
    fn ffmpeg(&self) -> Option<PathBuf> {
        crate::net::ffmpeg::find(&self.resources().settings().ffmpeg)
    }

    /// The one that runs, or a new one.
    fn convert(self: &Arc<Self>, derivation: Derivation, client: Option<Client>) -> Result<Arc<Self>, Refusal> {
        let mut all = self.conversions.all.lock();
        all.retain(|own| own.channel.upgrade().is_some_and(|channel| !channel.stopped.is_cancelled()));
        if let Some(channel) = all.iter().find(|own| own.derivation == derivation).and_then(|own| own.channel.upgrade())
        {
            channel.audience.touch();
            return Ok(channel);
        }
        let permit = Permit::for_conversion(self, derivation, client);
        let permit = permit.inspect_err(|refusal| self.resources().count_refusal(refusal))?;
        let channel = Arc::new(self.child(super::Kind::Conversion(self.clone())));
        channel.audience.touch();
        all.push(Conversion { derivation, channel: Arc::downgrade(&channel) });
        tokio::spawn(supervise(self.clone(), channel.clone(), derivation, permit));
        Ok(channel)
    }
}

/// Makes the channel from when it has a reader until nobody wants it. So a request that goes on to fail starts no work.
async fn supervise(parent: Arc<Channel>, channel: Arc<Channel>, derivation: Derivation, _: Permit) {
    let name = &*channel.settings.name;
    let making = async {
        while !channel.is_read() {
            channel.audience.changed.notified().await;
        }
        info!(channel = name, ?derivation, "a conversion began");
        let _demand = Demand::of(&parent);
        let mut outlet = Outlet::new(&channel);
        let mut restarts = Restarts::new();
        loop {
            let running = run(&parent, &mut outlet, derivation);
            let fault = AssertUnwindSafe(running).catch_unwind().await.unwrap_or(ConversionError::Panicked);
            tokio::time::sleep_until(restarts.fail(&channel, &fault).into()).await;
        }
    };
    let wanted = async {
        loop {
            tokio::time::sleep(TICK).await;
            // Under this lock, nobody is being handed the channel.
            let _conversions = parent.conversions.all.lock();
            if !channel.is_wanted(channel.resources().settings().linger.max(2 * TICK)) {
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
async fn run(parent: &Arc<Channel>, outlet: &mut Outlet<'_>, derivation: Derivation) -> ConversionError {
    let Err(fault) = match derivation {
        Derivation::Pictures { codec, scale } => pictures::run(parent, outlet, codec, scale).await,
        Derivation::Foreign(scale) => foreign_video::run(Follower::new(parent), outlet, scale).await,
        Derivation::Aac(pid) => sound::run(parent, outlet.channel, pid).await,
        Derivation::CappedMultiplex { bits_per_second } => {
            capped_multiplex::run(parent, outlet.channel, Bitrate(bits_per_second as f64)).await
        }
        Derivation::Programme(number) => capped_multiplex::select(parent, outlet, number).await,
    };
    fault
}
