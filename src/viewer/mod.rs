//! A viewer: what it asks for, and its way through its channel at the rate that its link allows.
//!
//! `admission` admits a viewer, and gives its output a `Feed`. The output wraps that and its `Link` in a `ControlLoop`, and
//! sends what that gives. `budgets` divides the rates that viewers share. An HLS player or a download has a `Fetcher` in
//! place of a feed.

mod admission;
mod budgets;
mod cap;
mod control_loop;
mod cursor;
mod delivery;
mod ending;
mod feed;
mod fetch_log;
mod fetcher;
mod history;
mod link;
mod meter;
mod options;
mod pass;
mod recoder;
mod reencoding;
mod registry;
mod rights;
mod roll;
mod succession;
mod tap;
#[cfg(test)]
mod tests;

pub use budgets::BudgetReport;
pub use control_loop::ControlLoop;
pub use delivery::Gets;
pub use ending::EndReason;
pub use feed::Feed;
pub use fetcher::Fetcher;
pub use history::{MOST_VISITS, Visit};
pub use link::{Feedback, Link};
pub use meter::Progress;
pub use options::{Packing, QueryError, ViewerOptions, is_key, read_switch};
pub use pass::Pass;
pub use registry::Viewers;
pub use succession::Superseded;

use crate::channel::{Channel, Focus, ViewerMode};
use crate::settings::Account;
use budgets::{Allotment, Group};
use containers::Bitrate;
use delivery::Recent;
use fetch_log::FetchLog;
use parking_lot::Mutex;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use tap::Tap;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use transrate::budget::Weight;

#[derive(Clone, Copy, Debug, Default)]
pub struct Status {
    pub mode: ViewerMode,
    pub source: Bitrate,
    pub target: Option<Bitrate>,
    /// What has reached it lately.
    pub delivered: Bitrate,
    pub lag: f64,
    pub timeouts: u64,
    pub bytes: u64,
    pub skips: u64,
    /// Units that are there for it, and not yet sent.
    pub waiting: u64,
    pub recent: Recent,
    /// How long all that it was sent plays, and the part of that which was shrunk.
    pub sent_seconds: f64,
    pub shrunk_seconds: f64,
}

/// How a viewer gets its video.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    Feed,
    /// An HLS player fetches them.
    Segments,
    /// A recording's packets as they are. Its end may be far ahead, so it is as good as a stream.
    Download,
    /// A short MP4 file, which is saved while one watches.
    Clip,
}

impl Transfer {
    /// Whether it counts toward an account's `max_streams`.
    fn is_stream(self) -> bool {
        self != Self::Clip
    }
}

pub struct Viewer {
    pub id: u64,
    pub peer: SocketAddr,
    /// As the API names it.
    pub protocol: &'static str,
    pub transfer: Transfer,
    /// As they were when it came.
    pub options: ViewerOptions,
    /// As it is now.
    account: Mutex<Option<Arc<Account>>>,
    max_rate: Mutex<Option<Bitrate>>,
    /// Empty if it has a feed.
    fetches: Mutex<FetchLog>,
    /// Of an HLS player: the steps by which its segments were converted.
    pub segment_conversion: Mutex<Vec<String>>,
    pub since: Instant,
    /// The one that it came to.
    pub channel: Arc<Channel>,
    /// The one that it is to be sent. None while it waits for a playback to begin.
    pub route: watch::Sender<Option<Arc<Channel>>>,
    /// Held while it is moved to another channel.
    pub rerouting: tokio::sync::Mutex<()>,
    pub focus: Arc<Focus>,
    pub allotment: Allotment,
    pub group: Option<Arc<Group>>,
    status: Mutex<Status>,
    /// Under `avtd demo`, what its own socket is held to.
    pub bottleneck: Mutex<Option<Bitrate>>,
    pub tap: Tap,
    /// Cancelled by `end`, when its channel stops, or by an output that cannot go on with what the source now brings.
    pub ended: CancellationToken,
    end_reason: OnceLock<EndReason>,
    /// Cancelled once its output has let go of it.
    pub left: CancellationToken,
    /// Its stream lacks a part, and must not end as a whole one does.
    is_cut_short: AtomicBool,
}

/// What a new viewer may have in common with others.
struct Sharing {
    focus: Arc<Focus>,
    allotment: Allotment,
    group: Option<Arc<Group>>,
}

impl Viewer {
    fn new(
        id: u64,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        transfer: Transfer,
        options: ViewerOptions,
        Sharing { focus, allotment, group }: Sharing,
    ) -> Self {
        Self {
            id,
            peer,
            protocol,
            transfer,
            account: Mutex::new(options.account.clone()),
            max_rate: Mutex::new(options.max_rate),
            fetches: Mutex::default(),
            segment_conversion: Mutex::default(),
            options,
            end_reason: OnceLock::new(),
            since: Instant::now(),
            ended: channel.root().stopped.child_token(),
            route: watch::Sender::new(Some(channel.clone())),
            channel,
            rerouting: Default::default(),
            focus,
            allotment,
            group,
            status: Mutex::default(),
            bottleneck: Mutex::default(),
            tap: Tap::default(),
            left: CancellationToken::new(),
            is_cut_short: AtomicBool::default(),
        }
    }

    /// Whether it follows its link.
    pub fn adapts(&self) -> bool {
        !self.options.fixed
    }

    /// Its channel's, and in a group its own too.
    pub fn weight(&self) -> Weight {
        self.allotment.weight() * if self.group.is_some() { self.options.weight } else { Weight::USUAL }
    }

    pub fn cut_short(&self) {
        self.is_cut_short.store(true, Ordering::Relaxed);
        self.end(EndReason::Failed);
    }

    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short.load(Ordering::Relaxed)
    }

    pub fn current_channel(&self) -> Arc<Channel> {
        self.route.borrow().clone().unwrap_or_else(|| self.channel.clone())
    }

    /// Whether it has never been moved to a playback, and is not about to be.
    pub fn is_live(&self) -> bool {
        self.route.borrow().as_ref().is_some_and(|channel| !channel.is_playback())
    }

    pub fn status(&self) -> Status {
        let status = *self.status.lock();
        match self.transfer {
            Transfer::Feed => status,
            _ => Status { delivered: self.fetches.lock().rate(Instant::now()), ..status },
        }
    }
}
