//! The rates that all that leaves the node must keep within: `max_egress`, and the budgets of networks.

use super::quota::Client;
use crate::settings::{BudgetSettings, Settings};
use containers::Bitrate;
use parking_lot::{Mutex, RwLock};
use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use transport::budget::{Filling, Load, Plan, Shaper, Traffic};

/// A client counts as one that downloads for this long. It is more than the time between an HLS player's segments.
const DOWNLOADER_MEMORY: Duration = Duration::from_secs(8);

/// One rate. It outlasts a reload that keeps its name.
pub struct Budget {
    pub name: String,
    began: Instant,
    state: Mutex<BudgetState>,
}

struct BudgetState {
    shaper: Shaper,
    /// Downloads pass this before the other.
    download_shaper: Shaper,
    downloaders: HashMap<Client, Downloader>,
    filling: Filling,
    planned_at: Instant,
    traffic: Traffic,
}

struct Downloader {
    seen_at: Instant,
    /// It watches a channel, and has been admitted as one who does.
    is_player: bool,
    /// Held while one of its downloads waits, so that many connections get no more than one.
    queue: Arc<tokio::sync::Mutex<()>>,
}

impl BudgetState {
    fn downloader(&mut self, client: Client) -> &mut Downloader {
        let now = Instant::now();
        let new = || Downloader { seen_at: now, is_player: false, queue: Arc::default() };
        let downloader = self.downloaders.entry(client).or_insert_with(new);
        downloader.seen_at = now;
        downloader
    }
}

/// What a budget has carried since its last plan, and the next.
pub struct Review {
    pub seconds: f64,
    pub bytes: usize,
    pub plan: Plan,
}

impl Budget {
    fn new(name: &str, rate: Bitrate) -> Self {
        let began = Instant::now();
        let state = BudgetState {
            shaper: Shaper::new(rate),
            download_shaper: Shaper::new(rate),
            downloaders: HashMap::new(),
            filling: Filling::default(),
            planned_at: began,
            traffic: Traffic::default(),
        };
        Self { name: name.into(), began, state: Mutex::new(state) }
    }

    /// Whether it is `max_egress`.
    pub fn is_egress(&self) -> bool {
        self.name == BudgetSettings::EGRESS_NAME
    }

    pub fn rate(&self) -> Bitrate {
        self.state.lock().shaper.rate()
    }

    /// Its load but for its streams.
    pub fn download_load(&self) -> Load {
        let downloaders = &self.state.lock().downloaders;
        let players = downloaders.values().filter(|downloader| downloader.is_player).count();
        Load { downloaders: downloaders.len(), players, ..Load::default() }
    }

    pub fn has_player(&self, client: Client) -> bool {
        self.state.lock().downloaders.get(&client).is_some_and(|downloader| downloader.is_player)
    }

    /// That client watches a channel by downloads.
    pub fn note_player(&self, client: Client) {
        self.state.lock().downloader(client).is_player = true;
    }

    /// Wants a call several times a second.
    pub fn review(&self, now: Instant, load: &Load) -> Review {
        let state = &mut *self.state.lock();
        state.downloaders.retain(|_, downloader| now - downloader.seen_at < DOWNLOADER_MEMORY);
        let seconds = (now - std::mem::replace(&mut state.planned_at, now)).as_secs_f64().max(1e-3);
        let traffic = std::mem::take(&mut state.traffic);
        let plan = state.filling.plan(state.shaper.rate(), seconds, traffic, load);
        state.download_shaper.set_rate(now - self.began, plan.downloads);
        Review { seconds, bytes: traffic.bytes, plan }
    }

    /// Returns how long the bytes must wait.
    fn book(&self, bytes: usize) -> Duration {
        let mut state = self.state.lock();
        state.traffic.bytes += bytes;
        state.shaper.book(self.began.elapsed(), bytes)
    }

    fn charge(&self, bytes: usize) {
        let mut state = self.state.lock();
        state.traffic.bytes += bytes;
        state.shaper.charge(self.began.elapsed(), bytes);
    }

    async fn take_download_turn(&self, client: Client, bytes: usize) {
        let queue = self.state.lock().downloader(client).queue.clone();
        let _first_in_queue = queue.lock().await;
        pause(self.book_download(bytes)).await;
    }

    fn book_download(&self, bytes: usize) -> Duration {
        let mut state = self.state.lock();
        state.traffic.download_bytes += bytes;
        state.download_shaper.book(self.began.elapsed(), bytes)
    }
}

/// A budget, and whom it is for.
struct Scoped {
    budget: Arc<Budget>,
    /// None for `max_egress`.
    networks: Option<BudgetSettings>,
}

/// Those that the settings have, with `max_egress` last.
#[derive(Default)]
pub struct Budgets(RwLock<Arc<[Scoped]>>);

impl Budgets {
    pub(super) fn arrange(&self, settings: &Settings) {
        let mut all = self.0.write();
        let budget = |name: &str, rate: Bitrate| {
            let kept = all.iter().map(|own| &own.budget).find(|own| own.name == name).cloned();
            let budget = kept.unwrap_or_else(|| Arc::new(Budget::new(name, rate)));
            budget.state.lock().shaper.set_rate(budget.began.elapsed(), rate);
            budget
        };
        let of_networks = settings
            .budgets
            .iter()
            .map(|own| Scoped { budget: budget(own.name.as_str(), *own.rate), networks: Some(own.clone()) });
        let of_node = settings
            .max_egress
            .map(|rate| Scoped { budget: budget(BudgetSettings::EGRESS_NAME, *rate), networks: None });
        *all = of_networks.chain(of_node).collect();
    }

    pub fn all(&self) -> Vec<Arc<Budget>> {
        self.0.read().iter().map(|own| own.budget.clone()).collect()
    }

    pub fn path_to(self: &Arc<Self>, address: IpAddr) -> Path {
        Path { node: self.clone(), address: address.to_canonical(), known: Arc::default(), own: Arc::default() }
    }
}

/// The budgets on the way to one address. It follows reloads.
pub struct Path {
    node: Arc<Budgets>,
    address: IpAddr,
    /// The list that `own` was picked from.
    known: Arc<[Scoped]>,
    own: Arc<[Arc<Budget>]>,
}

impl Path {
    pub fn budgets(&mut self) -> &Arc<[Arc<Budget>]> {
        let all = self.node.0.read();
        if !Arc::ptr_eq(&all, &self.known) {
            let covers = |own: &&Scoped| own.networks.as_ref().is_none_or(|networks| networks.covers(self.address));
            self.own = all.iter().filter(covers).map(|own| own.budget.clone()).collect();
            self.known = all.clone();
        }
        &self.own
    }

    pub fn is_free(&mut self) -> bool {
        self.budgets().is_empty()
    }

    /// The most that should be sent in one turn.
    pub fn slice_bytes(&mut self) -> usize {
        self.budgets().iter().map(|budget| budget.state.lock().shaper.slice_bytes()).min().unwrap_or(usize::MAX)
    }

    /// The same for a download.
    pub fn download_slice_bytes(&mut self) -> usize {
        let slice_bytes = |budget: &Arc<Budget>| budget.state.lock().download_shaper.slice_bytes();
        self.budgets().iter().map(slice_bytes).min().unwrap_or(usize::MAX)
    }

    /// How long it is until nobody waits for a turn.
    pub fn backlog(&mut self) -> Duration {
        let backlog = |budget: &Arc<Budget>| budget.state.lock().shaper.backlog(budget.began.elapsed());
        self.budgets().iter().map(backlog).max().unwrap_or_default()
    }

    /// Returns when these bytes may be sent.
    pub async fn take_turn(&mut self, bytes: usize) {
        for budget in self.budgets().iter() {
            pause(budget.book(bytes)).await;
        }
    }

    /// For bytes that cannot wait. Others then wait for them.
    pub fn charge(&mut self, bytes: usize) {
        for budget in self.budgets().iter() {
            budget.charge(bytes);
        }
    }

    /// The same for bytes that are in no stream's target, such as repeats.
    pub fn charge_extra(&mut self, bytes: usize) {
        self.charge(bytes);
        for budget in self.own.iter() {
            budget.state.lock().traffic.extra_bytes += bytes;
        }
    }

    /// As `take_turn`, for a slice of a download.
    pub async fn take_download_turn(&mut self, bytes: usize) {
        let client = Client::at(self.address);
        for budget in self.budgets().iter() {
            budget.take_download_turn(client, bytes).await;
        }
        self.take_turn(bytes).await;
    }

    /// Writes a part of a download in its turns. It fails if the client takes no slice within `patience`.
    pub async fn download(
        &mut self,
        bytes: &[u8],
        client: &mut (impl AsyncWrite + Unpin),
        patience: Duration,
    ) -> io::Result<()> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let (slice, after) = rest.split_at(self.download_slice_bytes().min(rest.len()));
            rest = after;
            self.take_download_turn(slice.len()).await;
            timeout(patience, client.write_all(slice)).await??;
        }
        Ok(())
    }
}

/// Even a sleep of no length would wait for the timer's next tick.
async fn pause(wait: Duration) {
    if !wait.is_zero() {
        sleep(wait).await;
    }
}
