//! How a picture is cut into tiles, and so the order in which its coding tree blocks (CTBs) are coded (H.265 6.5.1).

use super::sps::Sps;
use crate::bits::BitReader;
use crate::engine::Unreadable;
use crate::nal::golomb::ReadGolomb;

/// Where a CTB is, in CTBs.
#[derive(Clone, Copy, Debug)]
pub struct CtbPlace {
    pub column: u16,
    pub row: u16,
    pub starts_tile: bool,
    /// Its column within its tile.
    pub tile_column: u16,
}

#[derive(Debug)]
pub struct Tiles {
    /// In coding order.
    pub places: Vec<CtbPlace>,
    /// These two are by raster address: each CTB's number in coding order, and its tile's.
    pub numbers: Vec<u32>,
    pub tile_numbers: Vec<u32>,
}

impl Tiles {
    pub fn single(sps: &Sps) -> Self {
        Self::new(&[sps.ctb_columns()], &[sps.ctb_rows()])
    }

    /// From `num_tile_columns_minus1`.
    pub fn read(bits: &mut BitReader, sps: &Sps) -> Result<Self, Unreadable> {
        let columns = 1 + bits.unsigned_up_to(sps.ctb_columns() as u32 - 1)? as usize;
        let rows = 1 + bits.unsigned_up_to(sps.ctb_rows() as u32 - 1)? as usize;
        let is_uniform = bits.flag();
        let widths = read_lengths(bits, is_uniform, columns, sps.ctb_columns())?;
        let heights = read_lengths(bits, is_uniform, rows, sps.ctb_rows())?;
        Ok(Self::new(&widths, &heights))
    }

    fn new(widths: &[usize], heights: &[usize]) -> Self {
        let columns: usize = widths.iter().sum();
        let count = columns * heights.iter().sum::<usize>();
        let mut tiles = Self { places: Vec::new(), numbers: vec![0; count], tile_numbers: vec![0; count] };
        let mut tile = 0;
        let mut top = 0;
        for &height in heights {
            let mut left = 0;
            for &width in widths {
                for inner in 0..width * height {
                    let column = left + inner % width;
                    let row = top + inner / width;
                    tiles.numbers[row * columns + column] = tiles.places.len() as u32;
                    tiles.tile_numbers[row * columns + column] = tile;
                    tiles.places.push(CtbPlace {
                        column: column as u16,
                        row: row as u16,
                        starts_tile: inner == 0,
                        tile_column: (inner % width) as u16,
                    });
                }
                left += width;
                tile += 1;
            }
            top += height;
        }
        tiles
    }
}

/// The lengths of so many tiles along a side of `total` CTBs.
fn read_lengths(bits: &mut BitReader, is_uniform: bool, count: usize, total: usize) -> Result<Vec<usize>, Unreadable> {
    if is_uniform {
        return Ok((0..count).map(|index| (index + 1) * total / count - index * total / count).collect());
    }
    let mut lengths = Vec::new();
    let mut left = total;
    for later in (1..count).rev() {
        let length = 1 + bits.unsigned_up_to((left - later - 1) as u32)? as usize;
        lengths.push(length);
        left -= length;
    }
    lengths.push(left);
    Ok(lengths)
}
