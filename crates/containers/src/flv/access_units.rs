//! Makes access units of video tags, as a transport stream has them: with a delimiter, and the parameter sets before each
//! key picture.

use super::video::{Record, START_CODE, UNDELAYED_FRAMES, USUAL_LENGTH_BYTES, VideoPacket, byte_stream};
use super::{CODED_FRAMES, SEQUENCE_HEADER, VideoError};
use crate::sample::Coding;
use codecs::nal::{self, Glance};
use codecs::{SetLevel, h264, hevc};
use std::collections::BTreeMap;

/// Of the parameter sets, and of the other units that wait for their picture.
pub const MOST_HEADER_BYTES: usize = 64 << 10;

pub struct AccessUnit {
    pub bytes: Vec<u8>,
    /// From its decoding to its showing.
    pub delay_milliseconds: i32,
    pub is_key: bool,
    /// It is the rest of the one before.
    pub continues: bool,
}

/// Reads the tags of one codec.
pub struct AccessUnits {
    pub coding: Coding,
    length_bytes: usize,
    /// The latest parameter sets of each level, as a byte stream.
    sets: BTreeMap<SetLevel, Vec<u8>>,
    /// They have come since the last picture.
    has_new_sets: bool,
    /// Units that came in a tag with no slice.
    waiting: Vec<u8>,
}

impl AccessUnits {
    pub fn new(coding: Coding) -> Self {
        Self {
            coding,
            length_bytes: USUAL_LENGTH_BYTES,
            sets: BTreeMap::new(),
            has_new_sets: false,
            waiting: Vec::new(),
        }
    }

    pub fn push(&mut self, packet: &VideoPacket) -> Result<Option<AccessUnit>, VideoError> {
        match packet.packet_type {
            // An encoder that has no parameter sets yet may send an empty one.
            SEQUENCE_HEADER if !packet.payload.is_empty() => self.read_sequence_header(packet.payload).map(|()| None),
            CODED_FRAMES | UNDELAYED_FRAMES => self.read_frame(packet),
            _ => Ok(None),
        }
    }

    fn glance(&self, unit: &[u8]) -> Glance {
        if self.coding == Coding::H264 { h264::glance(unit) } else { hevc::glance(unit) }
    }

    fn units<'a>(&self, bytes: &'a [u8]) -> impl Iterator<Item = (Glance, &'a [u8])> {
        nal::units(bytes).map(|unit| &bytes[unit.body]).map(|unit| (self.glance(unit), unit))
    }

    /// The sets among these units take the place of the earlier ones of their levels.
    fn keep_sets(&mut self, bytes: &[u8]) -> Result<(), VideoError> {
        let mut new = BTreeMap::<SetLevel, Vec<u8>>::new();
        for (glance, unit) in self.units(bytes) {
            if let Glance::Set { level, .. } = glance {
                new.entry(level).or_default().extend(START_CODE.iter().chain(unit));
            }
        }
        self.sets.extend(new);
        let is_small = self.sets.values().map(Vec::len).sum::<usize>() <= MOST_HEADER_BYTES;
        is_small.then_some(()).ok_or(VideoError::TooManyHeaders)
    }

    fn read_sequence_header(&mut self, payload: &[u8]) -> Result<(), VideoError> {
        if payload.len() > MOST_HEADER_BYTES {
            return Err(VideoError::TooManyHeaders);
        }
        let record = Record::read(self.coding, payload).ok_or(VideoError::SequenceHeader)?;
        self.length_bytes = record.length_bytes;
        self.has_new_sets = true;
        self.keep_sets(&record.units)
    }

    fn read_frame(&mut self, packet: &VideoPacket) -> Result<Option<AccessUnit>, VideoError> {
        let mut own = std::mem::take(&mut self.waiting);
        let waited_bytes = own.len();
        own.extend(byte_stream(packet.payload, self.length_bytes));
        let first_slice = self.units(&own[waited_bytes..]).find_map(|(glance, _)| match glance {
            Glance::Slice { is_first, is_key, .. } => Some((is_first, is_key)),
            _ => None,
        });
        let Some((is_first, is_intra)) = first_slice else {
            let is_for_next = |glance| matches!(glance, Glance::Set { .. } | Glance::Prefix { .. });
            let units = self.units(&own).filter(|&(glance, _)| is_for_next(glance));
            self.waiting = units.flat_map(|(_, unit)| START_CODE.iter().chain(unit)).copied().collect();
            return if self.waiting.len() > MOST_HEADER_BYTES { Err(VideoError::TooManyHeaders) } else { Ok(None) };
        };
        let is_key = is_first && is_intra;
        let mut bytes = Vec::with_capacity(own.len());
        if is_first {
            // A transport stream wants a delimiter first (H.222.0 2.14.1 and 2.17.1).
            let delimiter: &[u8] = if self.coding == Coding::H264 { &[0x09, 0xF0] } else { &[0x46, 0x01, 0x50] };
            bytes.extend(START_CODE.iter().chain(delimiter));
        }
        let repeats_sets = is_first && (is_key || packet.is_key || self.has_new_sets);
        if repeats_sets {
            self.has_new_sets = false;
            self.keep_sets(&own)?;
            self.sets.values().for_each(|sets| bytes.extend_from_slice(sets));
        }
        for (glance, unit) in self.units(&own) {
            if glance != Glance::Delimiter && !(repeats_sets && matches!(glance, Glance::Set { .. })) {
                bytes.extend(START_CODE);
                bytes.extend_from_slice(unit);
            }
        }
        let delay_milliseconds = packet.delay_milliseconds;
        Ok(Some(AccessUnit { bytes, delay_milliseconds, is_key, continues: !is_first }))
    }
}
