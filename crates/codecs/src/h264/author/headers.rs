//! The parameter sets, messages and slice headers of an authored sequence: High profile, one reference, no reordering.

use crate::bits::BitWriter;
use crate::engine::{Canvas, Scan, UserData};
use crate::nal::escape;
use crate::nal::golomb::WriteGolomb;
use crate::nal::sei::{ATSC_PREFIX, REGISTERED_USER_DATA};

pub const HIGH_PROFILE: u8 = 100;
const FRAME_NUM_BITS: u32 = 8;
/// First bytes of NAL units.
const DELIMITER: u8 = 0x09;
const SPS: u8 = 0x67;
const PPS: u8 = 0x68;
const SEI: u8 = 0x06;
const IDR_SLICE: u8 = 0x65;
const REFERENCE_SLICE: u8 = 0x41;
const TICKS_PER_SECOND: u32 = 120_000;

struct Level {
    idc: u8,
    macroblocks_per_second: f64,
    macroblocks: usize,
    /// In the High profile.
    bits_per_second: f64,
}

/// From table A-1.
const LEVELS: [Level; 6] = [
    Level { idc: 30, macroblocks_per_second: 40_500.0, macroblocks: 1620, bits_per_second: 12.5e6 },
    Level { idc: 31, macroblocks_per_second: 108_000.0, macroblocks: 3600, bits_per_second: 17.5e6 },
    Level { idc: 32, macroblocks_per_second: 216_000.0, macroblocks: 5120, bits_per_second: 25e6 },
    Level { idc: 40, macroblocks_per_second: 245_760.0, macroblocks: 8192, bits_per_second: 25e6 },
    Level { idc: 42, macroblocks_per_second: 522_240.0, macroblocks: 8704, bits_per_second: 62.5e6 },
    Level { idc: 51, macroblocks_per_second: 983_040.0, macroblocks: 36_864, bits_per_second: 300e6 },
];

/// `level_idc`.
pub fn level(canvas: &Canvas) -> u8 {
    let macroblocks = canvas.geometry().macroblocks();
    let rate = macroblocks as f64 / canvas.frame_seconds;
    let fits = |level: &&Level| macroblocks <= level.macroblocks && rate <= level.macroblocks_per_second + 1.0;
    LEVELS.iter().find(fits).map_or(52, |level| level.idc)
}

/// What its level allows.
pub fn highest_rate(canvas: &Canvas) -> f64 {
    LEVELS.iter().rfind(|own| own.idc <= level(canvas)).unwrap_or(&LEVELS[0]).bits_per_second
}

/// Where a frame is in its sequence.
#[derive(Clone, Copy, Default)]
pub struct Position {
    /// Key frames so far, this one included.
    pub keys: u32,
    pub since_key: u32,
}

fn append(header: u8, mut bits: BitWriter, out: &mut Vec<u8>) {
    bits.flag(true);
    out.extend([0, 0, 0, 1, header]);
    escape(&bits.finish(), out);
}

/// A frame whose one slice has a header and no data.
pub fn skeleton(canvas: &Canvas, position: Position, scan: Scan, user_data: &[UserData]) -> Vec<u8> {
    let is_key = position.since_key == 0;
    let mut out = Vec::new();
    let mut delimiter = BitWriter::default();
    delimiter.put(u32::from(!is_key), 3);
    append(DELIMITER, delimiter, &mut out);
    if is_key {
        append(SPS, sequence_set(canvas), &mut out);
        append(PPS, picture_set(), &mut out);
    }
    if canvas.is_interlaced {
        append(SEI, picture_timing(scan), &mut out);
    }
    user_data.iter().for_each(|data| append(SEI, message(data), &mut out));
    append(if is_key { IDR_SLICE } else { REFERENCE_SLICE }, slice_header(position), &mut out);
    out
}

/// H.264 7.3.2.1.1.
fn sequence_set(canvas: &Canvas) -> BitWriter {
    let geometry = canvas.geometry();
    let mut bits = BitWriter::default();
    bits.put(HIGH_PROFILE.into(), 8);
    bits.put(0, 8);
    bits.put(level(canvas).into(), 8);
    // Set 0, 4:2:0, and eight bits for luma and for chroma.
    [0, 1, 0, 0].into_iter().for_each(|code| bits.unsigned(code));
    // No lossless mode, and flat matrices.
    bits.put(0, 2);
    bits.unsigned(FRAME_NUM_BITS - 4);
    // Frames are shown as they are coded. There is one reference, and no gap in their numbers.
    bits.unsigned(2);
    bits.unsigned(1);
    bits.flag(false);
    bits.unsigned(geometry.columns as u32 - 1);
    bits.unsigned(geometry.rows as u32 - 1);
    // Frames only, and `direct_8x8_inference_flag`.
    bits.put(3, 2);
    let cropping = [0, 16 * geometry.columns - canvas.size.width, 0, 16 * geometry.rows - canvas.size.height];
    bits.flag(cropping != [0; 4]);
    if cropping != [0; 4] {
        cropping.into_iter().for_each(|samples| bits.unsigned(samples as u32 / 2));
    }
    bits.flag(true);
    write_usability(canvas, &mut bits);
    bits
}

/// H.264 E.1.1.
fn write_usability(canvas: &Canvas, bits: &mut BitWriter) {
    const EXTENDED_SAR: u32 = 255;
    const UNSPECIFIED_FORMAT: u32 = 5;
    let [width, height] = canvas.sample_shape();
    bits.flag(true);
    bits.put(EXTENDED_SAR, 8);
    bits.put(width.into(), 16);
    bits.put(height.into(), 16);
    // Nothing of overscan. The signal has the usual range, and these primaries, transfer and matrix.
    bits.put(1, 2);
    bits.put(UNSPECIFIED_FORMAT, 3);
    bits.put(1, 2);
    [canvas.colours as u32, 1, canvas.colours as u32].into_iter().for_each(|code| bits.put(code, 8));
    // Nothing of chroma's place. A tick is a field, and the rate may vary.
    bits.put(1, 2);
    let ticks = (canvas.frame_seconds * f64::from(TICKS_PER_SECOND) / 2.0).round().max(1.0) as u32;
    for number in [ticks, TICKS_PER_SECOND] {
        bits.put(number >> 16, 16);
        bits.put(number & 0xFFFF, 16);
    }
    bits.flag(false);
    // No HRD. `pic_struct` tells of fields. Restrictions follow, and vectors may point outside.
    bits.put(0, 2);
    bits.flag(canvas.is_interlaced);
    bits.put(0b11, 2);
    // No limit on bytes or bits, short vectors, no reordering, and one frame in the buffer.
    [0, 0, 11, 11, 0, 1].into_iter().for_each(|code| bits.unsigned(code));
}

/// H.264 7.3.2.2.
fn picture_set() -> BitWriter {
    let mut bits = BitWriter::default();
    bits.unsigned(0);
    bits.unsigned(0);
    // CABAC, and no order for bottom fields.
    bits.put(2, 2);
    // One slice group, lists of one entry, and no weights.
    (0..3).for_each(|_| bits.unsigned(0));
    bits.put(0, 3);
    // No offset to any QP.
    (0..3).for_each(|_| bits.signed(0));
    // Deblocking as usual, free intra prediction, no redundant slices, the 8x8 transform, and flat matrices.
    bits.put(0b00010, 5);
    bits.signed(0);
    bits
}

/// H.264 D.1.3. Players take two fields of a frame picture for interlaced only by the `ct_type` of a clock timestamp.
fn picture_timing(scan: Scan) -> BitWriter {
    const PICTURE_TIMING: u8 = 1;
    let payload: &[u8] = match scan {
        // `pic_struct` 0, and no timestamp.
        Scan::Progressive => &[0x04],
        // `pic_struct` 3 or 4. The first timestamp is interlaced, and otherwise 42 zero bits. There is no second.
        Scan::TopFirst => &[0x3A, 0, 0, 0, 0, 0, 0x20],
        Scan::BottomFirst => &[0x4A, 0, 0, 0, 0, 0, 0x20],
    };
    let mut bits = BitWriter::default();
    [PICTURE_TIMING, payload.len() as u8].iter().chain(payload).for_each(|&byte| bits.put(byte.into(), 8));
    bits
}

fn message(UserData(data): &UserData) -> BitWriter {
    let size = ATSC_PREFIX.len() + data.len();
    let head = [REGISTERED_USER_DATA as u8]
        .into_iter()
        .chain(std::iter::repeat_n(255, size / 255))
        .chain([(size % 255) as u8]);
    let mut bits = BitWriter::default();
    head.chain(ATSC_PREFIX).chain(data.iter().copied()).for_each(|byte| bits.put(byte.into(), 8));
    bits
}

/// H.264 7.3.3.
fn slice_header(position: Position) -> BitWriter {
    const ALL_P: u32 = 5;
    const ALL_I: u32 = 7;
    let is_key = position.since_key == 0;
    let mut bits = BitWriter::default();
    // From the first macroblock, under set 0.
    [0, if is_key { ALL_I } else { ALL_P }, 0].into_iter().for_each(|code| bits.unsigned(code));
    bits.put(position.since_key % (1 << FRAME_NUM_BITS), FRAME_NUM_BITS);
    if is_key {
        bits.unsigned(position.keys % 256);
        // Earlier frames are still shown, and this one is a short-term reference.
        bits.put(0, 2);
    } else {
        // The list as it is, the sliding window, and CABAC's first table.
        bits.put(0, 3);
        bits.unsigned(0);
    }
    bits.signed(0);
    bits
}
