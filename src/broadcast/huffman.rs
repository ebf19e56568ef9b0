//! ATSC's Huffman codes for English titles and descriptions (A/65 annex C).
//!
//! Each character is coded by the tree of the one before it. A table has 128 offsets of two bytes, and then the trees. A node is
//! two bytes, for a 0 and for a 1: a leaf's character, or the number of the next node.

const LEAF: u8 = 0x80;
/// It ends a text, and counts as the character before the first.
const TERMINATOR: u8 = 0;
/// The next character follows in eight plain bits.
const ESCAPE: u8 = 27;

fn plain(bits: &mut impl Iterator<Item = u8>) -> Option<u8> {
    (0..u8::BITS).try_fold(0, |byte, _| Some(byte << 1 | bits.next()?))
}

fn next_character(table: &[u8], previous: u8, bits: &mut impl Iterator<Item = u8>) -> Option<u8> {
    // Only ASCII has trees.
    if !previous.is_ascii() {
        return plain(bits);
    }
    let offset = u16::from_be_bytes(table.as_chunks().0[usize::from(previous)]);
    let (nodes, _) = table[offset.into()..].as_chunks::<2>();
    let mut node = 0;
    while node & LEAF == 0 {
        node = nodes[usize::from(node)][usize::from(bits.next()?)];
    }
    match node & !LEAF {
        ESCAPE => plain(bits),
        character => Some(character),
    }
}

/// The characters are Latin-1's. `table` is one of `huffman_tables`.
pub fn decode(table: &[u8], bytes: &[u8]) -> String {
    let mut bits = bytes.iter().flat_map(|byte| (0..u8::BITS).rev().map(move |place| byte >> place & 1));
    let mut text = String::new();
    let mut previous = TERMINATOR;
    while let Some(character) = next_character(table, previous, &mut bits).filter(|&own| own != TERMINATOR) {
        text.push(character.into());
        previous = character;
    }
    text
}
