//! The video usability information (H.265 E.2.1), as far as its timing.

use crate::bits::BitReader;
use crate::engine::{ColourSpace, Transfer};
use crate::nal::golomb::ReadGolomb;

/// Width and height of a sample, by `aspect_ratio_idc` from 1 (table E.1).
#[rustfmt::skip]
const SAMPLE_SHAPES: [[u32; 2]; 16] = [
    [1, 1], [12, 11], [10, 11], [16, 11], [40, 33], [24, 11], [20, 11], [32, 11],
    [80, 33], [18, 11], [15, 11], [64, 33], [160, 99], [4, 3], [3, 2], [2, 1],
];
const EXTENDED_SHAPE: u32 = 255;
/// Code points of H.273.
const BT2020_PRIMARIES: u32 = 9;
const PQ_TRANSFER: u32 = 16;
const HLG_TRANSFER: u32 = 18;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vui {
    /// A sample's width over its height.
    pub sample_aspect: Option<f64>,
    pub colour_space: ColourSpace,
    /// Each picture is a field.
    pub has_fields: bool,
    pub picture_seconds: Option<f64>,
}

impl Vui {
    /// From `vui_parameters_present_flag`. None if there is none, or it is cut short. Decoding needs nothing of it.
    pub fn read(mut bits: BitReader) -> Option<Self> {
        let bits = &mut bits;
        if !bits.flag() {
            return None;
        }
        let sample_aspect = read_sample_aspect(bits);
        if bits.flag() {
            let _is_overscan_appropriate = bits.flag();
        }
        let colour_space = read_signal_type(bits);
        if bits.flag() {
            skip_codes(bits, 2);
        }
        let _has_neutral_chroma = bits.flag();
        let has_fields = bits.flag();
        let _has_frame_field_info = bits.flag();
        if bits.flag() {
            skip_codes(bits, 4);
        }
        let picture_seconds = if bits.flag() { read_ratio(bits, 32) } else { None };
        (!bits.overran()).then_some(Self { sample_aspect, colour_space, has_fields, picture_seconds })
    }
}

fn read_sample_aspect(bits: &mut BitReader) -> Option<f64> {
    if !bits.flag() {
        return None;
    }
    match bits.read(8) {
        EXTENDED_SHAPE => read_ratio(bits, 16),
        idc => {
            let &[width, height] = SAMPLE_SHAPES.get(idc.checked_sub(1)? as usize)?;
            Some(f64::from(width) / f64::from(height))
        }
    }
}

fn read_signal_type(bits: &mut BitReader) -> ColourSpace {
    let mut space = ColourSpace::default();
    if !bits.flag() {
        return space;
    }
    let _video_format = bits.read(3);
    space.is_full_range = bits.flag();
    if bits.flag() {
        space.is_wide_gamut = bits.read(8) == BT2020_PRIMARIES;
        space.transfer = Transfer::from_code(bits.read(8));
        let _matrix = bits.read(8);
    }
    space
}

impl Transfer {
    pub(in crate::hevc) fn from_code(code: u32) -> Self {
        match code {
            PQ_TRANSFER => Self::Pq,
            HLG_TRANSFER => Self::Hlg,
            _ => Self::Sdr,
        }
    }
}

/// None if either term is zero.
fn read_ratio(bits: &mut BitReader, term_bits: u32) -> Option<f64> {
    let numerator = bits.read(term_bits);
    let denominator = bits.read(term_bits);
    (numerator > 0 && denominator > 0).then(|| f64::from(numerator) / f64::from(denominator))
}

fn skip_codes(bits: &mut BitReader, count: usize) {
    for _ in 0..count {
        bits.unsigned();
    }
}
