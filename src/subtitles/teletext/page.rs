//! A page as it was sent, and the cells that it shows (section 12).

use super::characters::{self, CharacterSet};
use crate::subtitles::grid::{Cell, Row};
use crate::subtitles::screen::{Colour, Style};
use std::collections::BTreeMap;

pub const COLUMNS: usize = 40;
/// With the header, which subtitles do not show.
pub const ROWS: usize = 24;
/// Black, red, green, yellow, blue, magenta, cyan and white.
const COLOURS: [u32; 8] = [0, 0xFF_0000, 0x00_FF00, 0xFF_FF00, 0x00_00FF, 0xFF_00FF, 0x00_FFFF, 0xFF_FFFF];
/// Spacing attributes (table 26). Those below 8 set a colour of text, and those from 0x10 one of mosaics.
const END_BOX: u8 = 0x0A;
const START_BOX: u8 = 0x0B;
const DOUBLE_HEIGHT: u8 = 0x0D;
const BLACK_BACKGROUND: u8 = 0x1C;
const NEW_BACKGROUND: u8 = 0x1D;

#[derive(Default)]
pub struct Page {
    /// By their numbers, without parity.
    pub rows: BTreeMap<usize, [u8; COLUMNS]>,
    /// The triplets of each packet 26, by its designation code.
    pub enhancements: BTreeMap<u8, Vec<u32>>,
    /// It is marked as subtitles or a news flash, so only what is in boxes is shown.
    pub is_boxed: bool,
}

impl Page {
    pub fn cells(&self, set: CharacterSet) -> Vec<Row> {
        let mut cells = vec![Row::new(); ROWS];
        // The lower halves of tall characters take the place of the next row.
        let mut covered = 0;
        for (&number, codes) in &self.rows {
            if number != covered {
                cells[number] = self.row(codes, set);
                covered = if codes.contains(&DOUBLE_HEIGHT) { number + 1 } else { 0 };
            }
        }
        self.enhance(&mut cells, set);
        cells
    }

    fn row(&self, codes: &[u8; COLUMNS], set: CharacterSet) -> Row {
        let mut style = Style::default();
        let mut is_in_box = false;
        let mut is_mosaic = false;
        let mut row = Row::with_capacity(COLUMNS);
        for &code in codes {
            match code {
                0x00..=0x07 | 0x10..=0x17 => {
                    style.colour = Colour(COLOURS[usize::from(code & 7)]);
                    is_mosaic = code >= 0x10;
                }
                START_BOX | END_BOX => is_in_box = code == START_BOX,
                BLACK_BACKGROUND => style.background = Some(Colour::BLACK),
                NEW_BACKGROUND => style.background = Some(style.colour),
                _ => {}
            }
            let is_text = code >= 0x20 && !(is_mosaic && code & 0x20 != 0);
            let cell = Cell::new(if is_text { set.character(code) } else { ' ' }, style);
            row.push(cell.filter(|_| is_in_box || !self.is_boxed));
        }
        row
    }

    /// Puts in the characters that the page's set lacks (12.3).
    fn enhance(&self, cells: &mut [Row], set: CharacterSet) {
        const FULL_ROW_COLOUR: u8 = 0x01;
        const SET_ACTIVE_POSITION: u8 = 0x04;
        const ADDRESS_HEADER: u8 = 0x07;
        const TERMINATION: u8 = 0x1F;
        const G0_CHARACTER: u8 = 0x09;
        const G2_CHARACTER: u8 = 0x0F;
        const UNACCENTED: u8 = 0x10;
        let mut row = 0;
        for triplet in self.enhancements.values().flatten() {
            let address = (triplet & 0x3F) as usize;
            let mode = (triplet >> 6 & 0x1F) as u8;
            let data = (triplet >> 11) as u8;
            if address >= COLUMNS {
                match mode {
                    FULL_ROW_COLOUR | SET_ACTIVE_POSITION => row = address - COLUMNS,
                    ADDRESS_HEADER => row = 0,
                    TERMINATION => return,
                    _ => {}
                }
            } else if let Some(Some(cell)) = cells[row].get_mut(address).filter(|_| data >= 0x20) {
                match mode {
                    G2_CHARACTER => cell.character = characters::supplementary(data).unwrap_or(' '),
                    UNACCENTED if data == b'*' => cell.character = '@',
                    G0_CHARACTER | UNACCENTED.. => {
                        cell.character = set.plain_character(data);
                        cell.accent = characters::accent(mode.saturating_sub(UNACCENTED));
                    }
                    _ => {}
                }
            }
        }
    }
}
