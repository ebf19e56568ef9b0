//! A CTB's sample adaptive offsets (H.265 7.3.8.3).

use super::bins::Bins;
use crate::hevc::entropy::context::{SAO_MERGE, SAO_TYPE};
use crate::hevc::picture::{Ctb, Picture, Sao, SaoKind, SaoPlane};
use crate::hevc::syntax::SliceHeader;

pub fn read(bins: &mut Bins, picture: &Picture, ctb: &Ctb, slice: &SliceHeader) -> Sao {
    if !slice.sao.any() {
        return Sao::default();
    }
    let sps = picture.sps();
    let merges_left = ctb.around.left && bins.flag(SAO_MERGE);
    let merges_up = !merges_left && ctb.around.above && bins.flag(SAO_MERGE);
    if merges_left || merges_up {
        let other = ctb.address as usize - if merges_left { 1 } else { sps.ctb_columns() };
        return Sao { merges_left, merges_up, ..picture.ctbs[other].sao };
    }
    let mut sao = Sao::default();
    if slice.sao.luma {
        sao.luma = read_plane(bins, 1, sps.greatest_sao_offset());
        sao.luma.first_bands[1] = sao.luma.first_bands[0];
        sao.luma.offsets[1] = sao.luma.offsets[0];
    }
    if slice.sao.chroma {
        sao.chroma = read_plane(bins, 2, sps.greatest_sao_offset());
    }
    sao
}

fn read_plane(bins: &mut Bins, components: usize, greatest_offset: usize) -> SaoPlane {
    let mut plane = SaoPlane::default();
    if !bins.flag(SAO_TYPE) {
        return plane;
    }
    let is_edge = bins.bypass();
    plane.kind = SaoKind::Band;
    for component in 0..components {
        let offsets = &mut plane.offsets[component];
        offsets.fill_with(|| bins.unary(&[], greatest_offset) as i8);
        if is_edge {
            // Peaks only go down.
            offsets[2..].iter_mut().for_each(|offset| *offset = -*offset);
            if component == 0 {
                plane.kind = SaoKind::Edge(bins.bits(2) as u8);
            }
        } else {
            for offset in offsets.iter_mut().filter(|offset| **offset != 0) {
                if bins.bypass() {
                    *offset = -*offset;
                }
            }
            plane.first_bands[component] = bins.bits(5) as u8;
        }
    }
    plane
}
