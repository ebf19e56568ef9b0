//! What the reader of a source tells its channel.

use super::framer::Batch;
use crate::channel::origin::Role;
use crate::net::FailureKind;
use tokio::sync::mpsc;

pub enum Event {
    Read(Batch),
    /// What comes next does not go on from what came before, which may end amid a picture.
    Broke {
        is_clean: bool,
    },
    /// The connection ended, or could not be opened.
    Failed(FailureKind),
}

/// An event, and which of the two sources it is from.
pub struct SourceEvent {
    pub role: Role,
    pub event: Event,
}

pub type Events = mpsc::Sender<SourceEvent>;
