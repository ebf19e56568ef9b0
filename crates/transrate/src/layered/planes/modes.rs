//! The loop that a macroblock's enhancement is predicted in, and the surplus that it leaves.

use super::digits::Sums;
use super::samples::{NO_SURPLUS, Samples, ZEROS};
use super::{Basis, samples};
use codecs::{Frame, FramePool, MacroblockOrigin};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// It is predicted from the base alone, as in MPEG-4's FGS.
    Base,
    /// From the high-quality reference.
    High,
    /// From half way between them, which suits a macroblock whose base has mended part of its error.
    Halfway,
    /// It is shown as under `High`, but its reference is rebuilt from the base, so that drift ends here.
    Reset,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Base, Self::High, Self::Halfway, Self::Reset];

    /// It holds unless a fragment says otherwise.
    pub fn usual(lineage: &MacroblockOrigin) -> Self {
        if lineage.has_residual { Self::Halfway } else { Self::High }
    }

    /// The halves of the carried surplus that predict what is shown.
    pub fn shown_halves(self) -> i16 {
        match self {
            Self::Base => 0,
            Self::Halfway => 1,
            Self::High | Self::Reset => 2,
        }
    }

    /// And those that go into the next surplus.
    pub fn kept_halves(self) -> i16 {
        if self == Self::Reset { 0 } else { self.shown_halves() }
    }
}

/// So many halves of a macroblock's carried surplus, in sixteenths of a sample.
#[inline(always)]
pub fn predicted(carried: Option<&Frame>, address: usize, halves: i16) -> Samples {
    let mut sixteenths = ZEROS;
    if let Some(carried) = carried.filter(|_| halves > 0) {
        samples::combine(&mut sixteenths, &samples::load(carried, address), |_, own| 4 * halves * (own - NO_SURPLUS));
    }
    sixteenths
}

/// Divides by a power of two to the nearest, with ties toward zero.
#[inline(always)]
pub fn rounded<const SHIFT: u32>(value: i16) -> i16 {
    value.wrapping_add((1 << (SHIFT - 1)) - i16::from(value > 0)) >> SHIFT
}

#[inline(always)]
pub fn store_surplus(sixteenths: &Samples, surplus: &mut Frame, address: usize) {
    let mut halves = ZEROS;
    samples::combine(&mut halves, sixteenths, |_, own| NO_SURPLUS + rounded::<3>(own));
    samples::store(&halves, surplus, address);
}

/// What the surplus is in a macroblock that keeps all of it and gets no digits, as most do.
fn unchanged_surplus(basis: Basis, pool: &FramePool) -> Frame {
    let mut surplus = pool.frame(basis.frame.geometry());
    match basis.carried {
        Some(carried) => surplus.samples_mut().copy_from_slice(carried.samples()),
        None => surplus.samples_mut().fill(NO_SURPLUS as u8),
    }
    surplus
}

/// `kept` has the digits that go into it.
#[inline(always)]
pub fn next_surplus(basis: Basis, modes: &[Mode], kept: &Sums, pool: &FramePool) -> Frame {
    let mut surplus = unchanged_surplus(basis, pool);
    for (address, mode) in modes.iter().enumerate().filter(|(address, mode)| **mode != Mode::High || kept.has(*address))
    {
        let mut sixteenths = predicted(basis.carried, address, mode.kept_halves());
        kept.rebuild(address, &mut sixteenths);
        store_surplus(&sixteenths, &mut surplus, address);
    }
    surplus
}
