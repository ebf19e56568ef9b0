//! Makes one viewer's pictures into a transport stream that holds together, whatever was left out.

use super::continuity::{Continuity, Repairs};
use super::cut::Cut;
use super::mux::mux;
use super::picture::Picture;
use super::shared_mux::SharedMux;
use super::unit::Unit;
use crate::stages::shifted;
use bytes::Bytes;
use codecs::Encoded;
use containers::{Content, Format, Framing, Remuxer, Sample, Splice};
use std::sync::Arc;

const FORMAT: Format = Format::Transport(Framing::Plain);
/// A splice has met every PID that matters after this many units.
const SPLICE_UNITS: u32 = 250;

struct Splicing {
    splice: Splice,
    units_left: u32,
}

/// What to send of a unit's picture.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub content: Content<'a>,
    pub keeps_nulls: bool,
    /// Where other viewers of the same bytes leave their packets.
    pub shared: Option<&'a SharedMux>,
    /// It is a P picture in place of a key picture.
    pub is_continuation: bool,
}

impl<'a> Load<'a> {
    pub fn of(content: Content<'a>) -> Self {
        Self { content, keeps_nulls: false, shared: None, is_continuation: false }
    }
}

#[derive(Default)]
pub struct Packer {
    remuxer: Option<Remuxer>,
    pub continuity: Continuity,
    /// Unless this is set, the next unit is a first one: after nothing, or after a gap.
    pub started: bool,
    has_sent: bool,
    splicing: Option<Splicing>,
}

impl Packer {
    /// Breaks off before the first of `skipped`. Returns the packets that end the stream so far cleanly.
    pub fn interrupt(&mut self, skipped: impl Iterator<Item = Arc<Unit>>) -> Bytes {
        let mut skipped = skipped.take_while(|unit| !unit.is_resumption).peekable();
        let next = skipped.peek().and_then(|unit| unit.picture.as_ref()).map(|picture| &picture.frame.carriage);
        let mut out = self.remuxer.as_mut().map_or(Vec::new(), |remuxer| remuxer.close(next));
        let mut splice = Splice::new(self.remuxer.as_ref().map(Remuxer::pid));
        skipped.for_each(|unit| splice.close(&unit.packets, &mut out));
        self.continuity.interrupt();
        self.started = false;
        out.into()
    }

    pub fn pack(&mut self, unit: &Unit, picture: &Picture, load: Load) -> Bytes {
        self.remuxer.take_if(|remuxer| remuxer.pid() != picture.pid);
        let remuxer = self.remuxer.get_or_insert_with(|| Remuxer::joining(FORMAT, picture.pid));
        let repairs = match &picture.frame.outlined {
            Some(frame) => self.continuity.advance(frame, load.content, load.is_continuation),
            None => Repairs::default(),
        };
        let bridge = repairs.bridge.map(|frames| remuxer.interject(&frames, None));
        let mux = |remuxer: &mut Remuxer, content: Content, keeps_nulls: bool| {
            let shifted = picture.frame.outlined.as_deref().and_then(|frame| shifted(frame, content, repairs.shift));
            let content = shifted.as_ref().map_or(content, |new| Content::New(&new.bytes, &new.replaced));
            let carriage = &picture.frame.carriage;
            let unmarked = load.is_continuation.then(|| carriage.without_random_access());
            mux(unit, picture.pid, remuxer.rewrap(unmarked.as_ref().unwrap_or(carriage), content), keeps_nulls)
        };
        let packets = match (&repairs.frame, load.shared, load.content) {
            (Some(mended), ..) => mux(remuxer, Content::New(&mended.bytes, &mended.replaced), false),
            (None, Some(shared), Content::New(..)) => {
                shared.get(remuxer, repairs.shift, |remuxer| mux(remuxer, load.content, false))
            }
            (None, ..) => mux(remuxer, load.content, load.keeps_nulls),
        };
        match bridge {
            Some(bridge) => [&bridge[..], &packets].concat().into(),
            None => packets,
        }
    }

    /// The rest of a unit whose own packets were packed last, around a new picture.
    pub fn pack_rest(&mut self, unit: &Unit, cut: &Cut, new: &Encoded) -> Option<Bytes> {
        cut.pack(unit, new, self.remuxer.as_mut()?)
    }

    /// Packets for frames of our own, after one of the source's was dropped.
    pub fn interject(&mut self, frames: &[Sample]) -> Bytes {
        let Some(remuxer) = &mut self.remuxer else { return Bytes::new() };
        self.continuity = Continuity::default();
        frames.iter().flat_map(|frame| remuxer.interject(&frame.bytes, frame.times)).collect()
    }

    /// Adds the tables before a first unit, and splices it to what went before.
    pub fn deliver(&mut self, unit: &Unit, mut packets: Bytes) -> Bytes {
        if !self.started {
            packets = [unit.entry.as_ref().map_or(&[][..], |entry| &entry.tables), &packets].concat().into();
            let splice = Splice::new(unit.picture.as_ref().map(|picture| picture.pid));
            self.splicing = self.has_sent.then_some(Splicing { splice, units_left: SPLICE_UNITS });
            self.started = true;
            self.has_sent = true;
        }
        if let Some(splicing) = &mut self.splicing {
            let mut out = Vec::with_capacity(packets.len());
            splicing.splice.open(&packets, &mut out);
            packets = out.into();
            splicing.units_left -= 1;
        }
        self.splicing.take_if(|splicing| splicing.units_left == 0);
        packets
    }
}
