//! The messages of supplemental enhancement information (H.265 annex D) that the engine reads or takes out.

use super::nal_header::{NalHeader, NalKind};
use crate::bits::BitReader;
use crate::engine::{Opening, Transfer, UserData};
use crate::nal::golomb::ReadGolomb;
use crate::nal::sei::{ATSC_PREFIX, FILLER, RECOVERY_POINT, REGISTERED_USER_DATA, messages};
use crate::nal::{self, Edit, Nal};

const PICTURE_HASH: usize = 132;
const ALTERNATIVE_TRANSFER: usize = 147;
const TRAILING_BITS: u8 = 0x80;

/// The unescaped payload, if the unit is SEI of the base layer.
fn payload(unit: &[u8]) -> Option<Vec<u8>> {
    let header = NalHeader::read(unit).filter(|header| header.layer == 0)?;
    matches!(header.kind(), NalKind::PrefixSei | NalKind::SuffixSei)
        .then(|| nal::unescape(&unit[NalHeader::BYTES..]).into_owned())
}

/// D.2.8. Its count is of picture order, which comes near enough to frames.
pub fn recovery_point(unit: &[u8]) -> Option<Opening> {
    let raw = payload(unit)?;
    let message = messages(&raw).find(|message| message.kind == RECOVERY_POINT)?;
    Some(Opening::Refresh { frames: BitReader::new(message.payload).signed().max(0).unsigned_abs() })
}

/// D.2.38. Broadcasts of HLG say so here, and claim SDR in the VUI for the sake of older receivers.
pub fn preferred_transfer(unit: &[u8]) -> Option<Transfer> {
    let raw = payload(unit)?;
    let message = messages(&raw).find(|message| message.kind == ALTERNATIVE_TRANSFER)?;
    Some(Transfer::from_code((*message.payload.first()?).into()))
}

pub fn is_filler(unit: &[u8]) -> bool {
    payload(unit)
        .is_some_and(|raw| messages(&raw).next().is_some() && messages(&raw).all(|message| message.kind == FILLER))
}

pub fn user_data(frame: &[u8]) -> Vec<UserData> {
    let mut found = Vec::new();
    for raw in nal::units(frame).filter_map(|unit| payload(&frame[unit.body])) {
        let registered = messages(&raw).filter(|message| message.kind == REGISTERED_USER_DATA);
        found.extend(registered.filter_map(|message| UserData::of(message.payload.strip_prefix(&ATSC_PREFIX)?)));
    }
    found
}

/// What takes the messages of these kinds out of a unit, if it has any.
pub fn removal(unit: &Nal, frame: &[u8], kinds: &[usize]) -> Option<Edit> {
    let raw = payload(&frame[unit.body.clone()])?;
    messages(&raw).find(|message| kinds.contains(&message.kind))?;
    let others = messages(&raw).filter(|message| !kinds.contains(&message.kind));
    let mut kept: Vec<u8> = others.flat_map(|message| &raw[message.range]).copied().collect();
    if kept.is_empty() {
        return Some(Edit::removal(unit.start..unit.body.end));
    }
    kept.push(TRAILING_BITS);
    let mut bytes = Vec::new();
    nal::escape(&kept, &mut bytes);
    Some(Edit { range: unit.body.start + NalHeader::BYTES..unit.body.end, bytes })
}

/// What takes the hashes of its decoded picture out of an access unit.
pub fn hash_removals(frame: &[u8]) -> impl Iterator<Item = Edit> {
    nal::units(frame).filter_map(|unit| hash_removal(&unit, frame))
}

pub fn hash_removal(unit: &Nal, frame: &[u8]) -> Option<Edit> {
    removal(unit, frame, &[PICTURE_HASH])
}
