//! Writes headers for a stream of our own, and corrects those of a recoded picture.

use super::*;
use crate::bits::{BitWriter, overwrite};
use crate::engine::Colours;
use crate::picture::Chroma;

const VARIABLE_RATE: u32 = 0xFFFF;

impl Sequence {
    /// Or else it is at High Level (H.262 table 8-11).
    pub fn is_main_level(&self) -> bool {
        self.width <= 720 && self.height <= 576 && self.frame_rate.0 <= 30 * self.frame_rate.1
    }

    /// In bits a second (H.262 table 8-13).
    pub fn highest_rate(&self) -> u32 {
        if self.is_main_level() { 15_000_000 } else { 80_000_000 }
    }
}

/// A sequence header with the default matrices, and its extension.
pub fn write_sequence(bits: &mut BitWriter, sequence: &Sequence) {
    let rate_code = Sequence::FRAME_RATES.iter().position(|&rate| rate == sequence.frame_rate).unwrap_or(2);
    bits.start_code(SEQUENCE);
    bits.put(sequence.width as u32, 12);
    bits.put(sequence.height as u32, 12);
    bits.put(sequence.aspect_code.into(), 4);
    bits.put(rate_code as u32 + 1, 4);
    bits.put(sequence.highest_rate() / 400, 18);
    bits.put(1, 1);
    bits.put(sequence.buffer_bits / 16384, 10);
    bits.put(0, 3);
    if sequence.mpeg1 {
        return;
    }
    bits.start_code(EXTENSION);
    bits.put(SEQUENCE_EXTENSION.into(), 4);
    // The Main profile at Main or High Level, or the 4:2:2 profile.
    let profile = match sequence.chroma {
        Chroma::Yuv420 if sequence.is_main_level() => 0x48,
        Chroma::Yuv420 => 0x44,
        Chroma::Yuv422 => 0x85,
    };
    bits.put(profile, 8);
    bits.flag(sequence.progressive);
    bits.put(sequence.chroma as u32, 2);
    bits.put(1, 17);
    bits.put(0, 8);
    bits.flag(sequence.low_delay);
    bits.put(0, 7);
}

/// A display extension that shows the whole picture.
pub fn write_colours(bits: &mut BitWriter, sequence: &Sequence, colours: Colours) {
    const UNSPECIFIED_FORMAT: u32 = 5;
    bits.start_code(EXTENSION);
    bits.put(DISPLAY_EXTENSION.into(), 4);
    bits.put(UNSPECIFIED_FORMAT, 3);
    bits.flag(true);
    [colours as u32, 1, colours as u32].into_iter().for_each(|code| bits.put(code, 8));
    bits.put(sequence.width as u32, 14);
    bits.flag(true);
    bits.put(sequence.height as u32, 14);
}

/// A GOP header with a time code of zero.
pub fn write_group(bits: &mut BitWriter, closed: bool) {
    bits.start_code(GROUP);
    bits.put(1 << 12, 25);
    bits.put(u32::from(closed) << 1, 2);
}

pub fn write_picture_header(bits: &mut BitWriter, header: &PictureHeader, mpeg1: bool) {
    bits.start_code(PICTURE);
    bits.put(header.temporal_reference.into(), 10);
    bits.put(header.kind as u32 + 1, 3);
    bits.put(VARIABLE_RATE, 16);
    for direction in 0..header.kind as usize {
        bits.flag(header.full_pel[direction]);
        bits.put(if mpeg1 { header.f_code[direction][0].into() } else { 7 }, 3);
    }
    bits.flag(false);
    if !mpeg1 {
        bits.start_code(EXTENSION);
        bits.put(coding_extension_start(header), 32);
        // `chroma_420_type` mirrors `progressive_frame`, and no composite display information follows.
        bits.put(u32::from(header.progressive_frame) << 1, 2);
    }
}

/// The first 32 bits of the coding extension.
fn coding_extension_start(header: &PictureHeader) -> u32 {
    let f_codes = header.f_code.as_flattened().iter().fold(CODING_EXTENSION.into(), |all: u32, &f| all << 4 | f as u32);
    let flags = [
        header.top_field_first,
        header.frame_pred_frame_dct,
        header.concealment_vectors,
        header.non_linear_scale,
        header.intra_vlc,
        header.alternate_scan,
        header.repeat_first_field,
        header.progressive_frame,
    ];
    let start = f_codes << 4 | u32::from(header.dc_precision) << 2 | header.structure as u32;
    flags.iter().fold(start, |all, &flag| all << 1 | u32::from(flag))
}

/// Makes the headers of `picture`, which `bytes` holds from offset `base` of its frame, say `header`.
pub fn patch_picture_header(bytes: &mut [u8], base: usize, picture: &CodedPicture, header: &PictureHeader) {
    overwrite(&mut bytes[picture.header_at - base + 4..], 13, 16, VARIABLE_RATE);
    if let Some(at) = picture.extension_at {
        overwrite(&mut bytes[at - base + 4..], 0, 31, coding_extension_start(header) >> 1);
    }
}
