//! The headers of an authored sequence: Main profile, with IDR pictures and P pictures that each predict from the last.

use crate::bits::BitWriter;
use crate::engine::{Canvas, Unreadable, UserData};
use crate::hevc::syntax::{
    NalHeader, NewSlice, ParameterSets, SegmentStart, ShortTermReference, unit_type, write_segment,
};
use crate::nal::golomb::WriteGolomb;
use crate::nal::sei::{ATSC_PREFIX, REGISTERED_USER_DATA};

const MAIN_PROFILE: u32 = 1;
/// Main and Main 10.
const COMPATIBLE_PROFILES: u32 = 0x6000_0000;
const ORDER_BITS: u32 = 8;
const TICKS_PER_SECOND: u32 = 1_080_000;
/// A delimiter's payload with `pic_type` 1: I and P slices.
const I_AND_P_SLICES: u8 = 0x30;
const TRAILING_BITS: u8 = 0x80;

/// Of tables A.8 and A.9, in the Main tier.
struct Level {
    idc: u32,
    samples: usize,
    samples_per_second: f64,
    bits_per_second: f64,
}

/// None under 4.1, whose rate lets a small picture be next to lossless.
const LEVELS: [Level; 4] = [
    Level { idc: 123, samples: 2_228_224, samples_per_second: 133_693_440.0, bits_per_second: 20e6 },
    Level { idc: 150, samples: 8_912_896, samples_per_second: 267_386_880.0, bits_per_second: 25e6 },
    Level { idc: 153, samples: 8_912_896, samples_per_second: 534_773_760.0, bits_per_second: 40e6 },
    Level { idc: 180, samples: 35_651_584, samples_per_second: 1_069_547_520.0, bits_per_second: 60e6 },
];

fn level(canvas: &Canvas) -> &'static Level {
    let samples = 256 * canvas.geometry().macroblocks();
    let fits =
        |level: &&Level| samples <= level.samples && samples as f64 <= level.samples_per_second * canvas.frame_seconds;
    LEVELS.iter().find(fits).unwrap_or(&LEVELS[LEVELS.len() - 1])
}

pub fn highest_rate(canvas: &Canvas) -> f64 {
    level(canvas).bits_per_second
}

/// A whole access unit, but that its one slice has no data.
pub fn skeleton(canvas: &Canvas, frames_since_key: u32, user_data: &[UserData]) -> Result<Vec<u8>, Unreadable> {
    let unit = |unit_type: u8, raw: &[u8]| NalHeader::of_type(unit_type).unit(raw);
    let is_key = frames_since_key == 0;
    let sps = sps(canvas);
    let pps = pps();
    let mut bytes = unit(unit_type::DELIMITER, &[I_AND_P_SLICES]);
    if is_key {
        bytes.extend(
            [unit(unit_type::VPS, &vps(canvas)), unit(unit_type::SPS, &sps), unit(unit_type::PPS, &pps)].concat(),
        );
    }
    bytes.extend(user_data.iter().flat_map(|data| unit(unit_type::PREFIX_SEI, &sei(data))));

    let mut sets = ParameterSets::default();
    sets.store_sps(0, &sps);
    sets.store_pps(0, &pps);
    let nal = NalHeader::of_type(if is_key { unit_type::IDR_N_LP } else { unit_type::TRAIL_R });
    let start = SegmentStart { nal, drops_prior_pictures: false, address: 0, is_dependent: false };
    let slice = NewSlice {
        start,
        parameters: sets.activate(0)?,
        order_lsb: frames_since_key,
        references: if is_key { Vec::new() } else { vec![ShortTermReference { distance: -1, is_used: true }] },
        has_temporal_prediction: false,
    };
    bytes.extend([0, 0, 1]);
    bytes.extend(write_segment(start, &slice.header()?.slice, &[vec![TRAILING_BITS]]));
    Ok(bytes)
}

fn sei(UserData(data): &UserData) -> Vec<u8> {
    let length = ATSC_PREFIX.len() + data.len();
    let size = [vec![0xFF; length / 255], vec![(length % 255) as u8]].concat();
    [&[REGISTERED_USER_DATA as u8], &size[..], &ATSC_PREFIX, data, &[TRAILING_BITS]].concat()
}

/// `profile_tier_level`, for progressive frames.
fn write_profile(canvas: &Canvas, bits: &mut BitWriter) {
    bits.put(MAIN_PROFILE, 8);
    bits.put(COMPATIBLE_PROFILES, 32);
    bits.put(0b1001 << 12, 16);
    bits.put(0, 32);
    bits.put(level(canvas).idc, 8);
}

/// From the flag that says that each sub-layer has its own.
fn write_buffering(canvas: &Canvas, bits: &mut BitWriter) {
    bits.flag(true);
    bits.unsigned(1);
    bits.unsigned(u32::from(!canvas.low_delay));
    bits.unsigned(0);
}

/// H.265 7.3.2.1.
fn vps(canvas: &Canvas) -> Vec<u8> {
    let mut bits = BitWriter::default();
    // Id 0, with one layer of one sub-layer, and the reserved ones.
    bits.put(0x0C01_FFFF, 32);
    write_profile(canvas, &mut bits);
    write_buffering(canvas, &mut bits);
    // One set of layers, no timing and no extension.
    bits.put(0, 6);
    bits.unsigned(0);
    bits.put(0b001, 3);
    bits.finish()
}

/// 7.3.2.2.
fn sps(canvas: &Canvas) -> Vec<u8> {
    let geometry = canvas.geometry();
    let width = 16 * geometry.columns as u32;
    let height = 16 * geometry.rows as u32;
    let mut bits = BitWriter::default();
    // VPS 0, with one sub-layer.
    bits.put(0x01, 8);
    write_profile(canvas, &mut bits);
    // Id 0, and 4:2:0.
    [0, 1, width, height].into_iter().for_each(|value| bits.unsigned(value));
    bits.flag(true);
    let margins = [0, width - canvas.size.width as u32, 0, height - canvas.size.height as u32];
    margins.into_iter().for_each(|margin| bits.unsigned(margin / 2));
    [0, 0, ORDER_BITS - 4].into_iter().for_each(|value| bits.unsigned(value));
    write_buffering(canvas, &mut bits);
    // Units of 8 to 64, and transforms of 4 to 32 that may split once.
    [0, 3, 0, 3, 1, 1].into_iter().for_each(|value| bits.unsigned(value));
    // Of scaling lists, asymmetric partitions, SAO and PCM, it has only SAO.
    bits.put(0b0010, 4);
    bits.unsigned(0);
    // No long-term references and no temporal prediction of vectors; strong smoothing; a VUI.
    bits.put(0b0011, 4);
    write_vui(canvas, &mut bits);
    bits.put(0b01, 2);
    bits.finish()
}

/// E.2.1.
fn write_vui(canvas: &Canvas, bits: &mut BitWriter) {
    const EXTENDED_SHAPE: u32 = 255;
    const UNSPECIFIED_FORMAT: u32 = 5;
    bits.flag(true);
    bits.put(EXTENDED_SHAPE, 8);
    canvas.sample_shape().into_iter().for_each(|term| bits.put(term.into(), 16));
    // No overscan, and a signal type of limited range with its colours.
    bits.put(0b01, 2);
    bits.put(UNSPECIFIED_FORMAT, 3);
    bits.put(0b01, 2);
    (0..3).for_each(|_| bits.put(canvas.colours as u32, 8));
    // No chroma location, neutral chroma, fields or display window; timing.
    bits.put(0b000001, 6);
    bits.put((canvas.frame_seconds * f64::from(TICKS_PER_SECOND)).round().max(1.0) as u32, 32);
    bits.put(TICKS_PER_SECOND, 32);
    // Order is not tied to time; no HRD and no restrictions.
    bits.put(0, 3);
}

/// 7.3.2.3.
fn pps() -> Vec<u8> {
    let mut bits = BitWriter::default();
    bits.unsigned(0);
    bits.unsigned(0);
    // No dependent segments, output flags or extra bits; sign hiding; no choice of CABAC tables.
    bits.put(0b0000010, 7);
    bits.unsigned(0);
    bits.unsigned(0);
    bits.signed(0);
    // No constrained intra prediction or transform skip; a QP for each 32x32.
    bits.put(0b001, 3);
    bits.unsigned(1);
    bits.signed(0);
    bits.signed(0);
    // None of the ten tools from a slice's chroma offsets to list modification.
    bits.put(0, 10);
    bits.unsigned(0);
    bits.put(0b001, 3);
    bits.finish()
}
