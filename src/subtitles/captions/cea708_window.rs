//! A window of CEA-708 (its section 8), with text that runs from left to right and scrolls up.

use super::carriage::SCREEN_ROWS;
use crate::subtitles::grid::{Cell, Layout, Row, blocks};
use crate::subtitles::screen::{Block, Colour, Style};

/// Of a wide screen: its columns of text, and the largest coordinates of an anchor.
const SCREEN_COLUMNS: usize = 42;
const LAST_ANCHOR_COLUMN: f32 = 209.0;
const LAST_ANCHOR_ROW: f32 = 74.0;
const LAST_RELATIVE_ANCHOR: f32 = 99.0;
const RIGHT: u8 = 1;
const CENTRE: u8 = 2;
const TRANSPARENT: u8 = 3;

#[derive(Default)]
pub struct Window {
    pub is_visible: bool,
    /// Its top left corner, in shares of the screen.
    left: f32,
    top: f32,
    rows: Vec<Row>,
    justification: u8,
    row: usize,
    column: usize,
    style: Style,
}

/// Of two bits each for red, green and blue.
fn colour(bits: u8) -> Colour {
    let [red, green, blue] = [4, 2, 0].map(|shift| (bits >> shift & 3) * 0x55);
    Colour(u32::from_be_bytes([0, red, green, blue]))
}

impl Window {
    /// DefineWindow. It is repeated for decoders that have just tuned in, so the text stays.
    pub fn define(&mut self, [flags, vertical, horizontal, anchor_and_rows, columns, styles]: [u8; 6]) {
        let rows = (usize::from(anchor_and_rows & 0x0F) + 1).min(SCREEN_ROWS);
        let columns = (usize::from(columns & 0x3F) + 1).min(SCREEN_COLUMNS);
        let is_relative = vertical & 0x80 != 0;
        let x = f32::from(horizontal) / if is_relative { LAST_RELATIVE_ANCHOR } else { LAST_ANCHOR_COLUMN };
        let y = f32::from(vertical & 0x7F) / if is_relative { LAST_RELATIVE_ANCHOR } else { LAST_ANCHOR_ROW };
        let anchor_point = (anchor_and_rows >> 4).min(8);
        self.is_visible = flags & 0x20 != 0;
        self.left = x - f32::from(anchor_point % 3) / 2.0 * columns as f32 / SCREEN_COLUMNS as f32;
        self.top = y - f32::from(anchor_point / 3) / 2.0 * rows as f32 / SCREEN_ROWS as f32;
        self.rows.resize(rows, Row::new());
        self.rows.iter_mut().for_each(|row| row.resize(columns, None));
        self.move_pen(self.row, self.column);
        match styles >> 3 & 7 {
            0 => {}
            3 | 6 => self.justification = CENTRE,
            _ => self.justification = 0,
        }
    }

    pub fn set_attributes(&mut self, [_, _, layout, _]: [u8; 4]) {
        self.justification = layout & 3;
    }

    pub fn set_pen_attributes(&mut self, [_, flags]: [u8; 2]) {
        self.style.italic = flags & 0x80 != 0;
        self.style.underline = flags & 0x40 != 0;
    }

    pub fn set_pen_colour(&mut self, [foreground, background, _]: [u8; 3]) {
        self.style.colour = colour(foreground);
        self.style.background = (background >> 6 != TRANSPARENT).then_some(colour(background));
    }

    pub fn move_pen(&mut self, row: usize, column: usize) {
        self.row = row.min(self.rows.len() - 1);
        self.column = column.min(self.rows[0].len());
    }

    /// None is a transparent space. Encoders often state too few columns, so a window grows as far as the screen allows.
    pub fn write(&mut self, character: Option<char>) {
        if self.column == SCREEN_COLUMNS {
            return;
        }
        if self.column == self.rows[0].len() {
            self.rows.iter_mut().for_each(|row| row.push(None));
        }
        self.rows[self.row][self.column] = character.and_then(|character| Cell::new(character, self.style));
        self.column += 1;
    }

    pub fn backspace(&mut self) {
        if let Some(column) = self.column.checked_sub(1) {
            self.rows[self.row][column] = None;
            self.column = column;
        }
    }

    pub fn carriage_return(&mut self) {
        if self.row + 1 < self.rows.len() {
            self.move_pen(self.row + 1, 0);
        } else {
            self.rows.rotate_left(1);
            self.restart_row();
        }
    }

    pub fn restart_row(&mut self) {
        self.rows[self.row].fill(None);
        self.column = 0;
    }

    pub fn clear(&mut self) {
        self.rows.iter_mut().for_each(|row| row.fill(None));
    }

    pub fn blocks(&self) -> Vec<Block> {
        let columns = self.rows[0].len();
        let free_share = 1.0 - columns as f32 / SCREEN_COLUMNS as f32;
        let x = if free_share > 0.0 { (self.left / free_share).clamp(0.0, 1.0) } else { 0.5 };
        let first_row = self.top * SCREEN_ROWS as f32;
        let mut blocks = blocks(&self.rows, Layout { x, columns, first_row, screen_rows: SCREEN_ROWS, line_pitch: 1 });
        for line in blocks.iter_mut().flat_map(|block| &mut block.lines) {
            let free = columns - line.spans.iter().map(|span| span.text.chars().count()).sum::<usize>();
            match self.justification {
                RIGHT => line.indent = free,
                CENTRE => line.indent = free / 2,
                _ => {}
            }
        }
        blocks
    }
}
