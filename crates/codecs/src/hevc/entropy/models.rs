//! A slice's probability models, and their first states (H.265 9.3.2.2).

use super::context::COUNT;
use crate::cabac::Model;
use crate::engine::Kind;
use crate::hevc::syntax::SliceHeader;

/// Stands where I slices have no such element.
const NONE: u8 = 154;

/// `initValue` by `initType` (tables 9-5 to 9-37), in the order of `context.rs`.
#[rustfmt::skip]
const INITIAL: [[u8; COUNT]; 3] = [
    [
        153, 200, 139, 141, 157, 154, NONE, NONE, NONE, NONE, 184, NONE, NONE, NONE, 184, 63,
        NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE,
        153, 138, 138, 111, 141, 94, 138, 182, 154, 154, 154, 139, 139,
        110, 110, 124, 125, 140, 153, 125, 127, 140, 109, 111, 143, 127, 111, 79, 108, 123, 63,
        110, 110, 124, 125, 140, 153, 125, 127, 140, 109, 111, 143, 127, 111, 79, 108, 123, 63,
        91, 171, 134, 141,
        111, 111, 125, 110, 110, 94, 124, 108, 124, 107, 125, 141, 179, 153, 125, 107, 125, 141, 179, 153, 125,
        107, 125, 141, 179, 153, 125, 140, 139, 182, 182, 152, 136, 152, 136, 153, 136, 139, 111, 136, 139, 111,
        140, 92, 137, 138, 140, 152, 138, 139, 153, 74, 149, 92, 139, 107, 122, 152, 140, 179, 166, 182, 140, 227, 122, 197,
        138, 153, 136, 167, 152, 152,
    ],
    [
        153, 185, 107, 139, 126, 154, 197, 185, 201, 149, 154, 139, 154, 154, 154, 152,
        79, 110, 122, 95, 79, 63, 31, 31, 153, 153, 168, 140, 198,
        124, 138, 94, 153, 111, 149, 107, 167, 154, 154, 154, 139, 139,
        125, 110, 94, 110, 95, 79, 125, 111, 110, 78, 110, 111, 111, 95, 94, 108, 123, 108,
        125, 110, 94, 110, 95, 79, 125, 111, 110, 78, 110, 111, 111, 95, 94, 108, 123, 108,
        121, 140, 61, 154,
        155, 154, 139, 153, 139, 123, 123, 63, 153, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
        166, 183, 140, 136, 153, 154, 170, 153, 123, 123, 107, 121, 107, 121, 167, 151, 183, 140, 151, 183, 140,
        154, 196, 196, 167, 154, 152, 167, 182, 182, 134, 149, 136, 153, 121, 136, 137, 169, 194, 166, 167, 154, 167, 137, 182,
        107, 167, 91, 122, 107, 167,
    ],
    [
        153, 160, 107, 139, 126, 154, 197, 185, 201, 134, 154, 139, 154, 154, 183, 152,
        79, 154, 137, 95, 79, 63, 31, 31, 153, 153, 168, 169, 198,
        224, 167, 122, 153, 111, 149, 92, 167, 154, 154, 154, 139, 139,
        125, 110, 124, 110, 95, 94, 125, 111, 111, 79, 125, 126, 111, 111, 79, 108, 123, 93,
        125, 110, 124, 110, 95, 94, 125, 111, 111, 79, 125, 126, 111, 111, 79, 108, 123, 93,
        121, 140, 61, 154,
        170, 154, 139, 153, 139, 123, 123, 63, 124, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
        166, 183, 140, 136, 153, 154, 170, 153, 138, 138, 122, 121, 122, 121, 167, 151, 183, 140, 151, 183, 140,
        154, 196, 167, 167, 154, 152, 167, 182, 182, 134, 149, 136, 153, 121, 136, 122, 169, 208, 166, 167, 154, 152, 167, 182,
        107, 167, 91, 107, 107, 167,
    ],
];

/// By context. The length is a power of two, so that no index needs a check.
#[derive(Clone)]
pub struct Models([Model; 256]);

impl Models {
    pub fn new(slice: &SliceHeader) -> Self {
        let table = match (slice.kind(), slice.prediction.swaps_cabac_tables) {
            (Kind::I, _) => 0,
            (Kind::P, false) | (Kind::B, true) => 1,
            (Kind::P, true) | (Kind::B, false) => 2,
        };
        let mut models = [Model::EVEN; 256];
        for (model, &value) in models.iter_mut().zip(&INITIAL[table]) {
            let slope = 5 * i32::from(value >> 4) - 45;
            let offset = 8 * i32::from(value & 15) - 16;
            *model = Model::initial(slope, offset, slice.qp.max(0));
        }
        Self(models)
    }

    #[inline(always)]
    pub fn at(&mut self, context: usize) -> &mut Model {
        &mut self.0[context % 256]
    }

    /// The bits that a zero and a one would take now.
    #[inline(always)]
    pub fn prices(&self, context: usize) -> [f32; 2] {
        self.0[context % 256].bits()
    }

    #[inline(always)]
    pub fn price(&self, context: usize, bin: bool) -> f32 {
        self.prices(context)[usize::from(bin)]
    }
}
