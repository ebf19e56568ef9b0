//! The stages from packets to packets. `Cutter`, `Decoder` and `Coder` serve files and live channels alike;
//! `file` chains them for one input, on as many threads as it is given, and `live` runs them on demand for many viewers.

mod coder;
mod cutter;
mod decoder;
pub mod file;
pub mod live;

pub use coder::{Coded, Coder, Footing, Held, Order};
pub use cutter::{Cutter, SourceFrame};
pub use decoder::{Decoded, Decoder};

use crate::codec::mpeg2::{CodedFrame, ParsedFrame, Partition, Sequence};
use crate::focus::{Layout, Motions};
use crate::video::Kind;

/// What a focus map needs to know of a sequence.
pub fn layout(sequence: &Sequence) -> Layout {
    let geometry = sequence.geometry();
    let size = (sequence.width, sequence.height);
    Layout {
        size,
        display: sequence.display.map(|size| (size.width, size.height)),
        columns: geometry.columns,
        rows: geometry.rows,
    }
}

/// How a P frame moved, by the vectors of its first picture.
pub fn motions(coded: &CodedFrame, parsed: &ParsedFrame) -> Option<Motions> {
    let (layout, is_field) = (layout(&coded.sequence), !coded.pictures[0].header.is_frame());
    let shift = |at: usize| {
        let row = (at / layout.columns) >> u8::from(is_field);
        let motion = &parsed.pictures[0].macroblocks[row * layout.columns + at % layout.columns].motion;
        let (vectors, in_field_lines) = (&motion.vectors[0], is_field || motion.partition != Partition::Whole);
        let (first, last) = (vectors[0], vectors[motion.parts() - 1]);
        // A vector points back to where the content was, in half samples.
        (!motion.is_intra()).then(|| {
            [first.x + last.x, (first.y + last.y) << u8::from(in_field_lines)].map(|sum| f32::from(sum) / -64.0)
        })
    };
    (coded.kind() == Kind::P).then(|| Motions::new(layout, (0..layout.columns * layout.rows).map(shift).collect()))
}
