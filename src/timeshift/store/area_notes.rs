//! Focal areas, as null packets among a segment's own. They so keep their time, and last as long as their pictures do.

use containers::{PACKET, PAYLOAD, Packet, Pid, write_packet};
use std::time::Duration;
use transrate::file::AreaNote;
use transrate::focus::{Area, MOST_AREAS, SeenArea};

const MAGIC: &[u8; 6] = b"avtdAR";
/// The magic, the packet's number within its note, and a count.
const HEADER_BYTES: usize = MAGIC.len() + 2;
const AREA_BYTES: usize = 16;
const AREAS_IN_A_PACKET: usize = (PAYLOAD - HEADER_BYTES) / AREA_BYTES;
/// The posted ones, and the detected.
const MOST_IN_A_NOTE: usize = 2 * MOST_AREAS;
pub(super) const LARGEST_BYTES: usize = PACKET * MOST_IN_A_NOTE.div_ceil(AREAS_IN_A_PACKET);
const FOLLOWS: u8 = 1;
const HAS_ID: u8 = 2;
/// Corners are stored in hundredths of a percent.
const STEPS_A_PERCENT: f64 = 100.0;

fn area_bytes(SeenArea { area, delay }: &SeenArea) -> Vec<u8> {
    // Rounded outwards, so that no area becomes empty.
    let near = [area.x0, area.y0].map(|edge| (edge * STEPS_A_PERCENT).floor() as u16);
    let far = [area.x1, area.y1].map(|edge| (edge * STEPS_A_PERCENT).ceil() as u16);
    let delay_ms = u16::try_from(delay.as_millis()).unwrap_or(u16::MAX);
    let numbers = near.into_iter().chain(far).chain([delay_ms]).flat_map(u16::to_be_bytes);
    let flags = if area.follow { FOLLOWS } else { 0 } | if area.id.is_some() { HAS_ID } else { 0 };
    let id = area.id.unwrap_or(0) as u32;
    numbers.chain([area.level, flags]).chain(id.to_be_bytes()).collect()
}

/// None if it is no sound area.
fn read_area(bytes: &[u8; AREA_BYTES]) -> Option<SeenArea> {
    let number = |at: usize| u16::from_be_bytes(bytes.as_chunks().0[at]);
    let [x0, y0, x1, y1] = [0, 1, 2, 3].map(|at| f64::from(number(at)) / STEPS_A_PERCENT);
    let [.., level, flags, a, b, c, d] = *bytes;
    let id = (flags & HAS_ID != 0).then(|| u32::from_be_bytes([a, b, c, d]).into());
    let area = Area { id, x0, y0, x1, y1, level, follow: flags & FOLLOWS != 0 };
    area.check().ok().map(|()| SeenArea { area, delay: Duration::from_millis(number(4).into()) })
}

/// A note of no areas takes a packet too.
pub(super) fn write(areas: &[SeenArea], out: &mut Vec<u8>) {
    let none = areas.is_empty().then_some(areas);
    for (number, some) in areas.chunks(AREAS_IN_A_PACKET).chain(none).enumerate() {
        let mut payload = [&MAGIC[..], &[number as u8, some.len() as u8]].concat();
        payload.extend(some.iter().flat_map(area_bytes));
        payload.resize(PAYLOAD, 0xFF);
        write_packet(out, Pid::NULL, false, 0, &[], &payload);
    }
}

/// Whether it is ours, and not the source's.
pub fn is_note(packet: Packet) -> bool {
    packet.pid() == Pid::NULL && packet.payload().starts_with(MAGIC)
}

/// Parts the source's packets from the notes among them.
pub(super) fn separate(stored: &[u8]) -> (Vec<u8>, Vec<AreaNote>) {
    let mut packets = Vec::with_capacity(stored.len());
    let mut notes: Vec<AreaNote> = Vec::new();
    for packet in Packet::all(stored) {
        if !is_note(packet) {
            packets.extend_from_slice(packet.0);
            continue;
        }
        let [number, count, ref areas @ ..] = packet.payload()[MAGIC.len()..] else { continue };
        let packets_before = packets.len() / PACKET;
        if number == 0 {
            notes.pop_if(|replaced| replaced.packets_before == packets_before);
            notes.push(AreaNote { packets_before, areas: Vec::new() });
        }
        if let Some(note) = notes.last_mut() {
            note.areas.extend(areas.as_chunks().0.iter().take(count.into()).filter_map(read_area));
            note.areas.truncate(MOST_IN_A_NOTE);
        }
    }
    (packets, notes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_of_any_size_read_back_in_their_places() {
        let seen = |at: u8| SeenArea {
            area: Area {
                follow: at % 2 == 1,
                id: (at > 2).then_some(at.into()),
                ..format!("0.25,1,99.5,{},{}", 2 + at / 2, at % 9).parse().unwrap()
            },
            delay: Duration::from_millis(100 * u64::from(at)),
        };
        let mut source = Vec::new();
        write_packet(&mut source, Pid::NULL, false, 0, &[], &[0xFF; PAYLOAD]);
        let mut stored = Vec::new();
        let mut expected = Vec::new();
        for (packets_before, count) in (1..).zip([1, 0, 11, 12, 128]) {
            let areas: Vec<_> = (0..count).map(seen).collect();
            stored.extend_from_slice(&source);
            write(&areas, &mut stored);
            expected.push(AreaNote { packets_before, areas });
        }
        assert_eq!(separate(&stored), (source.repeat(5), expected));
    }
}
