//! What outputs need to know of an H.264 frame.

use codecs::{Opening, Outline, nal};

/// Types of NAL unit (H.264 table 7-1).
pub const SPS: u8 = 7;
pub const PPS: u8 = 8;
pub const DELIMITER: u8 = 9;
pub const FILLER: u8 = 12;

pub fn nal_type(header: u8) -> u8 {
    header & 31
}

pub fn is_idr(frame: &Outline) -> bool {
    frame.opening == Some(Opening::Closed)
}

/// The parameter sets of one type that are in force at a frame.
pub fn sets(frame: &Outline, wanted: u8) -> Vec<Vec<u8>> {
    let all = frame.parameters.in_force.bytes();
    nal::units(&all).filter(|unit| nal_type(unit.header) == wanted).map(|unit| all[unit.body].to_vec()).collect()
}
