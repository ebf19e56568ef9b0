//! How the HEVC engine wants to be driven. Its skips are as cheap as those of H.264, so the numbers are much the same.

use crate::engine::{EngineProfile, LookAheadReach, Propagation, RateControl, SplicePoint, StepLaw};

pub static ENGINE_PROFILE: EngineProfile = EngineProfile {
    rate_control: RateControl::SteadyStep,
    look_ahead: LookAheadReach {
        shortest_outlook_frames: 14,
        longest_run_frames: 50,
        most_held_bytes: 80 << 20,
        is_paced: true,
    },
    propagation: Propagation { step_law: StepLaw::LeastError, intra_stands_in_for_last: true },
    has_open_loop: false,
    inherits_quality: true,
    key_to_p_rate_share: 0.6,
    needs_key_after_repeat: false,
    largest_live_picture_seconds: Some(0.33),
    raises_finest_steps_on_overflow: true,
    mending_discount: 2.5,
    splice_point: SplicePoint::RandomAccessPoint,
};
