//! Fragmented MP4 (ISO/IEC 14496-12 and -15).

mod reader;
mod writer;

pub use reader::{ReadError, Reader};
pub use writer::{Fragment, Setup, Track, opens_mp4};

/// Whether the bytes begin with a box that a segment or its initialisation may begin with.
pub fn is_segment(bytes: &[u8]) -> bool {
    const FIRST_BOXES: [&[u8]; 8] = [b"ftyp", b"styp", b"moov", b"moof", b"sidx", b"emsg", b"prft", b"free"];
    bytes.get(4..8).is_some_and(|kind| FIRST_BOXES.contains(&kind))
}
