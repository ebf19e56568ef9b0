//! The probability model that a bin is coded with (9.3.1.1 and 9.3.3.2.1.1).

use std::sync::LazyLock;

/// `rangeTabLPS` (table 9-44).
#[rustfmt::skip]
const LPS_RANGES: [[u8; 4]; 64] = [
    [128, 176, 208, 240], [128, 167, 197, 227], [128, 158, 187, 216], [123, 150, 178, 205],
    [116, 142, 169, 195], [111, 135, 160, 185], [105, 128, 152, 175], [100, 122, 144, 166],
    [95, 116, 137, 158], [90, 110, 130, 150], [85, 104, 123, 142], [81, 99, 117, 135],
    [77, 94, 111, 128], [73, 89, 105, 122], [69, 85, 100, 116], [66, 80, 95, 110],
    [62, 76, 90, 104], [59, 72, 86, 99], [56, 69, 81, 94], [53, 65, 77, 89],
    [51, 62, 73, 85], [48, 59, 69, 80], [46, 56, 66, 76], [43, 53, 63, 72],
    [41, 50, 59, 69], [39, 48, 56, 65], [37, 45, 54, 62], [35, 43, 51, 59],
    [33, 41, 48, 56], [32, 39, 46, 53], [30, 37, 43, 50], [29, 35, 41, 48],
    [27, 33, 39, 45], [26, 31, 37, 43], [24, 30, 35, 41], [23, 28, 33, 39],
    [22, 27, 32, 37], [21, 26, 30, 35], [20, 24, 29, 33], [19, 23, 27, 31],
    [18, 22, 26, 30], [17, 21, 25, 28], [16, 20, 23, 27], [15, 19, 22, 25],
    [14, 18, 21, 24], [14, 17, 20, 23], [13, 16, 19, 22], [12, 15, 18, 21],
    [12, 14, 17, 20], [11, 14, 16, 19], [11, 13, 15, 18], [10, 12, 15, 17],
    [10, 12, 14, 16], [9, 11, 13, 15], [9, 11, 12, 14], [8, 10, 12, 14],
    [8, 9, 11, 13], [7, 9, 11, 12], [7, 9, 10, 12], [7, 8, 10, 11],
    [6, 8, 9, 11], [6, 7, 9, 10], [6, 7, 8, 9], [2, 2, 2, 2],
];

/// `transIdxLPS` (table 9-45).
const AFTER_LPS: [u8; 64] = [
    0, 0, 1, 2, 2, 4, 4, 5, 6, 7, 8, 9, 9, 11, 11, 12, 13, 13, 15, 15, 16, 16, 18, 18, 19, 19, 21, 21, 22, 22, 23, 24,
    24, 25, 26, 26, 27, 27, 28, 29, 29, 30, 30, 30, 31, 32, 32, 33, 33, 33, 34, 34, 35, 35, 35, 36, 36, 36, 37, 37, 37,
    38, 38, 63,
];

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
    pub const EVEN: Self = Self::new(0);

    /// From a context's `m` and `n`, for a slice of this QP.
    pub fn initial(slope: i32, offset: i32, qp: i32) -> Self {
        let start = (((slope * qp) >> 4) + offset).clamp(1, 126) as usize;
        Self::new(if start <= 63 { 2 * (63 - start) } else { 2 * (start - 64) + 1 })
    }

    /// The bits that a zero and a one would take now.
    #[inline(always)]
    pub fn bits(self) -> [f32; 2] {
        /// By state. The lesser probability falls from 1/2 to 0.01875 in 63 equal ratios.
        static BITS: LazyLock<[[f32; 2]; 128]> = LazyLock::new(|| {
            std::array::from_fn(|state| {
                let lesser = 0.5 * (0.01875f32 / 0.5).powf((state / 2) as f32 / 63.0);
                [0, 1].map(|bin| -(if bin == state % 2 { 1.0 - lesser } else { lesser }).log2())
            })
        });
        BITS[self.0 as usize % 128]
    }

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
