//! Scaling lists: a factor on the quantiser's step for each frequency (H.265 7.3.4, 7.4.5).

use crate::bits::BitReader;
use crate::engine::Unreadable;
use crate::hevc::scan::Scan;
use crate::nal::golomb::ReadGolomb;

/// Table 7-6, in diagonal order.
#[rustfmt::skip]
const STANDARD_INTRA: [u8; 64] = [
    16, 16, 16, 16, 16, 16, 16, 16, 16, 16, 17, 16, 17, 16, 17, 18, 17, 18, 18, 17, 18, 21, 19, 20, 21, 20, 19, 21, 24, 22, 22, 24,
    24, 22, 22, 24, 25, 25, 27, 30, 27, 25, 25, 29, 31, 35, 35, 31, 29, 36, 41, 44, 41, 36, 47, 54, 54, 47, 65, 70, 65, 88, 88, 115,
];
#[rustfmt::skip]
const STANDARD_INTER: [u8; 64] = [
    16, 16, 16, 16, 16, 16, 16, 16, 16, 16, 17, 17, 17, 17, 17, 18, 18, 18, 18, 18, 18, 20, 20, 20, 20, 20, 20, 20, 24, 24, 24, 24,
    24, 24, 24, 24, 25, 25, 25, 25, 25, 25, 25, 28, 28, 28, 28, 28, 28, 33, 33, 33, 33, 33, 41, 41, 41, 41, 54, 54, 54, 71, 71, 91,
];
const SIZES: usize = 4;
/// Intra Y, Cb and Cr, then the same for inter.
const MATRICES: usize = 6;

/// As it is coded: at most 8x8 factors in diagonal order, and one for the DC of a larger block.
#[derive(Clone, Copy)]
struct List {
    factors: [u8; 64],
    dc: u8,
}

impl List {
    fn standard(size: usize, matrix: usize) -> Self {
        let factors = match (size, matrix) {
            (0, _) => [ScalingLists::FLAT; 64],
            (_, 0..3) => STANDARD_INTRA,
            _ => STANDARD_INTER,
        };
        Self { factors, dc: ScalingLists::FLAT }
    }

    fn read(bits: &mut BitReader, size: usize) -> Result<Self, Unreadable> {
        let mut factor = if size > 1 { (8 + bits.signed_within(-7, 247)?) as u8 } else { 8 };
        let mut list = Self { factors: [ScalingLists::FLAT; 64], dc: factor };
        for own in &mut list.factors[..if size == 0 { 16 } else { 64 }] {
            factor = factor.wrapping_add_signed(bits.signed_within(-128, 127)? as i8);
            if factor == 0 {
                return Err(Unreadable::Damaged);
            }
            *own = factor;
        }
        Ok(list)
    }

    /// A factor for each coefficient, row by row.
    fn expanded(&self, size: usize) -> Vec<u8> {
        let side = 4 << size;
        let log2_coded = if size == 0 { 2 } else { 3 };
        let repeats = side >> log2_coded;
        let mut all = vec![0; side * side];
        for (place, &factor) in Scan::Diagonal.places(log2_coded).iter().zip(&self.factors) {
            for row in all.chunks_mut(side).skip(usize::from(place.y) * repeats).take(repeats) {
                row[usize::from(place.x) * repeats..][..repeats].fill(factor);
            }
        }
        if size > 1 {
            all[0] = self.dc;
        }
        all
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct ScalingLists(Vec<Vec<u8>>);

impl ScalingLists {
    /// The factor that changes nothing.
    pub const FLAT: u8 = 16;

    pub fn standard() -> Self {
        Self::of(&Self::standard_lists())
    }

    fn standard_lists() -> [[List; MATRICES]; SIZES] {
        std::array::from_fn(|size| std::array::from_fn(|matrix| List::standard(size, matrix)))
    }

    fn of(lists: &[[List; MATRICES]; SIZES]) -> Self {
        let of_size = |size: usize| lists[size].iter().map(move |list| list.expanded(size));
        Self((0..SIZES).flat_map(of_size).collect())
    }

    pub fn read(bits: &mut BitReader) -> Result<Self, Unreadable> {
        let mut lists = Self::standard_lists();
        for (size, lists) in lists.iter_mut().enumerate() {
            // Chroma has no blocks of 32x32.
            let stride = if size == 3 { 3 } else { 1 };
            for matrix in (0..MATRICES).step_by(stride) {
                if bits.flag() {
                    lists[matrix] = List::read(bits, size)?;
                } else {
                    // Zero steps back is the standard list, which is in place.
                    let steps_back = bits.unsigned_up_to((matrix / stride) as u32)? as usize;
                    lists[matrix] = lists[matrix - stride * steps_back];
                }
            }
        }
        Ok(Self::of(&lists))
    }

    /// Row by row. `component` is 0 for luma.
    #[inline(always)]
    pub fn factors(&self, log2_size: u8, is_intra: bool, component: usize) -> &[u8] {
        &self.0[MATRICES * usize::from(log2_size - 2) + if is_intra { 0 } else { 3 } + component]
    }
}
