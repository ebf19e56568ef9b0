//! Scan orders, quantiser matrices and quantiser scales (H.262 7.3 and 7.4.2).

/// Scan position to raster position (`8 * v + u`), for the zigzag and the alternate scan.
#[rustfmt::skip]
pub const SCANS: [[u8; 64]; 2] = [
    [
        0, 1, 8, 16, 9, 2, 3, 10, 17, 24, 32, 25, 18, 11, 4, 5, 12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6, 7, 14,
        21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60,
        61, 54, 47, 55, 62, 63,
    ],
    [
        0, 8, 16, 24, 1, 9, 2, 10, 17, 25, 32, 40, 48, 56, 57, 49, 41, 33, 26, 18, 3, 11, 4, 12, 19, 27, 34, 42, 50, 58,
        35, 43, 51, 59, 20, 28, 5, 13, 6, 14, 21, 29, 36, 44, 52, 60, 37, 45, 53, 61, 22, 30, 7, 15, 23, 31, 38, 46, 54,
        62, 39, 47, 55, 63,
    ],
];

/// A quantiser matrix, in raster order. No weight is zero.
pub type Matrix = [u8; 64];

#[rustfmt::skip]
const DEFAULT_INTRA: Matrix = [
    8, 16, 19, 22, 26, 27, 29, 34,
    16, 16, 22, 24, 27, 29, 34, 37,
    19, 22, 26, 27, 29, 34, 34, 38,
    22, 22, 26, 27, 29, 34, 37, 40,
    22, 26, 27, 29, 32, 35, 40, 48,
    26, 27, 29, 32, 35, 40, 48, 58,
    26, 27, 29, 34, 38, 46, 56, 69,
    27, 29, 35, 38, 46, 56, 69, 83,
];

/// The matrices in force, each for luma and for chroma.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matrices {
    pub intra: [Matrix; 2],
    pub inter: [Matrix; 2],
}

impl Default for Matrices {
    fn default() -> Self {
        Self { intra: [DEFAULT_INTRA; 2], inter: [[16; 64]; 2] }
    }
}

pub fn in_scan_order(matrix: &Matrix, alternate: bool) -> [u8; 64] {
    SCANS[usize::from(alternate)].map(|raster| matrix[usize::from(raster)])
}

/// Table 7-6: `quantiser_scale` by its code, for the linear and the non-linear `q_scale_type`.
#[rustfmt::skip]
pub const QUANTISER_SCALES: [[u8; 32]; 2] = [
    [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58,
     60, 62],
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 22, 24, 28, 32, 36, 40, 44, 48, 52, 56, 64, 72, 80, 88, 96, 104,
     112],
];
