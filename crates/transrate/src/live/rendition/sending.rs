//! Repairs a picture for one viewer, packs it, and charges the viewer's rate for it.

use super::Rendition;
use crate::live::continuity::Repairs;
use crate::live::packer::{Rendered, RenderedPicture};
use crate::live::picture::Picture;
use crate::live::request::Request;
use crate::live::shared_packets::SharedPackets;
use crate::live::unit::Unit;
use bytes::Bytes;
use codecs::Dependency;
use containers::Content;

/// What to send of a unit's picture, before the repairs that this viewer needs.
#[derive(Clone, Copy)]
pub(super) struct Payload<'a> {
    pub content: Content<'a>,
    pub shared: Option<&'a SharedPackets>,
    pub is_continuation: bool,
}

impl<'a> Payload<'a> {
    pub fn of(content: Content<'a>) -> Self {
        Self { content, shared: None, is_continuation: false }
    }
}

impl Rendition {
    pub(super) fn send(&mut self, unit: &Unit, picture: &Picture, request: &Request, payload: Payload) -> Bytes {
        let is_key = picture.dependency() == Some(Dependency::Key) && !payload.is_continuation;
        self.key_pictures.advance(unit, is_key && !matches!(payload.content, Content::Dropped));
        let repairs = match &picture.frame.outlined {
            Some(frame) => self.continuity.advance(frame, payload.content, payload.is_continuation),
            None => Repairs::default(),
        };
        let mended = repairs.frame.as_ref().map(|mended| Content::New(&mended.bytes, &mended.replaced));
        let shared = payload.shared.filter(|_| mended.is_none() && matches!(payload.content, Content::New(..)));
        let picture = RenderedPicture {
            source: picture,
            bridge: repairs.bridge.as_deref(),
            content: mended.unwrap_or(payload.content),
            shift: repairs.shift,
            is_continuation: payload.is_continuation,
            shared,
        };
        let keeps_nulls = request.rate.is_none() && mended.is_none() && shared.is_none();
        let packets = self.pack(&Rendered { unit, picture: Some(picture), authored: &[], keeps_nulls });
        self.spend(unit, request, packets.len());
        packets
    }

    pub(super) fn pack(&mut self, rendered: &Rendered) -> Bytes {
        self.is_under_way = true;
        self.packer.pack(rendered)
    }

    /// Tells the shedder what a unit has taken of the viewer's rate.
    pub(super) fn spend(&mut self, unit: &Unit, request: &Request, bytes: usize) {
        let is_shed = unit.coded().is_none() || request.sheds;
        let is_opaque = unit.picture.as_ref().is_some_and(|picture| picture.is_opaque);
        let rate = request.rate.filter(|_| (request.is_cap || is_shed) && !is_opaque);
        self.shedder.spend(unit.seconds, rate.map(|rate| 8.0 * bytes as f64 / rate.0));
    }
}
