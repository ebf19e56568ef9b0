//! DVB's character sets (EN 300 468 annex A).

use encoding_rs::{EUC_KR, Encoding, GBK, ISO_8859_15, UTF_8, UTF_16BE};
use icu_normalizer::ComposingNormalizerBorrowed;

/// Control codes are 0x80 to 0x9F, or in two bytes these after `CONTROL_PAGE`. The others turn emphasis on and off (A.1).
const LINE_BREAK: u8 = 0x8A;
const CONTROL_PAGE: u8 = 0xE0;
/// The default table from 0xA0 on: ISO/IEC 6937 with the euro sign (figure A.1). Row C has accents, and NUL marks a gap.
const UPPER_LATIN: [&str; 6] = [
    "\u{A0}¡¢£€¥\0§¤‘“«←↑→↓",
    "°±²³×µ¶·÷’”»¼½¾¿",
    "\0\u{300}\u{301}\u{302}\u{303}\u{304}\u{306}\u{307}\u{308}\u{308}\u{30A}\u{327}\0\u{30B}\u{328}\u{30C}",
    "―¹®©™♪¬¦\0\0\0\0⅛⅜⅝⅞",
    "ΩÆĐªĦ\0ĲĿŁØŒºÞŦŊŉ",
    "ĸæđðħıĳŀłøœßþŧŋ\u{AD}",
];

#[derive(Clone, Copy, PartialEq)]
enum CharacterTable {
    Latin,
    Iso8859(&'static Encoding),
    /// ASCII in one byte, and all else in two.
    Asian(&'static Encoding),
    Unicode(&'static Encoding),
    /// Reserved, or compressed by a broadcaster's own method.
    Unknown,
}

fn iso_8859(part: u8) -> CharacterTable {
    let encoding = Encoding::for_label(format!("iso-8859-{part}").as_bytes());
    encoding.map_or(CharacterTable::Unknown, CharacterTable::Iso8859)
}

/// Parts a text's first bytes, which choose its table (table A.3), from the rest.
fn select(bytes: &[u8]) -> (CharacterTable, &[u8]) {
    match bytes {
        [] | [0x20..=0xFF, ..] => (CharacterTable::Latin, bytes),
        [selector @ 0x01..=0x0B, rest @ ..] => (iso_8859(selector + 4), rest),
        [0x10, 0, part, rest @ ..] => (iso_8859(*part), rest),
        [0x11 | 0x14, rest @ ..] => (CharacterTable::Unicode(UTF_16BE), rest),
        [0x12, rest @ ..] => (CharacterTable::Asian(EUC_KR), rest),
        [0x13, rest @ ..] => (CharacterTable::Asian(GBK), rest),
        [0x15, rest @ ..] => (CharacterTable::Unicode(UTF_8), rest),
        [_, rest @ ..] => (CharacterTable::Unknown, rest),
    }
}

fn is_control(code: u8) -> bool {
    (0x80..=0x9F).contains(&code)
}

fn without_controls(bytes: &[u8]) -> Vec<u8> {
    let plain = bytes.iter().map(|&code| if code == LINE_BREAK { b'\n' } else { code });
    plain.filter(|&code| !is_control(code)).collect()
}

fn without_paired_controls(mut bytes: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let Some(first) = bytes.first() {
        let (character, rest) = bytes.split_at(if first.is_ascii() { 1 } else { bytes.len().min(2) });
        match character {
            [CONTROL_PAGE, LINE_BREAK] => plain.push(b'\n'),
            &[CONTROL_PAGE, code] if is_control(code) => {}
            _ => plain.extend(character),
        }
        bytes = rest;
    }
    plain
}

fn without_unicode_controls(text: &str) -> String {
    let plain = |character: char| match u32::from(character).to_be_bytes() {
        [0, 0, 0 | CONTROL_PAGE, LINE_BREAK] => Some('\n'),
        [0, 0, 0 | CONTROL_PAGE, code] if is_control(code) => None,
        _ => Some(character),
    };
    text.chars().filter_map(plain).collect()
}

/// An accent comes before its letter here, and after it in Unicode.
fn latin(bytes: &[u8]) -> String {
    let mut text = String::new();
    let mut accent = None;
    for &code in bytes {
        let upper = |place: u8| UPPER_LATIN[usize::from(place / 16)].chars().nth(usize::from(place % 16));
        let Some(character) = code.checked_sub(0xA0).map_or(Some(code.into()), upper).filter(|&own| own != '\0') else {
            continue;
        };
        if (0xC0..=0xCF).contains(&code) {
            accent = Some(character);
            continue;
        }
        match (character, accent.take()) {
            // Its cedilla is drawn above it, and is coded as an acute accent.
            ('g', Some('\u{301}')) => text.push('ģ'),
            (_, accent) => text.extend([character].into_iter().chain(accent)),
        }
    }
    ComposingNormalizerBorrowed::new_nfc().normalize(&text).into_owned()
}

/// Some broadcasters, such as Canal+, send ISO 8859 and name no table. Read as ISO 6937, its accented small letters are capitals
/// amid words, and its accented capitals are accents that fit no letter.
fn is_misread(text: &str) -> bool {
    const CAPITALS: &str = "ΩÆĐĦĲĿŁØŒÞŦŊ";
    let characters: Vec<_> = text.chars().collect();
    characters.windows(2).any(|pair| {
        let is_stray_accent = pair[0] != ' ' && ('\u{300}'..='\u{36F}').contains(&pair[1]);
        is_stray_accent || (pair[0].is_ascii_lowercase() && CAPITALS.contains(pair[1]))
    }) || characters.windows(3).any(|three| three[0].is_alphabetic() && three[1..] == [' ', 'Ω'])
}

fn decode_in(table: CharacterTable, bytes: &[u8]) -> String {
    let decoded =
        |encoding: &'static Encoding, bytes: &[u8]| encoding.decode_without_bom_handling(bytes).0.into_owned();
    match table {
        CharacterTable::Latin => {
            let text = latin(&without_controls(bytes));
            if is_misread(&text) { decoded(ISO_8859_15, &without_controls(bytes)) } else { text }
        }
        CharacterTable::Iso8859(encoding) => decoded(encoding, &without_controls(bytes)),
        CharacterTable::Asian(encoding) => decoded(encoding, &without_paired_controls(bytes)),
        CharacterTable::Unicode(encoding) => without_unicode_controls(&decoded(encoding, bytes)),
        CharacterTable::Unknown => String::new(),
    }
}

pub fn decode(bytes: &[u8]) -> String {
    decode_pieces([bytes])
}

/// A text that goes on through several descriptors. Each names its table again, and may end amid a character.
pub fn decode_pieces<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> String {
    let pieces: Vec<_> = pieces.into_iter().filter(|piece| !piece.is_empty()).map(select).collect();
    let decode_run = |run: &[(CharacterTable, &[u8])]| {
        let (table, _) = run[0];
        decode_in(table, &run.iter().flat_map(|(_, bytes)| *bytes).copied().collect::<Vec<_>>())
    };
    pieces.chunk_by(|(one, _), (next, _)| one == next).map(decode_run).collect()
}
