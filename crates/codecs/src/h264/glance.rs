//! What the first bytes of an H.264 NAL unit say.

use super::syntax::Sps;
use crate::bits::BitReader;
use crate::engine::SetLevel;
use crate::nal::golomb::ReadGolomb;
use crate::nal::{Glance, unescape};

const RECOVERY_POINT: u8 = 6;

/// `unit` begins with its header (table 7-1).
pub fn glance(unit: &[u8]) -> Glance {
    let Some((header, payload)) = unit.split_first() else { return Glance::Other };
    match header & 31 {
        unit_type @ (1 | 2 | 5) => {
            let bits = &mut BitReader::new(&payload[..payload.len().min(8)]);
            let first_macroblock = bits.unsigned();
            let slice_type = bits.unsigned() % 5;
            Glance::Slice {
                is_first: first_macroblock == 0,
                is_key: unit_type == 5 || slice_type == 2,
                is_b: slice_type == 1,
            }
        }
        6 => Glance::Prefix { is_recovery_point: payload.first() == Some(&RECOVERY_POINT) },
        7 => match Sps::read(&unescape(payload)) {
            Ok(sps) => Glance::Set { level: SetLevel::Sequence, reorder_depth: sps.reorder_depth() },
            Err(_) => Glance::DamagedSet,
        },
        8 => Glance::Set { level: SetLevel::Picture, reorder_depth: None },
        9 => Glance::Delimiter,
        12 => Glance::Filler,
        _ => Glance::Other,
    }
}
