//! The sections that list a multiplex's services: PAT, CAT and PMT (H.222.0 2.4.4), and DVB's SDT (EN 300 468 5.2.3).

use crate::packet::Pid;
use crate::sections::{
    CRC_BYTES, DESCRIPTORS_AT, FIRST_VERSION, PAT_TABLE_ID, PCR_PID_AT, PMT_TABLE_ID, STREAM_HEADER_BYTES, VERSION_AT,
    edited_map, entries, length_field, reserved, sealed,
};
use crate::tables::CA_DESCRIPTOR;
use std::ops::Range;

pub const CAT_PID: Pid = Pid(0x01);
pub const SDT_PID: Pid = Pid(0x11);
const CAT_TABLE_ID: u8 = 0x01;
const SDT_TABLE_ID: u8 = 0x42;
const SERVICE_DESCRIPTOR: u8 = 0x48;
/// One of those that are kept for private use (TS 101 162).
const ORIGINAL_NETWORK_ID: u16 = 0xFF01;
/// A name is cut to so many bytes. So many services with such names fit a section's 1,024.
const LONGEST_NAME_BYTES: usize = 64;
const SERVICES_PER_SECTION: usize = 13;
/// It opens a text in UTF-8 (EN 300 468 table A.3).
const UTF_8: u8 = 0x15;

/// `service_type` (EN 300 468 table 87).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceType {
    Television = 0x01,
    Radio = 0x02,
    H264Television = 0x19,
    HevcTelevision = 0x1F,
}

pub struct Service<'a> {
    pub number: u16,
    pub map_pid: Pid,
    pub name: &'a str,
    pub service_type: ServiceType,
    pub is_scrambled: bool,
}

/// `numbers` are its own and the last one's.
fn section(table_id: u8, extension: u16, numbers: [u8; 2], body: &[u8]) -> Vec<u8> {
    let flags = if table_id == SDT_TABLE_ID { 0xF000 } else { 0xB000 };
    let length = (flags | (body.len() + 9) as u16).to_be_bytes();
    sealed([&[table_id][..], &length, &extension.to_be_bytes(), &[FIRST_VERSION], &numbers, body].concat())
}

/// For up to 253 services.
pub fn association(transport_stream_id: u16, services: &[Service]) -> Vec<u8> {
    let entry = |service: &Service| [service.number.to_be_bytes(), reserved(service.map_pid)].concat();
    section(PAT_TABLE_ID, transport_stream_id, [0, 0], &services.iter().flat_map(entry).collect::<Vec<_>>())
}

/// A CAT that names no system. A stream with scrambled packets must have one.
pub fn conditional_access() -> Vec<u8> {
    section(CAT_TABLE_ID, u16::MAX, [0, 0], &[])
}

/// The map of a programme that has no streams yet.
pub fn empty_map(number: u16) -> Vec<u8> {
    section(PMT_TABLE_ID, number, [0, 0], &[reserved(Pid::NULL), [0xF0, 0]].concat())
}

fn text(name: &str) -> Vec<u8> {
    let name: String = name.chars().filter(|character| !character.is_control()).collect();
    let name = &name[..name.floor_char_boundary(LONGEST_NAME_BYTES)];
    let table = (!name.is_ascii()).then_some(UTF_8);
    table.into_iter().chain(name.bytes()).collect()
}

/// The sections of the SDT.
pub fn descriptions(transport_stream_id: u16, services: &[Service]) -> Vec<Vec<u8>> {
    const HAS_NO_GUIDE: u8 = 0xFC;
    const RUNNING: u16 = 4 << 13;
    let entry = |service: &Service| {
        let name = text(service.name);
        let header = [SERVICE_DESCRIPTOR, 3 + name.len() as u8, service.service_type as u8, 0, name.len() as u8];
        let status = RUNNING | u16::from(service.is_scrambled) << 12 | (header.len() + name.len()) as u16;
        [&service.number.to_be_bytes()[..], &[HAS_NO_GUIDE], &status.to_be_bytes(), &header, &name].concat()
    };
    let parts = services.chunks(SERVICES_PER_SECTION);
    let last = parts.len().saturating_sub(1) as u8;
    let of_part = |(part, number): (&[Service], u8)| {
        let opening = ORIGINAL_NETWORK_ID.to_be_bytes().into_iter().chain([0xFF]);
        let body: Vec<u8> = opening.chain(part.iter().flat_map(entry)).collect();
        section(SDT_TABLE_ID, transport_stream_id, [number, last], &body)
    };
    parts.zip(0..=last).map(of_part).collect()
}

/// The same section, after so many changes.
pub fn with_version(section: &[u8], changes: u8) -> Vec<u8> {
    let mut section = section[..section.len() - CRC_BYTES].to_vec();
    section[VERSION_AT] = FIRST_VERSION | changes << 1;
    sealed(section)
}

/// The same map, with its PCR on that PID. `map` is one that `Tables` has read.
pub fn with_pcr_pid(map: &[u8], pid: Pid) -> Vec<u8> {
    let mut map = map[..map.len() - CRC_BYTES].to_vec();
    map[PCR_PID_AT..][..2].copy_from_slice(&reserved(pid));
    sealed(map)
}

/// A map with another number and other PIDs, those of its keys too. `map` is one that `Tables` has read.
pub fn moved_map(map: &[u8], number: u16, new_pid: impl Fn(Pid) -> Pid) -> Vec<u8> {
    let mut map = edited_map(map, number, FIRST_VERSION, &new_pid);
    map.truncate(map.len() - CRC_BYTES);
    let own = DESCRIPTORS_AT + 2..DESCRIPTORS_AT + 2 + length_field(map[DESCRIPTORS_AT], map[DESCRIPTORS_AT + 1]);
    let loops: Vec<_> = entries(&map).map(|entry| entry.start + STREAM_HEADER_BYTES..entry.end).chain([own]).collect();
    for Range { start: mut at, end } in loops {
        while let Some(&[tag, length, ref body @ ..]) = map.get(at..end) {
            if let (CA_DESCRIPTOR, 4.., &[_, _, high, low, ..]) = (tag, length, body) {
                map[at + 4..][..2].copy_from_slice(&reserved(new_pid(Pid::from_bytes(high, low))));
            }
            at += 2 + usize::from(length);
        }
    }
    sealed(map)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sections::write_section;
    use crate::{Packet, Tables};

    fn service(number: u16, name: &str) -> Service<'_> {
        Service { number, map_pid: Pid(0x100), name, service_type: ServiceType::Radio, is_scrambled: false }
    }

    #[test]
    fn a_moved_map_names_the_new_pids_of_its_keys() {
        let keys = |pid: u8| [CA_DESCRIPTOR, 4, 1, 0, 0xE0, pid];
        let body = [&[0xE0, 0x31, 0xF0, 6][..], &keys(0x40), &[2, 0xE0, 0x31, 0xF0, 6], &keys(0x41)].concat();
        let map = moved_map(&section(PMT_TABLE_ID, 9, [0, 0], &body), 3, |pid| Pid(pid.0 + 0x200));
        let mut packets = Vec::new();
        write_section(&mut packets, Pid::PAT, &mut 0, &association(1, &[service(3, "")]));
        write_section(&mut packets, Pid(0x100), &mut 0, &map);
        let mut tables = Tables::default();
        Packet::all(&packets).for_each(|packet| _ = tables.push(packet));
        let programme = &tables.programmes[&3];
        assert_eq!((programme.pcr_pid, programme.streams[0].pid), (Some(Pid(0x231)), Pid(0x231)));
        assert_eq!(programme.access_pids, [Pid(0x240), Pid(0x241)]);
    }

    #[test]
    fn long_names_are_cut_between_characters_and_no_section_is_too_long() {
        let name = format!("a\n{}", "é".repeat(200));
        assert_eq!(text(&name), [&[UTF_8, b'a'][..], "é".repeat(31).as_bytes()].concat());
        let name = "é".repeat(200);
        let sections = descriptions(1, &(1..=64).map(|number| service(number, &name)).collect::<Vec<_>>());
        assert!(sections.len() == 5 && sections.iter().all(|section| section.len() <= 1024 && section[7] == 4));
    }
}
