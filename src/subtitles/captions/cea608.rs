//! Decodes one of the four caption channels of CEA-608: pop-on, roll-up and paint-on (47 CFR 79.101).

use super::carriage::{SCREEN_ROWS, TIMEOUT_SECONDS, has_odd_parity};
use super::cea608_characters as characters;
use crate::subtitles::grid::{Cell, Layout, Row, blocks};
use crate::subtitles::screen::{Colour, Decoder, Effect, Screen, Style};

const COLUMNS: usize = 32;
/// White, green, blue, cyan, red, yellow, magenta and black.
const COLOURS: [u32; 8] = [0xFF_FFFF, 0x00_FF00, 0x00_00FF, 0x00_FFFF, 0xFF_0000, 0xFF_FF00, 0xFF_00FF, 0];
/// In place of the last colour, in a preamble or a mid-row code.
const ITALICS: u8 = 7;
/// Counted from 1, by the low three bits of a preamble's first byte and bit 5 of its second.
const PREAMBLE_ROWS: [usize; 16] = [11, 11, 1, 2, 3, 4, 12, 13, 14, 15, 5, 6, 7, 8, 9, 10];

/// The second bytes of the miscellaneous control codes.
mod command {
    pub const RESUME_CAPTION_LOADING: u8 = 0x20;
    pub const BACKSPACE: u8 = 0x21;
    pub const DELETE_TO_END_OF_ROW: u8 = 0x24;
    pub const ROLL_UP_2: u8 = 0x25;
    pub const ROLL_UP_4: u8 = 0x27;
    pub const FLASH_ON: u8 = 0x28;
    pub const RESUME_DIRECT_CAPTIONING: u8 = 0x29;
    pub const TEXT_RESTART: u8 = 0x2A;
    pub const RESUME_TEXT_DISPLAY: u8 = 0x2B;
    pub const ERASE_DISPLAYED_MEMORY: u8 = 0x2C;
    pub const CARRIAGE_RETURN: u8 = 0x2D;
    pub const ERASE_NON_DISPLAYED_MEMORY: u8 = 0x2E;
    pub const END_OF_CAPTION: u8 = 0x2F;
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    PopOn,
    RollUp { rows: usize },
    PaintOn,
}

fn blank_memory() -> Vec<Row> {
    vec![vec![None; COLUMNS]; SCREEN_ROWS]
}

pub struct Cea608 {
    /// Each field has two data channels. Both are counted from 0.
    field: u8,
    data_channel: u8,
    /// The field's characters are ours, and not the other channel's or those of extended data services.
    is_addressed: bool,
    /// Our channel is sending its text service, which is no captions.
    is_in_text_mode: bool,
    /// A control code is sent twice, and obeyed once.
    last_control: Option<[u8; 2]>,
    mode: Mode,
    displayed: Vec<Row>,
    non_displayed: Vec<Row>,
    row: usize,
    /// It may be one past the last, where further characters replace the last.
    column: usize,
    style: Style,
    has_changed: bool,
}

impl Cea608 {
    /// From 1 to 4.
    pub fn new(channel: u8) -> Self {
        Self {
            field: (channel - 1) / 2,
            data_channel: (channel - 1) % 2,
            is_addressed: false,
            is_in_text_mode: false,
            last_control: None,
            mode: Mode::PopOn,
            displayed: blank_memory(),
            non_displayed: blank_memory(),
            row: SCREEN_ROWS - 1,
            column: 0,
            style: Style::default(),
            has_changed: false,
        }
    }

    fn push_pair(&mut self, sent: [u8; 2]) {
        let pair = sent.map(|byte| byte & 0x7F);
        let last_control = self.last_control.take();
        match pair[0] {
            0x01..=0x0F => self.is_addressed = false,
            0x10..=0x1F if last_control == Some(pair) || !sent.into_iter().all(has_odd_parity) => {}
            0x10..=0x1F => {
                self.last_control = Some(pair);
                self.is_addressed = pair[0] >> 3 & 1 == self.data_channel;
                if self.is_addressed {
                    self.control(pair[0] & !8, pair[1]);
                }
            }
            _ if self.is_addressed && !self.is_in_text_mode => {
                for byte in sent.into_iter().filter(|byte| byte & 0x7F >= 0x20) {
                    self.write(Some(characters::basic(if has_odd_parity(byte) { byte & 0x7F } else { 0x7F })));
                }
            }
            _ => {}
        }
    }

    fn control(&mut self, first: u8, second: u8) {
        match (first, second) {
            (0x14 | 0x15, 0x20..=0x2F) => self.command(second),
            _ if self.is_in_text_mode => {}
            (_, 0x40..) => self.preamble(first, second),
            (0x11, 0x20..=0x2F) => {
                self.write(Some(' '));
                self.set_attributes(second);
            }
            (0x11, 0x30..) => self.write(characters::special(second)),
            // These follow a plain character, for decoders that lack them.
            (0x12 | 0x13, 0x20..) => {
                self.backspace();
                self.write(characters::extended(first, second));
            }
            (0x10, 0x20..=0x2F) => self.style.background = Some(Colour(COLOURS[usize::from(second >> 1 & 7)])),
            (0x17, 0x21..=0x23) => self.column = (self.column + usize::from(second & 3)).min(COLUMNS - 1),
            (0x17, 0x2D) => self.style.background = None,
            (0x17, 0x2E | 0x2F) => self.style.colour = Colour::BLACK,
            _ => {}
        }
    }

    fn command(&mut self, code: u8) {
        match code {
            command::RESUME_CAPTION_LOADING => self.enter(Mode::PopOn),
            command::RESUME_DIRECT_CAPTIONING => self.enter(Mode::PaintOn),
            command::ROLL_UP_2..=command::ROLL_UP_4 => self.roll_up(usize::from(code - command::ROLL_UP_2) + 2),
            command::TEXT_RESTART | command::RESUME_TEXT_DISPLAY => self.is_in_text_mode = true,
            command::ERASE_NON_DISPLAYED_MEMORY => self.non_displayed = blank_memory(),
            command::ERASE_DISPLAYED_MEMORY => {
                self.displayed = blank_memory();
                self.has_changed = true;
            }
            command::END_OF_CAPTION => {
                std::mem::swap(&mut self.displayed, &mut self.non_displayed);
                self.enter(Mode::PopOn);
                self.has_changed = true;
            }
            _ if self.is_in_text_mode => {}
            command::BACKSPACE => self.backspace(),
            command::FLASH_ON => self.write(Some(' ')),
            command::CARRIAGE_RETURN => self.carriage_return(),
            command::DELETE_TO_END_OF_ROW => {
                let column = self.column;
                self.row_in_hand()[column..].fill(None);
            }
            _ => {}
        }
    }

    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        self.is_in_text_mode = false;
    }

    fn roll_up(&mut self, rows: usize) {
        let before = self.mode;
        self.enter(Mode::RollUp { rows });
        if !matches!(before, Mode::RollUp { .. }) {
            self.displayed = blank_memory();
            self.non_displayed = blank_memory();
            self.row = SCREEN_ROWS - 1;
            self.column = 0;
        }
        if before != self.mode {
            self.move_window(self.row, rows);
        }
    }

    /// Gives the roll-up window another base row, and erases what lies outside it.
    fn move_window(&mut self, base_row: usize, rows: usize) {
        let base_row = base_row.max(rows - 1);
        let mut moved = blank_memory();
        for above in 0..rows.min(self.row + 1) {
            moved[base_row - above].clone_from(&self.displayed[self.row - above]);
        }
        self.has_changed |= moved != self.displayed;
        self.displayed = moved;
        self.row = base_row;
    }

    fn carriage_return(&mut self) {
        let Mode::RollUp { rows } = self.mode else { return };
        self.displayed[self.row + 1 - rows..=self.row].rotate_left(1);
        self.row_in_hand().fill(None);
        self.column = 0;
        self.style = Style::default();
    }

    fn preamble(&mut self, first: u8, second: u8) {
        let row = PREAMBLE_ROWS[usize::from((first & 7) << 1 | second >> 5 & 1)] - 1;
        match self.mode {
            Mode::RollUp { rows } => self.move_window(row, rows),
            Mode::PopOn | Mode::PaintOn => self.row = row,
        }
        let is_indent = second & 0x10 != 0;
        self.style = Style::default();
        self.set_attributes(if is_indent { second & 1 } else { second });
        self.column = if is_indent { 4 * usize::from(second >> 1 & 7) } else { 0 };
    }

    fn set_attributes(&mut self, code: u8) {
        let choice = code >> 1 & 7;
        self.style.underline = code & 1 == 1;
        self.style.italic = choice == ITALICS;
        if choice != ITALICS {
            self.style.colour = Colour(COLOURS[usize::from(choice)]);
        }
    }

    /// To be written to.
    fn row_in_hand(&mut self) -> &mut Row {
        self.has_changed |= self.mode != Mode::PopOn;
        let memory = if self.mode == Mode::PopOn { &mut self.non_displayed } else { &mut self.displayed };
        &mut memory[self.row]
    }

    fn write(&mut self, character: Option<char>) {
        let column = self.column.min(COLUMNS - 1);
        self.row_in_hand()[column] = character.and_then(|character| Cell::new(character, self.style));
        self.column = column + 1;
    }

    fn backspace(&mut self) {
        if let Some(column) = self.column.checked_sub(1) {
            self.row_in_hand()[column] = None;
            self.column = column;
        }
    }
}

impl Decoder for Cea608 {
    fn push(&mut self, triplets: &[u8]) -> Effect {
        for &[cc_type, first, second] in triplets.as_chunks().0 {
            if cc_type == self.field {
                self.push_pair([first, second]);
            }
        }
        if std::mem::take(&mut self.has_changed) { Effect::Complete } else { Effect::None }
    }

    fn screen(&self) -> Screen {
        let layout = Layout { x: 0.5, columns: COLUMNS, first_row: 0.0, screen_rows: SCREEN_ROWS, line_pitch: 1 };
        Screen { blocks: blocks(&self.displayed, layout), images: Vec::new(), timeout_seconds: TIMEOUT_SECONDS }
    }
}
