//! Between vectors of words and samples of either depth. Kernels check a whole block's bounds once, and then use these.

use super::lanes::Vector;
use crate::picture::Sample;
use bytemuck::{Pod, cast};

/// # Safety
/// As many bytes as a `T` has must be there to read.
#[inline(always)]
pub unsafe fn read<T: Pod, S>(from: *const S) -> T {
    // SAFETY: the caller's promise, and any bits are a `T`.
    unsafe { from.cast::<T>().read_unaligned() }
}

/// # Safety
/// As many bytes as a `T` has must be there to write.
#[inline(always)]
pub unsafe fn write<T: Pod, S: Pod>(to: *mut S, value: T) {
    // SAFETY: the caller's promise, and any bits are an `S`.
    unsafe { to.cast::<T>().write_unaligned(value) }
}

impl Vector {
    /// # Safety
    /// 16 samples must be there.
    #[inline(always)]
    pub unsafe fn load<S: Pod>(from: *const S) -> Self {
        // SAFETY: the caller's promise.
        unsafe { if size_of::<S>() == 1 { Self::widened(read(from)) } else { Self::of_words(read(from)) } }
    }

    /// # Safety
    /// 8 samples must be at each.
    #[inline(always)]
    pub unsafe fn load_halves<S: Pod>(first: *const S, second: *const S) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            match size_of::<S>() {
                1 => Self::widened(cast([read::<u64, S>(first), read(second)])),
                _ => Self::of_halves(read(first), read(second)),
            }
        }
    }

    /// # Safety
    /// 16 words must be there.
    #[inline(always)]
    pub unsafe fn store_words(self, to: *mut i16) {
        // SAFETY: the caller's promise.
        unsafe { write(to, self.doubles()) }
    }

    /// Clips the first `count` words, a multiple of 4, to the range of a sample.
    ///
    /// # Safety
    /// So many samples must be there.
    #[inline(always)]
    pub unsafe fn store<S: Sample>(self, to: *mut S, count: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if size_of::<S>() == 1 {
                let bytes = self.narrowed();
                if count == 16 {
                    return write(to, bytes);
                }
                if count >= 8 {
                    write(to, cast::<_, [u64; 2]>(bytes)[0]);
                }
                match count {
                    4 => write(to, cast::<_, [u32; 4]>(bytes)[0]),
                    12 => write(to.add(8), cast::<_, [u32; 4]>(bytes)[2]),
                    _ => {}
                }
            } else {
                let clipped = self.clipped::<S>();
                if count == 16 {
                    return write(to, clipped.doubles());
                }
                let [first, second] = clipped.halves();
                if count >= 8 {
                    write(to, first);
                }
                match count {
                    4 => write(to, cast::<_, [u64; 2]>(first)[0]),
                    12 => write(to.add(8), cast::<_, [u64; 2]>(second)[0]),
                    _ => {}
                }
            }
        }
    }

    /// Clips each word to the range of a sample.
    ///
    /// # Safety
    /// 8 samples must be at each.
    #[inline(always)]
    pub unsafe fn store_halves<S: Sample>(self, first: *mut S, second: *mut S) {
        // SAFETY: the caller's promise.
        unsafe {
            if size_of::<S>() == 1 {
                let halves: [u64; 2] = cast(self.narrowed());
                write(first, halves[0]);
                write(second, halves[1]);
            } else {
                let halves = self.clipped::<S>().halves();
                write(first, halves[0]);
                write(second, halves[1]);
            }
        }
    }

    #[inline(always)]
    fn clipped<S: Sample>(self) -> Self {
        self.max(Self::splat(0)).min(Self::splat(S::GREATEST))
    }

    /// Leaves the sum of a half's double words in the first of them.
    #[inline(always)]
    pub fn sum_each_half(self) -> Self {
        let pairs = self.zip_low_doubles(self).add_doubles(self.zip_high_doubles(self));
        pairs.add_doubles(pairs.zip_high_quads(pairs))
    }

    /// The same bytes in each half.
    #[inline(always)]
    pub fn twice(bytes: [u8; 16]) -> Self {
        Self::of_halves(bytes, bytes)
    }

    /// Each half of eight vectors is a matrix of 8x8 words.
    #[inline(always)]
    pub fn transposed(rows: [Self; 8]) -> [Self; 8] {
        let mut words = rows;
        let mut doubles = rows;
        let mut quads = rows;
        for pair in 0..4 {
            words[2 * pair] = rows[2 * pair].zip_low(rows[2 * pair + 1]);
            words[2 * pair + 1] = rows[2 * pair].zip_high(rows[2 * pair + 1]);
        }
        for pair in 0..4 {
            let first = pair / 2 * 4 + pair % 2;
            doubles[2 * pair] = words[first].zip_low_doubles(words[first + 2]);
            doubles[2 * pair + 1] = words[first].zip_high_doubles(words[first + 2]);
        }
        for pair in 0..4 {
            quads[2 * pair] = doubles[pair].zip_low_quads(doubles[pair + 4]);
            quads[2 * pair + 1] = doubles[pair].zip_high_quads(doubles[pair + 4]);
        }
        quads
    }
}
