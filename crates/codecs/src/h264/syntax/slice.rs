//! The slice header (H.264 7.3.3).

use super::kind::NalKind;
use super::parameters::{ParameterSets, Parameters};
use super::pps::{Pps, Weighting};
use super::sps::{OrderCoding, Planes};
use crate::bits::{BitReader, BitWriter};
use crate::engine::{Kind, Unreadable};
use crate::h264::scaling::MAX_QP;
use crate::nal::golomb::{ReadGolomb, WriteGolomb};
use crate::nal::unescape;
use std::ops::Range;
use std::sync::Arc;

/// The most that is read of a header. With every list and weight, one takes under 1.5 kB.
const LONGEST_HEADER: usize = 2 << 10;
/// Enough for every field up to `redundant_pic_cnt`.
pub const LONGEST_OPENING: usize = 48;
/// More marking operations than 32 fields can call for.
const MOST_OPERATIONS: usize = 70;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    Top,
    Bottom,
    Frame,
}

impl Structure {
    pub const FIELDS: [Self; 2] = [Self::Top, Self::Bottom];

    /// 1 for a bottom field, else 0.
    pub fn parity(self) -> usize {
        usize::from(self == Self::Bottom)
    }

    /// The parities of the fields that it covers.
    pub fn parities(self) -> Range<usize> {
        if self == Self::Frame { 0..2 } else { self.parity()..self.parity() + 1 }
    }

    pub fn is_field(self) -> bool {
        self != Self::Frame
    }
}

/// What all slices of a picture have in common, and the next picture's have not (7.4.1.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PictureIdentity {
    pub frame_num: u32,
    pub structure: Structure,
    pub is_reference: bool,
    pub idr_pic_id: Option<u32>,
    pub order_lsb: u32,
    /// For the picture, and for a frame's bottom field.
    pub order_deltas: [i32; 2],
}

impl PictureIdentity {
    /// Whether it completes the frame that `first` began. After a reset in the first field, `frame_num` is zero.
    pub fn is_second_field_of(&self, first: &Self) -> bool {
        self.structure.is_field()
            && first.structure.is_field()
            && self.structure != first.structure
            && (self.frame_num == first.frame_num || self.frame_num == 0)
            && self.is_reference == first.is_reference
            && self.idr_pic_id.is_none()
    }
}

/// The first fields of a header: enough to tell which picture a slice belongs to.
#[derive(Clone)]
pub struct SliceOpening {
    /// `first_mb_in_slice`, which counts pairs under MBAFF.
    pub first_mb: usize,
    slice_type: u32,
    pub parameters: Arc<Parameters>,
    pub identity: PictureIdentity,
    /// It repeats part of the picture, for decoders that lost it.
    pub is_redundant: bool,
    /// The bit that `slice_type` starts at.
    type_at: usize,
    /// The bits of the identity.
    pub(super) identity_bits: Range<usize>,
}

impl SliceOpening {
    pub fn read(nal_header: u8, bits: &mut BitReader, sets: &mut ParameterSets) -> Result<Self, Unreadable> {
        let first_mb = bits.unsigned() as usize;
        let type_at = bits.position();
        let slice_type = bits.unsigned_up_to(9)? % 5;
        let parameters = sets.get(bits.unsigned_up_to(255)? as usize)?;
        let sps = &parameters.sps;
        let pps = &parameters.pps;
        if sps.planes == Planes::Separate {
            let _plane = bits.read(2);
        }
        let identity_at = bits.position();
        let frame_num = bits.read(sps.frame_num_bits);
        let is_field = if sps.frame_mbs_only { false } else { bits.flag() };
        let structure = if is_field { Structure::FIELDS[bits.read(1) as usize] } else { Structure::Frame };
        let idr_pic_id =
            if NalKind::of(nal_header) == NalKind::IdrSlice { Some(bits.unsigned_up_to(65535)?) } else { None };
        let is_reference = nal_header & 0x60 != 0;
        let mut identity =
            PictureIdentity { frame_num, structure, is_reference, idr_pic_id, order_lsb: 0, order_deltas: [0; 2] };
        match sps.order {
            OrderCoding::Explicit { lsb_bits } => identity.order_lsb = bits.read(lsb_bits),
            OrderCoding::Cyclic { has_deltas: true, .. } => identity.order_deltas[0] = bits.signed(),
            _ => {}
        }
        let has_order =
            matches!(sps.order, OrderCoding::Explicit { .. } | OrderCoding::Cyclic { has_deltas: true, .. });
        if has_order && pps.has_bottom_order && !is_field {
            identity.order_deltas[1] = bits.signed();
        }
        let identity_bits = identity_at..bits.position();
        let is_redundant = if pps.has_redundant_count { bits.unsigned_up_to(127)? > 0 } else { false };
        let halves = is_field || sps.mbaff;
        if first_mb >= sps.geometry.macroblocks() >> u8::from(halves) || bits.overran() {
            return Err(Unreadable::Damaged);
        }
        Ok(Self { first_mb, slice_type, parameters, identity, is_redundant, type_at, identity_bits })
    }
}

/// A step of `ref_pic_list_modification`.
#[derive(Clone, Copy, Debug)]
pub enum Modification {
    /// The difference from the last picture number.
    ShortTerm(i32),
    LongTerm(u32),
}

/// A `memory_management_control_operation`. Distances are in picture numbers, back from the current one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    ForgetShortTerm { distance: u32 },
    ForgetLongTerm { number: u32 },
    MakeLongTerm { distance: u32, index: u32 },
    LimitLongTerm { count: u32 },
    Reset,
    MakeCurrentLongTerm { index: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    pub scale: i16,
    pub offset: i16,
    /// `logWD`.
    pub shift: u8,
}

/// For Y, Cb and Cr.
pub type Weights = [Weight; 3];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deblocking {
    pub is_off: bool,
    pub stays_within_slice: bool,
    pub alpha_offset: i8,
    pub beta_offset: i8,
}

/// The last fields of a header, which only a decoder needs.
#[derive(Default)]
struct Quantising {
    cabac_init_idc: u8,
    qp: u8,
    rewritten: Range<usize>,
    deblocking: Deblocking,
}

impl Quantising {
    fn read(bits: &mut BitReader, pps: &Pps, kind: Kind) -> Result<Self, Unreadable> {
        let cabac_init_idc = if pps.cabac && kind != Kind::I { bits.unsigned_up_to(2)? as u8 } else { 0 };
        let rewritten_at = bits.position();
        let qp = (pps.initial_qp + bits.signed_within(-pps.initial_qp, i32::from(MAX_QP) - pps.initial_qp)?) as u8;
        let rewritten = rewritten_at..bits.position();
        let deblocking = if pps.has_deblocking_control { read_deblocking(bits)? } else { Deblocking::default() };
        Ok(Self { cabac_init_idc, qp, rewritten, deblocking })
    }
}

#[derive(Clone)]
pub struct SliceHeader {
    pub nal_header: u8,
    pub opening: SliceOpening,
    pub kind: Kind,
    pub is_spatial_direct: bool,
    /// The length of each list.
    pub references: [usize; 2],
    pub modifications: [Vec<Modification>; 2],
    pub weighting: Weighting,
    /// For each entry of each list, if they are explicit.
    pub weights: [Vec<Weights>; 2],
    /// None for the sliding window.
    pub operations: Option<Vec<Operation>>,
    pub cabac_init_idc: u8,
    pub qp: u8,
    pub deblocking: Deblocking,
    /// The bit of the unescaped payload that the slice data starts at.
    pub data_at: usize,
    /// The bits of `slice_qp_delta`.
    rewritten: Range<usize>,
    pub(super) modification_bits: Range<usize>,
    pub(super) marking_bits: Range<usize>,
    raw: Vec<u8>,
}

impl SliceHeader {
    pub fn read(nal_header: u8, payload: &[u8], sets: &mut ParameterSets) -> Result<Self, Unreadable> {
        let raw = unescape(&payload[..payload.len().min(LONGEST_HEADER)]);
        let bits = &mut BitReader::new(&raw);
        let opening = SliceOpening::read(nal_header, bits, sets)?;
        let pps = &opening.parameters.pps;
        let identity = opening.identity;
        let is_decoded = opening.parameters.obstacle().is_none();
        let (kind, lists, weighting) = match opening.slice_type {
            3 | 4 if is_decoded => return Err(Unreadable::Unsupported("switching slices")),
            0 | 3 => (Kind::P, 1, pps.p_weighting),
            1 => (Kind::B, 2, pps.b_weighting),
            _ => (Kind::I, 0, Weighting::Default),
        };
        let is_spatial_direct = if kind == Kind::B { bits.flag() } else { false };
        let mut references = [0; 2];
        let overrides = if lists > 0 { bits.flag() } else { false };
        for (count, default) in references.iter_mut().zip(pps.default_references).take(lists) {
            *count = if overrides { 1 + bits.unsigned_up_to(31)? as usize } else { default };
            if *count > 16 << u8::from(identity.structure.is_field()) {
                return Err(Unreadable::Damaged);
            }
        }
        let modifications_at = bits.position();
        let modifications = [read_modifications(bits, references[0])?, read_modifications(bits, references[1])?];
        let modification_bits = modifications_at..bits.position();
        let has_chroma = opening.parameters.sps.planes == Planes::All;
        let weights = if weighting == Weighting::Explicit {
            read_weights(bits, references, has_chroma)?
        } else {
            Default::default()
        };
        let marking_at = bits.position();
        let operations = read_marking(bits, &identity)?;
        let marking_bits = marking_at..bits.position();
        let Quantising { cabac_init_idc, qp, rewritten, deblocking } =
            if is_decoded { Quantising::read(bits, pps, kind)? } else { Quantising::default() };
        if bits.overran() || (identity.idr_pic_id.is_some() && (kind != Kind::I || !identity.is_reference)) {
            return Err(Unreadable::Damaged);
        }
        let data_at = bits.position();
        Ok(Self {
            nal_header,
            opening,
            kind,
            is_spatial_direct,
            references,
            modifications,
            weighting,
            weights,
            operations,
            cabac_init_idc,
            qp,
            deblocking,
            data_at,
            rewritten,
            modification_bits,
            marking_bits,
            raw: raw[..data_at.div_ceil(8)].to_vec(),
        })
    }

    pub fn parameters(&self) -> &Parameters {
        &self.opening.parameters
    }

    /// Whether it has operation 5, after which the picture counts as if it had been an IDR one.
    pub fn resets(&self) -> bool {
        self.operations.iter().flatten().any(|&operation| operation == Operation::Reset)
    }

    /// The same header, but for these two fields.
    pub fn rewrite(&self, first_mb: usize, qp: u8, out: &mut BitWriter) {
        let pps = &self.parameters().pps;
        out.unsigned(first_mb as u32);
        self.copy(self.opening.type_at..self.rewritten.start, out);
        out.signed(i32::from(qp) - pps.initial_qp);
        self.copy(self.rewritten.end..self.data_at, out);
    }

    pub(super) fn copy(&self, bits: Range<usize>, out: &mut BitWriter) {
        bits.for_each(|bit| out.flag(self.raw[bit / 8] << (bit % 8) & 0x80 != 0));
    }
}

fn read_modifications(bits: &mut BitReader, references: usize) -> Result<Vec<Modification>, Unreadable> {
    let mut steps = Vec::new();
    if references == 0 || !bits.flag() {
        return Ok(steps);
    }
    while steps.len() <= references {
        steps.push(match bits.unsigned_up_to(3)? {
            0 => Modification::ShortTerm(-1 - bits.unsigned_up_to(1 << 17)? as i32),
            1 => Modification::ShortTerm(1 + bits.unsigned_up_to(1 << 17)? as i32),
            2 => Modification::LongTerm(bits.unsigned_up_to(31)?),
            _ => return Ok(steps),
        });
    }
    Err(Unreadable::Damaged)
}

fn read_weights(
    bits: &mut BitReader,
    references: [usize; 2],
    has_chroma: bool,
) -> Result<[Vec<Weights>; 2], Unreadable> {
    let luma_shift = bits.unsigned_up_to(7)? as u8;
    let chroma_shift = if has_chroma { bits.unsigned_up_to(7)? as u8 } else { 0 };
    let mut lists: [Vec<Weights>; 2] = Default::default();
    for (list, count) in lists.iter_mut().zip(references) {
        for _ in 0..count {
            let mut weights =
                [luma_shift, chroma_shift, chroma_shift].map(|shift| Weight { scale: 1 << shift, offset: 0, shift });
            let (luma, chroma) = weights.split_at_mut(1);
            for group in [luma, chroma].into_iter().take(1 + usize::from(has_chroma)) {
                if bits.flag() {
                    for weight in group {
                        weight.scale = bits.signed_within(-128, 127)? as i16;
                        weight.offset = bits.signed_within(-128, 127)? as i16;
                    }
                }
            }
            list.push(weights);
        }
    }
    Ok(lists)
}

fn read_marking(bits: &mut BitReader, identity: &PictureIdentity) -> Result<Option<Vec<Operation>>, Unreadable> {
    if !identity.is_reference {
        return Ok(None);
    }
    if identity.idr_pic_id.is_some() {
        let _discards_earlier_output = bits.flag();
        let is_long_term = bits.flag();
        return Ok(is_long_term.then(|| vec![Operation::MakeCurrentLongTerm { index: 0 }]));
    }
    if !bits.flag() {
        return Ok(None);
    }
    let mut operations = Vec::new();
    while operations.len() < MOST_OPERATIONS {
        operations.push(match bits.unsigned_up_to(6)? {
            0 => return Ok(Some(operations)),
            1 => Operation::ForgetShortTerm { distance: 1 + bits.unsigned_up_to(1 << 17)? },
            2 => Operation::ForgetLongTerm { number: bits.unsigned_up_to(31)? },
            3 => {
                Operation::MakeLongTerm { distance: 1 + bits.unsigned_up_to(1 << 17)?, index: bits.unsigned_up_to(15)? }
            }
            4 => Operation::LimitLongTerm { count: bits.unsigned_up_to(16)? },
            5 => Operation::Reset,
            _ => Operation::MakeCurrentLongTerm { index: bits.unsigned_up_to(15)? },
        });
    }
    Err(Unreadable::Damaged)
}

fn read_deblocking(bits: &mut BitReader) -> Result<Deblocking, Unreadable> {
    let disable_idc = bits.unsigned_up_to(2)?;
    let mut deblocking =
        Deblocking { is_off: disable_idc == 1, stays_within_slice: disable_idc == 2, ..Deblocking::default() };
    if !deblocking.is_off {
        deblocking.alpha_offset = 2 * bits.signed_within(-6, 6)? as i8;
        deblocking.beta_offset = 2 * bits.signed_within(-6, 6)? as i8;
    }
    Ok(deblocking)
}
