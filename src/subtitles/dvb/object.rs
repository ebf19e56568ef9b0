//! Reads one field of an object as runs of pixels (7.2.5.1 and 7.2.5.2).

use super::clut::Depth;

/// Values of `data_type`.
const STRING_2_BIT: u8 = 0x10;
const STRING_4_BIT: u8 = 0x11;
const STRING_8_BIT: u8 = 0x12;
const MAP_2_TO_4: u8 = 0x20;
const MAP_2_TO_8: u8 = 0x21;
const MAP_4_TO_8: u8 = 0x22;
const END_OF_LINE: u8 = 0xF0;

/// Pixels of one colour, in a line of the field.
pub struct Run {
    pub line: usize,
    pub column: usize,
    pub length: usize,
    /// An entry of the region's table.
    pub colour: u8,
}

/// Past its end it gives zeros, which end any string.
struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Bits<'_> {
    /// Up to 8.
    fn take(&mut self, count: usize) -> u8 {
        let byte = |index: usize| self.bytes.get(index).copied().unwrap_or(0);
        let window = u16::from_be_bytes([byte(self.at / 8), byte(self.at / 8 + 1)]) << (self.at % 8);
        self.at += count;
        (window >> (16 - count)) as u8
    }

    fn is_set(&mut self) -> bool {
        self.take(1) == 1
    }

    /// A length of so many bits, to which `least` is added, and then a code.
    fn run(&mut self, length_bits: usize, least: usize, depth: Depth) -> Coded {
        let length = usize::from(self.take(length_bits)) + least;
        Coded { length, code: self.take(depth as usize) }
    }
}

struct Coded {
    length: usize,
    code: u8,
}

/// None at the end of the string.
fn next_run(bits: &mut Bits, depth: Depth) -> Option<Coded> {
    let code = bits.take(depth as usize);
    if code != 0 {
        return Some(Coded { length: 1, code });
    }
    let zeros = |length: u8| Coded { length: length.into(), code: 0 };
    let first_switch = bits.is_set();
    Some(match depth {
        Depth::Two if first_switch => bits.run(3, 3, depth),
        Depth::Two if bits.is_set() => zeros(1),
        Depth::Two => match bits.take(2) {
            0 => return None,
            1 => zeros(2),
            2 => bits.run(4, 12, depth),
            _ => bits.run(8, 29, depth),
        },
        Depth::Four if !first_switch => zeros(Some(bits.take(3)).filter(|&length| length != 0)? + 2),
        Depth::Four if !bits.is_set() => bits.run(2, 4, depth),
        Depth::Four => match bits.take(2) {
            0 => zeros(1),
            1 => zeros(2),
            2 => bits.run(4, 9, depth),
            _ => bits.run(8, 25, depth),
        },
        Depth::Eight if first_switch => bits.run(7, 0, depth),
        Depth::Eight => zeros(Some(bits.take(7)).filter(|&length| length != 0)?),
    })
}

/// From the codes of a string to the entries of a region of another depth (9, and 10.4 to 10.6).
struct Maps {
    two_to_four: [u8; 4],
    two_to_eight: [u8; 4],
    four_to_eight: [u8; 16],
}

impl Maps {
    fn new() -> Self {
        let four_to_eight = std::array::from_fn(|code| 0x11 * code as u8);
        Self { two_to_four: [0, 7, 8, 15], two_to_eight: [0, 0x77, 0x88, 0xFF], four_to_eight }
    }

    fn entry(&self, code: u8, string: Depth, region: Depth) -> u8 {
        let to_two_bits = |four: u8| four >> 3 << 1 | u8::from(four & 7 != 0);
        match (string, region) {
            (Depth::Two, Depth::Four) => self.two_to_four[usize::from(code)],
            (Depth::Two, Depth::Eight) => self.two_to_eight[usize::from(code)],
            (Depth::Four, Depth::Eight) => self.four_to_eight[usize::from(code)],
            (Depth::Four, Depth::Two) => to_two_bits(code),
            (Depth::Eight, Depth::Two) => to_two_bits(code >> 4),
            (Depth::Eight, Depth::Four) => code >> 4,
            _ => code,
        }
    }
}

/// For a region of that depth, which has room for so many pixels of each line.
pub fn runs(field: &[u8], region: Depth, width: usize) -> Vec<Run> {
    let mut bits = Bits { bytes: field, at: 0 };
    let mut maps = Maps::new();
    let mut runs = Vec::new();
    let mut line = 0;
    let mut column = 0;
    while bits.at < 8 * field.len() {
        let mut string = None;
        match bits.take(8) {
            STRING_2_BIT => string = Some(Depth::Two),
            STRING_4_BIT => string = Some(Depth::Four),
            STRING_8_BIT => string = Some(Depth::Eight),
            MAP_2_TO_4 => maps.two_to_four.fill_with(|| bits.take(4)),
            MAP_2_TO_8 => maps.two_to_eight.fill_with(|| bits.take(8)),
            MAP_4_TO_8 => maps.four_to_eight.fill_with(|| bits.take(8)),
            END_OF_LINE => {
                line += 1;
                column = 0;
            }
            _ => {}
        }
        let Some(depth) = string else { continue };
        while let Some(Coded { length, code }) = next_run(&mut bits, depth) {
            runs.push(Run { line, column, length, colour: maps.entry(code, depth, region) });
            column += length;
            // ffmpeg's encoder ends a full line of 8 bits with one zero byte, where the standard has two.
            let rest = field.get(bits.at / 8..).unwrap_or_default();
            if depth == Depth::Eight && column == width && rest.starts_with(&[0, END_OF_LINE]) {
                break;
            }
        }
        bits.at = bits.at.next_multiple_of(8);
    }
    runs
}
