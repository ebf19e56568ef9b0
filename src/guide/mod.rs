//! The programme guide and the channels' images, which the node fetches for its viewers.
//!
//! Providers put their passwords in these URLs, where nothing can recognise them. So no viewer is given one: the guide is
//! served from a filtered copy, and an image under an encrypted form of its address.

mod document;
mod fetch;
mod images;
mod reference;
mod routes;
mod xmltv;

pub use document::Document;
pub use fetch::Resource;
pub use images::Image;
pub use routes::{image_link, routes};
#[cfg(any(test, fuzzing))]
pub use xmltv::{Parts, filter as filter_xmltv};

use crate::net::{Clients, Failure};
use crate::settings::{Secret, Settings};
use images::Images;
use reference::Cipher;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use tracing::warn;

/// A guide is fetched again when it is asked for after this long, or after a reload.
const FRESH: Duration = Duration::from_hours(1);
const RETRY: Duration = Duration::from_mins(1);

pub struct Guide {
    cipher: Arc<Cipher>,
    clients: Clients,
    images: Images,
    scratch_folder: PathBuf,
    /// Held while the guide is fetched.
    cached: Arc<tokio::sync::Mutex<Option<Cached>>>,
}

struct Cached {
    sources: Vec<Resource>,
    /// The last good one, if there has been any.
    outcome: Result<Arc<Document>, Failure>,
    settings: Weak<Settings>,
    expires_at: Instant,
}

/// The guides that the settings name, or else those of their playlist.
pub fn sources(settings: &Settings) -> Vec<Resource> {
    let urls = settings.guide_url.as_deref().unwrap_or(&settings.listed_guides);
    urls.0.iter().map(|url| Resource { url: url.clone(), is_trusted: settings.guide_url.is_some() }).collect()
}

impl Guide {
    pub fn new(key: &Secret, scratch_folder: PathBuf) -> Self {
        Self {
            cipher: Arc::new(Cipher::new(key)),
            clients: Clients::default(),
            images: Images::default(),
            scratch_folder,
            cached: Arc::default(),
        }
    }

    /// The last part of the path that this image is served under.
    pub fn reference(&self, image: &Resource) -> String {
        self.cipher.seal(image)
    }

    /// None if the reference is not one of this node's.
    pub async fn image(&self, reference: &str, settings: &Settings) -> Option<Result<Image, Failure>> {
        let resource = self.cipher.open(reference)?;
        Some(self.images.get(resource, settings, &self.clients).await)
    }

    /// All guides as one. While none can be fetched, it is the last copy.
    pub async fn document(&self, settings: Arc<Settings>) -> Result<Arc<Document>, Failure> {
        let mut cached = self.cached.clone().lock_owned().await;
        let is_current =
            |own: &&Cached| own.settings.as_ptr() == Arc::as_ptr(&settings) && Instant::now() < own.expires_at;
        if let Some(current) = cached.as_ref().filter(is_current) {
            return current.outcome.clone();
        }
        let builder = document::Builder {
            cipher: self.cipher.clone(),
            clients: self.clients.clone(),
            folder: self.scratch_folder.clone(),
        };
        // It goes on if its viewer leaves, so that one who gives up and asks again gets somewhere.
        let refreshing = tokio::spawn(async move {
            let sources = sources(&settings);
            let last_good = cached.take().filter(|old| old.sources == sources).and_then(|old| old.outcome.ok());
            let fresh = builder.build(&sources, &settings).await.map(Arc::new);
            let expires_at = Instant::now() + if fresh.is_ok() { FRESH } else { RETRY };
            if fresh.is_err() && last_good.is_some() {
                warn!("no guide can be fetched, so the last copy is served");
            }
            let outcome = fresh.or_else(|failure| last_good.ok_or(failure));
            *cached =
                Some(Cached { sources, outcome: outcome.clone(), settings: Arc::downgrade(&settings), expires_at });
            outcome
        });
        refreshing.await.map_err(std::io::Error::from)?
    }
}
