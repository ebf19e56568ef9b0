//! What a channel tells the node of the tables in its source.

use crate::broadcast::{ProgrammeEvent, Service};

pub struct BroadcastReport {
    pub channel: String,
    /// Only of a channel with `programmes = "all"`.
    pub census: Option<Census>,
    /// Those that are new, or have changed.
    pub events: Vec<ProgrammeEvent>,
}

/// The programmes that a source has just now.
#[derive(Clone, Default)]
pub struct Census {
    pub services: Vec<Service>,
    /// Names and numbers have come, or have had all the time that they may take.
    pub is_complete: bool,
    pub is_of_backup: bool,
}
