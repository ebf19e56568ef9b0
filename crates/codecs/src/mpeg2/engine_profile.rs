//! How the MPEG-2 engine wants to be driven.

use crate::engine::{EngineProfile, LookAheadReach, Propagation, RateControl, SplicePoint, StepLaw};

pub static ENGINE_PROFILE: EngineProfile = EngineProfile {
    rate_control: RateControl::GopBudget,
    look_ahead: LookAheadReach::SHORT_GOPS,
    propagation: Propagation { step_law: StepLaw::Damped, intra_stands_in_for_last: false },
    has_open_loop: true,
    inherits_quality: false,
    key_to_p_rate_share: 0.4,
    needs_key_after_repeat: true,
    largest_live_picture_seconds: None,
    raises_finest_steps_on_overflow: false,
    mending_discount: 1.0,
    splice_point: SplicePoint::AnyKeyPicture,
};
