//! What the parser, the kernels and the encoder pass between them.

/// A dequantised coefficient.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Coefficient {
    pub value: i16,
    /// In scan order.
    pub position: u8,
    pub block: u8,
}

impl Coefficient {
    #[inline(always)]
    pub fn from_bits(bits: u32) -> Self {
        Self { value: bits as i16, position: (bits >> 16) as u8, block: (bits >> 24) as u8 }
    }
}
