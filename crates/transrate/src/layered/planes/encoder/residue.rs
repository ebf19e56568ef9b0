//! What is left to send of a macroblock, and which of its digits pay in a plane.

use crate::layered::planes::digits::{Digits, Plane, SCAN};
use crate::layered::planes::samples::Samples;
use crate::layered::planes::transform::{BLOCKS, Block, Blocks, LUMA_BLOCKS, NO_COEFFICIENTS, forward};
use codecs::bits::ones;

/// Planes are used an octave apart, down to one under which hardly a sample would change.
const PLANE_STEP: u8 = 4;
const FINEST: Plane = Plane(3);
/// A coefficient may get a digit from this share of a plane's amplitude on.
const THRESHOLD: f32 = 0.74;
/// The squared error that a bit is worth, over the squared amplitude.
const LAMBDA: f32 = 0.105;
/// Guesses, in bits. The zeros before a digit come on top.
const DIGIT_BITS: f32 = 3.0;
const BLOCK_BITS: f32 = 2.0;
const MACROBLOCK_BITS: f32 = 4.0;

/// The place in the scan of each raster position.
const PLACES: [u8; 64] = {
    let mut places = [0; 64];
    let mut place = 0;
    while place < 64 {
        places[SCAN[place] as usize] = place as u8;
        place += 1;
    }
    places
};

/// In squared samples.
pub fn bit_price(plane: Plane) -> f32 {
    LAMBDA * plane.squared_amplitude()
}

/// A macroblock's digits in a plane.
#[derive(Clone, Copy)]
pub struct Offer {
    pub address: usize,
    pub plane: Plane,
    pub digits: Digits,
    /// The squared error of luma that they remove.
    pub luma_gain: f32,
    /// That with chroma's, and about what they take.
    pub gain: f32,
    pub bits: f32,
    /// The macroblock's squared error of luma before them.
    pub error: f32,
}

impl Offer {
    pub fn energy(&self) -> f32 {
        self.digits.count() as f32 * self.plane.squared_amplitude()
    }
}

pub struct Residue {
    coefficients: Blocks,
    /// No coefficient of a block is larger.
    peaks: [i16; BLOCKS],
    /// In squared samples.
    luma_error: f32,
}

impl Default for Residue {
    fn default() -> Self {
        Self { coefficients: NO_COEFFICIENTS, peaks: [0; BLOCKS], luma_error: 0.0 }
    }
}

#[inline(always)]
fn peak(block: &Block) -> i16 {
    block.iter().fold(0, |peak, own| peak.max(own.wrapping_abs()))
}

/// A bit for each place in the scan whose coefficient reaches the threshold.
#[inline(always)]
fn candidates(block: &Block, threshold: i16) -> u64 {
    /// Multiplying by it gathers the low bits of eight bytes in the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut flags = [0u8; 64];
    for (flag, coefficient) in flags.iter_mut().zip(block) {
        *flag = u8::from(coefficient.wrapping_abs() >= threshold);
    }
    let rows = flags.as_chunks::<8>().0.iter().enumerate();
    let stored = rows.fold(0, |all, (y, &row)| all | (u64::from_le_bytes(row).wrapping_mul(GATHER) >> 56) << (8 * y));
    ones(stored).fold(0, |scanned, at| scanned | 1 << PLACES[at % 64])
}

impl Residue {
    /// From halves of a sample.
    #[inline(always)]
    pub fn set(&mut self, halves: &Samples, luma_error: f32) {
        self.luma_error = luma_error;
        forward(halves, &mut self.coefficients);
        for (own, block) in self.peaks.iter_mut().zip(&self.coefficients) {
            *own = peak(block);
        }
    }

    /// Its digits in the highest plane where any pay, under the one that it last had.
    #[inline(always)]
    pub fn next_offer(&self, address: usize, last: Option<Plane>) -> Option<Offer> {
        let mut plane = last.map_or(Plane::HIGHEST.0 + PLANE_STEP, |plane| plane.0);
        let peak = f32::from(self.peaks.iter().fold(0, |peak, own| peak.max(*own)));
        while plane >= FINEST.0 + PLANE_STEP {
            plane -= PLANE_STEP;
            if peak >= THRESHOLD * f32::from(Plane(plane).amplitude())
                && let Some(offer) = self.offer(address, Plane(plane))
            {
                return Some(offer);
            }
        }
        None
    }

    /// A digit that does not pay is left for the planes below, which make up for it.
    #[inline(always)]
    fn offer(&self, address: usize, plane: Plane) -> Option<Offer> {
        let amplitude = f32::from(plane.amplitude());
        let threshold = (THRESHOLD * amplitude) as i16;
        let price = bit_price(plane);
        let mut offer = Offer {
            address,
            plane,
            digits: Digits::default(),
            luma_gain: 0.0,
            gain: 0.0,
            bits: MACROBLOCK_BITS,
            error: self.luma_error,
        };
        for (index, block) in self.coefficients.iter().enumerate().filter(|(index, _)| self.peaks[*index] >= threshold)
        {
            let mut block_gain = 0.0;
            let mut block_bits = BLOCK_BITS;
            let mut nonzero = 0;
            let mut next = 0;
            for place in ones(candidates(block, threshold)) {
                let coefficient = block[usize::from(SCAN[place % 64]) % 64];
                let own_gain = amplitude * (2.0 * f32::from(coefficient).abs() - amplitude) / 64.0;
                let own_bits = DIGIT_BITS + 1.5 * (place - next + 1).ilog2() as f32;
                if own_gain > price * own_bits {
                    block_gain += own_gain;
                    block_bits += own_bits;
                    nonzero |= 1 << place;
                    offer.digits.negative[index] |= u64::from(coefficient < 0) << place;
                    next = place + 1;
                }
            }
            if block_gain > price * block_bits {
                offer.digits.nonzero[index] = nonzero;
                offer.bits += block_bits;
                offer.luma_gain += if index < LUMA_BLOCKS { block_gain } else { 0.0 };
                offer.gain += block_gain;
            }
        }
        (offer.gain > price * offer.bits).then_some(offer)
    }

    #[inline(always)]
    pub fn take(&mut self, offer: &Offer) {
        offer.digits.add_to(-offer.plane.amplitude(), &mut self.coefficients);
        self.luma_error -= offer.luma_gain;
        for index in (0..BLOCKS).filter(|&index| offer.digits.nonzero[index] != 0) {
            self.peaks[index] = peak(&self.coefficients[index]);
        }
    }
}
