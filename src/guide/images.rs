//! Fetches logos and posters, and keeps the last ones in memory.

use super::fetch::Resource;
use crate::net::{Clients, Failure};
use crate::settings::Settings;
use bytes::Bytes;
use moka::future::Cache;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;
use tracing::debug;

const LARGEST: usize = 4 << 20;
const CACHE_BYTES: u64 = 32 << 20;
const FETCHES_AT_ONCE: usize = 8;
const PATIENCE: Duration = Duration::from_secs(15);
const FRESH: Duration = Duration::from_hours(24);
const RETRY: Duration = Duration::from_mins(1);
/// No browser runs a script in these. SVG is not among them.
const RASTER_TYPES: [&str; 7] =
    ["image/png", "image/jpeg", "image/gif", "image/webp", "image/avif", "image/bmp", "image/vnd.microsoft.icon"];

#[derive(Clone)]
pub struct Image {
    /// By its bytes, whatever its server called it.
    pub media_type: &'static str,
    pub bytes: Bytes,
}

type Outcome = Result<Image, Failure>;

struct Lifetime;

impl moka::Expiry<Resource, Outcome> for Lifetime {
    fn expire_after_create(&self, _: &Resource, outcome: &Outcome, _: Instant) -> Option<Duration> {
        Some(if outcome.is_ok() { FRESH } else { RETRY })
    }
}

pub struct Images {
    cache: Cache<Resource, Outcome>,
    turns: Semaphore,
}

impl Default for Images {
    fn default() -> Self {
        const BOOKKEEPING_BYTES: usize = 512;
        let weight = |resource: &Resource, outcome: &Outcome| {
            let bytes = outcome.as_ref().map_or(0, |image| image.bytes.len());
            (BOOKKEEPING_BYTES + resource.url.as_str().len() + bytes) as u32
        };
        let cache = Cache::builder().max_capacity(CACHE_BYTES).weigher(weight).expire_after(Lifetime).build();
        Self { cache, turns: Semaphore::new(FETCHES_AT_ONCE) }
    }
}

impl Images {
    /// Those who ask for one image at once share one fetch.
    pub async fn get(&self, resource: Resource, settings: &Settings, clients: &Clients) -> Outcome {
        let fetching = async {
            let _turn = self.turns.acquire().await;
            // The cache evicts lazily, and would else run past its size in a burst.
            self.cache.run_pending_tasks().await;
            let outcome = tokio::time::timeout(PATIENCE, fetch(&resource, settings, clients)).await;
            let outcome = outcome.unwrap_or_else(|_| Err(Failure::passing("its server is too slow")));
            outcome.inspect_err(|failure| debug!(server = resource.server(), %failure, "an image cannot be fetched"))
        };
        self.cache.get_with_by_ref(&resource, fetching).await
    }
}

async fn fetch(resource: &Resource, settings: &Settings, clients: &Clients) -> Outcome {
    let mut bytes = Vec::new();
    resource.request(settings, clients).await?.read_all(&mut bytes, LARGEST, PATIENCE).await?;
    let media_type = infer::get(&bytes).map(|kind| kind.mime_type()).filter(|kind| RASTER_TYPES.contains(kind));
    let media_type = media_type.ok_or(Failure::refused("it is not a PNG, JPEG, GIF, WebP, AVIF, BMP or ICO image"))?;
    Ok(Image { media_type, bytes: bytes.into_boxed_slice().into() })
}
