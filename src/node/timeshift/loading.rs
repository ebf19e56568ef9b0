//! Reads the segments that a tape is missing, on threads that may wait for the disk.

use crate::pipeline::playback::{Footage, Missing, Tape};

pub async fn load(tape: &mut Tape, missing: Missing) {
    let (recording, segment) = (tape.recording.clone(), missing.0);
    let footage = tokio::task::spawn_blocking(move || Footage::load(&recording, segment)).await;
    tape.insert(missing, footage.ok().flatten());
}
