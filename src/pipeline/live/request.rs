//! What a viewer wants of a unit.

use crate::focus::Map;
use crate::pipeline::KeyInterval;
use crate::units::Bitrate;
use crate::video::Effort;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Request {
    /// Of the whole stream. None asks for the source.
    pub rate: Option<Bitrate>,
    /// The rate is a cap, to be kept even at the cost of whole GOPs. A link's rate may be low for just a moment.
    pub is_cap: bool,
    /// The link is long or changing, so pictures run less far ahead of the rate.
    pub is_wary: bool,
    pub focus: Option<Arc<Map>>,
    pub effort: Effort,
    pub key_interval: KeyInterval,
    /// Others may want the same.
    pub shared: bool,
    /// Leave out non-reference pictures, to spare the CPU.
    pub thin: bool,
    /// The CPU cannot recode this channel in time, so pictures are dropped instead.
    pub sheds: bool,
    /// Work out how non-reference pictures will look too, though nothing depends on it.
    pub always_reconstruct: bool,
}
