//! Reads the segments that a tape is missing.

use crate::node::Node;
use crate::pipeline::playback::{Footage, Missing, Stored, Tape};
use tokio::sync::Semaphore;

/// A read keeps its thread until the disk answers, whoever has given up on it. Sources need those threads too.
static READS: Semaphore = Semaphore::const_new(4);

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("that part of the recording cannot be read now")]
pub struct Unreadable;

/// The tape passes over a segment that cannot be read.
pub async fn load(node: &Node, tape: &mut Tape, missing: Missing) -> Result<(), Unreadable> {
    let recording = tape.recording.clone();
    let segment = missing.0;
    let turn = READS.acquire().await;
    let reading = tokio::task::spawn_blocking(move || (Stored::read(&recording, segment), turn));
    // The turn lasts until the bytes are cut, so that only so many segments are in memory twice.
    let footage = match reading.await {
        Ok((Some(stored), _turn)) => node.workers.run(move || Footage::of(stored)).await.map_err(|_| Unreadable),
        _ => Err(Unreadable),
    };
    let outcome = if footage.is_ok() { Ok(()) } else { Err(Unreadable) };
    tape.insert(missing, footage.ok().flatten());
    outcome
}
