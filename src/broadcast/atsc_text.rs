//! ATSC's multiple string structure (A/65 6.10): one text in several languages, each in segments.

use super::huffman_tables::{DESCRIPTIONS, TITLES};
use super::section::Fields;
use super::text::{MOST_LANGUAGES, wording};
use super::{Wording, huffman};
use encoding_rs::UTF_16BE;

/// `compression_type` (table 6.40).
const UNCOMPRESSED: u8 = 0;
const TITLE_CODE: u8 = 1;
const DESCRIPTION_CODE: u8 = 2;
/// A `mode` up to this is the high byte of each character's place in Unicode (table 6.41).
const LAST_PAGE: u8 = 0x33;
const UTF_16: u8 = 0x3F;

pub fn utf_16(bytes: &[u8]) -> String {
    UTF_16BE.decode_without_bom_handling(bytes).0.into_owned()
}

/// One in a coding that we do not know is left out, as the standard asks.
fn segment(fields: &mut Fields) -> Option<String> {
    let [compression, mode] = fields.array()?;
    let bytes = fields.short_run()?;
    let on_page = |&low: &u8| char::from_u32(u16::from_be_bytes([mode, low]).into());
    Some(match (compression, mode) {
        (UNCOMPRESSED, ..=LAST_PAGE) => bytes.iter().filter_map(on_page).collect(),
        (UNCOMPRESSED, UTF_16) => utf_16(bytes),
        (TITLE_CODE, _) => huffman::decode(&TITLES, bytes),
        (DESCRIPTION_CODE, _) => huffman::decode(&DESCRIPTIONS, bytes),
        _ => String::new(),
    })
}

/// `tidy` makes each text fit to show.
pub fn strings(bytes: &[u8], tidy: fn(&str) -> Option<String>) -> Vec<Wording> {
    let mut fields = Fields(bytes);
    let count = fields.u8().unwrap_or(0);
    let string = |_| {
        let language = fields.array()?;
        let segments = fields.u8()?;
        let text: String = (0..segments).map_while(|_| segment(&mut fields)).collect();
        Some(tidy(&text).map(|text| wording(language, text)))
    };
    (0..count).map_while(string).flatten().take(MOST_LANGUAGES).collect()
}
