//! The syntax of a fragment: runs of macroblocks in raster order, each run with their modes or their digits in one plane.

use super::digits::{Digits, Plane};
use super::modes::Mode;
use super::range::{Model, RangeReader, RangeWriter};
use super::transform::{BLOCKS, LUMA_BLOCKS};
use codecs::bits::ones;

const TOPIC_BITS: u32 = 6;
const MODES_TOPIC: u32 = 63;

/// What a run says of its macroblocks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum RunKind {
    Modes,
    Plane(Plane),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MacroblockSymbol {
    Mode(Mode),
    Digits(Plane, Digits),
}

/// An Exp-Golomb code with models for its prefix, and for the first bit after that.
#[derive(Clone, Copy, Default)]
struct NumberModels<const LONGEST: usize> {
    prefix: [Model; 16],
    first: [Model; 16],
}

impl<const LONGEST: usize> NumberModels<LONGEST> {
    #[inline(always)]
    fn put(&mut self, writer: &mut RangeWriter, number: usize) {
        let code = number as u32 + 1;
        let length = code.ilog2() as usize;
        for at in 0..LONGEST.min(length + 1) {
            writer.put(&mut self.prefix[at], at < length);
        }
        if let Some(rest) = length.checked_sub(1) {
            writer.put(&mut self.first[rest], code >> rest & 1 == 1);
            writer.put_bits(code, rest as u32);
        }
    }

    #[inline(always)]
    fn take(&mut self, reader: &mut RangeReader) -> usize {
        let mut length = 0;
        while length < LONGEST && reader.take(&mut self.prefix[length]) {
            length += 1;
        }
        let Some(rest) = length.checked_sub(1) else { return 0 };
        let top = 2 + usize::from(reader.take(&mut self.first[rest]));
        (top << rest | reader.take_bits(rest as u32) as usize) - 1
    }
}

#[derive(Default)]
struct Models {
    goes_on: Model,
    gap: NumberModels<16>,
    mode: [Model; 3],
    /// By the block, and by how many before it have digits.
    has_digits: [[Model; 3]; BLOCKS],
    /// By `band`.
    zeros: [NumberModels<6>; 8],
    /// By `band`, and by whether it is the block's first digit.
    is_last: [[Model; 2]; 8],
}

/// Sorts a place in a block's scan.
#[inline(always)]
fn band(block: usize, place: usize) -> usize {
    match (block < LUMA_BLOCKS, place) {
        (true, 0) => 0,
        (true, 1..6) => 1,
        (true, 6..15) => 2,
        (true, 15..28) => 3,
        (true, 28..43) => 4,
        (true, _) => 5,
        (false, 0..3) => 6,
        (false, _) => 7,
    }
}

#[derive(Default)]
pub struct FragmentWriter {
    writer: RangeWriter,
    models: Models,
    run_kind: Option<RunKind>,
    next_address: usize,
}

impl FragmentWriter {
    pub fn is_empty(&self) -> bool {
        self.run_kind.is_none()
    }

    pub fn length(&self) -> usize {
        self.writer.length()
    }

    /// Digits are not all zero.
    #[inline(always)]
    pub fn put(&mut self, address: usize, entry: &MacroblockSymbol) {
        let run_kind = match entry {
            MacroblockSymbol::Mode(_) => RunKind::Modes,
            MacroblockSymbol::Digits(plane, _) => RunKind::Plane(*plane),
        };
        let goes_on = self.run_kind == Some(run_kind) && address >= self.next_address;
        if self.run_kind.is_some() {
            self.writer.put(&mut self.models.goes_on, goes_on);
        }
        if !goes_on {
            self.writer.put_bits(1, 1);
            self.writer
                .put_bits(if let RunKind::Plane(plane) = run_kind { plane.0.into() } else { MODES_TOPIC }, TOPIC_BITS);
            self.run_kind = Some(run_kind);
            self.next_address = 0;
        }
        self.models.gap.put(&mut self.writer, address - self.next_address);
        self.next_address = address + 1;
        match entry {
            MacroblockSymbol::Mode(mode) => {
                let is_high = *mode as usize >= 2;
                self.writer.put(&mut self.models.mode[0], is_high);
                self.writer.put(&mut self.models.mode[1 + usize::from(is_high)], *mode as usize % 2 == 1);
            }
            MacroblockSymbol::Digits(_, digits) => self.put_digits(digits),
        }
    }

    #[inline(always)]
    fn put_digits(&mut self, digits: &Digits) {
        let Self { writer, models, .. } = self;
        let mut with_digits = 0;
        for (block, &nonzero) in digits.nonzero.iter().enumerate() {
            writer.put(&mut models.has_digits[block][with_digits.min(2)], nonzero != 0);
            with_digits += usize::from(nonzero != 0);
            let mut next = 0;
            for place in ones(nonzero) {
                models.zeros[band(block, next)].put(writer, place - next);
                writer.put_bits((digits.negative[block] >> place) as u32, 1);
                writer.put(&mut models.is_last[band(block, place)][usize::from(next == 0)], nonzero >> place == 1);
                next = place + 1;
            }
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        if self.run_kind.is_some() {
            self.writer.put(&mut self.models.goes_on, false);
        }
        self.writer.put_bits(0, 1);
        self.writer.finish()
    }
}

/// Gives each entry with its macroblock's address, up to where the fragment ends, is cut or makes no sense. An entry can
/// take a hundredth of a bit, so they are counted off `allowed`.
#[inline(always)]
pub fn read(
    bytes: &[u8],
    macroblocks: usize,
    allowed: &mut usize,
    mut give: impl FnMut(usize, &MacroblockSymbol),
) -> Option<()> {
    let mut reader = RangeReader::new(bytes);
    let mut models = Models::default();
    while reader.take_bits(1) == 1 {
        let run_kind = match reader.take_bits(TOPIC_BITS) {
            MODES_TOPIC => RunKind::Modes,
            plane => RunKind::Plane(Some(Plane(plane as u8)).filter(|&plane| plane <= Plane::HIGHEST)?),
        };
        let mut next_address = 0;
        loop {
            let address = next_address + models.gap.take(&mut reader);
            next_address = address + 1;
            let entry = match run_kind {
                RunKind::Modes => {
                    let high = usize::from(reader.take(&mut models.mode[0]));
                    MacroblockSymbol::Mode(Mode::ALL[2 * high + usize::from(reader.take(&mut models.mode[1 + high]))])
                }
                RunKind::Plane(plane) => MacroblockSymbol::Digits(plane, take_digits(&mut reader, &mut models)?),
            };
            if reader.is_overrun() || address >= macroblocks {
                return None;
            }
            *allowed = allowed.checked_sub(1)?;
            give(address, &entry);
            if !reader.take(&mut models.goes_on) {
                break;
            }
        }
    }
    Some(())
}

#[inline(always)]
fn take_digits(reader: &mut RangeReader, models: &mut Models) -> Option<Digits> {
    let mut digits = Digits::default();
    let mut with_digits = 0;
    for block in 0..BLOCKS {
        if !reader.take(&mut models.has_digits[block][with_digits.min(2)]) {
            continue;
        }
        with_digits += 1;
        let mut next = 0;
        loop {
            let place = next + models.zeros[band(block, next)].take(reader);
            if place >= 64 {
                return None;
            }
            digits.nonzero[block] |= 1 << place;
            digits.negative[block] |= u64::from(reader.take_bits(1)) << place;
            if reader.take(&mut models.is_last[band(block, place)][usize::from(next == 0)]) {
                break;
            }
            next = place + 1;
        }
    }
    (with_digits > 0).then_some(digits)
}
