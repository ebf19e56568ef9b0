//! What the reader of a source tells its channel.

use super::framer::Batch;
use crate::channel::origin::Role;
use crate::net::Prospect;
use tokio::sync::mpsc;

pub enum Event {
    Read(Batch),
    /// What comes next does not go on from what came before, which may end amid a picture.
    Broke {
        is_clean: bool,
    },
    /// The connection ended, or could not be opened.
    Failed(Prospect),
}

pub type Events = mpsc::Sender<(Role, Event)>;
