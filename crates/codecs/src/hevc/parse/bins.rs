//! Reads bins, and the binarisations that several elements share (H.265 9.3.3).

use crate::cabac::Decoder;
use crate::hevc::entropy::Models;

pub struct Bins<'a, 'm> {
    pub decoder: Decoder<'a>,
    pub models: &'m mut Models,
}

impl Bins<'_, '_> {
    #[inline(always)]
    pub fn flag(&mut self, context: usize) -> bool {
        self.decoder.decision(self.models.at(context))
    }

    #[inline(always)]
    pub fn bypass(&mut self) -> bool {
        self.decoder.bypass()
    }

    /// Up to 32 bypass bins, the first as the highest bit.
    #[inline(always)]
    pub fn bits(&mut self, count: u32) -> u32 {
        let mut value = 0;
        for _ in 0..count {
            value = value << 1 | u32::from(self.bypass());
        }
        value
    }

    /// A truncated unary code. Its first bins have these contexts, and the rest are bypassed.
    #[inline(always)]
    pub fn unary(&mut self, contexts: &[usize], most: usize) -> usize {
        let mut value = 0;
        while value < most {
            let goes_on = match contexts.get(value) {
                Some(&context) => self.flag(context),
                None => self.bypass(),
            };
            if !goes_on {
                break;
            }
            value += 1;
        }
        value
    }
}
