//! The orders in which coefficients are coded (H.265 6.5.3 to 6.5.5). A block is scanned in groups of 4x4, and the groups
//! in the same pattern.

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scan {
    #[default]
    Diagonal,
    Horizontal,
    Vertical,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub x: u8,
    pub y: u8,
}

/// For one scan of one size of block.
pub struct ScanTable {
    /// Of the groups, in groups.
    pub groups: [Place; 64],
    /// By a coefficient's index in the scan.
    pub places: [Place; 1024],
    /// The index of the coefficient at `32 * y + x`.
    pub indices: [u16; 1024],
}

impl Scan {
    /// `scanIdx` (7.4.9.11), for a block of an intra unit that is 8x8 luma samples or smaller.
    #[inline(always)]
    pub fn for_intra_mode(mode: u8) -> Self {
        match mode {
            6..=14 => Self::Vertical,
            22..=30 => Self::Horizontal,
            _ => Self::Diagonal,
        }
    }

    /// The pattern itself, over a square of this size.
    pub fn places(self, log2_side: u8) -> Vec<Place> {
        let side = 1 << log2_side;
        let mut places: Vec<_> = (0..side).flat_map(|y| (0..side).map(move |x| Place { x, y })).collect();
        match self {
            Self::Diagonal => places.sort_by_key(|place| (place.x + place.y, place.x)),
            Self::Horizontal => {}
            Self::Vertical => places.sort_by_key(|place| place.x),
        }
        places
    }

    #[inline(always)]
    pub fn table(self, log2_size: u8) -> &'static ScanTable {
        static TABLES: LazyLock<Vec<ScanTable>> = LazyLock::new(|| {
            let scans = [Scan::Diagonal, Scan::Horizontal, Scan::Vertical].into_iter();
            scans.flat_map(|scan| (2..=5).map(move |log2_size| ScanTable::new(scan, log2_size))).collect()
        });
        &TABLES[4 * self as usize + usize::from(log2_size - 2)]
    }
}

impl ScanTable {
    fn new(scan: Scan, log2_size: u8) -> Self {
        let mut table = Self { groups: [Place::default(); 64], places: [Place::default(); 1024], indices: [0; 1024] };
        let within = scan.places(2);
        for (number, group) in scan.places(log2_size - 2).into_iter().enumerate() {
            table.groups[number] = group;
            for (index, inner) in (16 * number..).zip(&within) {
                let place = Place { x: 4 * group.x + inner.x, y: 4 * group.y + inner.y };
                table.places[index] = place;
                table.indices[32 * usize::from(place.y) + usize::from(place.x)] = index as u16;
            }
        }
        table
    }
}
