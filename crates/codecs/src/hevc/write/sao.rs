//! A CTB's sample adaptive offsets (H.265 7.3.8.3).

use super::sink::Sink;
use crate::hevc::entropy::context::{SAO_MERGE, SAO_TYPE};
use crate::hevc::picture::{Ctb, Picture, SaoKind, SaoPlane};

pub fn write(sink: &mut impl Sink, picture: &Picture, ctb: &Ctb) {
    let flags = picture.slice_of(ctb).header.sao;
    if !flags.any() {
        return;
    }
    for (may_merge, merges) in [(ctb.around.left, ctb.sao.merges_left), (ctb.around.above, ctb.sao.merges_up)] {
        if may_merge {
            sink.flag(SAO_MERGE, merges);
            if merges {
                return;
            }
        }
    }
    if flags.luma {
        write_plane(sink, &ctb.sao.luma, 1, picture.sps().greatest_sao_offset());
    }
    if flags.chroma {
        write_plane(sink, &ctb.sao.chroma, 2, picture.sps().greatest_sao_offset());
    }
}

pub fn write_plane(sink: &mut impl Sink, plane: &SaoPlane, components: usize, greatest_offset: usize) {
    sink.flag(SAO_TYPE, plane.kind != SaoKind::None);
    if plane.kind == SaoKind::None {
        return;
    }
    sink.bits((plane.kind != SaoKind::Band).into(), 1);
    for (component, offsets) in plane.offsets[..components].iter().enumerate() {
        offsets.iter().for_each(|offset| sink.unary(offset.unsigned_abs().into(), &[], greatest_offset));
        match plane.kind {
            SaoKind::Edge(class) if component == 0 => sink.bits(class.into(), 2),
            SaoKind::Band => {
                offsets.iter().filter(|&&offset| offset != 0).for_each(|&offset| sink.bits((offset < 0).into(), 1));
                sink.bits(plane.first_bands[component].into(), 5);
            }
            _ => {}
        }
    }
}
