//! What a viewer wants of a unit.

use super::sharing_key::RecodeParameters;
use super::unit::Unit;
use crate::focus::Map;
use crate::rate::Quota;
use crate::stages::{KeyInterval, Passing};
use codecs::{Effort, EngineProfile};
use containers::Bitrate;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Request {
    /// Of the whole stream. None asks for the source.
    pub rate: Option<Bitrate>,
    /// The rate is a cap, to be kept even at the cost of whole GOPs. A link's rate may be low for just a moment.
    pub is_cap: bool,
    /// The link is long or changing, so pictures run less far ahead of the rate.
    pub is_wary: bool,
    /// The rate is a share of this one. A large picture may borrow from the other streams' time.
    pub shared_rate: Option<Bitrate>,
    /// In a multiplex, a picture that is recoded goes by this and not by the rate.
    pub quota: Option<Quota>,
    pub focus: Option<Arc<Map>>,
    pub effort: Effort,
    pub key_interval: KeyInterval,
    /// Others may want the same.
    pub shared: bool,
    /// Leave out non-reference pictures, to spare the CPU.
    pub thin: bool,
    /// The CPU cannot recode this channel in time, so pictures are dropped instead.
    pub sheds: bool,
    /// The viewer's decoder gives up at a `Flaw`.
    pub is_strict: bool,
    /// Work out how non-reference pictures will look too, though nothing depends on it.
    pub always_reconstruct: bool,
}

impl Request {
    /// Whether the unit's picture must not be sent as it came.
    pub(super) fn conceals(&self, unit: &Unit) -> bool {
        unit.picture.as_ref().is_some_and(|picture| picture.is_damaged) || (self.is_strict && unit.flaw().is_some())
    }

    /// What it asks of a coder for this unit.
    pub(super) fn parameters(&self, unit: &Unit) -> RecodeParameters {
        let is_narrow = |engine: &EngineProfile| {
            self.rate.is_some_and(|rate| rate.0 < engine.key_to_p_rate_share * unit.rates.bare.0)
        };
        RecodeParameters {
            rate: self.rate.map(|rate| rate.0.to_bits()),
            passing: Passing::IfItFits,
            focus: self.focus.as_ref().map(|map| map.fingerprint),
            effort: self.effort,
            conceals: self.conceals(unit),
            key_interval: match unit.coded() {
                Some((_, coded)) if is_narrow(coded.description().engine) => {
                    self.key_interval.for_stream_of(coded.outline())
                }
                _ => KeyInterval::Source,
            },
        }
    }
}
