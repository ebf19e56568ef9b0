//! What the store keeps of a live unit.

use crate::timeshift::store::{Moment, Piece, Preamble};
use containers::{PAYLOAD, Packet, PesHeader, write_packet};
use transrate::live::Unit;

/// The `stream_id` of the first video stream.
const VIDEO_STREAM_ID: u8 = 0xE0;

/// None for a picture that its source cut short.
pub fn piece(unit: &Unit, arrival: Moment) -> Option<Piece> {
    (!unit.is_stub).then(|| Piece {
        number: unit.number,
        packets: unit.packets.clone(),
        arrival,
        seconds: unit.seconds,
        entry: preamble(unit),
        is_key: unit.picture.as_ref().and_then(|picture| picture.frame.outline()).is_some_and(|own| own.is_key()),
        areas: Vec::new(),
        is_resumption: unit.is_resumption,
    })
}

/// Those of a whole stream, with no times of arrival.
pub fn pieces(stream: &[u8]) -> impl Iterator<Item = Piece> + use<> {
    transrate::live::units_of(stream).into_iter().filter_map(|unit| piece(&unit, Moment::default()))
}

/// What a decoder needs before an entry.
pub fn preamble(unit: &Unit) -> Option<Preamble> {
    let mut packets = unit.entry.as_ref()?.tables.to_vec();
    packets.extend(lacking_sets(unit).unwrap_or_default());
    Some(Preamble(packets))
}

/// Packets with the parameter sets that its picture does not carry, counted so that the picture's own follow on.
fn lacking_sets(unit: &Unit) -> Option<Vec<u8>> {
    let picture = unit.picture.as_ref()?;
    let sets = picture.frame.outline().map(|outline| &outline.parameters).filter(|own| !own.is_complete)?;
    let first = Packet::all(&unit.packets).find(|packet| packet.pid() == picture.pid && packet.has_payload())?;
    let mut pes = Vec::new();
    PesHeader::new(VIDEO_STREAM_ID, None).write(&mut pes, None);
    pes.extend(sets.in_force.bytes());
    let mut packets = Vec::new();
    let count = pes.len().div_ceil(PAYLOAD);
    for (index, payload) in pes.chunks(PAYLOAD).enumerate() {
        let counter = first.counter().wrapping_sub((count - index) as u8);
        write_packet(&mut packets, picture.pid, index == 0, counter, &[], payload);
    }
    Some(packets)
}
