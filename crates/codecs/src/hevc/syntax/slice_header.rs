//! Reads the header of a slice segment (H.265 7.3.6.1). A slice is one independent segment, whose header has all the
//! slice's values, and any dependent ones after it.

use super::bit_string::BitString;
use super::nal_header::NalHeader;
use super::parameter_sets::{ParameterSets, Parameters};
use super::pps::{Deblocking, Pps, read_chroma_qp_offsets, read_list_length};
use super::reference_sets::{LongTermReference, MOST_REFERENCES, ShortTermSet, read_index};
use super::weights::WeightTable;
use crate::bits::BitReader;
use crate::engine::{Kind, Unreadable};
use crate::nal::golomb::ReadGolomb;
use std::sync::Arc;

pub const MOST_MERGE_CANDIDATES: u32 = 5;

#[derive(Clone)]
pub struct SegmentHeader {
    pub nal: NalHeader,
    pub drops_prior_pictures: bool,
    /// Of its first CTB, in raster order.
    pub address: usize,
    pub is_dependent: bool,
    pub slice: Arc<SliceHeader>,
    pub entry_points: u32,
    /// The byte of its unescaped payload at which its data begin.
    pub data_at: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SaoFlags {
    pub luma: bool,
    pub chroma: bool,
}

impl SaoFlags {
    pub fn any(self) -> bool {
        self.luma || self.chroma
    }
}

#[derive(Clone)]
pub struct SliceHeader {
    pub parameters: Arc<Parameters>,
    pub picture: PictureFields,
    pub sao: SaoFlags,
    pub prediction: PredictionFields,
    pub qp: i32,
    pub filters: FilterFields,
    pub filters_across_slices: bool,
}

/// From the extra bits to `slice_temporal_mvp_enabled_flag`. All but the kind are the same throughout a picture.
#[derive(Clone)]
pub struct PictureFields {
    pub kind: Kind,
    pub is_output: bool,
    pub order_lsb: u32,
    /// The bit of the unescaped payload at which that stands. An IDR picture has none.
    pub order_lsb_at: Option<usize>,
    pub short_term: ShortTermSet,
    pub long_term: Vec<LongTermReference>,
    pub has_temporal_prediction: bool,
    pub(super) coded: BitString,
}

/// From `num_ref_idx_active_override_flag` to `five_minus_max_num_merge_cand`. An I slice has none.
#[derive(Clone, Default)]
pub struct PredictionFields {
    pub list_lengths: [usize; 2],
    /// `list_entry_l0` and `list_entry_l1`, or empty.
    pub list_entries: [Vec<usize>; 2],
    pub has_no_second_difference: bool,
    pub swaps_cabac_tables: bool,
    /// The list and the index of the collocated picture.
    pub collocated_list: usize,
    pub collocated_index: usize,
    pub weights: Option<WeightTable>,
    pub merge_candidates: usize,
    pub(super) coded: BitString,
}

/// From `slice_cb_qp_offset` to the offsets of deblocking.
#[derive(Clone)]
pub struct FilterFields {
    /// With the PPS's added.
    pub chroma_qp_offsets: [i32; 2],
    pub deblocking: Deblocking,
    pub(super) coded: BitString,
}

impl SegmentHeader {
    /// `raw` is the unescaped payload, and `last` the slice that a dependent segment would go on with.
    pub fn read(
        nal: NalHeader,
        raw: &[u8],
        sets: &mut ParameterSets,
        last: Option<&Arc<SliceHeader>>,
    ) -> Result<Self, Unreadable> {
        Self::read_with(nal, raw, |id| sets.activate(id), last)
    }

    pub fn read_with(
        nal: NalHeader,
        raw: &[u8],
        parameters_of: impl FnOnce(usize) -> Result<Arc<Parameters>, Unreadable>,
        last: Option<&Arc<SliceHeader>>,
    ) -> Result<Self, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let is_first = bits.flag();
        let drops_prior_pictures = nal.is_irap() && bits.flag();
        let parameters = parameters_of(bits.unsigned_up_to(63)? as usize)?;
        let ctbs = parameters.sps.ctbs();
        let is_dependent = !is_first && parameters.pps.has_dependent_segments && bits.flag();
        let address = if is_first { 0 } else { read_index(bits, ctbs) };
        if address >= ctbs || (address == 0) != is_first || nal.sub_layer == 0 {
            return Err(Unreadable::Damaged);
        }
        let slice = match last {
            _ if !is_dependent => Arc::new(SliceHeader::read(nal, bits, parameters.clone())?),
            Some(last) if Arc::ptr_eq(&last.parameters, &parameters) => last.clone(),
            _ => return Err(Unreadable::Damaged),
        };
        let entry_points = skip_entry_points(bits, &parameters.pps, ctbs)?;
        if parameters.pps.has_header_extension {
            for _ in 0..bits.unsigned_up_to(256)? {
                bits.read(8);
            }
        }
        let has_alignment_bit = bits.flag();
        if !has_alignment_bit || bits.overran() {
            return Err(Unreadable::Damaged);
        }
        let data_at = bits.position().div_ceil(8);
        Ok(Self { nal, drops_prior_pictures, address, is_dependent, slice, entry_points, data_at })
    }
}

/// Returns their number. One thread needs none of them, since each substream begins where the last one ends.
fn skip_entry_points(bits: &mut BitReader, pps: &Pps, ctbs: usize) -> Result<u32, Unreadable> {
    let count = if pps.has_tiles || pps.has_wavefronts { bits.unsigned_up_to(ctbs as u32)? } else { 0 };
    if count > 0 {
        let offset_bits = 1 + bits.unsigned_up_to(31)?;
        for _ in 0..count {
            bits.read(offset_bits);
        }
    }
    Ok(count)
}

impl SliceHeader {
    fn read(nal: NalHeader, bits: &mut BitReader, parameters: Arc<Parameters>) -> Result<Self, Unreadable> {
        let Parameters { sps, pps, .. } = &*parameters;
        let picture = PictureFields::read(nal, bits, &parameters)?;
        let mut sao = SaoFlags::default();
        if sps.has_sao {
            sao.luma = bits.flag();
            sao.chroma = bits.flag();
        }
        let prediction = match picture.kind {
            Kind::I => PredictionFields::default(),
            Kind::P | Kind::B => PredictionFields::read(bits, &picture, pps)?,
        };
        let qp = pps.initial_qp + bits.signed_within(-sps.qp_offset() - pps.initial_qp, 51 - pps.initial_qp)?;
        let filters = FilterFields::read(bits, pps)?;
        let is_filtered = sao.any() || !filters.deblocking.is_disabled;
        let filters_across_slices = pps.filters_across_slices && (!is_filtered || bits.flag());
        Ok(Self { parameters, picture, sao, prediction, qp, filters, filters_across_slices })
    }

    #[inline(always)]
    pub fn kind(&self) -> Kind {
        self.picture.kind
    }
}

impl PictureFields {
    fn read(nal: NalHeader, bits: &mut BitReader, parameters: &Parameters) -> Result<Self, Unreadable> {
        let Parameters { sps, pps, .. } = parameters;
        let start = *bits;
        bits.read(pps.extra_header_bits);
        let kind = [Kind::B, Kind::P, Kind::I][bits.unsigned_up_to(2)? as usize];
        let is_output = !pps.has_output_flag || bits.flag();
        let mut fields = Self {
            kind,
            is_output,
            order_lsb: 0,
            order_lsb_at: None,
            short_term: ShortTermSet::default(),
            long_term: Vec::new(),
            has_temporal_prediction: false,
            coded: BitString::default(),
        };
        if !nal.is_idr() {
            fields.order_lsb_at = Some(bits.position());
            fields.order_lsb = bits.read(sps.order_bits);
            fields.short_term = ShortTermSet::read_in_slice(bits, &sps.short_term_sets)?;
            if let Some(candidates) = &sps.long_term_candidates {
                fields.long_term = LongTermReference::read_all(bits, candidates, sps.order_bits)?;
            }
            fields.has_temporal_prediction = sps.has_temporal_prediction && bits.flag();
        }
        fields.coded = BitString::between(start, bits.position());
        let is_sound = fields.short_term.0.len() + fields.long_term.len() <= MOST_REFERENCES
            && (kind == Kind::I || (!nal.is_irap() && fields.used_references() > 0));
        if is_sound { Ok(fields) } else { Err(Unreadable::Damaged) }
    }

    /// `NumPicTotalCurr`.
    pub fn used_references(&self) -> usize {
        let short_term = self.short_term.0.iter().filter(|reference| reference.is_used);
        short_term.count() + self.long_term.iter().filter(|reference| reference.is_used).count()
    }

    /// Whether two slices can be of one picture.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.order_lsb == other.order_lsb && self.short_term == other.short_term && self.long_term == other.long_term
    }
}

impl PredictionFields {
    fn read(bits: &mut BitReader, picture: &PictureFields, pps: &Pps) -> Result<Self, Unreadable> {
        let start = *bits;
        let is_b = picture.kind == Kind::B;
        let lists = if is_b { 2 } else { 1 };
        let mut fields = Self::default();
        let overrides_lengths = bits.flag();
        for list in 0..lists {
            let length = if overrides_lengths { read_list_length(bits)? } else { pps.list_lengths[list] };
            fields.list_lengths[list] = length as usize;
        }
        let references = picture.used_references();
        for list in (0..lists).filter(|_| pps.has_list_modification && references > 1) {
            if bits.flag() {
                let entries = (0..fields.list_lengths[list]).map(|_| read_index(bits, references));
                fields.list_entries[list] = entries.collect();
            }
        }
        if fields.list_entries.iter().flatten().any(|&entry| entry >= references) {
            return Err(Unreadable::Damaged);
        }
        fields.has_no_second_difference = is_b && bits.flag();
        fields.swaps_cabac_tables = pps.has_cabac_init_flag && bits.flag();
        if picture.has_temporal_prediction {
            let is_of_first_list = !is_b || bits.flag();
            fields.collocated_list = usize::from(!is_of_first_list);
            let length = fields.list_lengths[fields.collocated_list];
            if length > 1 {
                fields.collocated_index = bits.unsigned_up_to(length as u32 - 1)? as usize;
            }
        }
        if if is_b { pps.weighs_b } else { pps.weighs_p } {
            fields.weights = Some(WeightTable::read(bits, fields.list_lengths)?);
        }
        fields.merge_candidates = (MOST_MERGE_CANDIDATES - bits.unsigned_up_to(MOST_MERGE_CANDIDATES - 1)?) as usize;
        fields.coded = BitString::between(start, bits.position());
        Ok(fields)
    }
}

impl FilterFields {
    fn read(bits: &mut BitReader, pps: &Pps) -> Result<Self, Unreadable> {
        let start = *bits;
        let own_offsets = if pps.has_slice_chroma_offsets { read_chroma_qp_offsets(bits)? } else { [0; 2] };
        let overrides = pps.may_override_deblocking && bits.flag();
        let deblocking = if overrides { Deblocking::read(bits)? } else { pps.deblocking };
        Ok(Self {
            chroma_qp_offsets: [0, 1].map(|component| pps.chroma_qp_offsets[component] + own_offsets[component]),
            deblocking,
            coded: BitString::between(start, bits.position()),
        })
    }
}
