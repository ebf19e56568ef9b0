//! Decodes one caption service of CEA-708 (its section 7). Delays, fonts, borders and effects are left out.

use super::carriage::{PacketGatherer, TIMEOUT_SECONDS, service_blocks};
use super::cea708_window::Window;
use crate::subtitles::screen::{Decoder, Effect, Screen};

const BACKSPACE: u8 = 0x08;
const FORM_FEED: u8 = 0x0C;
const CARRIAGE_RETURN: u8 = 0x0D;
const HORIZONTAL_CARRIAGE_RETURN: u8 = 0x0E;
const EXTENDED: u8 = 0x10;
const WIDE_CHARACTER: u8 = 0x18;
const MUSIC_NOTE: u8 = 0x7F;
const CLEAR_WINDOWS: u8 = 0x88;
const DISPLAY_WINDOWS: u8 = 0x89;
const HIDE_WINDOWS: u8 = 0x8A;
const TOGGLE_WINDOWS: u8 = 0x8B;
const DELETE_WINDOWS: u8 = 0x8C;
const DELAY: u8 = 0x8D;
const RESET: u8 = 0x8F;
const SET_PEN_ATTRIBUTES: u8 = 0x90;
const SET_PEN_COLOUR: u8 = 0x91;
const SET_PEN_LOCATION: u8 = 0x92;
const SET_WINDOW_ATTRIBUTES: u8 = 0x97;

/// Of the code that these bytes begin with, its parameters included.
fn code_length(bytes: &[u8]) -> usize {
    match *bytes {
        [EXTENDED, code @ 0x00..=0x1F, ..] => 2 + usize::from(code >> 3),
        [EXTENDED, 0x80..=0x87, ..] => 6,
        [EXTENDED, 0x88..=0x8F, ..] => 7,
        [EXTENDED, 0x90..=0x9F, header, ..] => 3 + usize::from(header & 0x1F),
        [0x10..=0x17 | CLEAR_WINDOWS..=DELAY, ..] => 2,
        [0x18..=0x1F | SET_PEN_ATTRIBUTES | SET_PEN_LOCATION, ..] => 3,
        [SET_PEN_COLOUR, ..] => 4,
        [SET_WINDOW_ATTRIBUTES, ..] => 5,
        [0x98..=0x9F, ..] => 7,
        _ => 1,
    }
}

/// Of the sets G2 and G3. None for a transparent space, and an underscore for one that is not defined.
fn extended_character(code: u8) -> Option<char> {
    Some(match code {
        0x20 | 0x21 => return None,
        0x25 => '…',
        0x2A => 'Š',
        0x2C => 'Œ',
        0x30..=0x35 => "█‘’“”•".chars().nth(usize::from(code - 0x30))?,
        0x39 => '™',
        0x3A => 'š',
        0x3C => 'œ',
        0x3D => '℠',
        0x3F => 'Ÿ',
        0x76..=0x7F => "⅛⅜⅝⅞│┐└─┘┌".chars().nth(usize::from(code - 0x76))?,
        0xA0 => '㏄',
        _ => '_',
    })
}

pub struct Cea708 {
    service: u8,
    gatherer: PacketGatherer,
    windows: [Option<Window>; 8],
    current: usize,
}

impl Cea708 {
    pub fn new(service: u8) -> Self {
        Self { service, gatherer: PacketGatherer::default(), windows: Default::default(), current: 0 }
    }

    fn obey(&mut self, code: &[u8]) {
        match *code {
            [set_current @ 0x80..=0x87] => self.current = usize::from(set_current & 7),
            [command @ CLEAR_WINDOWS..=DELETE_WINDOWS, chosen] => self.change_windows(command, chosen),
            [RESET] => self.windows = Default::default(),
            [define @ 0x98..=0x9F, a, b, c, d, e, f] => {
                self.current = usize::from(define & 7);
                self.windows[self.current].get_or_insert_default().define([a, b, c, d, e, f]);
            }
            _ => self.windows[self.current].iter_mut().for_each(|window| obey_in(window, code)),
        }
    }

    /// `chosen` has a bit for each.
    fn change_windows(&mut self, command: u8, chosen: u8) {
        for (_, slot) in self.windows.iter_mut().enumerate().filter(|(number, _)| chosen >> number & 1 == 1) {
            let Some(window) = slot else { continue };
            match command {
                CLEAR_WINDOWS => window.clear(),
                DISPLAY_WINDOWS => window.is_visible = true,
                HIDE_WINDOWS => window.is_visible = false,
                TOGGLE_WINDOWS => window.is_visible = !window.is_visible,
                _ => *slot = None,
            }
        }
    }
}

fn obey_in(window: &mut Window, code: &[u8]) {
    match *code {
        [BACKSPACE] => window.backspace(),
        [CARRIAGE_RETURN] => window.carriage_return(),
        [HORIZONTAL_CARRIAGE_RETURN] => window.restart_row(),
        [FORM_FEED] => {
            window.clear();
            window.move_pen(0, 0);
        }
        [MUSIC_NOTE] => window.write(Some('♪')),
        [latin_1 @ (0x20..=0x7E | 0xA0..)] => window.write(Some(latin_1.into())),
        [EXTENDED, code @ (0x20..=0x7F | 0xA0..)] => window.write(extended_character(code)),
        [WIDE_CHARACTER, high, low] => {
            window.write(char::from_u32(u16::from_be_bytes([high, low]).into()).filter(|own| !own.is_control()))
        }
        [SET_PEN_ATTRIBUTES, a, b] => window.set_pen_attributes([a, b]),
        [SET_PEN_COLOUR, a, b, c] => window.set_pen_colour([a, b, c]),
        [SET_PEN_LOCATION, row, column] => window.move_pen(usize::from(row & 0x0F), usize::from(column & 0x3F)),
        [SET_WINDOW_ATTRIBUTES, a, b, c, d] => window.set_attributes([a, b, c, d]),
        _ => {}
    }
}

impl Decoder for Cea708 {
    fn push(&mut self, triplets: &[u8]) -> Effect {
        let packets = self.gatherer.push(triplets);
        let service = self.service;
        let mut own = packets
            .iter()
            .flat_map(|packet| service_blocks(packet))
            .filter(|block| block.service == service)
            .peekable();
        if own.peek().is_none() {
            return Effect::None;
        }
        let before = self.screen();
        for block in own {
            let mut rest = block.bytes;
            while let Some((code, after)) = rest.split_at_checked(code_length(rest)) {
                self.obey(code);
                rest = after;
            }
        }
        if self.screen() == before { Effect::None } else { Effect::Complete }
    }

    fn screen(&self) -> Screen {
        let visible = self.windows.iter().flatten().filter(|window| window.is_visible);
        Screen {
            blocks: visible.flat_map(Window::blocks).collect(),
            images: Vec::new(),
            timeout_seconds: TIMEOUT_SECONDS,
        }
    }
}
