//! Keeps the copies of providers' guides fresh.

use super::document::{Document, Usage};
use super::download::Downloader;
use super::fetch::Resource;
use crate::configuration::Configuration;
use crate::settings::Settings;
use parking_lot::Mutex;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::warn;

/// A guide is fetched again when it is asked for after this long, or after a reload.
const FRESH: Duration = Duration::from_hours(1);
const RETRY: Duration = Duration::from_mins(1);
/// For all guides together.
const PATIENCE: Duration = Duration::from_mins(5);

/// The guides that the settings name, or else those of their playlist.
pub fn sources(settings: &Settings) -> Vec<Resource> {
    let urls = settings.guide_url.as_deref().unwrap_or(&settings.listed_guides);
    urls.0.iter().map(|url| Resource { url: url.clone(), is_trusted: settings.guide_url.is_some() }).collect()
}

#[derive(Clone)]
pub struct Fetch {
    pub began: Instant,
    /// Cancelled when it is over.
    pub done: CancellationToken,
}

#[derive(Clone)]
struct GuideCopy {
    source: Resource,
    document: Arc<Document>,
}

#[derive(Default)]
struct Copies {
    /// The last good one of each guide that has had any.
    all: Vec<GuideCopy>,
    /// What they were fetched for. Channels that come and go between reloads change no guide.
    written: Weak<Settings>,
    expires_at: Option<Instant>,
    fetch: Option<Fetch>,
}

pub struct Providers {
    downloader: Downloader,
    configuration: Arc<Configuration>,
    copies: Mutex<Copies>,
}

impl Providers {
    pub fn new(downloader: Downloader, configuration: Arc<Configuration>) -> Self {
        Self { downloader, configuration, copies: Mutex::default() }
    }

    /// Those at hand, in the order of the settings.
    pub fn documents(&self, settings: &Settings) -> Vec<Arc<Document>> {
        sources(settings).iter().filter_map(|source| self.last_copy(source)).map(|copy| copy.document).collect()
    }

    fn last_copy(&self, source: &Resource) -> Option<GuideCopy> {
        self.copies.lock().all.iter().find(|copy| copy.source == *source).cloned()
    }

    /// Starts a fetch if one is due. Returns the one that is under way, which goes on though nobody waits for it.
    pub fn refresh(self: &Arc<Self>, settings: &Arc<Settings>) -> Option<Fetch> {
        let written = Arc::downgrade(&self.configuration.written());
        let mut copies = self.copies.lock();
        let is_fresh = copies.written.ptr_eq(&written) && copies.expires_at.is_some_and(|at| Instant::now() < at);
        if !is_fresh && copies.fetch.is_none() {
            let fetch = Fetch { began: Instant::now(), done: CancellationToken::new() };
            copies.written = written;
            copies.fetch = Some(fetch.clone());
            tokio::spawn(self.clone().fetch(settings.clone(), fetch));
        }
        copies.fetch.clone()
    }

    async fn fetch(self: Arc<Self>, settings: Arc<Settings>, fetch: Fetch) {
        let _done = fetch.done.drop_guard();
        let sources = sources(&settings);
        let mut all = Vec::<GuideCopy>::new();
        let mut failures = 0;
        for source in &sources {
            let usage = all.last().map_or(Usage::default(), |copy| copy.document.usage);
            match self.downloader.document(source, &settings, usage, fetch.began + PATIENCE).await {
                Ok(document) => all.push(GuideCopy { source: source.clone(), document: Arc::new(document) }),
                Err(failure) => {
                    let last = self.last_copy(source);
                    warn!(server = source.server(), %failure, has_last_copy = last.is_some(), "a guide cannot be fetched");
                    all.extend(last);
                    failures += 1;
                }
            }
        }
        let expires_at = Instant::now() + if failures > 0 && failures == sources.len() { RETRY } else { FRESH };
        let mut copies = self.copies.lock();
        copies.all = all;
        copies.expires_at = Some(expires_at);
        copies.fetch = None;
    }
}
