//! What a conversion takes of the node's limits.

use super::Derivation;
use crate::channel::Channel;
use crate::resources::{Client, Quota, Refusal, Reservation, Ticket};
use transrate::convert::Scale;

/// What each kind holds, in decoded pictures of its source: the decoder's references, the author's, and those that its
/// viewers' renditions take. ffmpeg also has its filters' and its threads'.
const AUTHORING_FRAMES: u64 = 24;
const HALVING_FRAMES: u64 = 12;
const FFMPEG_FRAMES: u64 = 64;
/// An ffmpeg child, before any picture.
const CHILD_BYTES: u64 = 16_000_000;

/// It holds until it is dropped.
pub struct Permit {
    _place: Ticket,
    _memory: Reservation,
}

impl Permit {
    /// Video and sound each have `max_conversions`, so a node never has more ffmpeg children than twice that.
    pub(super) fn for_conversion(
        parent: &Channel,
        derivation: Derivation,
        client: Option<Client>,
    ) -> Result<Self, Refusal> {
        // What is converted further has no pictures yet to go by.
        let history = parent.history_bytes().max(parent.root().history_bytes());
        let (quota, bytes) = match derivation {
            Derivation::Pictures { .. } => (&parent.context.video_conversions, AUTHORING_FRAMES * parent.frame_bytes()),
            Derivation::Foreign(_) => {
                (&parent.context.video_conversions, CHILD_BYTES + FFMPEG_FRAMES * parent.frame_bytes())
            }
            // A multiplex takes its memory for each programme, as that comes to be recoded.
            Derivation::CappedMultiplex { .. } | Derivation::Programme(_) => (&parent.context.video_conversions, 0),
            Derivation::Aac(_) => (&parent.context.sound_conversions, CHILD_BYTES),
        };
        if !matches!(derivation, Derivation::Aac(_)) {
            parent.resources().check_cpu()?;
        }
        Self::take(parent, quota, bytes + history, client)
    }

    fn take(channel: &Channel, quota: &Quota, bytes: u64, client: Option<Client>) -> Result<Self, Refusal> {
        let place = quota.take(1, channel.resources().settings().max_conversions as u64, client);
        Ok(Self {
            _place: place.map_err(|shortage| Refusal::Limit("max_conversions", shortage))?,
            _memory: channel.reserve(bytes, client)?,
        })
    }

    /// For an ffmpeg child that converts sound, but makes no channel.
    pub(super) fn for_sound(channel: &Channel, client: Option<Client>) -> Result<Self, Refusal> {
        Self::take(channel, &channel.context.sound_conversions, CHILD_BYTES, client)
    }

    /// For one viewer's own use. Half of the places are left for conversions that a channel's viewers share.
    pub fn for_own_reencoding(channel: &Channel, scale: Scale, client: Option<Client>) -> Option<Self> {
        let frames = if scale == Scale::Half { HALVING_FRAMES } else { AUTHORING_FRAMES };
        let most = channel.resources().settings().max_conversions.div_ceil(2);
        Some(Self {
            _place: channel.context.video_conversions.take(1, most as u64, client).ok()?,
            _memory: channel.reserve(frames * channel.frame_bytes(), client).ok()?,
        })
    }
}
