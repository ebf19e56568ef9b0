//! What an output knows of the way to its viewer: by `TCP_INFO`, by RTCP, or by an estimate of its own.

use containers::Bitrate;
use std::io;
use std::time::Instant;
use transport::control::DeliverySample;

pub trait Link {
    /// It paces its packets under a congestion control of its own, which has answered any timeouts already. The
    /// controller then only fits the pictures to that pace, whatever the settings' law.
    const IS_PACED: bool = false;
    /// What it counts is the video alone, without the sound and the tables of a unit.
    const COUNTS_ONLY_VIDEO: bool = false;
    /// Its output takes a turn at the viewer's budgets for each slice of a unit. Else each unit waits for one turn, whole.
    const SENDS_IN_SLICES: bool = false;

    /// Fails if the viewer has gone.
    fn feedback(&mut self, now: Instant) -> io::Result<Feedback>;

    /// The moments that `feedback` can tell of, oldest first. A link that is measured only by its receiver's reports has one
    /// for each sample that those have given.
    fn sample_times(&self) -> Vec<Instant> {
        vec![Instant::now()]
    }
}

#[derive(Default)]
pub struct Feedback {
    pub delivery: DeliverySample,
    /// The link's capacity, where the output knows that better than its delivery shows. It overrides the controller.
    pub estimate: Option<Bitrate>,
    /// The receiver has lost track, and has asked for one since the last feedback.
    pub wants_key_picture: bool,
}
