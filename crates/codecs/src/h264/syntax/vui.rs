//! Video usability information (H.264 E.1): the shape of a sample, the clock, and the decoder's buffer.

use crate::bits::BitReader;
use crate::nal::golomb::ReadGolomb;

/// Table E-1, from `aspect_ratio_idc` 1, as width and height.
const SAMPLE_ASPECTS: [[u16; 2]; 16] = [
    [1, 1],
    [12, 11],
    [10, 11],
    [16, 11],
    [40, 33],
    [24, 11],
    [20, 11],
    [32, 11],
    [80, 33],
    [18, 11],
    [15, 11],
    [64, 33],
    [160, 99],
    [4, 3],
    [3, 2],
    [2, 1],
];
const EXTENDED_SAR: usize = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fraction {
    pub numerator: u32,
    pub denominator: u32,
}

impl Fraction {
    fn new(numerator: u32, denominator: u32) -> Option<Self> {
        (numerator > 0 && denominator > 0).then_some(Self { numerator, denominator })
    }

    pub fn value(self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator)
    }
}

/// The hypothetical reference decoder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hrd {
    pub buffer_bits: u32,
    /// `cbr_flag`, of any schedule.
    pub is_constant_rate: bool,
    /// The lengths of the two delays that open a picture timing message.
    pub removal_delay_bits: u32,
    pub output_delay_bits: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vui {
    /// A sample's width over its height.
    pub sample_aspect: Option<Fraction>,
    /// Seconds that a field lasts.
    pub tick: Option<Fraction>,
    pub hrd: Option<Hrd>,
    pub has_pic_struct: bool,
    /// `max_num_reorder_frames`.
    pub reorder_depth: Option<u32>,
}

impl Vui {
    /// Cameras cut it short or garble it, and decoding needs none of it. So whatever makes no sense is left out.
    pub fn read(bits: &mut BitReader) -> Self {
        let mut vui = Self::default();
        if bits.flag() {
            vui.sample_aspect = match bits.read(8) as usize {
                EXTENDED_SAR => Fraction::new(bits.read(16), bits.read(16)),
                code => SAMPLE_ASPECTS
                    .get(code.wrapping_sub(1))
                    .and_then(|&[width, height]| Fraction::new(width.into(), height.into())),
            };
        }
        skip_colour_and_overscan(bits);
        if bits.flag() {
            vui.tick = Fraction::new(bits.read(32), bits.read(32));
            let _is_fixed_rate = bits.flag();
        }
        let without_buffer = vui;
        // One for whole NAL units, and one for slices alone.
        for _ in 0..2 {
            if bits.flag() {
                let Some(hrd) = read_hrd(bits) else { return without_buffer };
                vui.hrd.get_or_insert(hrd).is_constant_rate |= hrd.is_constant_rate;
            }
        }
        if vui.hrd.is_some() {
            let _is_low_delay = bits.flag();
        }
        vui.has_pic_struct = bits.flag();
        if bits.overran() {
            return without_buffer;
        }
        Self { reorder_depth: read_reorder_depth(bits), ..vui }
    }
}

/// From the bitstream's restrictions.
fn read_reorder_depth(bits: &mut BitReader) -> Option<u32> {
    if !bits.flag() {
        return None;
    }
    let _has_vectors_over_edges = bits.flag();
    let _limits_of_sizes_and_vectors = [(); 4].map(|()| bits.unsigned());
    let depth = bits.unsigned_up_to(16).ok()?;
    (!bits.overran()).then_some(depth)
}

fn skip_colour_and_overscan(bits: &mut BitReader) {
    if bits.flag() {
        let _is_overscan_appropriate = bits.flag();
    }
    if bits.flag() {
        let _format_and_range = bits.read(4);
        if bits.flag() {
            let _primaries_transfer_and_matrix = bits.read(24);
        }
    }
    if bits.flag() {
        let _chroma_locations = [bits.unsigned(), bits.unsigned()];
    }
}

fn read_hrd(bits: &mut BitReader) -> Option<Hrd> {
    let schedules = 1 + bits.unsigned_up_to(31).ok()?;
    let _rate_scale = bits.read(4);
    let size_scale = bits.read(4);
    let mut hrd = Hrd::default();
    for _ in 0..schedules {
        let _rate = bits.unsigned();
        let size = (u64::from(bits.unsigned()) + 1) << (4 + size_scale);
        hrd.buffer_bits = hrd.buffer_bits.max(u32::try_from(size).ok()?);
        hrd.is_constant_rate |= bits.flag();
    }
    let _initial_delay_bits = bits.read(5);
    hrd.removal_delay_bits = 1 + bits.read(5);
    hrd.output_delay_bits = 1 + bits.read(5);
    let _time_offset_bits = bits.read(5);
    Some(hrd)
}
