//! Parses the levels of a macroblock's blocks (H.262 7.2), up to two at a look-up.

use crate::bits::BitReader;
use crate::mpeg2::macroblock::Coefficient;
use crate::mpeg2::vlc::{DC_SIZE, LONG_CODES, STRIDES, Stride, codes};
use std::hint::select_unpredictable;

/// More than eight full blocks, by enough that an index needs a mask and no check.
pub const ROOM: usize = 1024 + 2;

/// One position further, in both halves of a stride.
const ONE_ON: u64 = 0x0001_0000_0001_0000;

/// For each pattern, the place before its first block's first position, in both halves.
static BEFORE_FIRST: [u64; 256] = {
    let mut places = [0; 256];
    let mut pattern = 1usize;
    while pattern < 256 {
        places[pattern] = ((pattern.trailing_zeros() as u64) << 8).wrapping_sub(1).wrapping_mul(ONE_ON);
        pattern += 1;
    }
    places
};

#[inline(always)]
pub fn dc_differential(bits: &mut BitReader, chroma: bool) -> Option<i32> {
    bits.refill();
    let size = u32::from(DC_SIZE[usize::from(chroma)].take(bits)?);
    let raw = bits.take(size) as i32;
    Some(if raw < (1 << size) >> 1 { raw + 1 - (1 << size) } else { raw })
}

/// Reads the blocks of `pattern` into `found` from `count` on, and returns the new count. An intra block is read alone,
/// after its DC. Positions past 63 are left for the dequantiser to notice.
///
/// One loop runs over all the blocks, so that their ends cost no mispredicted branch.
#[inline(always)]
pub fn levels<const INTRA: bool>(
    reader: &mut BitReader,
    (table, mpeg1): (usize, bool),
    mut pattern: u8,
    found: &mut [Coefficient; ROOM],
    mut count: usize,
) -> Option<usize> {
    let strides = &STRIDES[table];
    let mut bits = *reader;
    let mut last = BEFORE_FIRST[usize::from(pattern)].wrapping_add(if INTRA { ONE_ON } else { 0 });
    let mut opening = if INTRA { 0 } else { 512 };
    macro_rules! stride {
        () => {
            let index = bits.peek(10) as usize;
            let mut stride = strides[index + (index & opening)];
            if stride.length() == 0 {
                std::hint::cold_path();
                stride = rare(&mut bits, table, mpeg1)?;
            }
            bits.skip(stride.length());
            let two = stride.coefficients().wrapping_add(last);
            found[count % 1024..][..2]
                .copy_from_slice(&[two, two >> 32].map(|half| Coefficient::from_bits(half as u32)));
            count += stride.count();
            last = last.wrapping_add(stride.advance() * ONE_ON);
            pattern &= pattern - u8::from(stride.ends());
            if if INTRA { stride.ends() } else { pattern == 0 } {
                *reader = bits;
                return Some(count).filter(|&count| count <= 512);
            } else if !INTRA {
                last = select_unpredictable(stride.ends(), BEFORE_FIRST[usize::from(pattern)], last);
                opening = usize::from(stride.ends()) << 9;
            }
        };
    }
    while count <= 512 {
        bits.refill();
        stride!();
        stride!();
        stride!();
        stride!();
    }
    None
}

/// Takes a long code or an escape, and leaves the reader full.
#[inline(always)]
fn rare(bits: &mut BitReader, table: usize, mpeg1: bool) -> Option<Stride> {
    bits.refill();
    let stride = if bits.peek(6) == u32::from(codes::ESCAPE.0) {
        let advance = 1 + (bits.take(12) & 63) as u8;
        let level = match mpeg1.then(|| bits.take(8) as i8) {
            None => (bits.take(12) as i16) << 4 >> 4,
            Some(0) => bits.take(8) as i16,
            Some(-128) => bits.take(8) as i16 - 256,
            Some(level) => level.into(),
        };
        Stride::single(level, advance)
    } else {
        let &[length, advance, level] = LONG_CODES[table].get(bits.peek(16) as usize).filter(|code| code[0] > 0)?;
        let sign = 1 - 2 * (bits.take(length.into()) & 1) as i16;
        Stride::single(sign * i16::from(level), advance)
    };
    bits.refill();
    Some(stride)
}
