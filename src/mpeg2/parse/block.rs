//! Parses and dequantises the coefficients of one block (H.262 7.2 and 7.4).

use crate::mpeg2::bits::BitReader;
use crate::mpeg2::macroblock::Coefficient;
use crate::mpeg2::scan::dequantise;
use crate::mpeg2::vlc::{DC_SIZE, RunLevel, RunLevelLookup};

/// The coefficients of the macroblock in hand.
pub struct Found {
    pub list: [Coefficient; 512],
    pub count: usize,
}

impl Found {
    #[inline(always)]
    pub fn push(&mut self, coefficient: Coefficient) {
        self.list[self.count % 512] = coefficient;
        self.count += 1;
    }
}

#[inline(always)]
pub fn dc_differential(bits: &mut BitReader, chroma: bool) -> Option<i32> {
    bits.refill();
    let size = u32::from(DC_SIZE[usize::from(chroma)].take(bits)?);
    let raw = bits.take(size) as i32;
    Some(if raw < (1 << size) >> 1 { raw + 1 - (1 << size) } else { raw })
}

/// Reads up to the end of the block; an intra block's DC is not read here. Returns the sum of the values.
#[inline(always)]
pub fn coefficients<const INTRA: bool, const MPEG1: bool>(
    bits: &mut BitReader,
    table: &RunLevelLookup,
    weights: &[u8; 64],
    quantiser_scale: i32,
    block: u8,
    found: &mut Found,
) -> Option<i32> {
    let (mut sum, mut count) = (0, found.count);
    let mut position = if INTRA { 0 } else { usize::MAX };
    bits.refill();
    // As a block's first code, "1" is run 0 and level 1: a block cannot end before it begins.
    let first = RunLevel { length: 2, advance: 1, level: 1 };
    let looked_up = table.short[bits.peek(10) as usize];
    let mut code = std::hint::select_unpredictable(!INTRA && bits.peek(1) == 1, first, looked_up);
    loop {
        let mut next = position.wrapping_add(code.advance.into());
        let (level, negative);
        if next < 64 {
            (level, negative) = (i32::from(code.level), bits.peek(code.length.into()) & 1 == 1);
            bits.skip(code.length.into());
        } else if code.advance == RunLevel::END {
            bits.skip(code.length.into());
            found.count = count;
            return Some(sum);
        } else if code.advance == RunLevel::LONG {
            code = table.long[bits.peek(16) as usize % 512];
            continue;
        } else if code.advance == RunLevel::ESCAPE {
            next = position.wrapping_add(1 + (bits.take(12) & 63) as usize);
            let signed = escaped_level::<MPEG1>(bits);
            if next >= 64 {
                return None;
            }
            (level, negative) = (signed.abs(), signed < 0);
        } else {
            return None;
        }
        // The look-up need not wait for the refill: at most 28 of 56 bits have gone.
        code = table.short[bits.peek(10) as usize];
        bits.refill();
        position = next;
        let magnitude = dequantise(level, i32::from(weights[position]) * quantiser_scale, INTRA, MPEG1);
        let sign = -i32::from(negative);
        let value = (magnitude.min(2047 - sign) ^ sign) - sign;
        sum += value;
        found.list[count % 512] = Coefficient { value: value as i16, position: position as u8, block };
        count += 1;
    }
}

#[inline(always)]
fn escaped_level<const MPEG1: bool>(bits: &mut BitReader) -> i32 {
    if !MPEG1 {
        return (bits.take(12) as i32) << 20 >> 20;
    }
    match bits.take(8) as i8 {
        0 => bits.take(8) as i32,
        -128 => bits.take(8) as i32 - 256,
        level => level.into(),
    }
}
