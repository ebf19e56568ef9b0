//! A frame to be coded by whichever thread comes to it first.

use super::rendition::Studio;
use super::work::Work;
use crate::stages::Coder;
use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use std::sync::Arc;

struct Progress {
    work: Box<Work>,
    /// Until the frame is coded.
    coder: Option<Coder>,
}

/// Whoever runs it holds its lock. It is empty once it is collected.
pub(super) struct Errand(Mutex<Option<Progress>>);

impl Errand {
    /// Does nothing if another thread has it.
    pub fn run(&self, studio: Studio) {
        if let Some(mut progress) = self.0.try_lock() {
            progress.iter_mut().for_each(|progress| progress.complete(studio));
        }
    }
}

impl Progress {
    fn complete(&mut self, studio: Studio) {
        if let Some(mut coder) = self.coder.take() {
            studio.code(&mut coder, &mut self.work);
        }
    }
}

/// Where errands are posted.
pub(super) struct Errands {
    sender: Sender<Arc<Errand>>,
    pub posted: Receiver<Arc<Errand>>,
    has_helper: bool,
}

impl Errands {
    pub fn new(has_helper: bool) -> Self {
        let (sender, posted) = crossbeam_channel::unbounded();
        Self { sender, posted, has_helper }
    }

    pub fn hand_out(&self, work: Box<Work>, coder: Coder) -> Arc<Errand> {
        let errand = Arc::new(Errand(Mutex::new(Some(Progress { work, coder: Some(coder) }))));
        if self.has_helper {
            _ = self.sender.send(errand.clone());
        }
        errand
    }

    /// Runs it if nobody has. While another thread is at it, this one runs others.
    pub fn collect(&self, errand: &Errand, studio: Studio) -> Option<Box<Work>> {
        while errand.0.is_locked()
            && let Ok(other) = self.posted.try_recv()
        {
            other.run(studio);
        }
        let mut progress = errand.0.lock().take()?;
        progress.complete(studio);
        Some(progress.work)
    }
}
