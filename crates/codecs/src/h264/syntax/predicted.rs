//! Writes the header of a P slice of our own, which has one picture in its list (H.264 7.3.3).

use super::numbering::{write_identity, write_marking, write_modifications};
use super::parameters::Parameters;
use super::pps::Weighting;
use super::slice::{Deblocking, Modification, Operation, PictureIdentity};
use super::sps::Planes;
use crate::bits::BitWriter;
use crate::nal::golomb::WriteGolomb;

/// `slice_type`, where all of a picture's slices are P slices.
const ALL_P: u32 = 5;

/// Of a reference picture that is not an IDR one. It has the PPS's own QP.
pub struct PredictedHeader<'a> {
    pub first_mb: usize,
    pub parameters: &'a Parameters,
    pub identity: PictureIdentity,
    /// Which picture it predicts from. None is the last in coding order.
    pub reference: Option<Modification>,
    /// None for the sliding window.
    pub operations: Option<&'a [Operation]>,
    pub deblocking: Deblocking,
}

impl PredictedHeader<'_> {
    pub fn write(&self) -> BitWriter {
        let Parameters { sps, pps, .. } = self.parameters;
        let mut bits = BitWriter::default();
        bits.unsigned(self.first_mb as u32);
        bits.unsigned(ALL_P);
        bits.unsigned(pps.id as u32);
        write_identity(&self.identity, self.parameters, &mut bits);
        if pps.has_redundant_count {
            bits.unsigned(0);
        }
        // A list of one entry.
        bits.flag(true);
        bits.unsigned(0);
        let reference = self.reference.filter(|step| !matches!(step, Modification::ShortTerm(0..)));
        write_modifications(reference.as_slice(), &mut bits);
        if pps.p_weighting == Weighting::Explicit {
            // For luma and for chroma, a denominator of one; and then no weight for either.
            let groups = 1 + u32::from(sps.planes == Planes::All);
            (0..groups).for_each(|_| bits.unsigned(0));
            bits.put(0, groups);
        }
        write_marking(self.operations, &mut bits);
        if pps.cabac {
            bits.unsigned(0);
        }
        bits.signed(0);
        if pps.has_deblocking_control {
            write_deblocking(self.deblocking, &mut bits);
        }
        bits
    }
}

fn write_deblocking(deblocking: Deblocking, bits: &mut BitWriter) {
    if deblocking.is_off {
        return bits.unsigned(1);
    }
    bits.unsigned(if deblocking.stays_within_slice { 2 } else { 0 });
    bits.signed((deblocking.alpha_offset / 2).into());
    bits.signed((deblocking.beta_offset / 2).into());
}
