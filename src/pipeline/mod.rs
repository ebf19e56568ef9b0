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

use crate::focus::Layout;
use crate::mpeg2::Sequence;

/// What a focus map needs to know of a sequence.
pub fn layout(sequence: &Sequence) -> Layout {
    let geometry = sequence.geometry();
    let size = (sequence.width, sequence.height);
    Layout { size, display: sequence.display, columns: geometry.columns, rows: geometry.rows }
}
