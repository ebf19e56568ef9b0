//! Gathers a camera's NAL units into access units that a transport stream can carry. No I/O.
//!
//! They are told apart by their content, since marker bits and timestamps are often wrong. Marker bits that have proved
//! right are then believed, which spares the wait for the next picture.

use super::depacketiser::{Depacketiser, split};
use super::sdp::Media;
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use codecs::nal::{Glance, Nal};
use codecs::{SetLevel, h264, hevc, nal};
use containers::Coding;
use rtp_types::RtpPacket;

const LARGEST: usize = 16 << 20;
/// Of the parameter sets in an SDP.
const MOST_DESCRIBED: usize = 32;
const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// Marker bits are believed once they have been right for so many pictures in a row.
const PROOF: u32 = 8;
const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_allow_trailing_bits(true)
    .with_decode_padding_mode(DecodePaddingMode::Indifferent);
const BASE64: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::STANDARD, LENIENT);

#[derive(Debug, thiserror::Error)]
#[error("an access unit is past the limit of {} MiB", LARGEST >> 20)]
pub struct AccessUnitTooLarge;

/// With no slice, it is the rest of the one before.
#[derive(Default)]
pub struct AccessUnit {
    pub bytes: Vec<u8>,
    /// The RTP timestamp of its first slice.
    pub stamp: Option<u32>,
    pub is_key: bool,
    pub is_b: bool,
    has_recovery_point: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Markers {
    /// They have been right for so many pictures.
    Proving(u32),
    Wrong,
}

struct ParameterSet {
    level: SetLevel,
    bytes: Vec<u8>,
}

pub struct AccessUnits {
    pub coding: Coding,
    depacketiser: Depacketiser,
    /// The timestamp of the last packet that began a unit.
    stamp: u32,
    /// The SDP's parameter sets, of the levels that the stream itself has not brought.
    described: Vec<ParameterSet>,
    /// What the latest SPS says.
    pub reorder_depth: Option<u32>,
    unit: AccessUnit,
    markers: Markers,
    /// Whether the last slice's packet was marked, and whether its access unit has gone for that.
    is_marked: bool,
    has_gone: bool,
    has_loss: bool,
    /// Some access unit has gone before its last NAL unit came.
    has_sent_rest: bool,
}

impl AccessUnits {
    /// Of the SDP's parameter sets it takes those that are in this coding, under either coding's names.
    pub fn new(coding: Coding, media: &Media) -> Self {
        let names = ["sprop-vps", "sprop-sps", "sprop-pps", "sprop-parameter-sets"];
        let mut units = Vec::new();
        for text in names.iter().filter_map(|name| media.parameter(name)).flat_map(|list| list.split(',')) {
            split(&BASE64.decode(text.trim()).unwrap_or_default(), &mut units);
        }
        let mut all = Self {
            coding,
            depacketiser: Depacketiser::new(coding),
            stamp: 0,
            described: Vec::new(),
            reorder_depth: None,
            unit: AccessUnit::default(),
            markers: Markers::Proving(0),
            is_marked: false,
            has_gone: false,
            has_loss: false,
            has_sent_rest: false,
        };
        for unit in units.into_iter().take(MOST_DESCRIBED) {
            if let Glance::Set { level, reorder_depth } = all.glance(&unit) {
                all.reorder_depth = reorder_depth.or(all.reorder_depth);
                all.described.push(ParameterSet { level, bytes: unit });
            }
        }
        all
    }

    /// Whether nothing has ever followed an access unit that was given out, and its marker bits are right.
    pub fn are_whole(&self) -> bool {
        self.markers == Markers::Proving(PROOF) && !self.has_sent_rest
    }

    fn glance(&self, unit: &[u8]) -> Glance {
        if self.coding == Coding::H264 { h264::glance(unit) } else { hevc::glance(unit) }
    }

    pub fn push(
        &mut self,
        packet: &RtpPacket,
        follows_loss: bool,
        out: &mut Vec<AccessUnit>,
    ) -> Result<(), AccessUnitTooLarge> {
        let mut units = Vec::new();
        let continues = self.depacketiser.continues(packet.payload());
        if follows_loss || !continues {
            self.depacketiser.close(&mut units);
            units.drain(..).for_each(|unit| self.push_unit(&unit, out));
        }
        self.has_loss |= follows_loss;
        if !continues {
            self.stamp = packet.timestamp();
        }
        self.depacketiser.push(packet.payload(), &mut units);
        units.iter().for_each(|unit| self.push_unit(unit, out));
        if self.unit.bytes.len() + self.depacketiser.held_bytes() > LARGEST {
            return Err(AccessUnitTooLarge);
        }
        if packet.marker_bit() && !units.is_empty() && self.unit.stamp.is_some() {
            self.is_marked = true;
            if self.markers == Markers::Proving(PROOF) {
                self.finish(out);
                self.has_gone = true;
            }
        }
        Ok(())
    }

    fn push_unit(&mut self, unit: &[u8], out: &mut Vec<AccessUnit>) {
        let glance = self.glance(unit);
        let is_slice = matches!(glance, Glance::Slice { .. });
        // Where the first slice of a picture was lost, only its time shows that it is another.
        let is_later = is_slice && self.has_loss && self.unit.stamp.is_none_or(|own| own != self.stamp);
        if glance.opens_access_unit() || is_later {
            if self.unit.stamp.is_some() {
                self.judge_marker(true);
                self.finish(out);
            }
            self.has_gone = false;
        } else if is_slice && (self.is_marked || self.has_gone) {
            self.judge_marker(false);
        }
        if self.has_gone {
            self.has_sent_rest = true;
            return out.push(AccessUnit { bytes: [&START_CODE, unit].concat(), ..AccessUnit::default() });
        }
        match glance {
            Glance::Delimiter => return,
            Glance::Set { level, reorder_depth } => {
                self.described.retain(|set| set.level != level);
                if level == SetLevel::Sequence {
                    self.reorder_depth = reorder_depth;
                }
            }
            Glance::Prefix { is_recovery_point } => self.unit.has_recovery_point |= is_recovery_point,
            Glance::Slice { is_key, is_b, .. } => {
                self.has_loss = false;
                self.unit.is_b |= is_b;
                self.unit.is_key = is_key && (self.unit.is_key || self.unit.stamp.is_none());
                self.unit.stamp.get_or_insert(self.stamp);
            }
            Glance::DamagedSet | Glance::Filler | Glance::Other => {}
        }
        self.unit.bytes.extend(START_CODE);
        self.unit.bytes.extend_from_slice(unit);
    }

    fn judge_marker(&mut self, has_ended: bool) {
        self.markers = match self.markers {
            Markers::Proving(count) if has_ended && self.is_marked => Markers::Proving((count + 1).min(PROOF)),
            Markers::Proving(count) if has_ended => Markers::Proving(count),
            _ => Markers::Wrong,
        };
        self.is_marked = false;
    }

    fn finish(&mut self, out: &mut Vec<AccessUnit>) {
        let mut unit = std::mem::take(&mut self.unit);
        // A transport stream wants a delimiter first (H.222.0 2.14.1 and 2.17.1).
        let delimiter: &[u8] = if self.coding == Coding::H264 { &[0x09, 0xF0] } else { &[0x46, 0x01, 0x50] };
        if unit.is_key || unit.has_recovery_point {
            self.add_described_sets(&mut unit.bytes);
        }
        unit.bytes.splice(..0, START_CODE.iter().chain(delimiter).copied());
        self.is_marked = false;
        out.push(unit);
    }

    /// Each goes before the first unit that may need it.
    fn add_described_sets(&self, bytes: &mut Vec<u8>) {
        for ParameterSet { level, bytes: set } in &self.described {
            let needs_it = |unit: &Nal| !matches!(self.glance(&bytes[unit.body.clone()]), Glance::Set { level: own, .. } if own <= *level);
            let at = nal::units(bytes).find(needs_it).map_or(0, |unit| unit.start);
            bytes.splice(at..at, START_CODE.iter().chain(set).copied());
        }
    }
}
