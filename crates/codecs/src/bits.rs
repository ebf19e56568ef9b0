//! Bit reader and writer, most significant bit first.

/// Reads zeros past the end of its data and remembers that it did, so callers check once a slice.
#[derive(Clone, Copy)]
pub struct BitReader<'a> {
    data: &'a [u8],
    next: usize,
    cache: u64,
    cached: u32,
}

impl<'a> BitReader<'a> {
    #[inline(always)]
    pub fn new(data: &'a [u8]) -> Self {
        Self { data, next: 0, cache: 0, cached: 0 }
    }

    /// Makes at least 56 bits available to `peek`, `skip` and `take`.
    #[inline(always)]
    pub fn refill(&mut self) {
        let word = match self.data.get(self.next..self.next + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => last_word(self.data, self.next),
        };
        self.cache |= word >> self.cached;
        self.next += ((63 - self.cached) >> 3) as usize;
        self.cached |= 56;
    }

    /// The next 1 to 32 bits.
    #[inline(always)]
    pub fn peek(&self, count: u32) -> u32 {
        (self.cache >> (64 - count)) as u32
    }

    #[inline(always)]
    pub fn skip(&mut self, count: u32) {
        self.cache <<= count;
        self.cached -= count;
    }

    /// Consumes 0 to 32 bits that an earlier `refill` made available.
    #[inline(always)]
    pub fn take(&mut self, count: u32) -> u32 {
        let value = (self.cache >> 1 >> (63 - count)) as u32;
        self.skip(count);
        value
    }

    #[inline(always)]
    pub fn read(&mut self, count: u32) -> u32 {
        self.refill();
        self.take(count)
    }

    #[inline(always)]
    pub fn flag(&mut self) -> bool {
        self.read(1) == 1
    }

    /// Bits consumed so far.
    #[inline(always)]
    pub fn position(&self) -> usize {
        self.next * 8 - self.cached as usize
    }

    #[inline(always)]
    pub fn overran(&self) -> bool {
        self.position() > self.data.len() * 8
    }
}

#[cold]
fn last_word(data: &[u8], from: usize) -> u64 {
    let mut word = [0; 8];
    word.iter_mut().zip(data.iter().skip(from)).for_each(|(to, from)| *to = *from);
    u64::from_be_bytes(word)
}

/// Collects bits. Writing has no branch on the data: each `put` stores a whole word.
#[derive(Default)]
pub struct BitWriter {
    buffer: Vec<u8>,
    at: Cursor,
}

#[derive(Clone, Copy, Default)]
struct Cursor {
    byte: usize,
    pending: u64,
    pending_bits: u32,
}

/// A run of writes into room that is already there, with the cursor held in registers.
pub struct Burst<'a> {
    buffer: &'a mut [u8],
    at: Cursor,
}

impl Burst<'_> {
    /// Appends the 1 to 32 low bits of `value`, whose other bits must be zero.
    #[inline(always)]
    pub fn put(&mut self, value: u32, count: u32) {
        let at = &mut self.at;
        at.pending = at.pending << count | u64::from(value);
        at.pending_bits += count;
        self.buffer[at.byte..at.byte + 8].copy_from_slice(&(at.pending << (64 - at.pending_bits)).to_be_bytes());
        at.byte += (at.pending_bits >> 3) as usize;
        at.pending_bits &= 7;
    }
}

impl BitWriter {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { buffer: vec![0; bytes], at: Cursor::default() }
    }

    /// Lets `write` append up to `most_bytes`.
    #[inline(always)]
    pub fn burst(&mut self, most_bytes: usize, write: impl FnOnce(&mut Burst)) {
        let needed = self.at.byte + most_bytes + 8;
        if self.buffer.len() < needed {
            self.buffer.resize(needed + needed / 2, 0);
        }
        let mut burst = Burst { buffer: &mut self.buffer, at: self.at };
        write(&mut burst);
        self.at = burst.at;
    }

    pub fn put(&mut self, value: u32, count: u32) {
        self.burst(5, |bits| bits.put(value, count));
    }

    pub fn flag(&mut self, value: bool) {
        self.put(value.into(), 1);
    }

    /// Bits written so far.
    pub fn position(&self) -> usize {
        8 * self.at.byte + self.at.pending_bits as usize
    }

    /// Pads to a byte boundary, and writes a start code.
    pub fn start_code(&mut self, code: u8) {
        self.align();
        self.put(0x100 | u32::from(code), 32);
    }

    fn align(&mut self) {
        if self.at.pending_bits > 0 {
            self.put(0, 8 - self.at.pending_bits);
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.align();
        self.buffer.truncate(self.at.byte);
        self.buffer
    }
}

/// Overwrites `count` bits of `bytes`, from bit `offset` on.
pub fn overwrite(bytes: &mut [u8], offset: usize, count: usize, value: u32) {
    for bit in 0..count {
        let byte = (offset + bit) / 8;
        let mask = 0x80 >> ((offset + bit) % 8);
        if let Some(byte) = bytes.get_mut(byte) {
            *byte = if value >> (count - 1 - bit) & 1 == 1 { *byte | mask } else { *byte & !mask };
        }
    }
}

/// The positions of the bits that are set, from the lowest.
#[inline(always)]
pub fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_reads_back() {
        let mut dice = fastrand::Rng::with_seed(1);
        let fields: Vec<_> = (0..5000).map(|_| dice.u32(1..=32)).collect();
        let fields: Vec<_> = fields.into_iter().map(|count| (dice.u32(..) >> (32 - count), count)).collect();
        let mut writer = BitWriter::default();
        fields.iter().for_each(|&(value, count)| writer.put(value, count));
        let bytes = writer.finish();
        let mut reader = BitReader::new(&bytes);
        assert!(fields.iter().all(|&(value, count)| reader.read(count) == value));
        assert!(!reader.overran());
    }

    #[test]
    fn reading_past_the_end_gives_zeros_and_is_remembered() {
        let mut reader = BitReader::new(&[0xFF]);
        assert_eq!(reader.read(12), 0xFF0);
        assert!(reader.overran());
    }
}
