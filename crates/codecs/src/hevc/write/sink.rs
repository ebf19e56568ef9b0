//! Where bins go: into the arithmetic code, or only into a count of what they would take.

use crate::cabac::Encoder;
use crate::hevc::entropy::Models;

pub trait Sink {
    fn flag(&mut self, context: usize, bin: bool);

    /// The low bits of a value as bypass bins, the highest first.
    fn bits(&mut self, value: u32, count: u32);

    /// A truncated unary code. Its first bins have these contexts, and the rest are bypassed.
    #[inline(always)]
    fn unary(&mut self, value: usize, contexts: &[usize], most: usize) {
        for bin in 0..most.min(value + 1) {
            match contexts.get(bin) {
                Some(&context) => self.flag(context, bin < value),
                None => self.bits((bin < value).into(), 1),
            }
        }
    }

    /// Of this order (H.265 9.3.3.5).
    #[inline(always)]
    fn exp_golomb(&mut self, value: u32, order: u32) {
        let offset = value + (1 << order);
        let length = offset.ilog2();
        self.bits(!1, length - order + 1);
        self.bits(offset, length);
    }
}

pub struct CabacSink<'a> {
    pub encoder: Encoder,
    pub models: &'a mut Models,
    pub bytes: &'a mut Vec<u8>,
}

impl Sink for CabacSink<'_> {
    #[inline(always)]
    fn flag(&mut self, context: usize, bin: bool) {
        self.encoder.decision(self.models.at(context), bin, self.bytes);
    }

    #[inline(always)]
    fn bits(&mut self, value: u32, count: u32) {
        for bit in (0..count).rev() {
            self.encoder.bypass(value >> bit & 1 == 1, self.bytes);
        }
    }
}

/// It leaves the models as they are.
pub struct Pricer<'a> {
    models: &'a Models,
    bits: f32,
}

impl<'a> Pricer<'a> {
    #[inline(always)]
    pub fn price(models: &'a Models, write: impl FnOnce(&mut Self)) -> f32 {
        let mut pricer = Self { models, bits: 0.0 };
        write(&mut pricer);
        pricer.bits
    }
}

impl Sink for Pricer<'_> {
    #[inline(always)]
    fn flag(&mut self, context: usize, bin: bool) {
        self.bits += self.models.price(context, bin);
    }

    #[inline(always)]
    fn bits(&mut self, _value: u32, count: u32) {
        self.bits += count as f32;
    }
}
