//! MP4, fragmented and plain (ISO/IEC 14496-12 and -15).

mod movie;
mod reader;
mod writer;

pub use movie::{Movie, VideoSample};
pub use reader::{ReadError, Reader};
pub use writer::{Fragment, Setup, Track, VideoSetup, opens_mp4};

/// Whether the bytes begin with a box that a segment or its initialisation may begin with.
pub fn is_segment(bytes: &[u8]) -> bool {
    const FIRST_BOXES: [&[u8]; 8] = [b"ftyp", b"styp", b"moov", b"moof", b"sidx", b"emsg", b"prft", b"free"];
    bytes.get(4..8).is_some_and(|kind| FIRST_BOXES.contains(&kind))
}
