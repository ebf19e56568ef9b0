//! Reads the stored packets around the start of a playback, for what they have put on the screen by then.

use super::Timeshift;
use super::loading::load;
use super::playback::{ClipReader, Tape};
use super::store::{Moment, Span};
use crate::channel::Channel;
use std::time::Duration;

/// What is shown with a picture is stored no more seconds after it.
const MARGIN: f64 = 1.5;
/// The picture waits no longer for a slow disk.
const PATIENCE: Duration = Duration::from_secs(2);

impl Timeshift {
    /// Gives `take` the packets from so many seconds before `start`, as far as they can be had at once. The caller has a
    /// playback, whose permit covers this.
    pub async fn read_lead_up(&self, channel: &Channel, start: Moment, seconds: f64, mut take: impl FnMut(&[u8])) {
        let Some(recording) = self.recording_of(channel) else { return };
        let span = Span { start: start.plus(-seconds), end: start.plus(MARGIN) };
        let mut reader = ClipReader::new(Tape::new(recording), span);
        let reading = async {
            loop {
                match reader.take() {
                    Ok(Some(packets)) => take(&packets),
                    Ok(None) => return,
                    // The tape passes over a segment that cannot be read.
                    Err(missing) => _ = load(self, &mut reader.tape, missing).await,
                }
            }
        };
        _ = tokio::time::timeout(PATIENCE, reading).await;
    }
}
