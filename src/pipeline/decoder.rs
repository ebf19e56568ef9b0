//! The decode stage: a source frame's pixels, and the references that it was predicted from.

use crate::codec::mpeg2::{CodedFrame, ParsedFrame, References, decode};
use crate::video::{Frame, FramePool, Kind};
use std::sync::Arc;

/// A stream whose I frames are further apart than this is taken to refresh by intra slices.
const LONGEST_GOP: u32 = 300;

/// A value, so that decoding can go on from any frame.
#[derive(Clone, Default)]
pub struct Decoder {
    references: References<Option<Arc<Frame>>>,
    /// Which references exist, whether or not their pixels were made.
    present: References<bool>,
    since_intra: Option<u32>,
}

#[derive(Clone)]
pub struct Decoded {
    pub pixels: Option<Arc<Frame>>,
    /// The source's decoder as it stood before this frame.
    pub references: References<Option<Arc<Frame>>>,
    /// Forward and backward: whether a recoded frame may predict from that side.
    pub usable: [bool; 2],
    /// Whether its macroblocks may be predicted otherwise than in the source.
    pub free_modes: bool,
    /// It is whole enough, and has the references that it needs.
    pub sound: bool,
}

impl Decoded {
    /// For the effort that needs no pixels, at any point of a stream.
    pub fn blind(coded: &CodedFrame, parsed: &ParsedFrame) -> Self {
        let mut decoder = Decoder { present: References { older: true, newer: true }, ..Decoder::default() };
        decoder.decode(coded, parsed, None)
    }
}

impl Decoder {
    /// Without a pool it only keeps count, for the effort that needs no pixels.
    pub fn decode(&mut self, coded: &CodedFrame, parsed: &ParsedFrame, pool: Option<&FramePool>) -> Decoded {
        let kind = coded.kind();
        let present = self.present.for_kind(kind).map(|present| present == Some(&true));
        let used = [0, 1].map(|direction| parsed.directions >> direction & 1 == 1);
        let orphan = kind == Kind::B && (0..2).any(|direction| used[direction] && !present[direction]);
        let sources = self.references.for_kind(kind).map(|held| held.and_then(Option::as_deref));
        self.since_intra =
            if kind == Kind::I { Some(0) } else { self.since_intra.map(|count| count.saturating_add(1)) };
        let decoded = Decoded {
            pixels: pool.filter(|_| !orphan).map(|pool| Arc::new(decode(coded, parsed, sources, pool))),
            references: self.references.clone(),
            // A B frame that does without a side may belong to a closed GOP.
            usable: [0, 1].map(|direction| present[direction] && (kind != Kind::B || used[direction])),
            free_modes: self.since_intra.is_some_and(|count| count < LONGEST_GOP),
            sound: !orphan && 2 * parsed.lost_macroblocks < coded.sequence.geometry().macroblocks(),
        };
        if kind != Kind::B {
            self.references.push(decoded.pixels.clone());
            self.present.push(true);
        }
        decoded
    }
}
