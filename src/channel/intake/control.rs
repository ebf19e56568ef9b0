//! What others may know and change of the task that takes a channel's source in.

use super::tap::Tap;
use crate::channel::Channel;
use crate::channel::origin::{Origin, Role};
use crate::channel::status::SourceState;
use crate::net::Failure;
use crate::settings::{ChannelSettings, Secret};
use crate::source::SourceUrl;
use crate::source::publishing::Inlet;
use containers::Choice;
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub struct SourceControl {
    /// A reload may change it.
    pub backup: Mutex<Option<Origin>>,
    /// None unless it takes a publisher. A reload may change it.
    pub publish_key: Mutex<Option<Secret>>,
    pub inlet: Arc<Inlet>,
    pub tap: Tap,
    /// Has the channel start afresh, after a panic in its pixel work.
    pub restart: Notify,
    /// Cancelled once the first attempt to open the source is over.
    pub tried: CancellationToken,
    pub task: Mutex<Option<JoinHandle<()>>>,
}

impl SourceControl {
    pub fn configure(&self, settings: &ChannelSettings) {
        let programme = settings.backup_programme.map(Choice::Exactly).or(settings.programme.map(Choice::Preferably));
        let backup = settings.backup.as_deref().map(|url| Origin { role: Role::Backup, url: url.clone(), programme });
        *self.backup.lock() = backup;
        let key = settings.publish_key.as_deref().cloned();
        let earlier_key = std::mem::replace(&mut *self.publish_key.lock(), key.clone());
        if earlier_key != key {
            self.inlet.dismiss(Failure::passing("publish_key has changed, so the publisher was disconnected"));
        }
    }
}

impl Channel {
    pub(super) fn primary(&self) -> Origin {
        Origin {
            role: Role::Primary,
            url: self.settings.source.0.clone(),
            programme: self.settings.programme.map(Choice::Exactly),
        }
    }

    /// Returns once its sockets are closed.
    pub async fn stop(&self) {
        self.stopped.cancel();
        let task = self.source.task.lock().take();
        futures_util::future::OptionFuture::from(task).await;
    }

    /// Returns once a source that others send to can take their packets, or has failed to open.
    pub async fn listening(&self) {
        if !self.settings.on_demand && self.settings.source.listens_on().is_some() {
            self.stopped.run_until_cancelled(self.source.tried.cancelled()).await;
        }
    }

    pub fn is_on_backup(&self) -> bool {
        self.state() == SourceState::Backup
    }

    /// Whether the source in use is a layered link.
    pub fn is_fed_by_link(&self) -> bool {
        let is_on_backup = self.is_on_backup();
        match &*self.source.backup.lock() {
            Some(backup) if is_on_backup => matches!(backup.url, SourceUrl::Layered(_)),
            _ => matches!(*self.settings.source, SourceUrl::Layered(_)) && self.multiplex_source().is_none(),
        }
    }
}
