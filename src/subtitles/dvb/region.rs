//! A region: its composition (7.2.3), and the pixels that objects are drawn into.

use super::clut::Depth;
use super::object::runs;
use std::sync::Arc;

/// An object with a non-modifying colour leaves the pixels of this entry as they are.
const NON_MODIFYING: u8 = 1;
/// A region shows a line or two of text, in a few objects.
const MOST_OBJECTS: usize = 256;

/// Where an object goes.
#[derive(Clone, Copy)]
pub struct ObjectPlace {
    pub id: u16,
    column: usize,
    row: usize,
}

pub struct Composition {
    pub id: u8,
    pub width: usize,
    pub height: usize,
    pub depth: Depth,
    pub clut: u8,
    pub objects: Vec<ObjectPlace>,
    background: u8,
    fills: bool,
}

pub fn number(high: u8, low: u8) -> usize {
    u16::from_be_bytes([high, low]).into()
}

impl Composition {
    pub fn read(segment: &[u8]) -> Option<Self> {
        let (&[id, flags, width_high, width_low, height_high, height_low, depths, clut, code_8, codes], mut rest) =
            segment.split_first_chunk()?;
        let (depth, background) = match depths >> 2 & 7 {
            1 => (Depth::Two, codes >> 2 & 3),
            2 => (Depth::Four, codes >> 4),
            3 => (Depth::Eight, code_8),
            _ => return None,
        };
        let mut objects = Vec::new();
        while let Some((&[id_high, id_low, x_high, x_low, y_high, y_low], after)) = rest.split_first_chunk() {
            let id = u16::from_be_bytes([id_high, id_low]);
            objects.push(ObjectPlace { id, column: number(x_high & 0x0F, x_low), row: number(y_high & 0x0F, y_low) });
            let has_text_colours = matches!(x_high >> 6, 1 | 2);
            rest = if has_text_colours { after.get(2..).unwrap_or_default() } else { after };
        }
        objects.truncate(MOST_OBJECTS);
        let width = number(width_high, width_low);
        let height = number(height_high, height_low);
        (width * height > 0).then_some(Self {
            id,
            width,
            height,
            depth,
            clut,
            objects,
            background,
            fills: flags & 8 != 0,
        })
    }

    pub fn area(&self) -> usize {
        self.width * self.height
    }
}

pub struct Region {
    pub composition: Composition,
    pub pixels: Arc<Vec<u8>>,
}

impl Region {
    /// It keeps the pixels that it had, unless it is to be filled.
    pub fn new(composition: Composition, before: Option<Self>) -> Self {
        let shape = |own: &Composition| (own.width, own.height, own.depth);
        let kept = before.filter(|before| !composition.fills && shape(&before.composition) == shape(&composition));
        let pixels = kept.map_or_else(|| Arc::new(vec![composition.background; composition.area()]), |own| own.pixels);
        Self { composition, pixels }
    }

    /// `parity` is 0 for the top field. What lies outside the region is left out.
    pub fn draw(&mut self, place: ObjectPlace, field: &[u8], parity: usize, has_non_modifying_colour: bool) {
        let Composition { width, height, depth, .. } = self.composition;
        let runs = runs(field, depth, width.saturating_sub(place.column));
        let pixels = Arc::make_mut(&mut self.pixels);
        for run in runs.iter().filter(|run| !(has_non_modifying_colour && run.colour == NON_MODIFYING)) {
            let row = place.row + 2 * run.line + parity;
            let start = place.column + run.column;
            if row < height && start < width {
                pixels[row * width..][start..width.min(start + run.length)].fill(run.colour);
            }
        }
    }
}
