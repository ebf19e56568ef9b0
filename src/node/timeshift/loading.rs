//! Reads the segments that a tape is missing.

use crate::node::Node;
use crate::pipeline::playback::{Footage, Missing, Stored, Tape};
use tokio::sync::Semaphore;

/// A read keeps its thread until the disk answers, whoever has given up on it. Sources need those threads too.
static READS: Semaphore = Semaphore::const_new(16);

pub async fn load(node: &Node, tape: &mut Tape, missing: Missing) {
    let (recording, segment) = (tape.recording.clone(), missing.0);
    let turn = READS.acquire().await;
    let reading = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        Stored::read(&recording, segment)
    });
    let stored = reading.await.ok().flatten();
    let footage = node.workers.run(move || Footage::of(stored?)).await;
    tape.insert(missing, footage.ok().flatten());
}
