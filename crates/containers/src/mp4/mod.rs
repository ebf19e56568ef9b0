//! MP4, fragmented and plain (ISO/IEC 14496-12 and -15).

mod boxes;
mod encryption;
mod framing;
mod movie;
mod reader;
mod writer;

pub use encryption::{Pattern, SampleCipher};
pub use movie::{Movie, VideoSample};
pub use reader::{MediaSegment, ReadError, Reader};
pub use writer::{Fragment, Setup, Track, VideoSetup, opens_mp4};

/// Whether the bytes begin with a box that a segment or its initialisation may begin with.
pub fn is_segment(bytes: &[u8]) -> bool {
    const FIRST_BOXES: [&[u8]; 10] =
        [b"ftyp", b"styp", b"moov", b"moof", b"sidx", b"emsg", b"prft", b"free", b"skip", b"uuid"];
    bytes.get(4..8).is_some_and(|kind| FIRST_BOXES.contains(&kind))
}
