//! Writes association and map sections (H.222.0 2.4.4), and edits a map's.

use super::packet::{PAYLOAD, Pid, write_packet};
use crate::programme::Programme;
use std::ops::Range;

pub const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
/// The byte that says a section is of version 0, and in force.
pub const FIRST_VERSION: u8 = 0xC1;
/// Where a map has its programme number, its version, its PCR's PID, and the length of its own descriptors.
const NUMBER_AT: usize = 3;
pub const VERSION_AT: usize = 5;
pub const PCR_PID_AT: usize = 8;
pub const DESCRIPTORS_AT: usize = 10;
pub const CRC_BYTES: usize = 4;
/// `table_id` (H.222.0 table 2-31).
pub const PAT_TABLE_ID: u8 = 0;
pub const PMT_TABLE_ID: u8 = 2;
/// A stream's type, PID and length of descriptors, which open its entry in a map.
pub const STREAM_HEADER_BYTES: usize = 5;

/// What tells a section from others of its kind.
#[derive(Clone, Copy, Default)]
pub struct SectionIdentity {
    /// An association table's `transport_stream_id`, or a map's `program_number`.
    pub extension: u16,
    /// The byte that has `version_number`.
    pub version: u8,
}

pub fn length_field(high: u8, low: u8) -> usize {
    u16::from_be_bytes([high & 15, low]).into()
}

/// The version byte of the section that replaces one with this.
pub fn next_version(version: u8) -> u8 {
    version.wrapping_add(2) | FIRST_VERSION
}

/// `counter` is that of the PID's last packet.
pub fn write_section(out: &mut Vec<u8>, pid: Pid, counter: &mut u8, section: &[u8]) {
    let mut bytes = [&[0], section].concat();
    bytes.resize(bytes.len().next_multiple_of(PAYLOAD), 0xFF);
    for (index, payload) in bytes.chunks(PAYLOAD).enumerate() {
        *counter = counter.wrapping_add(1);
        write_packet(out, pid, index == 0, *counter, &[], payload);
    }
}

pub fn sealed(mut section: Vec<u8>) -> Vec<u8> {
    section.extend(CRC.checksum(&section).to_be_bytes());
    section
}

fn section(table: u8, SectionIdentity { extension, version }: SectionIdentity, body: &[u8]) -> Vec<u8> {
    sealed([&[table, 0xB0, body.len() as u8 + 9][..], &extension.to_be_bytes(), &[version, 0, 0], body].concat())
}

pub fn reserved(pid: Pid) -> [u8; 2] {
    (0xE000 | pid.0).to_be_bytes()
}

/// Appends an association table with one programme.
pub fn write_association(out: &mut Vec<u8>, identity: SectionIdentity, number: u16, map_pid: Pid, counter: &mut u8) {
    let body = [number.to_be_bytes(), reserved(map_pid)].concat();
    write_section(out, Pid::PAT, counter, &section(PAT_TABLE_ID, identity, &body));
}

/// Appends the `count`th copy of the tables of a stream whose one programme this is. It may have up to 33 streams.
pub fn write_tables(out: &mut Vec<u8>, programme: &Programme, count: u8) {
    write_revised_tables(out, programme, count, 0);
}

/// The same, for a programme that has changed so many times.
pub fn write_revised_tables(out: &mut Vec<u8>, programme: &Programme, count: u8, revision: u8) {
    let mut map = [reserved(programme.pcr_pid.unwrap_or(Pid::NULL)), [0xF0, 0]].concat();
    for stream in &programme.streams {
        map.extend([&[stream.stream_type][..], &reserved(stream.pid), &[0xF0, 0]].concat());
    }
    let identity = SectionIdentity { extension: 1, version: FIRST_VERSION };
    write_association(out, identity, 1, programme.map_pid, &mut count.wrapping_sub(1));
    let map = section(PMT_TABLE_ID, SectionIdentity { version: FIRST_VERSION | revision << 1, ..identity }, &map);
    write_section(out, programme.map_pid, &mut count.wrapping_sub(1), &map);
}

/// Where each stream is listed in a map that has no CRC at its end. The last may reach past that end.
pub fn entries(map: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut at = DESCRIPTORS_AT + 2 + length_field(map[DESCRIPTORS_AT], map[DESCRIPTORS_AT + 1]);
    std::iter::from_fn(move || {
        let &[_, _, _, high, low] = map.get(at..)?.first_chunk()?;
        let entry = at..at + STREAM_HEADER_BYTES + length_field(high, low);
        at = entry.end;
        Some(entry)
    })
}

pub struct Descriptor<'a> {
    pub tag: u8,
    pub body: &'a [u8],
}

/// A stream's, in a map that `Tables` has read.
pub fn descriptors(map: &[u8], pid: Pid) -> impl Iterator<Item = Descriptor<'_>> {
    let mut rest =
        entry_of(map, pid).and_then(|entry| map.get(entry.start + STREAM_HEADER_BYTES..entry.end)).unwrap_or_default();
    std::iter::from_fn(move || {
        let (&[tag, length], after) = rest.split_first_chunk()?;
        let (body, next) = after.split_at(after.len().min(length.into()));
        rest = next;
        Some(Descriptor { tag, body })
    })
}

pub fn descriptor_tags(map: &[u8], pid: Pid) -> impl Iterator<Item = u8> {
    descriptors(map, pid).map(|descriptor| descriptor.tag)
}

fn entry_of(map: &[u8], pid: Pid) -> Option<Range<usize>> {
    entries(&map[..map.len() - CRC_BYTES])
        .find(|entry| Pid::from_bytes(map[entry.start + 1], map[entry.start + 2]) == pid)
}

/// A map in which a stream is of another type, and has only the descriptors that hold for any coding.
pub fn retyped_map(map: &[u8], pid: Pid, stream_type: u8) -> Vec<u8> {
    /// Language, stream identifier and caption service.
    const LASTING_TAGS: [u8; 3] = [0x0A, 0x52, 0x86];
    let Some(entry) = entry_of(map, pid).filter(|entry| entry.end + CRC_BYTES <= map.len()) else {
        return map.to_vec();
    };
    let lasting = descriptors(map, pid).filter(|descriptor| LASTING_TAGS.contains(&descriptor.tag));
    let kept: Vec<u8> = lasting.flat_map(|own| [&[own.tag, own.body.len() as u8], own.body].concat()).collect();
    let listing = [&[stream_type][..], &reserved(pid), &(0xF000 | kept.len() as u16).to_be_bytes(), &kept].concat();
    let mut new = [&map[..entry.start], &listing, &map[entry.end..map.len() - CRC_BYTES]].concat();
    let length = 0xB000 | (new.len() + 1) as u16;
    new[1..3].copy_from_slice(&length.to_be_bytes());
    sealed(new)
}

/// A map with another programme number, version and PIDs. Its descriptors stay. `map` is one that `Tables` has read.
pub fn edited_map(map: &[u8], number: u16, version: u8, new_pid: impl Fn(Pid) -> Pid) -> Vec<u8> {
    let mut map = map[..map.len() - CRC_BYTES].to_vec();
    map[NUMBER_AT..][..2].copy_from_slice(&number.to_be_bytes());
    map[VERSION_AT] = version;
    let places: Vec<_> = entries(&map).map(|entry| entry.start + 1).chain([PCR_PID_AT]).collect();
    for at in places {
        let pid = new_pid(Pid::from_bytes(map[at], map[at + 1]));
        map[at..][..2].copy_from_slice(&reserved(pid));
    }
    sealed(map)
}
