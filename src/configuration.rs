//! The settings in force: what the operator wrote, with what the node adds to that.
//!
//! Each addition comes from a `Supplement`, such as the channels that were made by the API. Whenever the written settings or a
//! supplement change, the whole is composed anew and given to the node.

use crate::settings::{Secret, Settings, Text};
use crate::state::{State, StateError};
use parking_lot::RwLock;
use std::sync::Arc;
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, oneshot};

pub trait Supplement: Send + Sync {
    /// It runs where it may wait for the disk, and sees what earlier supplements have added. What does not fit, it leaves out and logs.
    fn extend(&self, settings: &mut Settings);
}

/// Settings for the node to apply.
pub struct Change {
    pub settings: Settings,
    /// Dropped once they are in force.
    pub done: oneshot::Sender<()>,
}

pub struct Configuration {
    state: Arc<State>,
    written: RwLock<Arc<Settings>>,
    /// The one in force. Only a reload looks for it on the disk, so that a supplement's change cannot fail over it.
    admin_token: RwLock<Option<Text<Secret>>>,
    supplements: RwLock<Vec<Arc<dyn Supplement>>>,
    /// Held while settings are composed, so that they reach the node in their order.
    changes: Mutex<mpsc::Sender<Change>>,
}

impl Configuration {
    /// The node applies what the receiver brings.
    pub fn new(state: Arc<State>) -> (Self, mpsc::Receiver<Change>) {
        let (changes, receiver) = mpsc::channel(1);
        let own = Self {
            state,
            written: RwLock::default(),
            admin_token: RwLock::default(),
            supplements: RwLock::default(),
            changes: Mutex::new(changes),
        };
        (own, receiver)
    }

    pub fn add(&self, supplement: Arc<dyn Supplement>) {
        self.supplements.write().push(supplement);
    }

    /// From the file, the variables, the flags and the playlist.
    pub fn written(&self) -> Arc<Settings> {
        self.written.read().clone()
    }

    /// Returns once these written settings are in force. If it fails, the old ones stay.
    pub async fn reload(self: &Arc<Self>, written: Settings) -> Result<(), StateError> {
        self.change(Some(Arc::new(written))).await
    }

    /// For when a supplement has changed. Returns once that is in force.
    pub async fn refresh(self: &Arc<Self>) -> Result<(), StateError> {
        self.change(None).await
    }

    /// Stores an edit of a supplement, and returns once it is in force. `editing` keeps that supplement's other edits out.
    /// It goes on if its client hangs up, so that what is stored is also in force.
    pub async fn commit(
        self: Arc<Self>,
        editing: OwnedMutexGuard<()>,
        store: impl FnOnce() -> Result<(), StateError> + Send + 'static,
    ) -> Result<(), StateError> {
        let committing = tokio::spawn(async move {
            let _editing = editing;
            tokio::task::spawn_blocking(store).await.unwrap_or(Err(StateError::Interrupted))?;
            self.refresh().await
        });
        committing.await.unwrap_or(Err(StateError::Interrupted))
    }

    /// It goes on though its caller may not, as when a client hangs up.
    async fn change(self: &Arc<Self>, written: Option<Arc<Settings>>) -> Result<(), StateError> {
        let own = self.clone();
        let changing = tokio::spawn(async move {
            let changes = own.changes.lock().await;
            let admin_token = own.admin_token.read().clone().filter(|_| written.is_none());
            let written = written.unwrap_or_else(|| own.written());
            let composing = tokio::task::spawn_blocking({
                let own = own.clone();
                let written = written.clone();
                move || own.compose(&written, admin_token)
            });
            let settings = composing.await.unwrap_or(Err(StateError::Interrupted))?;
            *own.written.write() = written;
            own.admin_token.write().clone_from(&settings.admin_token);
            let (done, applied) = oneshot::channel();
            _ = changes.send(Change { settings, done }).await;
            _ = applied.await;
            Ok(())
        });
        changing.await.unwrap_or(Err(StateError::Interrupted))
    }

    fn compose(&self, written: &Settings, admin_token: Option<Text<Secret>>) -> Result<Settings, StateError> {
        let mut settings = written.clone();
        for supplement in self.supplements.read().iter() {
            supplement.extend(&mut settings);
        }
        settings.admin_token = settings.admin_token.or(admin_token);
        self.state.complete(&mut settings)?;
        Ok(settings)
    }
}
