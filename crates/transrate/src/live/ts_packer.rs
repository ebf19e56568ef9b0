//! Packs a rendition as a transport stream that holds together, whatever was left out. An untouched unit is the source's
//! own packets, which all viewers share.

use super::cut::Cut;
use super::packer::{Packer, Rendered, RenderedPicture};
use super::reassembly::{mux, without_nulls};
use super::unit::Unit;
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

#[derive(Default)]
pub struct TsPacker {
    remuxer: Option<Remuxer>,
    /// Unless this is set, the next unit is a first one: after nothing, or after a gap.
    started: bool,
    has_sent: bool,
    splicing: Option<Splicing>,
}

impl Packer for TsPacker {
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        let unit = rendered.unit;
        let mut packets = match &rendered.picture {
            Some(picture) => self.pack_picture(unit, picture, rendered.keeps_nulls),
            None if rendered.keeps_nulls => unit.packets.clone(),
            None => without_nulls(unit),
        };
        if !rendered.authored.is_empty() {
            packets = [packets, self.pack_authored(rendered.authored)].concat().into();
        }
        self.join(unit, packets)
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        let Some(remuxer) = &mut self.remuxer else { return Bytes::new() };
        frames.iter().flat_map(|frame| remuxer.interject(&frame.bytes, frame.times)).collect()
    }

    fn interrupt(&mut self, skipped: &[Arc<Unit>]) -> Bytes {
        let mut skipped = skipped.iter().take_while(|unit| !unit.is_resumption).peekable();
        let next = skipped.peek().and_then(|unit| unit.picture.as_ref()).map(|picture| &picture.frame.carriage);
        let mut out = self.remuxer.as_mut().map_or(Vec::new(), |remuxer| remuxer.close(next));
        let mut splice = Splice::new(self.remuxer.as_ref().map(Remuxer::pid));
        skipped.for_each(|unit| splice.close(&unit.packets, &mut out));
        self.started = false;
        out.into()
    }

    fn pack_rest(&mut self, unit: &Unit, cut: &Cut, new: &Encoded) -> Option<Bytes> {
        cut.pack(unit, new, self.remuxer.as_mut()?)
    }
}

impl TsPacker {
    fn pack_picture(&mut self, unit: &Unit, picture: &RenderedPicture, keeps_nulls: bool) -> Bytes {
        let pid = picture.source.pid;
        self.remuxer.take_if(|remuxer| remuxer.pid() != pid);
        let remuxer = self.remuxer.get_or_insert_with(|| Remuxer::joining(FORMAT, pid));
        let bridge = picture.bridge.map(|frames| remuxer.interject(frames, None));
        let mux = |remuxer: &mut Remuxer| {
            let renumbered = picture.renumbered();
            let content = renumbered.as_ref().map_or(picture.content, |new| Content::New(&new.bytes, &new.replaced));
            let carriage = &picture.source.frame.carriage;
            let unmarked = picture.is_continuation.then(|| carriage.without_random_access());
            mux(unit, pid, remuxer.rewrap(unmarked.as_ref().unwrap_or(carriage), content), keeps_nulls)
        };
        let packets = match picture.shared {
            Some(shared) => shared.get(remuxer, picture.shift, mux),
            None => mux(remuxer),
        };
        match bridge {
            Some(bridge) => [&bridge[..], &packets].concat().into(),
            None => packets,
        }
    }

    /// Adds the tables before a first unit, and splices it to what went before.
    fn join(&mut self, unit: &Unit, mut packets: Bytes) -> Bytes {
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
