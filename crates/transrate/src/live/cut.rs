//! The place at which a picture that is on its way untouched is cut short, because the link has fallen under it.
//!
//! The macroblocks that were sent stay the source's, and the others are recoded. The viewer gets one sound picture.

use super::reassembly::mux_from;
use super::unit::Unit;
use bytes::Bytes;
use codecs::Encoded;
use containers::{Content, PACKET, Packet, Remainder, Remuxer};
use std::ops::Range;

pub struct Cut {
    sent_packets: usize,
    remainder: Remainder,
}

impl Cut {
    /// After so many bytes of the unit's packets. None if its picture can only be sent whole.
    pub(super) fn at(unit: &Unit, sent_bytes: usize) -> Option<Self> {
        let (picture, _) = unit.coded().filter(|(picture, _)| unit.is_reference() && !picture.may_go_on)?;
        let sent = Packet::all(&unit.packets[..sent_bytes]).filter(|packet| packet.pid() == picture.pid);
        Some(Self { sent_packets: sent_bytes / PACKET, remainder: picture.frame.carriage.after(sent)? })
    }

    /// Of the picture itself.
    pub(super) fn sent_bytes(&self) -> usize {
        self.remainder.offset
    }

    /// The unit's packets from here on, around the rest of a new picture. None if that does not begin with what was sent.
    pub(super) fn pack(&self, unit: &Unit, new: &Encoded, remuxer: &mut Remuxer) -> Option<Bytes> {
        let picture = unit.picture.as_ref()?;
        let offset = self.remainder.offset;
        let rest = new.bytes.strip_prefix(picture.frame.bytes.get(..offset)?)?;
        let unsent = |range: &Range<usize>| range.start.saturating_sub(offset)..range.end.saturating_sub(offset);
        let replaced: Vec<_> = new.replaced.iter().map(|(old, new)| (unsent(old), unsent(new))).collect();
        let video = remuxer.rewrap(&self.remainder.carriage, Content::New(rest, &replaced));
        Some(mux_from(unit, self.sent_packets, picture.pid, video, false))
    }
}
