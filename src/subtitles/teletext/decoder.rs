//! Picks one page's packets out of a teletext service (sections 7 and 9).

use super::characters::{CharacterSet, region_of};
use super::hamming::{nibble, triplet};
use super::page::{COLUMNS, Page, ROWS};
use crate::subtitles::grid::{Layout, blocks};
use crate::subtitles::screen::{Decoder, Effect, Screen};

/// The `data_unit_id`s of teletext, and of teletext subtitles.
const DATA_UNITS: [u8; 2] = [0x02, 0x03];
const HEADER: usize = 0;
const ENHANCEMENT: usize = 26;
const PAGE_SETTINGS: usize = 28;
const MAGAZINE_SETTINGS: usize = 29;
/// Teletext has no time-out. This clears a subtitle whose end was lost.
const TIMEOUT_SECONDS: f64 = 30.0;

pub struct TeletextDecoder {
    /// As they are sent: magazine 8 is 0.
    magazine: u8,
    number: u8,
    /// The last header of the magazine was ours, so its rows are too.
    is_receiving: bool,
    /// Its header has come, and none of its rows yet.
    is_unshown: bool,
    page: Page,
    /// See `CharacterSet::designated`. The page's own region goes before the magazine's.
    national_option: u8,
    page_region: Option<u8>,
    magazine_region: u8,
}

/// Of packet 28 or 29, if it is the one that names a region.
fn region_in(data: &[u8; COLUMNS]) -> Option<u8> {
    let [designation, first, second, third, ..] = *data;
    nibble(designation).filter(|code| matches!(code, 0 | 4))?;
    triplet([first, second, third]).map(|bits| (bits >> 10 & 0x0F) as u8)
}

impl TeletextDecoder {
    /// The page is in hexadecimal digits: 0x888.
    pub fn new(page: u16, language: Option<&str>) -> Self {
        let [magazine, number] = page.to_be_bytes();
        Self {
            magazine: magazine & 7,
            number,
            is_receiving: false,
            is_unshown: false,
            page: Page::default(),
            national_option: 0,
            page_region: None,
            magazine_region: language.map_or(0, region_of),
        }
    }

    /// None if it changes nothing.
    fn take_packet(&mut self, [first, second, data @ ..]: [u8; 2 + COLUMNS]) -> Option<Effect> {
        let address = nibble(first)? | nibble(second)? << 4;
        let is_own_magazine = address & 7 == self.magazine;
        match usize::from(address >> 3) {
            HEADER => return self.take_header(is_own_magazine, &data),
            MAGAZINE_SETTINGS if is_own_magazine => self.magazine_region = region_in(&data)?,
            _ if !is_own_magazine || !self.is_receiving => {}
            row @ 1..ROWS => {
                let checked = data.map(|byte| if byte.count_ones() % 2 == 1 { byte & 0x7F } else { b' ' });
                self.page.rows.insert(row, checked);
                self.is_unshown = false;
                return Some(Effect::Complete);
            }
            ENHANCEMENT => {
                let triplets = data[1..].as_chunks().0.iter().copied().filter_map(triplet);
                self.page.enhancements.insert(nibble(data[0])?, triplets.collect());
                return Some(Effect::Partial);
            }
            PAGE_SETTINGS => self.page_region = Some(region_in(&data)?),
            _ => {}
        }
        None
    }

    fn take_header(&mut self, is_own_magazine: bool, data: &[u8; COLUMNS]) -> Option<Effect> {
        let [units, tens, _, erase_bits, _, box_bits, _, mode_bits] = std::array::from_fn(|at| nibble(data[at]));
        let is_serial = mode_bits.is_some_and(|bits| bits & 1 == 1);
        if !is_own_magazine && !is_serial {
            return None;
        }
        self.is_receiving = is_own_magazine && [tens, units] == [Some(self.number >> 4), Some(self.number & 0x0F)];
        if !self.is_receiving {
            return std::mem::take(&mut self.is_unshown).then_some(Effect::Complete);
        }
        self.page.is_boxed = box_bits.is_none_or(|bits| bits & 0x0C != 0);
        // Inserters of subtitles send each page whole, and not all of them ask for the old one to be erased.
        if self.page.is_boxed || erase_bits.is_none_or(|bits| bits & 8 != 0) {
            self.page.rows.clear();
        }
        self.page.enhancements.clear();
        self.national_option = mode_bits.map_or(self.national_option, |bits| bits.reverse_bits() >> 4 & 7);
        self.is_unshown = true;
        Some(Effect::Partial)
    }
}

impl Decoder for TeletextDecoder {
    fn push(&mut self, payload: &[u8]) -> Effect {
        let mut effect = Effect::None;
        let mut rest = payload.get(1..).unwrap_or_default();
        while let Some((&[data_unit_id, length], after)) = rest.split_first_chunk() {
            let Some((unit, next)) = after.split_at_checked(length.into()) else { break };
            rest = next;
            // The line's number and the framing code come first.
            let packet =
                unit.get(2..).and_then(|packet| packet.first_chunk()).filter(|_| DATA_UNITS.contains(&data_unit_id));
            if let Some(own) = packet.and_then(|packet| self.take_packet(packet.map(u8::reverse_bits))) {
                effect = own;
            }
        }
        effect
    }

    fn screen(&self) -> Screen {
        let set = CharacterSet::designated(self.page_region.unwrap_or(self.magazine_region), self.national_option);
        let layout = Layout { x: 0.5, columns: COLUMNS, first_row: 0.0, screen_rows: ROWS, line_pitch: 2 };
        Screen { blocks: blocks(&self.page.cells(set), layout), images: Vec::new(), timeout_seconds: TIMEOUT_SECONDS }
    }
}
