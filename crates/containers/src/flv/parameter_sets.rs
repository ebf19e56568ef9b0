//! Keeps the parameter sets that are in force, so that each key picture can carry them.

use super::VideoError;
use super::video::{NalUnit, START_CODE};
use crate::sample::Coding;
use codecs::SetLevel;
use codecs::bits::BitReader;
use codecs::nal::Glance;
use codecs::nal::golomb::ReadGolomb;
use std::collections::BTreeMap;

/// Of the parameter sets, and of the other units that wait for their picture.
pub const MOST_HEADER_BYTES: usize = 64 << 10;

/// Each is a byte stream.
#[derive(Default)]
pub struct ParameterSets {
    /// The VPSs and the SPSs that last came.
    video: Vec<u8>,
    sequence: Vec<u8>,
    /// By id. Encoders use several at a time, and change one without the others.
    picture: BTreeMap<u8, Vec<u8>>,
}

/// It opens a PPS (H.264 7.3.2.2, and H.265 7.3.2.3).
fn picture_set_id(coding: Coding, unit: &[u8]) -> Option<u8> {
    let header_bytes = if coding == Coding::H264 { 1 } else { 2 };
    BitReader::new(unit.get(header_bytes..)?).unsigned().try_into().ok()
}

impl ParameterSets {
    /// Takes note of the sets among these units. Returns whether there were any.
    pub fn keep(&mut self, coding: Coding, units: &[NalUnit]) -> Result<bool, VideoError> {
        let mut new = Self::default();
        for unit in units {
            let Glance::Set { level, .. } = unit.glance else { continue };
            match level {
                SetLevel::Video => unit.write(&mut new.video),
                SetLevel::Sequence => unit.write(&mut new.sequence),
                SetLevel::Picture => {
                    let id = picture_set_id(coding, unit.bytes);
                    new.picture.extend(id.map(|id| (id, [&START_CODE, unit.bytes].concat())));
                }
            }
        }
        if new.bytes().next().is_none() {
            return Ok(false);
        }
        if !new.video.is_empty() {
            self.video = new.video;
        }
        if !new.sequence.is_empty() && new.sequence != self.sequence {
            self.sequence = new.sequence;
            // They were made for the last SPS.
            self.picture.clear();
        }
        self.picture.extend(new.picture);
        if self.bytes().count() > MOST_HEADER_BYTES { Err(VideoError::TooManyHeaders) } else { Ok(true) }
    }

    /// In the order that a decoder needs them.
    pub fn bytes(&self) -> impl Iterator<Item = &u8> {
        self.video.iter().chain(&self.sequence).chain(self.picture.values().flatten())
    }
}
