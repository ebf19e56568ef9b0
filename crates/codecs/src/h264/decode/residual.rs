//! Turns levels into a residual, and adds it to a prediction (H.264 8.5).

use crate::h264::dsp::{self, Coefficients, Kernels, Pixels};
use crate::h264::macroblock::{Level, Macroblock, Mode};
use crate::h264::scaling::{Lattice, Plane, Scaling};
use std::array::from_fn;

/// The transform of Intra_16x16's DC levels, in raster order. It is its own inverse, but for a factor of 16.
#[inline(always)]
pub fn hadamard_4x4(values: [i32; 16]) -> [i32; 16] {
    let line = |[a, b, c, d]: [i32; 4]| [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d];
    let rows: [[i32; 4]; 4] = from_fn(|y| line(from_fn(|x| values[4 * y + x])));
    let columns: [[i32; 4]; 4] = from_fn(|x| line(from_fn(|y| rows[y][x])));
    from_fn(|at| columns[at % 4][at / 4])
}

/// The same for a chroma component, with a factor of 4.
#[inline(always)]
pub fn hadamard_2x2([a, b, c, d]: [i32; 4]) -> [i32; 4] {
    [a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d]
}

pub struct Residual {
    kernels: &'static Kernels,
    /// All zero between calls.
    coefficients: Coefficients,
}

impl Default for Residual {
    fn default() -> Self {
        Self { kernels: dsp::kernels(), coefficients: Coefficients::default() }
    }
}

#[inline(always)]
pub fn luma_lattice<'a>(scaling: &'a Scaling, macroblock: &Macroblock) -> Lattice<'a> {
    scaling.lattice(macroblock.mode.is_intra(), Plane::luma(macroblock.transform_8x8), macroblock.qp)
}

impl Residual {
    #[inline(always)]
    fn scatter(&mut self, lattice: Lattice, levels: &[Level]) {
        for level in levels {
            self.coefficients.0[usize::from(level.slot)] = lattice.value(level.value, level.slot.into());
        }
    }

    /// DC levels stay as they are, for their own transform.
    #[inline(always)]
    fn scatter_around_dc(&mut self, lattices: [Lattice; 2], levels: &[Level]) {
        for level in levels {
            let slot = usize::from(level.slot);
            let value = lattices[Coefficients::component_of(slot)].value(level.value, slot);
            self.coefficients.0[slot] = std::hint::select_unpredictable(Coefficients::is_dc(slot), level.value, value);
        }
    }

    /// For the 4x4 or 8x8 block at a raster position, which is the only one that `levels` has any of.
    #[inline(always)]
    pub fn add_block(&mut self, lattice: Lattice, block: usize, is_8x8: bool, levels: &[Level], onto: &mut Pixels) {
        self.scatter(lattice, levels);
        if is_8x8 {
            (self.kernels.inverse_8x8)(&mut self.coefficients, onto, block / 8);
        } else {
            (self.kernels.inverse_4x4)(&mut self.coefficients, onto, block / 4);
        }
    }

    /// For all of a macroblock's luma.
    #[inline(always)]
    pub fn add_luma(&mut self, scaling: &Scaling, macroblock: &Macroblock, levels: &[Level], onto: &mut Pixels) {
        if levels.is_empty() {
            return;
        }
        let lattice = luma_lattice(scaling, macroblock);
        let mut blocks = macroblock.coded_blocks;
        if macroblock.mode == Mode::Intra16x16 {
            self.scatter_around_dc([lattice; 2], levels);
            let dc = hadamard_4x4(from_fn(|block| self.coefficients.0[Coefficients::luma_origin(block)].into()));
            for (block, level) in dc.into_iter().enumerate() {
                self.coefficients.0[Coefficients::luma_origin(block)] = lattice.luma_dc(level);
            }
            blocks = u16::MAX;
        } else {
            self.scatter(lattice, levels);
        }
        let (inverse, span) =
            if macroblock.transform_8x8 { (self.kernels.inverse_8x8, 8) } else { (self.kernels.inverse_4x4, 4) };
        while blocks != 0 {
            let part = blocks.trailing_zeros() >> (span / 4 + 1);
            blocks &= !(((1 << span) - 1) << (part * span));
            inverse(&mut self.coefficients, onto, part as usize);
        }
    }

    #[inline(always)]
    pub fn add_chroma(&mut self, scaling: &Scaling, macroblock: &Macroblock, levels: &[Level], onto: &mut Pixels) {
        if levels.is_empty() {
            return;
        }
        let qps = scaling.chroma_qps(macroblock.qp);
        let is_intra = macroblock.mode.is_intra();
        let lattices = [scaling.lattice(is_intra, Plane::Cb, qps[0]), scaling.lattice(is_intra, Plane::Cr, qps[1])];
        self.scatter_around_dc(lattices, levels);
        for (component, lattice) in lattices.into_iter().enumerate() {
            let dc = hadamard_2x2(from_fn(|block| {
                self.coefficients.0[Coefficients::chroma_origin(component, block)].into()
            }));
            for (block, level) in dc.into_iter().enumerate() {
                self.coefficients.0[Coefficients::chroma_origin(component, block)] = lattice.chroma_dc(level);
            }
        }
        (self.kernels.inverse_4x4)(&mut self.coefficients, onto, 4);
        (self.kernels.inverse_4x4)(&mut self.coefficients, onto, 5);
    }
}
