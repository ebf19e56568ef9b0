//! What viewers must have in common to share a recoded picture.

use super::request::Request;
use super::unit::Unit;
use crate::pipeline::{Identity, KeyInterval, Passing};
use crate::video::Effort;

/// From this share of the source's rate up, its key pictures stay: they keep their own levels, and so lose next to nothing.
const CONTINUING_SHARE: f64 = 0.6;
/// The same where a P picture pays for each macroblock that it copies, as in MPEG-2.
const CONTINUING_SHARE_OF_DEAR_SKIPS: f64 = 0.4;

/// What is asked of a coder.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Wish {
    /// The bits of the rate's value.
    pub rate: Option<u64>,
    pub passing: Passing,
    /// The map's fingerprint.
    pub focus: Option<u64>,
    pub effort: Effort,
    pub key_interval: KeyInterval,
}

/// Requests that come to the same bytes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub coder: Identity,
    pub wish: Wish,
    /// A key picture is to become a P picture.
    pub continues: bool,
}

impl Wish {
    pub fn of(unit: &Unit, request: &Request) -> Self {
        let has_cheap_skips = unit.description().is_some_and(|frame| frame.has_cheap_skips);
        let share = if has_cheap_skips { CONTINUING_SHARE } else { CONTINUING_SHARE_OF_DEAR_SKIPS };
        let is_narrow = request.rate.is_some_and(|rate| rate.0 < share * unit.rates.bare.0);
        Self {
            rate: request.rate.map(|rate| rate.0.to_bits()),
            passing: Passing::IfItFits,
            focus: request.focus.as_ref().map(|map| map.fingerprint),
            effort: request.effort,
            key_interval: match unit.coded() {
                Some((_, coded)) if is_narrow => request.key_interval.for_stream_of(coded.outline()),
                _ => KeyInterval::Source,
            },
        }
    }
}
