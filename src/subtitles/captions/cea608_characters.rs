//! The characters of CEA-608 (its tables 50, 49, and 5 to 10).

/// The space in it is the transparent one.
const SPECIAL: &str = "®°½¿™¢£♪à èâêîôû";
const SPANISH_AND_FRENCH: &str = "ÁÉÓÚÜü‘¡*'—©℠•“”ÀÂÇÈÊËëÎÏïÔÙùÛ«»";
const PORTUGUESE_AND_GERMAN: &str = "ÃãÍÌìÒòÕõ{}\\^_|~ÄäÖöß¥¤│ÅåØø┌┐└┘";

/// From 0x20 to 0x7F.
pub fn basic(code: u8) -> char {
    match code {
        0x27 => '’',
        0x2A => 'á',
        0x5C => 'é',
        0x5E => 'í',
        0x5F => 'ó',
        0x60 => 'ú',
        0x7B => 'ç',
        0x7C => '÷',
        0x7D => 'Ñ',
        0x7E => 'ñ',
        0x7F => '█',
        ascii => ascii.into(),
    }
}

/// By a pair's second byte. None for the transparent space.
pub fn special(code: u8) -> Option<char> {
    SPECIAL.chars().nth(usize::from(code & 0x0F)).filter(|&character| character != ' ')
}

/// By a pair whose first byte is 0x12 or 0x13.
pub fn extended(set: u8, code: u8) -> Option<char> {
    let characters = if set & 1 == 0 { SPANISH_AND_FRENCH } else { PORTUGUESE_AND_GERMAN };
    characters.chars().nth(usize::from(code & 0x1F))
}
