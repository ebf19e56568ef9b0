//! The header of a NAL unit (H.265 7.3.1.2 and table 7-1).

use crate::engine::{Opening, SetLevel};

/// Values of `nal_unit_type`.
pub mod unit_type {
    pub const TRAIL_N: u8 = 0;
    pub const TRAIL_R: u8 = 1;
    pub const RADL_N: u8 = 6;
    pub const RASL_N: u8 = 8;
    pub const RASL_R: u8 = 9;
    pub const BLA_W_LP: u8 = 16;
    pub const IDR_W_RADL: u8 = 19;
    pub const IDR_N_LP: u8 = 20;
    pub const CRA: u8 = 21;
    pub const VPS: u8 = 32;
    pub const SPS: u8 = 33;
    pub const PPS: u8 = 34;
    pub const DELIMITER: u8 = 35;
    pub const PREFIX_SEI: u8 = 39;
}

use unit_type::*;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NalHeader {
    pub unit_type: u8,
    pub layer: u8,
    /// `nuh_temporal_id_plus1`.
    pub sub_layer: u8,
}

impl NalHeader {
    pub const BYTES: usize = 2;

    /// In the base layer and its lowest sub-layer.
    pub fn of_type(unit_type: u8) -> Self {
        Self { unit_type, layer: 0, sub_layer: 1 }
    }

    pub fn read(unit: &[u8]) -> Option<Self> {
        let &[first, second] = unit.first_chunk()?;
        Some(Self { unit_type: first >> 1, layer: (first & 1) << 5 | second >> 3, sub_layer: second & 7 })
    }

    pub fn bytes(self) -> [u8; Self::BYTES] {
        [self.unit_type << 1 | self.layer >> 5, self.layer << 3 | self.sub_layer]
    }

    /// A whole unit with this header, from its start code on. `raw` is its payload before escaping.
    pub fn unit(self, raw: &[u8]) -> Vec<u8> {
        let mut unit = [&[0, 0, 0, 1], &self.bytes()[..]].concat();
        crate::nal::escape(raw, &mut unit);
        unit
    }

    pub fn kind(self) -> NalKind {
        match self.unit_type {
            TRAIL_N..=RASL_R | BLA_W_LP..=CRA => NalKind::Slice,
            VPS => NalKind::Set(SetLevel::Video),
            SPS => NalKind::Set(SetLevel::Sequence),
            PPS => NalKind::Set(SetLevel::Picture),
            DELIMITER => NalKind::Delimiter,
            36 | 37 => NalKind::End,
            38 => NalKind::Filler,
            PREFIX_SEI => NalKind::PrefixSei,
            40 => NalKind::SuffixSei,
            41..=44 | 48..=55 => NalKind::Prefix,
            _ => NalKind::Other,
        }
    }

    /// Of a slice. Only an intra random access point (IRAP) has one.
    pub fn opening(self) -> Option<Opening> {
        match self.unit_type {
            CRA | BLA_W_LP..IDR_W_RADL => Some(Opening::Open),
            IDR_W_RADL | IDR_N_LP => Some(Opening::Closed),
            _ => None,
        }
    }

    pub fn is_irap(self) -> bool {
        self.opening().is_some()
    }

    pub fn is_idr(self) -> bool {
        self.opening() == Some(Opening::Closed)
    }

    /// Whether its picture follows an IRAP picture, and is shown before it.
    pub fn is_leading(self) -> bool {
        (RADL_N..=RASL_R).contains(&self.unit_type)
    }

    /// Whether its picture may predict from those before its CRA picture.
    pub fn is_rasl(self) -> bool {
        matches!(self.unit_type, RASL_N | RASL_R)
    }

    /// Higher sub-layers may still predict from such a picture.
    pub fn is_sub_layer_non_reference(self) -> bool {
        self.unit_type < BLA_W_LP && self.unit_type.is_multiple_of(2)
    }
}
