//! What a rendition gives for each unit, and how an output packs that: access units, with the source's other streams.

use super::cut::Cut;
use super::picture::Picture;
use super::shared_packets::SharedPackets;
use super::unit::Unit;
use crate::stages::shifted;
use bytes::Bytes;
use codecs::{Encoded, NumberShift};
use containers::{Content, Sample, Times};
use std::borrow::Cow;
use std::sync::Arc;

/// Makes one viewer's bytes of its rendition. It may hold some back for later calls.
pub trait Packer: Send + Sync {
    /// The first unit, and the first after `interrupt`, is an entry.
    fn pack(&mut self, rendered: &Rendered) -> Bytes;

    /// For authored frames that go between two units.
    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes;

    /// Breaks off before the first of `skipped`. Returns what ends the stream so far cleanly.
    fn interrupt(&mut self, skipped: &[Arc<Unit>]) -> Bytes;

    /// The rest of the last unit around a new picture, if that unit was packed as the source's own packets.
    fn pack_rest(&mut self, _unit: &Unit, _cut: &Cut, _new: &Encoded) -> Option<Bytes> {
        None
    }

    /// What it holds back, for a stream that ends with a whole picture.
    fn finish(&mut self) -> Bytes {
        Bytes::new()
    }
}

/// What a viewer gets of one unit.
pub struct Rendered<'a> {
    /// Its packets have the sound and the tables.
    pub unit: &'a Unit,
    pub(super) picture: Option<RenderedPicture<'a>>,
    /// They follow its picture, or stand in its place.
    pub(super) authored: &'a [Sample],
    /// The viewer is on the source, and may have its null packets too.
    pub(super) keeps_nulls: bool,
}

pub(super) struct RenderedPicture<'a> {
    pub source: &'a Picture,
    /// Frames that go before it, to keep a decoder's numbering whole across a gap.
    pub bridge: Option<&'a [u8]>,
    /// Its numbers are yet to be shifted. Viewers who share packets need not do that each.
    pub content: Content<'a>,
    pub shift: NumberShift,
    /// It is a P picture in place of a key picture.
    pub is_continuation: bool,
    /// Where other viewers of the same bytes leave their packets.
    pub shared: Option<&'a SharedPackets>,
}

/// Coded video in its codec's byte stream format. It is one frame, but for a bridge, and for a frame that the source sent
/// so slowly that it comes in parts.
pub struct AccessUnit<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub times: Option<Times>,
}

impl<'a> AccessUnit<'a> {
    pub fn of_authored(frame: &'a Sample) -> Self {
        Self { bytes: Cow::Borrowed(&frame.bytes), times: frame.times }
    }
}

impl<'a> RenderedPicture<'a> {
    /// What to send in place of `content`, if its numbers must change.
    pub fn renumbered(&self) -> Option<Encoded> {
        shifted(self.source.frame.outlined.as_deref()?, self.content, self.shift)
    }

    fn access_unit(&self) -> Option<AccessUnit<'a>> {
        let (Content::Source(bytes) | Content::New(bytes, _)) = self.content else { return None };
        let bytes = self.renumbered().map_or(Cow::Borrowed(bytes), |new| Cow::Owned(new.bytes));
        Some(AccessUnit { bytes, times: self.source.frame.times() })
    }
}

impl<'a> Rendered<'a> {
    /// All of a unit, as it came.
    pub fn untouched(unit: &'a Unit) -> Self {
        let picture = unit.picture.as_deref().map(|source| RenderedPicture {
            source,
            bridge: None,
            content: Content::Source(&source.frame.bytes),
            shift: NumberShift::default(),
            is_continuation: false,
            shared: None,
        });
        Self { unit, picture, authored: &[], keeps_nulls: true }
    }

    /// In coding order.
    pub fn access_units(&self) -> impl Iterator<Item = AccessUnit<'a>> {
        let bridge = self.picture.as_ref().and_then(|picture| picture.bridge);
        let bridge = bridge.map(|bytes| AccessUnit { bytes: Cow::Borrowed(bytes), times: None });
        let picture = self.picture.as_ref().and_then(RenderedPicture::access_unit);
        bridge.into_iter().chain(picture).chain(self.authored.iter().map(AccessUnit::of_authored))
    }
}
