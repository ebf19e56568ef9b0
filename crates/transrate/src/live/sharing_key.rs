//! What viewers must have in common to share a recoded picture.

use crate::stages::{Identity, KeyInterval, Passing};
use codecs::Effort;

/// What is asked of a coder.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RecodeParameters {
    /// The bits of the rate's value.
    pub rate: Option<u64>,
    pub passing: Passing,
    /// The map's fingerprint.
    pub focus: Option<u64>,
    pub effort: Effort,
    pub key_interval: KeyInterval,
    /// The picture is recoded to conceal its damage, even if it could pass.
    pub conceals: bool,
}

/// Requests that come to the same bytes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct SharingKey {
    pub coder: Identity,
    pub parameters: RecodeParameters,
    /// A key picture is to become a P picture.
    pub turns_key_into_p: bool,
}
