//! What the first bytes of an HEVC NAL unit say.

use super::syntax::{NalHeader, NalKind, SetOpening};
use crate::nal::Glance;

const RECOVERY_POINT: u8 = 6;

/// `unit` begins with its header.
pub fn glance(unit: &[u8]) -> Glance {
    let Some((header, payload)) = NalHeader::read(unit).zip(unit.get(2..)) else { return Glance::Other };
    match header.kind() {
        _ if header.layer > 0 => Glance::Other,
        NalKind::Slice => {
            let is_first = payload.first().is_some_and(|byte| byte & 0x80 != 0);
            Glance::Slice { is_first, is_key: header.opening().is_some(), is_b: false }
        }
        NalKind::Set(level) => match SetOpening::read(level, payload) {
            Some(opening) => {
                Glance::Set { level, reorder_depth: opening.sequence.and_then(|own| Some(own.pictures?.reorder_depth)) }
            }
            None => Glance::DamagedSet,
        },
        NalKind::Delimiter => Glance::Delimiter,
        NalKind::PrefixSei => Glance::Prefix { is_recovery_point: payload.first() == Some(&RECOVERY_POINT) },
        NalKind::Prefix => Glance::Prefix { is_recovery_point: false },
        NalKind::Filler => Glance::Filler,
        NalKind::End | NalKind::SuffixSei | NalKind::Other => Glance::Other,
    }
}
