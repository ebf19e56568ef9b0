//! Makes access units of video tags, as a transport stream has them: with a delimiter, and the parameter sets before each
//! key picture.

use super::parameter_sets::{MOST_HEADER_BYTES, ParameterSets};
use super::video::{NalUnit, Record, START_CODE, UNDELAYED_FRAMES, USUAL_LENGTH_BYTES, VideoPacket, byte_stream};
use super::{CODED_FRAMES, SEQUENCE_HEADER, VideoError};
use crate::sample::Coding;
use codecs::nal::Glance;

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
    sets: ParameterSets,
    /// Some have come in a tag with no slice, since the last picture.
    has_new_sets: bool,
    /// The other units of such tags, as a byte stream.
    waiting: Vec<u8>,
}

impl AccessUnits {
    pub fn new(coding: Coding) -> Self {
        Self {
            coding,
            length_bytes: USUAL_LENGTH_BYTES,
            sets: ParameterSets::default(),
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

    fn read_sequence_header(&mut self, payload: &[u8]) -> Result<(), VideoError> {
        if payload.len() > MOST_HEADER_BYTES {
            return Err(VideoError::TooManyHeaders);
        }
        let record = Record::read(self.coding, payload).ok_or(VideoError::SequenceHeader)?;
        self.length_bytes = record.length_bytes;
        self.has_new_sets |= self.sets.keep(self.coding, &NalUnit::all(self.coding, &record.units)?)?;
        Ok(())
    }

    /// Keeps what a tag with no slice has for the next picture.
    fn hold(&mut self, units: &[NalUnit]) -> Result<(), VideoError> {
        self.has_new_sets |= self.sets.keep(self.coding, units)?;
        for unit in units.iter().filter(|unit| matches!(unit.glance, Glance::Prefix { .. })) {
            unit.write(&mut self.waiting);
        }
        if self.waiting.len() > MOST_HEADER_BYTES { Err(VideoError::TooManyHeaders) } else { Ok(()) }
    }

    fn read_frame(&mut self, packet: &VideoPacket) -> Result<Option<AccessUnit>, VideoError> {
        let stream = byte_stream(packet.payload, self.length_bytes);
        let mut units = NalUnit::all(self.coding, &stream)?;
        units.retain(|unit| unit.glance != Glance::Delimiter);
        let header_count = units.iter().take_while(|unit| !matches!(unit.glance, Glance::Slice { .. })).count();
        let (headers, picture) = units.split_at(header_count);
        let Some(Glance::Slice { is_first, is_key: is_intra, .. }) = picture.first().map(|unit| unit.glance) else {
            self.hold(headers)?;
            return Ok(None);
        };
        let is_key = is_first && is_intra;
        let mut bytes = Vec::new();
        if is_first {
            // A transport stream wants a delimiter first (H.222.0 2.14.1 and 2.17.1).
            let delimiter: &[u8] = if self.coding == Coding::H264 { &[0x09, 0xF0] } else { &[0x46, 0x01, 0x50] };
            bytes.extend(START_CODE.iter().chain(delimiter));
        }
        self.sets.keep(self.coding, headers)?;
        let repeats_sets = is_first && (is_key || packet.is_key || self.has_new_sets);
        if repeats_sets {
            self.has_new_sets = false;
            bytes.extend(self.sets.bytes());
        }
        bytes.append(&mut self.waiting);
        bytes.reserve(stream.len());
        let is_written = |unit: &NalUnit| repeats_sets && matches!(unit.glance, Glance::Set { .. });
        for unit in headers.iter().filter(|unit| !is_written(unit)).chain(picture) {
            unit.write(&mut bytes);
        }
        // A second field may have sets of its own, which must not come before the first.
        self.sets.keep(self.coding, picture)?;
        let delay_milliseconds = packet.delay_milliseconds;
        Ok(Some(AccessUnit { bytes, delay_milliseconds, is_key, continues: !is_first }))
    }
}
