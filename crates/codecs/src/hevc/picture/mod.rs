//! A picture's slice data as flat lists, in coding order. The parser fills one from the source's bits, the encoder fills
//! one with its decisions, and the decoder and the writer read either.

mod ctb;
mod motion;
mod unit;

pub use ctb::{Around, Ctb, Sao, SaoKind, SaoPlane};
pub use motion::{Motion, MotionSyntax, Vector};
pub use unit::{Block, Level, Mode, Partition, Rectangle, Square, Transform, Unit};

use super::coded::{CodedPicture, CodedSlice};
use super::syntax::Sps;
use std::sync::Arc;

/// What lies in 4x4 luma samples: the index of a block, and whether luma has levels there. Block 0 is no block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cell(u32);

impl Cell {
    #[inline(always)]
    pub fn block(self) -> usize {
        (self.0 >> 1) as usize
    }

    #[inline(always)]
    pub fn has_levels(self) -> bool {
        self.0 & 1 == 1
    }
}

/// How far a picture's lists have come.
#[derive(Clone, Copy)]
pub struct Mark {
    pub units: usize,
    pub blocks: usize,
    pub transforms: usize,
    pub levels: usize,
}

#[derive(Clone)]
pub struct Picture {
    pub coded: Arc<CodedPicture>,
    /// In raster order.
    pub ctbs: Vec<Ctb>,
    pub units: Vec<Unit>,
    pub blocks: Vec<Block>,
    pub transforms: Vec<Transform>,
    pub levels: Vec<Level>,
    /// In rows, with an empty cell all round, so that no neighbour is out of bounds.
    cells: Vec<Cell>,
    cell_stride: usize,
}

impl Picture {
    pub fn new(coded: Arc<CodedPicture>) -> Self {
        let sps = coded.sps();
        let cell_stride = sps.size.width / 4 + 2;
        Self {
            ctbs: vec![Ctb::default(); sps.ctbs()],
            units: Vec::new(),
            blocks: vec![Block::BLANK],
            transforms: Vec::new(),
            levels: Vec::new(),
            cells: vec![Cell::default(); cell_stride * (sps.size.height / 4 + 2)],
            cell_stride,
            coded,
        }
    }

    #[inline(always)]
    pub fn sps(&self) -> &Sps {
        self.coded.sps()
    }

    pub fn footprint(&self) -> usize {
        fn bytes<T>(list: &Vec<T>) -> usize {
            list.capacity() * size_of::<T>()
        }
        let lists = bytes(&self.units) + bytes(&self.blocks) + bytes(&self.transforms) + bytes(&self.levels);
        lists + bytes(&self.ctbs) + bytes(&self.cells)
    }

    #[inline(always)]
    fn cell_index(&self, x: i32, y: i32) -> usize {
        ((y + 4) >> 2) as usize * self.cell_stride + ((x + 4) >> 2) as usize
    }

    /// At a luma sample, which may be just outside the picture.
    #[inline(always)]
    pub fn cell(&self, x: i32, y: i32) -> Cell {
        self.cells[self.cell_index(x, y)]
    }

    #[inline(always)]
    pub fn block_at(&self, x: i32, y: i32) -> &Block {
        &self.blocks[self.cell(x, y).block()]
    }

    /// The block at a sample, if it is coded already, and in the slice and the tile of this CTB (H.265 6.4.1).
    #[inline(always)]
    pub fn neighbour(&self, ctb: &Ctb, x: i32, y: i32) -> Option<&Block> {
        let index = self.cell(x, y).block();
        if index >= ctb.first_available_block as usize { self.blocks.get(index) } else { None }
    }

    /// Changes every cell of a rectangle.
    #[inline(always)]
    fn paint(&mut self, area: Rectangle, change: impl Fn(&mut Cell)) {
        #[inline(always)]
        fn rows(cells: &mut [Cell], stride: usize, width: usize, height: usize, change: impl Fn(&mut Cell)) {
            for y in 0..height {
                cells[y * stride..][..width].iter_mut().for_each(&change);
            }
        }
        let start = self.cell_index(area.x, area.y);
        let cells = &mut self.cells[start..];
        let height = area.height as usize / 4;
        match area.width as usize / 4 {
            2 => rows(cells, self.cell_stride, 2, height, change),
            4 => rows(cells, self.cell_stride, 4, height, change),
            8 => rows(cells, self.cell_stride, 8, height, change),
            16 => rows(cells, self.cell_stride, 16, height, change),
            width => rows(cells, self.cell_stride, width, height, change),
        }
    }

    /// A block of the unit that will be pushed next.
    #[inline(always)]
    pub fn push_block(&mut self, area: Rectangle, block: Block) {
        let own = Cell((self.blocks.len() as u32) << 1);
        self.paint(area, |cell| *cell = own);
        self.blocks.push(Block { unit: self.units.len() as u32, ..block });
    }

    /// After its unit's blocks.
    #[inline(always)]
    pub fn push_transform(&mut self, transform: Transform) {
        if transform.level_counts[0] > 0 {
            self.paint(transform.square.rectangle(), |cell| cell.0 |= 1);
        }
        self.transforms.push(transform);
    }

    /// Closes a unit, which owns all that was pushed since `start`.
    #[inline(always)]
    pub fn push_unit(&mut self, unit: Unit, start: Mark) {
        for block in &mut self.blocks[start.blocks..] {
            block.mode = unit.mode;
            block.qp = unit.qp;
        }
        self.units.push(Unit {
            first_block: start.blocks as u32,
            first_transform: start.transforms as u32,
            transform_count: (self.transforms.len() - start.transforms) as u16,
            first_level: start.levels as u32,
            level_count: (self.levels.len() - start.levels) as u16,
            ..unit
        });
    }

    #[inline(always)]
    pub fn mark(&self) -> Mark {
        Mark {
            units: self.units.len(),
            blocks: self.blocks.len(),
            transforms: self.transforms.len(),
            levels: self.levels.len(),
        }
    }

    /// Drops all that was pushed since the mark. Its cells must be cleared or pushed over.
    #[inline(always)]
    pub fn truncate(&mut self, mark: Mark) {
        self.units.truncate(mark.units);
        self.blocks.truncate(mark.blocks);
        self.transforms.truncate(mark.transforms);
        self.levels.truncate(mark.levels);
    }

    pub fn clear_cells(&mut self, square: Square) {
        self.paint(square.within(self.sps().size), |cell| *cell = Cell::default());
    }

    #[inline(always)]
    pub fn blocks_of(&self, unit: &Unit) -> &[Block] {
        &self.blocks[unit.first_block as usize..][..unit.partition.count()]
    }

    #[inline(always)]
    pub fn transforms_of(&self, unit: &Unit) -> &[Transform] {
        &self.transforms[unit.first_transform as usize..][..unit.transform_count.into()]
    }

    /// Those of each of its transforms in turn.
    #[inline(always)]
    pub fn levels_of(&self, unit: &Unit) -> &[Level] {
        &self.levels[unit.first_level as usize..][..unit.level_count.into()]
    }

    #[inline(always)]
    pub fn units_of(&self, ctb: &Ctb) -> &[Unit] {
        &self.units[ctb.first_unit as usize..][..ctb.unit_count.into()]
    }

    #[inline(always)]
    pub fn slice_of(&self, ctb: &Ctb) -> &CodedSlice {
        &self.coded.slices[usize::from(ctb.slice)]
    }

    /// Whether the loop filters work across the boundary of two CTBs. Between slices, the later one says.
    #[inline(always)]
    pub fn filters_between(&self, one: &Ctb, other: &Ctb) -> bool {
        let pps = &self.coded.parameters.pps;
        let tile = |ctb: &Ctb| pps.tiles.tile_numbers[ctb.address as usize];
        let later = if one.slice > other.slice { one } else { other };
        (one.slice == other.slice || self.slice_of(later).header.filters_across_slices)
            && (pps.filters_across_tiles || tile(one) == tile(other))
    }

    /// By its number in coding order.
    #[inline(always)]
    pub fn ctb(&self, number: usize) -> &Ctb {
        &self.ctbs[self.ctb_address(number)]
    }

    #[inline(always)]
    fn ctb_address(&self, number: usize) -> usize {
        let place = self.coded.tiles().places[number];
        usize::from(place.row) * self.sps().ctb_columns() + usize::from(place.column)
    }

    /// The next CTB in coding order, which has no units yet.
    pub fn open_ctb(&self, number: usize, slice: usize) -> Ctb {
        let sps = self.sps();
        let tiles = self.coded.tiles();
        let place = tiles.places[number];
        let address = self.ctb_address(number);
        let first_of_slice = self.coded.slices[slice].first;
        let is_available = |across: isize, down: isize| {
            let column = usize::from(place.column).checked_add_signed(across).filter(|&own| own < sps.ctb_columns());
            let row = usize::from(place.row).checked_add_signed(down);
            column.zip(row).map(|(column, row)| row * sps.ctb_columns() + column).is_some_and(|other| {
                tiles.numbers[other] as usize >= first_of_slice
                    && tiles.tile_numbers[other] == tiles.tile_numbers[address]
            })
        };
        let starts_afresh = place.starts_tile || number <= first_of_slice;
        Ctb {
            square: Square { x: place.column << sps.log2_ctb, y: place.row << sps.log2_ctb, log2_size: sps.log2_ctb },
            address: address as u32,
            slice: slice as u16,
            around: Around {
                left: is_available(-1, 0),
                above_left: is_available(-1, -1),
                above: is_available(0, -1),
                above_right: is_available(1, -1),
            },
            first_available_block: match starts_afresh {
                true => self.blocks.len() as u32,
                false => self.ctb(number - 1).first_available_block,
            },
            first_unit: self.units.len() as u32,
            unit_count: 0,
            sao: Sao::default(),
        }
    }

    /// It owns the units that were pushed since it was opened.
    pub fn close_ctb(&mut self, ctb: Ctb) {
        let unit_count = (self.units.len() - ctb.first_unit as usize) as u16;
        self.ctbs[ctb.address as usize] = Ctb { unit_count, ..ctb };
    }
}

/// What later pictures need of a reference, beside its samples.
pub struct ReferenceMotion {
    pub picture: Arc<Picture>,
    /// It depends on pictures from before the point at which the stream was joined.
    pub is_unrecovered: bool,
    /// For each macroblock of a recoded picture: the grade of the step at which it was last compared with the source.
    pub grades: Vec<u8>,
}
