//! The orders in which a block's coefficients are sent (H.264 8.5.6 and 8.5.7), as raster positions.

const fn zigzag<const AREA: usize>(side: usize) -> [u8; AREA] {
    let mut order = [0; AREA];
    let mut count = 0;
    let mut diagonal = 0;
    while count < AREA {
        let mut along = 0;
        while along <= diagonal {
            let x = if diagonal % 2 == 0 { along } else { diagonal - along };
            let y = diagonal - x;
            if x < side && y < side {
                order[count] = (y * side + x) as u8;
                count += 1;
            }
            along += 1;
        }
        diagonal += 1;
    }
    order
}

pub const ZIGZAG_4X4: [u8; 16] = zigzag(4);
pub const ZIGZAG_8X8: [u8; 64] = zigzag(8);
pub const FIELD_4X4: [u8; 16] = [0, 4, 1, 8, 12, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15];
pub const FIELD_8X8: [u8; 64] = [
    0, 8, 16, 1, 9, 24, 32, 17, 2, 25, 40, 48, 56, 33, 10, 3, 18, 41, 49, 57, 26, 11, 4, 19, 34, 42, 50, 58, 27, 12, 5,
    20, 35, 43, 51, 59, 28, 13, 6, 21, 36, 44, 52, 60, 29, 14, 22, 37, 45, 53, 61, 30, 7, 15, 38, 46, 54, 62, 23, 31,
    39, 47, 55, 63,
];

/// For each scan position, the coefficient's slot in `Coefficients`, from its block's origin.
pub struct Scan {
    pub small: [u8; 16],
    pub large: [u8; 64],
    /// CAVLC sends an 8x8 block as four of 16 levels, which take turns.
    pub interleaved: [[u8; 16]; 4],
    /// Of Intra_16x16's DC levels, each in the first slot of a 4x4 block.
    pub luma_dc: [u8; 16],
    /// The other way round: the scan position of each of a block's coefficients, in the order that they are stored.
    pub small_positions: [u8; 16],
    pub large_positions: [u8; 64],
}

/// Of a component's four DC levels.
pub const CHROMA_DC_SLOTS: [u8; 4] = [0, 8, 64, 72];

/// Blocks are stored transposed, in rows of 16.
const fn slots<const AREA: usize>(order: [u8; AREA], side: u8) -> [u8; AREA] {
    let mut slots = [0; AREA];
    let mut at = 0;
    while at < AREA {
        slots[at] = order[at] % side * 16 + order[at] / side;
        at += 1;
    }
    slots
}

const fn positions<const AREA: usize>(order: [u8; AREA], side: u8) -> [u8; AREA] {
    let mut positions = [0; AREA];
    let mut at = 0;
    while at < AREA {
        positions[(order[at] % side * side + order[at] / side) as usize] = at as u8;
        at += 1;
    }
    positions
}

impl Scan {
    const fn new(small: [u8; 16], large: [u8; 64]) -> Self {
        let mut luma_dc = [0; 16];
        let mut at = 0;
        while at < 16 {
            luma_dc[at] = small[at] / 4 * 64 + small[at] % 4 * 4;
            at += 1;
        }
        let large_positions = positions(large, 8);
        let large = slots(large, 8);
        let mut interleaved = [[0; 16]; 4];
        let mut at = 0;
        while at < 64 {
            interleaved[at % 4][at / 4] = large[at];
            at += 1;
        }
        Self {
            small: slots(small, 4),
            large,
            interleaved,
            luma_dc,
            small_positions: positions(small, 4),
            large_positions,
        }
    }

    #[inline(always)]
    pub fn of(is_field: bool) -> &'static Self {
        static FRAME: Scan = Scan::new(ZIGZAG_4X4, ZIGZAG_8X8);
        static FIELD: Scan = Scan::new(FIELD_4X4, FIELD_8X8);
        if is_field { &FIELD } else { &FRAME }
    }
}
