//! The probability models that bins are coded with (H.264 9.3.1.1 and 9.3.3.2.1.1).

use super::tables::{AFTER_LPS, CONTEXTS, INITIAL, LPS_RANGES};
use crate::engine::Kind;
use std::sync::LazyLock;

/// A state in the low byte, as `2 * pStateIdx + valMPS`. The high bits hold that state's row of `rangeTabLPS`, which
/// spares each bin a look-up that would have to wait for the bin before.
#[derive(Clone, Copy)]
pub struct Model(u64);

/// The decoder keeps its nine bits of range at the top of a word.
pub const RANGE_SHIFT: u32 = 55;

/// By state, then by whether the bin was the less probable one.
static SUCCESSORS: [Model; 256] = {
    let mut successors = [Model(0); 256];
    let mut state = 0;
    while state < 128 {
        let index = state / 2;
        let likelier = state % 2;
        successors[2 * state] = Model::new(if index < 62 { state + 2 } else { state });
        successors[2 * state + 1] =
            Model::new(2 * AFTER_LPS[index] as usize + if index == 0 { 1 - likelier } else { likelier });
        state += 1;
    }
    successors
};

impl Model {
    const fn new(state: usize) -> Self {
        Self((u32::from_be_bytes(LPS_RANGES[state / 2]) as u64) << (RANGE_SHIFT - 24) | state as u64)
    }

    /// The less probable bin's part of a range. Both are shifted up by `RANGE_SHIFT`.
    #[inline(always)]
    pub fn lesser_range(self, range: u64) -> u64 {
        self.0 << (range >> (RANGE_SHIFT + 3) & 24) & 0xFF << RANGE_SHIFT
    }

    #[inline(always)]
    pub fn likelier(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline(always)]
    pub fn after(self, was_lesser: bool) -> Self {
        SUCCESSORS[(2 * self.0 as u8 as usize + usize::from(was_lesser)) % 256]
    }
}

/// By `ctxIdx`. The length is a power of two, so that no index needs a check.
#[derive(Clone)]
pub struct Models([Model; 512]);

impl Models {
    pub fn new(kind: Kind, cabac_init_idc: u8, qp: u8) -> Self {
        let initial = &INITIAL[if kind == Kind::I { 0 } else { 1 + usize::from(cabac_init_idc) }];
        let mut models = [Model(0); 512];
        for (model, &[slope, offset]) in models[..CONTEXTS].iter_mut().zip(initial) {
            let start = (((i32::from(slope) * i32::from(qp)) >> 4) + i32::from(offset)).clamp(1, 126) as usize;
            *model = Model::new(if start <= 63 { 2 * (63 - start) } else { 2 * (start - 64) + 1 });
        }
        Self(models)
    }

    #[inline(always)]
    pub fn at(&mut self, context: usize) -> &mut Model {
        &mut self.0[context % 512]
    }

    /// The bits that a zero and a one would take now.
    #[inline(always)]
    pub fn bits(&self, context: usize) -> [f32; 2] {
        /// By state. The lesser probability falls from 1/2 to 0.01875 in 63 equal ratios.
        static BITS: LazyLock<[[f32; 2]; 128]> = LazyLock::new(|| {
            std::array::from_fn(|state| {
                let lesser = 0.5 * (0.01875f32 / 0.5).powf((state / 2) as f32 / 63.0);
                [0, 1].map(|bin| -(if bin == state % 2 { 1.0 - lesser } else { lesser }).log2())
            })
        });
        BITS[self.0[context % 512].0 as usize % 128]
    }
}
