//! The table of weights for explicit weighted prediction (H.265 7.3.6.3, 7.4.7.3).

use crate::bits::BitReader;
use crate::engine::Unreadable;
use crate::nal::golomb::ReadGolomb;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    pub factor: i16,
    /// For samples of 8 bits.
    pub offset: i16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReferenceWeights {
    /// For Y, Cb and Cr.
    pub components: [Weight; 3],
    /// They change no sample.
    pub are_neutral: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WeightTable {
    /// The base 2 logarithms of the factors' denominators.
    pub luma_shift: u32,
    pub chroma_shift: u32,
    pub lists: [Vec<ReferenceWeights>; 2],
}

impl WeightTable {
    pub fn read(bits: &mut BitReader, list_lengths: [usize; 2]) -> Result<Self, Unreadable> {
        let luma_shift = bits.unsigned_up_to(7)? as i32;
        let chroma_shift = luma_shift + bits.signed_within(-luma_shift, 7 - luma_shift)?;
        let neutral = [luma_shift, chroma_shift, chroma_shift].map(|shift| Weight { factor: 1 << shift, offset: 0 });
        let mut lists = [Vec::new(), Vec::new()];
        for (list, length) in lists.iter_mut().zip(list_lengths) {
            let has_luma: Vec<bool> = (0..length).map(|_| bits.flag()).collect();
            let has_chroma: Vec<bool> = (0..length).map(|_| bits.flag()).collect();
            for (has_luma, has_chroma) in has_luma.into_iter().zip(has_chroma) {
                let mut components = neutral;
                if has_luma {
                    components[0].factor += bits.signed_within(-128, 127)? as i16;
                    components[0].offset = bits.signed_within(-128, 127)? as i16;
                }
                for weight in components[1..].iter_mut().filter(|_| has_chroma) {
                    weight.factor += bits.signed_within(-128, 127)? as i16;
                    let predicted = 128 - ((128 * i32::from(weight.factor)) >> chroma_shift);
                    weight.offset = (predicted + bits.signed_within(-512, 511)?).clamp(-128, 127) as i16;
                }
                list.push(ReferenceWeights { components, are_neutral: components == neutral });
            }
        }
        Ok(Self { luma_shift: luma_shift as u32, chroma_shift: chroma_shift as u32, lists })
    }
}
