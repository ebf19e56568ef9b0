//! What a conversion takes of the node's limits.

use super::Derivation;
use crate::node::overload::memory::Reservation;
use crate::node::overload::quota::Ticket;
use crate::node::{Channel, Client, Node, Refusal};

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

impl Node {
    /// Video and sound each have `max_conversions`, so a node never has more ffmpeg children than twice that.
    pub(super) fn permit(
        &self,
        parent: &Channel,
        derivation: Derivation,
        client: Option<Client>,
    ) -> Result<Permit, Refusal> {
        // What is converted further has no pictures yet to go by.
        let history = parent.history_bytes().max(parent.root().history_bytes());
        let (quota, bytes) = match derivation {
            Derivation::Pictures { .. } => (&self.video_conversions, AUTHORING_FRAMES * parent.frame_bytes()),
            Derivation::Foreign(_) => (&self.video_conversions, CHILD_BYTES + FFMPEG_FRAMES * parent.frame_bytes()),
            Derivation::Aac(_) => (&self.sound_conversions, CHILD_BYTES),
        };
        if !matches!(derivation, Derivation::Aac(_)) {
            self.check_cpu()?;
        }
        let place = quota.take(1, self.settings().max_conversions as u64, client);
        Ok(Permit {
            _place: place.map_err(|shortage| Refusal::Limit("max_conversions", shortage))?,
            _memory: self.reserve(parent, bytes + history, client)?,
        })
    }

    /// For one viewer's own use. Half of the places are left for conversions that a channel's viewers share.
    pub(in crate::node) fn permit_own_halving(&self, channel: &Channel, client: Option<Client>) -> Option<Permit> {
        let most = self.settings().max_conversions.div_ceil(2);
        Some(Permit {
            _place: self.video_conversions.take(1, most as u64, client).ok()?,
            _memory: self.reserve(channel, HALVING_FRAMES * channel.frame_bytes(), client).ok()?,
        })
    }
}
