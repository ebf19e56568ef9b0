//! The programme guide and the channels' images. The guide is made of what providers publish and what broadcasts announce.
//!
//! Providers put their passwords in their URLs, where nothing can recognise them. So no viewer is given one: the guide is
//! served from a filtered copy, and an image under an encrypted form of its address.

mod document;
mod download;
mod edition;
mod fetch;
mod images;
mod printing;
mod providers;
mod reference;
mod routes;
mod schedule;
mod schedules;
mod unpack;
mod xmltv;

pub use edition::{Edition, Programme, guide_id};
pub use fetch::Resource;
pub use images::Image;
pub use routes::{image_link, routes};
pub use schedules::{ScheduleKey, Schedules};
#[cfg(any(test, fuzzing))]
pub use xmltv::read as read_xmltv;

use crate::configuration::Configuration;
use crate::net::{Clients, Failure};
use crate::settings::Settings;
use crate::state::{State, StateError};
use download::Downloader;
use images::Images;
use providers::Providers;
use reference::Cipher;
use std::sync::Arc;
use std::time::Duration;

/// A page waits this long for the first fetch, and then does without.
const BRIEF_WAIT: Duration = Duration::from_secs(1);
/// A disk that takes longer does not keep the node from stopping.
const SAVING_PATIENCE: Duration = Duration::from_secs(3);

pub struct Guide {
    cipher: Arc<Cipher>,
    clients: Clients,
    images: Images,
    providers: Arc<Providers>,
    pub schedules: Arc<Schedules>,
}

impl Guide {
    pub fn new(state: Arc<State>, configuration: Arc<Configuration>) -> Result<Self, StateError> {
        let cipher = Arc::new(Cipher::new(&state.image_key()?));
        let clients = Clients::default();
        let downloader =
            Downloader { cipher: cipher.clone(), clients: clients.clone(), folder: state.scratch_folder() };
        Ok(Self {
            cipher,
            clients,
            images: Images::default(),
            providers: Arc::new(Providers::new(downloader, configuration)),
            schedules: Arc::new(Schedules::open(state)),
        })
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

    /// It fetches nothing.
    pub fn edition(&self, settings: &Settings) -> Edition {
        Edition { documents: self.providers.documents(settings), schedules: self.schedules.clone() }
    }

    /// It waits for a fetch that is due. Of a guide that cannot be fetched, it has the last copy.
    pub async fn fresh_edition(&self, settings: &Arc<Settings>) -> Edition {
        if let Some(fetch) = self.providers.refresh(settings) {
            fetch.done.cancelled().await;
        }
        self.edition(settings)
    }

    /// It starts a fetch that is due, but waits for no provider that is slow.
    pub async fn edition_at_hand(&self, settings: Arc<Settings>) -> Edition {
        if let Some(fetch) = self.providers.refresh(&settings) {
            _ = tokio::time::timeout_at(fetch.began + BRIEF_WAIT, fetch.done.cancelled()).await;
        }
        self.edition(&settings)
    }

    /// Keeps the broadcasts' events for the next start.
    pub async fn save(&self) {
        let schedules = self.schedules.clone();
        _ = tokio::time::timeout(SAVING_PATIENCE, tokio::task::spawn_blocking(move || schedules.save())).await;
    }
}
