//! Time-shift: which channels are recorded, and the playbacks that viewers get of them.
//!
//! A playback is a channel of one viewer's own, which a deck fills. So it adapts and takes focal areas like any other.

mod download;
mod driver;
mod footprint;
mod loading;
mod playback;
mod reversing;

pub use download::Download;
pub(super) use loading::LoadedSegments;
pub use playback::{Cue, Playback, Unsteerable};
pub(super) use reversing::keep_reversing;

use super::Node;
use crate::settings::Settings;
use crate::store::Recording;
use std::collections::HashMap;
use std::sync::Arc;

impl Node {
    /// Gives the store its limits. Returns the recordings of the channels that have one, by name.
    pub(super) fn arrange_store<'a>(&self, settings: &'a Settings) -> HashMap<&'a str, Arc<Recording>> {
        let Some(store) = &self.store else { return HashMap::new() };
        let recorded =
            settings.channels.iter().filter_map(|own| Some((own.name.as_str(), settings.timeshift_of(own)?)));
        store.arrange(settings.max_store.map(|size| size.0.0), recorded)
    }
}
