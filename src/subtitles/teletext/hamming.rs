//! Teletext's Hamming codes (8.2 and 8.3). Each mends one wrong bit, and finds two.

/// Of 8/4, by their values. The first bit sent is the lowest.
const CODE_WORDS: [u8; 16] =
    [0x15, 0x02, 0x49, 0x5E, 0x64, 0x73, 0x38, 0x2F, 0xD0, 0xC7, 0x8C, 0x9B, 0xA1, 0xB6, 0xFD, 0xEA];

pub fn nibble(byte: u8) -> Option<u8> {
    CODE_WORDS.iter().position(|word| (word ^ byte).count_ones() <= 1).map(|value| value as u8)
}

/// The 18 bits of 24/18.
pub fn triplet([first, second, third]: [u8; 3]) -> Option<u32> {
    /// Five tests have odd parity, each over the bits whose positions have one bit set.
    const SOUND: u32 = 0x1F;
    let mut word = u32::from_le_bytes([first, second, third, 0]);
    let set_positions = (1..=23).filter(|position| word >> (position - 1) & 1 == 1);
    let wrong_position = set_positions.fold(SOUND, |tests, position| tests ^ position);
    if wrong_position != 0 {
        if word.count_ones() % 2 == 1 || wrong_position > 23 {
            return None;
        }
        word ^= 1 << (wrong_position - 1);
    }
    Some(word >> 2 & 1 | word >> 3 & 0x0E | word >> 4 & 0x7F0 | word >> 5 & 0x3_F800)
}
