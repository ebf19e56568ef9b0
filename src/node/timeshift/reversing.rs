//! Makes the reverse streams of the channels with `reverse`, newest first, while the node has CPU to spare.

use super::loading::load;
use crate::node::{Level, Node};
use crate::pipeline::playback::{Reverser, Tape};
use crate::store::reverse::ReverseStream;
use crate::store::{Recording, Segment};
use std::sync::Arc;
use std::time::Duration;

const REST: Duration = Duration::from_millis(250);
/// After one could not be saved.
const LONG_REST: Duration = Duration::from_secs(10);

pub async fn keep_reversing(node: Arc<Node>) {
    loop {
        let Some((recording, segment)) = next_segment(&node) else {
            tokio::time::sleep(REST).await;
            continue;
        };
        // One that is empty still says that the segment has been seen to.
        let stream = reverse(&node, recording.clone(), segment).await.unwrap_or_default();
        let saving = tokio::task::spawn_blocking(move || recording.save_reverse(&segment, &stream));
        if !saving.await.unwrap_or(false) {
            tokio::time::sleep(LONG_REST).await;
        }
    }
}

fn next_segment(node: &Node) -> Option<(Arc<Recording>, Segment)> {
    let settings = node.settings();
    let channels = settings.channels.iter().filter(|channel| channel.reverse.unwrap_or(settings.reverse));
    let lacking = channels.filter_map(|channel| {
        let recording = node.channel(&channel.name)?.recording()?;
        let segment = recording.index().newest_first().copied().find(|own| !own.is_open() && own.reverse_bytes == 0)?;
        Some((recording, segment))
    });
    lacking.max_by_key(|(_, segment)| segment.start_ms)
}

/// None if the segment cannot be read, or its decoding panics.
async fn reverse(node: &Node, recording: Arc<Recording>, segment: Segment) -> Option<ReverseStream> {
    let mut tape = Tape::new(recording);
    if let Err(missing) = tape.footage(segment) {
        load(node, &mut tape, missing).await.ok()?;
    }
    let mut reverser = Reverser::new(tape.footage(segment).ok()?);
    while !reverser.is_done() {
        while node.level() > Level::Normal {
            tokio::time::sleep(REST).await;
        }
        let turn = node.workers.long_jobs.acquire().await;
        let advancing = move || (reverser.advance(&tape), reverser, tape);
        let outcome;
        (outcome, reverser, tape) = node.workers.run(advancing).await.ok()?;
        drop(turn);
        if let Err(missing) = outcome {
            _ = load(node, &mut tape, missing).await;
        }
    }
    Some(reverser.stream)
}
