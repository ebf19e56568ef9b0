//! The areas that are recorded with a channel's pictures.

use crate::channel::Channel;
use std::time::Duration;
use transrate::focus::SeenArea;

impl Channel {
    /// The posted and the detected alike. It needs no viewer, and parses no picture: what moves is found from the
    /// recording's own vectors, when that ages.
    pub fn areas_to_record(&self) -> Vec<SeenArea> {
        let posted = self.focus.posted().areas.into_iter().map(|area| SeenArea { area, delay: Duration::ZERO });
        posted.chain(self.detected.sighted()).collect()
    }
}
