//! Decides which of the source's key pictures a shrunk viewer gets as such. Each throws away what P pictures have built.

use super::picture::Picture;
use super::sharing_key::RecodeParameters;
use super::unit::Unit;
use crate::stages::{KeyInterval, must_keep_key};
use std::collections::VecDeque;
use std::sync::{Arc, Weak};

/// Other viewers may be so many units behind, and are still seen.
const WATCHED_UNITS: usize = 4;

#[derive(Default)]
pub struct KeyPictureSchedule {
    /// From the last key picture that was sent to the unit in hand, in seconds.
    since_key: f64,
    /// The last that were recoded for sharing.
    recent: VecDeque<Weak<Unit>>,
}

impl KeyPictureSchedule {
    /// For each unit, once it is sent.
    pub fn advance(&mut self, unit: &Unit, was_key: bool) {
        self.since_key = unit.seconds + if was_key { 0.0 } else { self.since_key };
    }

    pub fn note_shared(&mut self, unit: &Arc<Unit>) {
        if self.recent.len() == WATCHED_UNITS {
            self.recent.pop_front();
        }
        self.recent.push_back(Arc::downgrade(unit));
    }

    /// Whether others ask for the same, but have other references. Only a key picture lets them all share an encoder.
    fn others_have_other_references(&self, parameters: RecodeParameters) -> bool {
        self.recent.iter().filter_map(Weak::upgrade).any(|unit| unit.steps.lock().encoders_for(parameters) > 1)
    }

    /// For a key picture.
    pub fn is_needed(&self, picture: &Picture, parameters: RecodeParameters) -> bool {
        must_keep_key(parameters.key_interval, self.since_key, picture.cadence.long_gop_seconds())
            || self.others_have_other_references(parameters)
    }

    /// How many frames are expected between this one and the next that is sent as a key picture.
    pub fn frames_to_key(&self, unit: &Unit, picture: &Picture, is_key: bool, interval: KeyInterval) -> Option<usize> {
        let cadence = picture.cadence;
        if interval == KeyInterval::Source || !cadence.has_continuations {
            return cadence.frames_to_key();
        }
        let since_key = if is_key { 0.0 } else { self.since_key };
        let frames_in = |seconds: f64| (seconds / unit.rates.interval) as usize;
        let known = cadence.frames_to_key().zip(cadence.gop_frames).zip(cadence.long_gop_seconds());
        let Some(((to_next, gop_frames), gop_seconds)) = known else {
            return (interval.seconds() > since_key).then(|| frames_in(interval.seconds() - since_key));
        };
        let at_next = since_key + (to_next + 1) as f64 * unit.rates.interval;
        Some(to_next + gop_frames * interval.keys_to_pass_over(at_next, gop_seconds))
    }
}
