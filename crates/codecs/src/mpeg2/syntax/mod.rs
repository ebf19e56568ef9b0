//! The layers above the slice: where frames begin in a byte stream, and what their headers say.

mod headers;
mod reader;
mod splitter;
mod writer;

pub use headers::{PictureHeader, Sequence, Structure};
pub use reader::{CodedFrame, CodedPicture, HeaderReader};
pub use splitter::Splitter;
pub use writer::{patch_picture_header, write_colours, write_group, write_picture_header, write_sequence};

use memchr::memmem::Finder;
use std::ops::{Range, RangeInclusive};
use std::sync::LazyLock;

pub const PICTURE: u8 = 0x00;
pub const SLICES: RangeInclusive<u8> = 0x01..=0xAF;
pub const USER_DATA: u8 = 0xB2;
pub const SEQUENCE: u8 = 0xB3;
pub const EXTENSION: u8 = 0xB5;
pub const GROUP: u8 = 0xB8;

const SEQUENCE_EXTENSION: u8 = 1;
const DISPLAY_EXTENSION: u8 = 2;
const MATRIX_EXTENSION: u8 = 3;
const SCALABLE_EXTENSION: u8 = 5;
const CODING_EXTENSION: u8 = 8;

/// The offset of the first start code prefix at or after `from`.
fn find_start_code(bytes: &[u8], from: usize) -> Option<usize> {
    static PREFIX: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0, 1]));
    Some(from + PREFIX.find(bytes.get(from..)?)?)
}

/// Whether an access unit delimiter of H.264 or HEVC begins here. It would pass for a slice, but no sound one is like it.
fn is_foreign(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 0, 1, 0x09, last, 0, 0, ..] | [0, 0, 1, 0x46, 1..=7, last, 0, ..] if last & 0x1F == 0x10)
}

/// The sequence header that a frame begins with, and its extensions.
pub fn sequence_header(frame: &[u8]) -> &[u8] {
    let end = sections(frame).find(|(code, _)| matches!(*code, GROUP | PICTURE)).map_or(0, |(_, range)| range.start);
    &frame[..end]
}

/// Each start code's value, and the range from its prefix to the next one.
pub fn sections(bytes: &[u8]) -> impl Iterator<Item = (u8, Range<usize>)> {
    let mut next = find_start_code(bytes, 0);
    std::iter::from_fn(move || {
        let start = next?;
        let code = *bytes.get(start + 3)?;
        next = find_start_code(bytes, start + 4);
        Some((code, start..next.unwrap_or(bytes.len())))
    })
}
