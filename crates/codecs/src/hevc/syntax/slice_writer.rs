//! Writes slice segments (H.265 7.3.6.1), and makes the headers of slices that no source has.

use super::nal_header::NalHeader;
use super::parameter_sets::Parameters;
use super::reference_sets::{ShortTermReference, ShortTermSet, index_bits};
use super::slice_header::{MOST_MERGE_CANDIDATES, SegmentHeader, SliceHeader};
use crate::bits::BitWriter;
use crate::engine::Unreadable;
use crate::nal::escape;
use crate::nal::golomb::WriteGolomb;
use std::sync::Arc;

/// What a segment's header says before the slice's values.
#[derive(Clone, Copy)]
pub struct SegmentStart {
    pub nal: NalHeader,
    pub drops_prior_pictures: bool,
    pub address: usize,
    pub is_dependent: bool,
}

impl SegmentStart {
    fn write(self, parameters: &Parameters, bits: &mut BitWriter) {
        bits.flag(self.address == 0);
        if self.nal.is_irap() {
            bits.flag(self.drops_prior_pictures);
        }
        bits.unsigned(parameters.pps.id);
        if self.address > 0 {
            if parameters.pps.has_dependent_segments {
                bits.flag(self.is_dependent);
            }
            bits.put(self.address as u32, index_bits(parameters.sps.ctbs()));
        }
    }
}

/// A segment's NAL unit, from its header on. Each of `substreams` is the unescaped data of a tile or a wavefront's row.
pub fn write_segment(start: SegmentStart, slice: &SliceHeader, substreams: &[Vec<u8>]) -> Vec<u8> {
    let Parameters { sps, pps, .. } = &*slice.parameters;
    let mut bits = BitWriter::default();
    start.write(&slice.parameters, &mut bits);
    if !start.is_dependent {
        slice.picture.coded.write(&mut bits);
        if sps.has_sao {
            bits.flag(slice.sao.luma);
            bits.flag(slice.sao.chroma);
        }
        slice.prediction.coded.write(&mut bits);
        bits.signed(slice.qp - pps.initial_qp);
        slice.filters.coded.write(&mut bits);
        if pps.filters_across_slices && (slice.sao.any() || !slice.filters.deblocking.is_disabled) {
            bits.flag(slice.filters_across_slices);
        }
    }
    // Entry points count emulation prevention bytes. The header and each substream end with a byte that is not zero, so
    // each can be escaped alone.
    let mut data = Vec::new();
    let mut lengths = Vec::new();
    for substream in substreams {
        let before = data.len();
        escape(substream, &mut data);
        lengths.push((data.len() - before) as u32);
    }
    lengths.pop();
    write_ending(&slice.parameters, &lengths, &mut bits);
    let mut unit = start.nal.bytes().to_vec();
    escape(&bits.finish(), &mut unit);
    unit.extend_from_slice(&data);
    unit
}

/// From the entry points on. `lengths` are those of all substreams but the last.
fn write_ending(parameters: &Parameters, lengths: &[u32], bits: &mut BitWriter) {
    if parameters.pps.has_tiles || parameters.pps.has_wavefronts {
        bits.unsigned(lengths.len() as u32);
    }
    if let Some(&longest) = lengths.iter().max() {
        let offset_bits = index_bits(longest as usize).max(1);
        bits.unsigned(offset_bits - 1);
        lengths.iter().for_each(|length| bits.put(length - 1, offset_bits));
    }
    if parameters.pps.has_header_extension {
        bits.unsigned(0);
    }
    bits.flag(true);
}

/// An I slice, or a P slice that predicts from the nearest earlier picture that its set has in use.
pub struct NewSlice {
    pub start: SegmentStart,
    pub parameters: Arc<Parameters>,
    pub order_lsb: u32,
    pub references: Vec<ShortTermReference>,
    pub has_temporal_prediction: bool,
}

impl NewSlice {
    /// Writes it, and reads it back as a source's would be.
    pub fn header(self) -> Result<SegmentHeader, Unreadable> {
        const P_SLICE: u32 = 1;
        const I_SLICE: u32 = 2;
        let Parameters { sps, pps, .. } = &*self.parameters;
        let is_predicted = self.references.iter().any(|reference| reference.is_used);
        let mut bits = BitWriter::default();
        self.start.write(&self.parameters, &mut bits);
        (0..pps.extra_header_bits).for_each(|_| bits.flag(false));
        bits.unsigned(if is_predicted { P_SLICE } else { I_SLICE });
        if pps.has_output_flag {
            bits.flag(true);
        }
        if !self.start.nal.is_idr() {
            bits.put(self.order_lsb % (1 << sps.order_bits), sps.order_bits);
            ShortTermSet::new(self.references).write_in_slice(sps.short_term_sets.len(), &mut bits);
            if let Some(candidates) = &sps.long_term_candidates {
                if !candidates.is_empty() {
                    bits.unsigned(0);
                }
                bits.unsigned(0);
            }
            if sps.has_temporal_prediction {
                bits.flag(self.has_temporal_prediction);
            }
        }
        if sps.has_sao {
            bits.put(0, 2);
        }
        if is_predicted {
            write_prediction_from_one(&self.parameters, &mut bits);
        }
        bits.signed(0);
        if pps.has_slice_chroma_offsets {
            bits.signed(0);
            bits.signed(0);
        }
        if pps.may_override_deblocking {
            bits.flag(false);
        }
        if pps.filters_across_slices && !pps.deblocking.is_disabled {
            bits.flag(true);
        }
        write_ending(&self.parameters, &[], &mut bits);
        SegmentHeader::read_with(self.start.nal, &bits.finish(), |_| Ok(self.parameters.clone()), None)
    }
}

fn write_prediction_from_one(parameters: &Parameters, bits: &mut BitWriter) {
    const MERGE_CANDIDATES: u32 = 3;
    let pps = &parameters.pps;
    let overrides_length = pps.list_lengths[0] != 1;
    bits.flag(overrides_length);
    if overrides_length {
        bits.unsigned(0);
    }
    if pps.has_cabac_init_flag {
        bits.flag(false);
    }
    if pps.weighs_p {
        // Both denominators are 1, and neither luma nor chroma has a weight.
        bits.unsigned(0);
        bits.signed(0);
        bits.put(0, 2);
    }
    bits.unsigned(MOST_MERGE_CANDIDATES - MERGE_CANDIDATES);
}
