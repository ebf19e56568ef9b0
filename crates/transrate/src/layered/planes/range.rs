//! A binary range coder. Any prefix of its bytes gives a prefix of its decisions.

use std::hint::select_unpredictable;

const CERTAINTY: u32 = 1 << 12;
const SHORTEST_RANGE: u32 = 1 << 24;

/// How likely a decision is to be false. It learns fast at first, since each fragment starts with new ones.
#[derive(Clone, Copy)]
pub struct Model {
    likelihood: u16,
    seen: u8,
}

impl Default for Model {
    fn default() -> Self {
        Self { likelihood: 1 << 15, seen: 0 }
    }
}

impl Model {
    #[inline(always)]
    fn split(self, range: u32) -> u32 {
        range / CERTAINTY * u32::from(self.likelihood >> 4).clamp(8, CERTAINTY - 8)
    }

    #[inline(always)]
    fn learn(&mut self, decision: bool) {
        let shift = (u32::from(self.seen) + 4).ilog2();
        self.seen += u8::from(self.seen < 60);
        let likelihood = self.likelihood;
        self.likelihood =
            select_unpredictable(decision, likelihood - (likelihood >> shift), likelihood + (!likelihood >> shift));
    }
}

pub struct RangeWriter {
    bytes: Vec<u8>,
    low: u32,
    range: u32,
}

impl Default for RangeWriter {
    fn default() -> Self {
        Self { bytes: Vec::new(), low: 0, range: u32::MAX }
    }
}

impl RangeWriter {
    /// If it were finished now.
    pub fn length(&self) -> usize {
        self.bytes.len() + 4
    }

    #[inline(always)]
    fn narrow(&mut self, split: u32, decision: bool) {
        let (low, carries) = self.low.overflowing_add(select_unpredictable(decision, split, 0));
        self.low = low;
        self.range = select_unpredictable(decision, self.range - split, split);
        if let Some(last) = self.bytes.last_mut() {
            let (sum, goes_on) = last.overflowing_add(carries.into());
            *last = sum;
            if goes_on {
                self.carry();
            }
        }
        while self.range < SHORTEST_RANGE {
            self.bytes.push((self.low >> 24) as u8);
            self.low <<= 8;
            self.range <<= 8;
        }
    }

    /// Past the last byte.
    #[cold]
    fn carry(&mut self) {
        for byte in self.bytes.iter_mut().rev().skip(1) {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                break;
            }
        }
    }

    #[inline(always)]
    pub fn put(&mut self, model: &mut Model, decision: bool) {
        self.narrow(model.split(self.range), decision);
        model.learn(decision);
    }

    /// With no model, from the highest bit.
    #[inline(always)]
    pub fn put_bits(&mut self, value: u32, count: u32) {
        for bit in (0..count).rev() {
            self.narrow(self.range / 2, value >> bit & 1 == 1);
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(self.low.to_be_bytes());
        self.bytes
    }
}

pub struct RangeReader<'a> {
    bytes: &'a [u8],
    next: usize,
    code: u32,
    range: u32,
}

impl<'a> RangeReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            next: 4,
            code: bytes.first_chunk().map_or(0, |&first| u32::from_be_bytes(first)),
            range: u32::MAX,
        }
    }

    /// Whether it has read past the end, so that the latest decisions may be wrong.
    #[inline(always)]
    pub fn is_overrun(&self) -> bool {
        self.next > self.bytes.len()
    }

    #[inline(always)]
    fn narrow(&mut self, split: u32) -> bool {
        let decision = self.code >= split;
        self.code -= select_unpredictable(decision, split, 0);
        self.range = select_unpredictable(decision, self.range - split, split);
        while self.range < SHORTEST_RANGE {
            self.code = self.code << 8 | u32::from(self.bytes.get(self.next).copied().unwrap_or(0));
            self.range <<= 8;
            self.next += 1;
        }
        decision
    }

    #[inline(always)]
    pub fn take(&mut self, model: &mut Model) -> bool {
        let decision = self.narrow(model.split(self.range));
        model.learn(decision);
        decision
    }

    #[inline(always)]
    pub fn take_bits(&mut self, count: u32) -> u32 {
        let mut value = 0;
        for _ in 0..count {
            value = value << 1 | u32::from(self.narrow(self.range / 2));
        }
        value
    }
}
