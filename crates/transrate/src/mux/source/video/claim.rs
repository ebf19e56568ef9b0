//! What a video stream tells the multiplex's plan.

use super::VideoTrack;
use crate::budget::Weight;
use crate::mux::schedule::LONGEST_STAY_SECONDS;
use crate::mux::share::{Claimant, Forecaster, Grant, Load};
use containers::Bitrate;

impl Claimant for VideoTrack {
    fn load_by(&self, deadline: f64) -> Load {
        let mut load = Load::default();
        let waiting = self.look_ahead.waiting.iter().take_while(|waiting| waiting.picture.deadline <= deadline);
        waiting.for_each(|waiting| load.add(&waiting.load, 1.0));
        if self.is_flowing {
            self.look_ahead.forecaster.extend(&mut load, deadline - self.look_ahead.end);
        }
        load
    }

    fn forecaster(&self) -> &Forecaster {
        &self.look_ahead.forecaster
    }

    fn floor(&self) -> Bitrate {
        self.look_ahead.floor()
    }

    fn weight(&self) -> Weight {
        self.weight
    }

    fn grant(&self) -> Grant {
        self.grant
    }

    fn depth_seconds(&self) -> f64 {
        const LEAST_SECONDS: f64 = 0.1;
        (self.look_ahead.limits.buffer_bits() / self.grant.rate.0.max(1.0)).clamp(LEAST_SECONDS, LONGEST_STAY_SECONDS)
    }

    fn bits_in_work(&self) -> f64 {
        self.in_work.as_ref().map_or(0.0, |work| work.expected_bits)
    }
}
