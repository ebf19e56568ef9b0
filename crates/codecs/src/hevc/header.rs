//! The header of a NAL unit (H.265 7.3.1.2 and table 7-1).

use crate::engine::{Opening, SetLevel};

pub const BLA_W_LP: u8 = 16;
const IDR_W_RADL: u8 = 19;
pub const CRA: u8 = 21;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NalKind {
    Slice,
    Set(SetLevel),
    Delimiter,
    /// Of a sequence or of the bitstream.
    End,
    Filler,
    PrefixSei,
    SuffixSei,
    /// Any other unit that comes before the slices of its access unit.
    Prefix,
    Other,
}

#[derive(Clone, Copy)]
pub struct NalHeader {
    pub unit_type: u8,
    pub layer: u8,
    /// `nuh_temporal_id_plus1`.
    pub sub_layer: u8,
}

impl NalHeader {
    pub fn read(unit: &[u8]) -> Option<Self> {
        let &[first, second] = unit.first_chunk()?;
        Some(Self { unit_type: first >> 1, layer: (first & 1) << 5 | second >> 3, sub_layer: second & 7 })
    }

    pub fn kind(self) -> NalKind {
        match self.unit_type {
            0..=9 | 16..=21 => NalKind::Slice,
            32 => NalKind::Set(SetLevel::Video),
            33 => NalKind::Set(SetLevel::Sequence),
            34 => NalKind::Set(SetLevel::Picture),
            35 => NalKind::Delimiter,
            36 | 37 => NalKind::End,
            38 => NalKind::Filler,
            39 => NalKind::PrefixSei,
            40 => NalKind::SuffixSei,
            41..=44 | 48..=55 => NalKind::Prefix,
            _ => NalKind::Other,
        }
    }

    /// Of a slice.
    pub fn opening(self) -> Option<Opening> {
        match self.unit_type {
            CRA | BLA_W_LP..IDR_W_RADL => Some(Opening::Open),
            IDR_W_RADL..CRA => Some(Opening::Closed),
            _ => None,
        }
    }

    /// Whether its picture may predict from those before its CRA picture.
    pub fn is_rasl(self) -> bool {
        matches!(self.unit_type, 8 | 9)
    }

    /// Higher sub-layers may still predict from such a picture.
    pub fn is_sub_layer_non_reference(self) -> bool {
        self.unit_type < BLA_W_LP && self.unit_type.is_multiple_of(2)
    }
}
