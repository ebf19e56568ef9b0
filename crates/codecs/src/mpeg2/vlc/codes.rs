//! The variable-length codes of H.262 Annex B, as (bits, length), without their sign bits.

pub type Code = (u16, u8);

/// Table B.1: increments 1 to 33, then the escape, then MPEG-1's stuffing.
#[rustfmt::skip]
pub const ADDRESS_INCREMENT: [Code; 35] = [
    (1, 1), (3, 3), (2, 3), (3, 4), (2, 4), (3, 5), (2, 5), (7, 7), (6, 7), (11, 8), (10, 8), (9, 8), (8, 8), (7, 8),
    (6, 8), (23, 10), (22, 10), (21, 10), (20, 10), (19, 10), (18, 10), (35, 11), (34, 11), (33, 11), (32, 11),
    (31, 11), (30, 11), (29, 11), (28, 11), (27, 11), (26, 11), (25, 11), (24, 11), (8, 11), (15, 11),
];
pub const ADDRESS_ESCAPE: usize = 33;
pub const ADDRESS_STUFFING: usize = 34;

/// The flags of `macroblock_type`.
pub const FORWARD: u8 = 1;
pub const BACKWARD: u8 = 2;
pub const PATTERN: u8 = 4;
pub const INTRA: u8 = 8;
pub const QUANT: u8 = 16;

const fn by_flags(entries: &[(u8, Code)]) -> [Code; 32] {
    let mut codes = [(0, 0); 32];
    let mut i = 0;
    while i < entries.len() {
        codes[entries[i].0 as usize] = entries[i].1;
        i += 1;
    }
    codes
}

/// Tables B.2 to B.4, for I, P and B pictures, indexed by flags.
pub const MACROBLOCK_TYPE: [[Code; 32]; 3] = [
    by_flags(&[(INTRA, (1, 1)), (INTRA | QUANT, (1, 2))]),
    by_flags(&[
        (FORWARD | PATTERN, (1, 1)),
        (PATTERN, (1, 2)),
        (FORWARD, (1, 3)),
        (INTRA, (3, 5)),
        (FORWARD | PATTERN | QUANT, (2, 5)),
        (PATTERN | QUANT, (1, 5)),
        (INTRA | QUANT, (1, 6)),
    ]),
    by_flags(&[
        (FORWARD | BACKWARD, (2, 2)),
        (FORWARD | BACKWARD | PATTERN, (3, 2)),
        (BACKWARD, (2, 3)),
        (BACKWARD | PATTERN, (3, 3)),
        (FORWARD, (2, 4)),
        (FORWARD | PATTERN, (3, 4)),
        (INTRA, (3, 5)),
        (FORWARD | BACKWARD | PATTERN | QUANT, (2, 5)),
        (FORWARD | PATTERN | QUANT, (3, 6)),
        (BACKWARD | PATTERN | QUANT, (2, 6)),
        (INTRA | QUANT, (1, 6)),
    ]),
];

/// Table B.9, indexed by `coded_block_pattern_420`.
#[rustfmt::skip]
pub const BLOCK_PATTERN: [Code; 64] = [
    (1, 9), (11, 5), (9, 5), (13, 6), (13, 4), (23, 7), (19, 7), (31, 8),
    (12, 4), (22, 7), (18, 7), (30, 8), (19, 5), (27, 8), (23, 8), (19, 8),
    (11, 4), (21, 7), (17, 7), (29, 8), (17, 5), (25, 8), (21, 8), (17, 8),
    (15, 6), (15, 8), (13, 8), (3, 9), (15, 5), (11, 8), (7, 8), (7, 9),
    (10, 4), (20, 7), (16, 7), (28, 8), (14, 6), (14, 8), (12, 8), (2, 9),
    (16, 5), (24, 8), (20, 8), (16, 8), (14, 5), (10, 8), (6, 8), (6, 9),
    (18, 5), (26, 8), (22, 8), (18, 8), (13, 5), (9, 8), (5, 8), (5, 9),
    (12, 5), (8, 8), (4, 8), (4, 9), (7, 3), (10, 5), (8, 5), (12, 6),
];

/// Table B.10, indexed by the magnitude of `motion_code`.
#[rustfmt::skip]
pub const MOTION: [Code; 17] = [
    (1, 1), (1, 2), (1, 3), (1, 4), (3, 6), (5, 7), (4, 7), (3, 7), (11, 9), (10, 9), (9, 9),
    (17, 10), (16, 10), (15, 10), (14, 10), (13, 10), (12, 10),
];

/// Tables B.12 and B.13, for luma and chroma, indexed by `dct_dc_size`.
#[rustfmt::skip]
pub const DC_SIZE: [[Code; 12]; 2] = [
    [(4, 3), (0, 2), (1, 2), (5, 3), (6, 3), (14, 4), (30, 5), (62, 6), (126, 7), (254, 8), (510, 9), (511, 9)],
    [(0, 2), (1, 2), (2, 2), (6, 3), (14, 4), (30, 5), (62, 6), (126, 7), (254, 8), (510, 9), (1022, 10), (1023, 10)],
];

pub const ESCAPE: Code = (1, 6);
/// For tables B.14 and B.15.
pub const END_OF_BLOCK: [Code; 2] = [(2, 2), (6, 4)];

/// Table B.14: a row for each run, a column for each level from 1.
#[rustfmt::skip]
const TABLE_ZERO: [&[Code]; 32] = [
    &[(3, 2), (4, 4), (5, 5), (6, 7), (38, 8), (33, 8), (10, 10), (29, 12), (24, 12), (19, 12), (16, 12), (26, 13),
      (25, 13), (24, 13), (23, 13), (31, 14), (30, 14), (29, 14), (28, 14), (27, 14), (26, 14), (25, 14), (24, 14),
      (23, 14), (22, 14), (21, 14), (20, 14), (19, 14), (18, 14), (17, 14), (16, 14), (24, 15), (23, 15), (22, 15),
      (21, 15), (20, 15), (19, 15), (18, 15), (17, 15), (16, 15)],
    &[(3, 3), (6, 6), (37, 8), (12, 10), (27, 12), (22, 13), (21, 13), (31, 15), (30, 15), (29, 15), (28, 15),
      (27, 15), (26, 15), (25, 15), (19, 16), (18, 16), (17, 16), (16, 16)],
    &[(5, 4), (4, 7), (11, 10), (20, 12), (20, 13)],
    &[(7, 5), (36, 8), (28, 12), (19, 13)],
    &[(6, 5), (15, 10), (18, 12)], &[(7, 6), (9, 10), (18, 13)], &[(5, 6), (30, 12), (20, 16)],
    &[(4, 6), (21, 12)], &[(7, 7), (17, 12)], &[(5, 7), (17, 13)], &[(39, 8), (16, 13)], &[(35, 8), (26, 16)],
    &[(34, 8), (25, 16)], &[(32, 8), (24, 16)], &[(14, 10), (23, 16)], &[(13, 10), (22, 16)], &[(8, 10), (21, 16)],
    &[(31, 12)], &[(26, 12)], &[(25, 12)], &[(23, 12)], &[(22, 12)],
    &[(31, 13)], &[(30, 13)], &[(29, 13)], &[(28, 13)], &[(27, 13)],
    &[(31, 16)], &[(30, 16)], &[(29, 16)], &[(28, 16)], &[(27, 16)],
];

/// Table B.15 where it differs from B.14, which is at the start of its first rows.
#[rustfmt::skip]
const TABLE_ONE: [&[Code]; 17] = [
    &[(2, 2), (6, 3), (7, 4), (28, 5), (29, 5), (5, 6), (4, 6), (123, 7), (124, 7), (35, 8), (34, 8), (250, 8),
      (251, 8), (254, 8), (255, 8)],
    &[(2, 3), (6, 5), (121, 7), (39, 8), (32, 8)],
    &[(5, 5), (7, 7), (252, 8), (12, 10)],
    &[(7, 5), (38, 8)], &[(6, 6), (253, 8)], &[(7, 6), (4, 9)], &[(6, 7)], &[(4, 7)], &[(5, 7)], &[(120, 7)],
    &[(122, 7)], &[(33, 8)], &[(37, 8)], &[(36, 8)], &[(5, 9)], &[(7, 9)], &[(13, 10)],
];

/// The code of a run and a level (from 1) in table B.14 (0) or B.15 (1); none where the escape is needed.
pub const fn run_level(table: usize, run: usize, level: usize) -> Option<Code> {
    if table == 1 && run < TABLE_ONE.len() && level <= TABLE_ONE[run].len() {
        Some(TABLE_ONE[run][level - 1])
    } else if run < TABLE_ZERO.len() && level <= TABLE_ZERO[run].len() {
        Some(TABLE_ZERO[run][level - 1])
    } else {
        None
    }
}
