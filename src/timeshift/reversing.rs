//! Makes the reverse streams of the channels with `reverse`, newest first, while the node has CPU to spare.

use super::Timeshift;
use super::loading::load;
use super::playback::{Reverser, Tape};
use super::store::reverse::ReverseStream;
use super::store::{Recording, Segment};
use crate::resources::Level;
use std::sync::Arc;
use std::time::Duration;

const REST: Duration = Duration::from_millis(250);
/// After one could not be saved.
const LONG_REST: Duration = Duration::from_secs(10);

pub async fn keep_reversing(timeshift: Arc<Timeshift>) {
    loop {
        let Some((recording, segment)) = next_segment(&timeshift) else {
            tokio::time::sleep(REST).await;
            continue;
        };
        // One that is empty still says that the segment has been seen to.
        let stream = reverse(&timeshift, recording.clone(), segment).await.unwrap_or_default();
        let saving = tokio::task::spawn_blocking(move || recording.save_reverse(&segment, &stream));
        if !saving.await.unwrap_or(false) {
            tokio::time::sleep(LONG_REST).await;
        }
    }
}

fn next_segment(timeshift: &Timeshift) -> Option<(Arc<Recording>, Segment)> {
    let settings = timeshift.resources.settings();
    let channels = settings.channels.iter().filter(|channel| channel.reverse.unwrap_or(settings.reverse));
    let lacking = channels.filter_map(|channel| {
        let recording = timeshift.recording(&channel.name)?;
        let segment = recording.index().newest_first().copied().find(Segment::lacks_reverse)?;
        Some((recording, segment))
    });
    lacking.max_by_key(|(_, segment)| segment.start_ms)
}

/// None if the segment cannot be read, or its decoding panics.
async fn reverse(timeshift: &Timeshift, recording: Arc<Recording>, segment: Segment) -> Option<ReverseStream> {
    let mut tape = Tape::new(recording);
    if let Err(missing) = tape.parsed(segment) {
        load(timeshift, &mut tape, missing).await.ok()?;
    }
    let mut reverser = Reverser::new(tape.parsed(segment).ok()?);
    while !reverser.is_done() {
        while timeshift.resources.level() > Level::Normal {
            tokio::time::sleep(REST).await;
        }
        let advancing = move || (reverser.advance(&tape), reverser, tape);
        let outcome;
        (outcome, reverser, tape) = timeshift.resources.workers.run_long(advancing).await.ok()?;
        if let Err(missing) = outcome {
            _ = load(timeshift, &mut tape, missing).await;
        }
    }
    Some(reverser.stream)
}
