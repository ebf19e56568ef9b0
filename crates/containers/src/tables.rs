//! The programme association and programme map tables (H.222.0 2.4.4).

use super::packet::{PAYLOAD, Packet, Pid};
use super::sections::{CRC, CRC_BYTES, PAT_TABLE_ID, PMT_TABLE_ID, SectionIdentity, length_field, write_section};
use crate::programme::{Codec, Programme, Stream};
use std::collections::BTreeMap;

/// A section of these tables is at most 1,024 bytes; private ones on the same PID may reach this.
const LONGEST_SECTION_BYTES: usize = 4096;
const MOST_PROGRAMMES: usize = 256;
/// From `table_id` to `last_section_number`.
const SECTION_HEADER_BYTES: usize = 8;
/// In place of a `table_id`, it fills the rest of a packet.
const STUFFING: u8 = 0xFF;
/// The tag of the conditional access descriptor.
pub(crate) const CA_DESCRIPTOR: u8 = 9;
/// A private `stream_type` that cable systems use for video.
const CABLE_VIDEO: u8 = 0x80;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SectionKey {
    Association { section_number: u8 },
    Map { programme: u16 },
}

/// Gathers the sections of one PID.
#[derive(Default)]
struct SectionAssembler {
    partial: Option<Vec<u8>>,
    counter: u8,
    /// The last good sections.
    latest: BTreeMap<SectionKey, Vec<u8>>,
}

impl SectionAssembler {
    fn push(&mut self, packet: Packet) -> Vec<Vec<u8>> {
        let mut sections = Vec::new();
        let payload = packet.payload();
        self.counter = packet.counter();
        match payload.split_first() {
            Some((&pointer, rest)) if packet.starts() => {
                let (end, start) = rest.split_at(rest.len().min(pointer.into()));
                self.extend(end, &mut sections);
                self.partial = Some(Vec::new());
                self.extend(start, &mut sections);
            }
            _ => self.extend(payload, &mut sections),
        }
        sections
    }

    fn extend(&mut self, bytes: &[u8], sections: &mut Vec<Vec<u8>>) {
        let Some(partial) = &mut self.partial else { return };
        partial.extend_from_slice(bytes);
        while let Some(&[table, high, low]) = partial.first_chunk() {
            let length = 3 + length_field(high, low);
            if table == STUFFING || length > LONGEST_SECTION_BYTES {
                self.partial = None;
                return;
            } else if length > partial.len() {
                return;
            }
            sections.push(partial.drain(..length).collect());
        }
    }
}

/// Returns what follows `length` bytes of descriptors, and notes the PIDs that conditional access descriptors name.
fn skip_descriptors<'a>(bytes: &'a [u8], length: usize, access_pids: &mut Vec<Pid>) -> &'a [u8] {
    let (mut descriptors, rest) = bytes.split_at(length.min(bytes.len()));
    while let [tag, length, body @ ..] = descriptors {
        if let (&CA_DESCRIPTOR, 4.., &[_, _, high, low, ..]) = (tag, length, body) {
            access_pids.push(Pid::from_bytes(high, low));
        }
        descriptors = body.get(usize::from(*length)..).unwrap_or_default();
    }
    rest
}

/// What lies between the header and the CRC of a section that has both.
fn body(section: &[u8]) -> &[u8] {
    &section[SECTION_HEADER_BYTES..section.len() - CRC_BYTES]
}

/// H.222.0 2.4.4.8.
fn read_map(map_pid: Pid, body: &[u8]) -> Option<Programme> {
    let (&[pcr_high, pcr_low, high, low], rest) = body.split_first_chunk()?;
    let mut streams = Vec::new();
    let mut access_pids = Vec::new();
    let mut rest = skip_descriptors(rest, length_field(high, low), &mut access_pids);
    while let Some((&[stream_type, pid_high, pid_low, high, low], after)) = rest.split_first_chunk() {
        streams.push(Stream { pid: Pid::from_bytes(pid_high, pid_low), stream_type });
        rest = skip_descriptors(after, length_field(high, low), &mut access_pids);
    }
    Some(Programme { map_pid, pcr_pid: Some(Pid::from_bytes(pcr_high, pcr_low)), streams, access_pids })
}

/// Follows the tables by their content, since multiplexers do not always change the version number.
#[derive(Default)]
pub struct Tables {
    pub programmes: BTreeMap<u16, Programme>,
    pub(crate) crc_errors: u64,
    /// The association table's.
    pub(crate) identity: SectionIdentity,
    /// The programmes whose maps the last packet completed, changed or not.
    pub(crate) completed: Vec<u16>,
    assemblers: BTreeMap<Pid, SectionAssembler>,
}

impl Tables {
    /// Returns whether the packet changed the programmes.
    pub fn push(&mut self, packet: Packet) -> bool {
        let pid = packet.pid();
        self.completed.clear();
        let assembler = match self.assemblers.get_mut(&pid) {
            _ if !packet.has_payload() || packet.is_scrambled() => return false,
            Some(assembler) => assembler,
            None if pid == Pid::PAT => self.assemblers.entry(pid).or_default(),
            None => return false,
        };
        let mut has_changed = false;
        for section in assembler.push(packet) {
            has_changed |= self.push_section(pid, section);
        }
        has_changed
    }

    /// Returns whether the section changed the programmes.
    fn push_section(&mut self, pid: Pid, section: Vec<u8>) -> bool {
        let [table_id, _, _, high, low, version, section_number, last_section_number, .., _, _, _, _] = section[..]
        else {
            return false;
        };
        let extension = u16::from_be_bytes([high, low]);
        let wanted_table_id = if pid == Pid::PAT { PAT_TABLE_ID } else { PMT_TABLE_ID };
        let is_current = version & 1 == 1;
        if table_id != wanted_table_id || !is_current {
            return false;
        }
        if CRC.checksum(&section) != 0 {
            self.crc_errors += 1;
            return false;
        }
        let Some(SectionAssembler { latest, .. }) = self.assemblers.get_mut(&pid) else { return false };
        let key = if pid == Pid::PAT {
            SectionKey::Association { section_number }
        } else {
            SectionKey::Map { programme: extension }
        };
        let programme = self.programmes.get_mut(&extension).filter(|known| known.map_pid == pid);
        if programme.is_some() {
            self.completed.push(extension);
        }
        if latest.get(&key) == Some(&section) {
            return false;
        }
        if pid == Pid::PAT {
            latest.insert(key, section);
            latest.retain(|key, _| *key <= SectionKey::Association { section_number: last_section_number });
            self.identity = SectionIdentity { extension, version };
            self.associate();
            return true;
        }
        let (Some(programme), Some(mapped)) = (programme, read_map(pid, body(&section))) else { return false };
        *programme = mapped;
        latest.insert(key, section);
        true
    }

    /// Makes the programmes those that the association table lists.
    fn associate(&mut self) {
        let sections = self.assemblers[&Pid::PAT].latest.values();
        let listed: BTreeMap<u16, Pid> = sections
            .flat_map(|section| body(section).as_chunks().0)
            .map(|&[a, b, high, low]| (u16::from_be_bytes([a, b]), Pid::from_bytes(high, low)))
            .filter(|&(number, pid)| number != 0 && pid != Pid::PAT && pid != Pid::NULL)
            .take(MOST_PROGRAMMES)
            .collect();
        self.programmes.retain(|number, programme| listed.get(number) == Some(&programme.map_pid));
        self.assemblers.retain(|pid, assembler| {
            assembler.latest.retain(|key, _| match key {
                SectionKey::Association { .. } => true,
                SectionKey::Map { programme } => listed.get(programme) == Some(pid),
            });
            *pid == Pid::PAT || listed.values().any(|listed| listed == pid)
        });
        for (number, map_pid) in listed {
            self.programmes.entry(number).or_insert(Programme {
                map_pid,
                pcr_pid: None,
                streams: Vec::new(),
                access_pids: Vec::new(),
            });
            self.assemblers.entry(map_pid).or_default();
        }
    }

    pub fn streams(&self) -> impl Iterator<Item = Stream> {
        self.programmes.values().flat_map(|programme| programme.streams.iter().copied())
    }

    /// The codec of a PID that carries video PES packets. None if it is not listed, or only as `CABLE_VIDEO`.
    pub fn video_codec(&self, pid: Pid) -> Option<Codec> {
        self.streams()
            .find(|stream| stream.pid == pid)
            .filter(|stream| stream.stream_type != CABLE_VIDEO)
            .map(Stream::codec)
    }

    /// The association table as it came.
    pub fn association_sections(&self) -> impl Iterator<Item = &[u8]> {
        self.assemblers.get(&Pid::PAT).into_iter().flat_map(|assembler| assembler.latest.values()).map(Vec::as_slice)
    }

    /// A programme's map as it came.
    pub fn map_section(&self, number: u16) -> Option<&[u8]> {
        let assembler = self.assemblers.get(&self.programmes.get(&number)?.map_pid)?;
        assembler.latest.get(&SectionKey::Map { programme: number }).map(Vec::as_slice)
    }

    pub fn is_base_layer(&self, pid: Pid) -> bool {
        self.programmes.values().flat_map(Programme::base_layers).any(|base| base == pid)
    }

    /// The tables as packets, counted so that the stream's next ones follow on.
    pub fn packets(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (&pid, assembler) in &self.assemblers {
            let count: usize = assembler.latest.values().map(|section| (section.len() + 1).div_ceil(PAYLOAD)).sum();
            let mut counter = assembler.counter.wrapping_sub(count as u8);
            assembler.latest.values().for_each(|section| write_section(&mut out, pid, &mut counter, section));
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::write_packet;
    use crate::sections::write_tables;

    fn programme(stream_type: u8) -> Programme {
        let streams = vec![Stream { pid: Pid(0x44), stream_type }];
        Programme { map_pid: Pid(0x1FFB), pcr_pid: Some(Pid(0x44)), streams, access_pids: Vec::new() }
    }

    /// Feeds the tables a few bytes a packet.
    fn feed(tables: &mut Tables, programme: &Programme, damage: u8) {
        let mut whole = Vec::new();
        let mut split = Vec::new();
        write_tables(&mut whole, programme, 0);
        whole[188 + 17] ^= damage;
        for packet in Packet::all(&whole) {
            for (index, part) in packet.payload().chunks(3).enumerate() {
                write_packet(&mut split, packet.pid(), index == 0, index as u8, &[], part);
            }
        }
        Packet::all(&split).for_each(|packet| _ = tables.push(packet));
    }

    #[test]
    fn a_split_map_that_changes_without_a_new_version_is_followed() {
        let mut tables = Tables::default();
        for stream_type in [0x02, 0x1B, 0x02] {
            feed(&mut tables, &programme(stream_type), 0);
            assert_eq!(tables.programmes[&1], programme(stream_type));
            assert_eq!(tables.video_codec(Pid(0x44)) == Some(Codec::Mpeg), stream_type == 0x02);
        }
    }

    #[test]
    fn a_damaged_map_is_counted_and_the_last_good_one_is_replayed() {
        let mut tables = Tables::default();
        let mut replayed = Tables::default();
        feed(&mut tables, &programme(0x02), 0);
        feed(&mut tables, &programme(0x1B), 1);
        Packet::all(&tables.packets()).for_each(|packet| _ = replayed.push(packet));
        assert_eq!((tables.crc_errors, &replayed.programmes[&1]), (1, &programme(0x02)));
    }
}
