//! The codes of CAVLC, from the standard's tables.

/// A code of no length does not exist.
#[derive(Clone, Copy)]
pub struct Code {
    pub bits: u8,
    pub length: u8,
}

const fn code(bits: u8, length: u8) -> Code {
    Code { bits, length }
}

/// By the class of `nC`, then by `4 * TotalCoeff + TrailingOnes` (H.264 table 9-5).
#[rustfmt::skip]
pub const COEFF_TOKEN: [[Code; 68]; 4] = [
    [
        code(1, 1), code(0, 0), code(0, 0), code(0, 0), code(5, 6), code(1, 2), code(0, 0), code(0, 0),
        code(7, 8), code(4, 6), code(1, 3), code(0, 0), code(7, 9), code(6, 8), code(5, 7), code(3, 5),
        code(7, 10), code(6, 9), code(5, 8), code(3, 6), code(7, 11), code(6, 10), code(5, 9), code(4, 7),
        code(15, 13), code(6, 11), code(5, 10), code(4, 8), code(11, 13), code(14, 13), code(5, 11), code(4, 9),
        code(8, 13), code(10, 13), code(13, 13), code(4, 10), code(15, 14), code(14, 14), code(9, 13), code(4, 11),
        code(11, 14), code(10, 14), code(13, 14), code(12, 13), code(15, 15), code(14, 15), code(9, 14), code(12, 14),
        code(11, 15), code(10, 15), code(13, 15), code(8, 14), code(15, 16), code(1, 15), code(9, 15), code(12, 15),
        code(11, 16), code(14, 16), code(13, 16), code(8, 15), code(7, 16), code(10, 16), code(9, 16), code(12, 16),
        code(4, 16), code(6, 16), code(5, 16), code(8, 16),
    ],
    [
        code(3, 2), code(0, 0), code(0, 0), code(0, 0), code(11, 6), code(2, 2), code(0, 0), code(0, 0),
        code(7, 6), code(7, 5), code(3, 3), code(0, 0), code(7, 7), code(10, 6), code(9, 6), code(5, 4),
        code(7, 8), code(6, 6), code(5, 6), code(4, 4), code(4, 8), code(6, 7), code(5, 7), code(6, 5),
        code(7, 9), code(6, 8), code(5, 8), code(8, 6), code(15, 11), code(6, 9), code(5, 9), code(4, 6),
        code(11, 11), code(14, 11), code(13, 11), code(4, 7), code(15, 12), code(10, 11), code(9, 11), code(4, 9),
        code(11, 12), code(14, 12), code(13, 12), code(12, 11), code(8, 12), code(10, 12), code(9, 12), code(8, 11),
        code(15, 13), code(14, 13), code(13, 13), code(12, 12), code(11, 13), code(10, 13), code(9, 13), code(12, 13),
        code(7, 13), code(11, 14), code(6, 13), code(8, 13), code(9, 14), code(8, 14), code(10, 14), code(1, 13),
        code(7, 14), code(6, 14), code(5, 14), code(4, 14),
    ],
    [
        code(15, 4), code(0, 0), code(0, 0), code(0, 0), code(15, 6), code(14, 4), code(0, 0), code(0, 0),
        code(11, 6), code(15, 5), code(13, 4), code(0, 0), code(8, 6), code(12, 5), code(14, 5), code(12, 4),
        code(15, 7), code(10, 5), code(11, 5), code(11, 4), code(11, 7), code(8, 5), code(9, 5), code(10, 4),
        code(9, 7), code(14, 6), code(13, 6), code(9, 4), code(8, 7), code(10, 6), code(9, 6), code(8, 4),
        code(15, 8), code(14, 7), code(13, 7), code(13, 5), code(11, 8), code(14, 8), code(10, 7), code(12, 6),
        code(15, 9), code(10, 8), code(13, 8), code(12, 7), code(11, 9), code(14, 9), code(9, 8), code(12, 8),
        code(8, 9), code(10, 9), code(13, 9), code(8, 8), code(13, 10), code(7, 9), code(9, 9), code(12, 9),
        code(9, 10), code(12, 10), code(11, 10), code(10, 10), code(5, 10), code(8, 10), code(7, 10), code(6, 10),
        code(1, 10), code(4, 10), code(3, 10), code(2, 10),
    ],
    [
        code(3, 6), code(0, 0), code(0, 0), code(0, 0), code(0, 6), code(1, 6), code(0, 0), code(0, 0),
        code(4, 6), code(5, 6), code(6, 6), code(0, 0), code(8, 6), code(9, 6), code(10, 6), code(11, 6),
        code(12, 6), code(13, 6), code(14, 6), code(15, 6), code(16, 6), code(17, 6), code(18, 6), code(19, 6),
        code(20, 6), code(21, 6), code(22, 6), code(23, 6), code(24, 6), code(25, 6), code(26, 6), code(27, 6),
        code(28, 6), code(29, 6), code(30, 6), code(31, 6), code(32, 6), code(33, 6), code(34, 6), code(35, 6),
        code(36, 6), code(37, 6), code(38, 6), code(39, 6), code(40, 6), code(41, 6), code(42, 6), code(43, 6),
        code(44, 6), code(45, 6), code(46, 6), code(47, 6), code(48, 6), code(49, 6), code(50, 6), code(51, 6),
        code(52, 6), code(53, 6), code(54, 6), code(55, 6), code(56, 6), code(57, 6), code(58, 6), code(59, 6),
        code(60, 6), code(61, 6), code(62, 6), code(63, 6),
    ],
];

/// The same for `nC` of -1.
#[rustfmt::skip]
pub const CHROMA_DC_COEFF_TOKEN: [[Code; 20]; 1] = [
    [
        code(1, 2), code(0, 0), code(0, 0), code(0, 0), code(7, 6), code(1, 1), code(0, 0), code(0, 0),
        code(4, 6), code(6, 6), code(1, 3), code(0, 0), code(3, 6), code(3, 7), code(2, 7), code(5, 6),
        code(2, 6), code(3, 8), code(2, 8), code(0, 7),
    ],
];

/// By `TotalCoeff - 1` (tables 9-7 and 9-8).
#[rustfmt::skip]
pub const TOTAL_ZEROS: [[Code; 16]; 15] = [
    [
        code(1, 1), code(3, 3), code(2, 3), code(3, 4), code(2, 4), code(3, 5), code(2, 5), code(3, 6),
        code(2, 6), code(3, 7), code(2, 7), code(3, 8), code(2, 8), code(3, 9), code(2, 9), code(1, 9),
    ],
    [
        code(7, 3), code(6, 3), code(5, 3), code(4, 3), code(3, 3), code(5, 4), code(4, 4), code(3, 4),
        code(2, 4), code(3, 5), code(2, 5), code(3, 6), code(2, 6), code(1, 6), code(0, 6), code(0, 0),
    ],
    [
        code(5, 4), code(7, 3), code(6, 3), code(5, 3), code(4, 4), code(3, 4), code(4, 3), code(3, 3),
        code(2, 4), code(3, 5), code(2, 5), code(1, 6), code(1, 5), code(0, 6), code(0, 0), code(0, 0),
    ],
    [
        code(3, 5), code(7, 3), code(5, 4), code(4, 4), code(6, 3), code(5, 3), code(4, 3), code(3, 4),
        code(3, 3), code(2, 4), code(2, 5), code(1, 5), code(0, 5), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(5, 4), code(4, 4), code(3, 4), code(7, 3), code(6, 3), code(5, 3), code(4, 3), code(3, 3),
        code(2, 4), code(1, 5), code(1, 4), code(0, 5), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 6), code(1, 5), code(7, 3), code(6, 3), code(5, 3), code(4, 3), code(3, 3), code(2, 3),
        code(1, 4), code(1, 3), code(0, 6), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 6), code(1, 5), code(5, 3), code(4, 3), code(3, 3), code(3, 2), code(2, 3), code(1, 4),
        code(1, 3), code(0, 6), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 6), code(1, 4), code(1, 5), code(3, 3), code(3, 2), code(2, 2), code(2, 3), code(1, 3),
        code(0, 6), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 6), code(0, 6), code(1, 4), code(3, 2), code(2, 2), code(1, 3), code(1, 2), code(1, 5),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 5), code(0, 5), code(1, 3), code(3, 2), code(2, 2), code(1, 2), code(1, 4), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(0, 4), code(1, 4), code(1, 3), code(2, 3), code(1, 1), code(3, 3), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(0, 4), code(1, 4), code(1, 2), code(1, 1), code(1, 3), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(0, 3), code(1, 3), code(1, 1), code(1, 2), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(0, 2), code(1, 2), code(1, 1), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(0, 1), code(1, 1), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
];

/// By `TotalCoeff - 1` (table 9-9).
#[rustfmt::skip]
pub const CHROMA_DC_TOTAL_ZEROS: [[Code; 4]; 3] = [
    [
        code(1, 1), code(1, 2), code(1, 3), code(0, 3),
    ],
    [
        code(1, 1), code(1, 2), code(0, 2), code(0, 0),
    ],
    [
        code(1, 1), code(0, 1), code(0, 0), code(0, 0),
    ],
];

/// By `zerosLeft - 1`, up to 6 (table 9-10).
#[rustfmt::skip]
pub const RUN_BEFORE: [[Code; 16]; 7] = [
    [
        code(1, 1), code(0, 1), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(1, 1), code(1, 2), code(0, 2), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(3, 2), code(2, 2), code(1, 2), code(0, 2), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(3, 2), code(2, 2), code(1, 2), code(1, 3), code(0, 3), code(0, 0), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(3, 2), code(2, 2), code(3, 3), code(2, 3), code(1, 3), code(0, 3), code(0, 0), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(3, 2), code(0, 3), code(1, 3), code(3, 3), code(2, 3), code(5, 3), code(4, 3), code(0, 0),
        code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0), code(0, 0),
    ],
    [
        code(7, 3), code(6, 3), code(5, 3), code(4, 3), code(3, 3), code(2, 3), code(1, 3), code(1, 4),
        code(1, 5), code(1, 6), code(1, 7), code(1, 8), code(1, 9), code(1, 10), code(1, 11), code(0, 0),
    ],
];

/// `coded_block_pattern` by its code number (table 9-4).
pub const INTRA_PATTERNS: [u8; 48] = [
    47, 31, 15, 0, 23, 27, 29, 30, 7, 11, 13, 14, 39, 43, 45, 46, 16, 3, 5, 10, 12, 19, 21, 26, 28, 35, 37, 42, 44, 1,
    2, 4, 8, 17, 18, 20, 24, 6, 9, 22, 25, 32, 33, 34, 36, 40, 38, 41,
];
pub const INTER_PATTERNS: [u8; 48] = [
    0, 16, 1, 2, 4, 8, 32, 3, 5, 10, 12, 15, 47, 7, 11, 13, 14, 6, 9, 31, 35, 37, 42, 44, 33, 34, 36, 40, 39, 43, 45,
    46, 17, 18, 20, 24, 19, 21, 26, 28, 23, 27, 29, 30, 22, 25, 38, 41,
];
