//! Gathers sections from packets (H.222.0 2.4.4.10), and reads their fields.

use containers::Packet;
use std::collections::BTreeMap;

const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
/// `table_id` and `section_length`.
const OPENING_BYTES: usize = 3;
/// In place of a `table_id`, it fills the rest of a packet.
const STUFFING: u8 = 0xFF;
/// The bits of most fields that give a length.
pub const TWELVE_BITS: u16 = 0x0FFF;
pub const TEN_BITS: u16 = 0x03FF;

/// Gathers the sections of one PID. A lost packet spoils a section, which its CRC then shows.
#[derive(Default)]
pub struct Assembler {
    partial: Option<Vec<u8>>,
}

impl Assembler {
    pub fn push(&mut self, packet: Packet) -> Vec<Vec<u8>> {
        let mut sections = Vec::new();
        match packet.payload().split_first() {
            Some((&pointer, rest)) if packet.starts() => {
                let (end, start) = rest.split_at(rest.len().min(pointer.into()));
                self.extend(end, &mut sections);
                self.partial = Some(Vec::new());
                self.extend(start, &mut sections);
            }
            _ => self.extend(packet.payload(), &mut sections),
        }
        sections
    }

    fn extend(&mut self, bytes: &[u8], sections: &mut Vec<Vec<u8>>) {
        let Some(partial) = &mut self.partial else { return };
        partial.extend_from_slice(bytes);
        while let Some(&[table_id, high, low]) = partial.first_chunk() {
            let length = OPENING_BYTES + usize::from(u16::from_be_bytes([high, low]) & TWELVE_BITS);
            if table_id == STUFFING {
                self.partial = None;
                return;
            } else if length > partial.len() {
                return;
            }
            sections.push(partial.drain(..length).collect());
        }
    }
}

/// One that has the long header, and is in force.
pub struct Section<'a> {
    bytes: &'a [u8],
    pub table_id: u8,
    pub extension: u16,
    pub number: u8,
    pub last_number: u8,
    pub body: &'a [u8],
    pub checksum: u32,
}

impl<'a> Section<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (&[table_id, _, _, high, low, version, number, last_number], rest) = bytes.split_first_chunk()?;
        let (body, &checksum) = rest.split_last_chunk()?;
        let is_current = version & 1 == 1;
        let extension = u16::from_be_bytes([high, low]);
        let checksum = u32::from_be_bytes(checksum);
        is_current.then_some(Self { bytes, table_id, extension, number, last_number, body, checksum })
    }

    pub fn is_intact(&self) -> bool {
        CRC.checksum(self.bytes) == 0
    }
}

/// The only section of a table.
#[cfg(any(test, fuzzing))]
pub fn sealed(table_id: u8, extension: u16, body: &[u8]) -> Vec<u8> {
    let length = (0xF000 | (body.len() + 9) as u16).to_be_bytes();
    let mut bytes = [&[table_id][..], &length, &extension.to_be_bytes(), &[0xC1, 0, 0], body].concat();
    bytes.extend(CRC.checksum(&bytes).to_be_bytes());
    bytes
}

/// The newest body of each of a table's sections. Multiplexers do not always change the version number, so that is not used.
#[derive(Default)]
pub struct Table {
    pub extension: u16,
    last_number: u8,
    bodies: BTreeMap<u8, Vec<u8>>,
}

impl Table {
    pub fn note(&mut self, section: &Section) {
        if section.extension != self.extension {
            self.bodies.clear();
        }
        self.extension = section.extension;
        self.last_number = section.last_number;
        self.bodies.insert(section.number, section.body.to_vec());
        self.bodies.retain(|&number, _| number <= section.last_number);
    }

    pub fn is_complete(&self) -> bool {
        self.bodies.len() > self.last_number.into()
    }

    pub fn bodies(&self) -> impl Iterator<Item = &[u8]> {
        self.bodies.values().map(Vec::as_slice)
    }
}

/// Reads fields in order. Each gives None past the end.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn array<const COUNT: usize>(&mut self) -> Option<[u8; COUNT]> {
        self.take(COUNT)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// The bytes that a length of 8 bits announces.
    pub fn short_run(&mut self) -> Option<&'a [u8]> {
        let length = self.u8()?;
        self.take(length.into())
    }

    /// The bytes that a length in these of 16 bits announces.
    pub fn run(&mut self, length_bits: u16) -> Option<&'a [u8]> {
        let length = self.u16()? & length_bits;
        self.take(length.into())
    }
}

/// A loop's entries, up to the first that is cut short.
pub fn entries<'a, T>(bytes: &'a [u8], mut read: impl FnMut(&mut Fields<'a>) -> Option<T>) -> impl Iterator<Item = T> {
    let mut fields = Fields(bytes);
    std::iter::from_fn(move || read(&mut fields))
}

pub struct Descriptor<'a> {
    pub tag: u8,
    pub body: &'a [u8],
}

pub fn descriptors(bytes: &[u8]) -> impl Iterator<Item = Descriptor<'_>> {
    entries(bytes, |fields| Some(Descriptor { tag: fields.u8()?, body: fields.short_run()? }))
}

/// The bodies of the descriptors that have this tag.
pub fn tagged(bytes: &[u8], tag: u8) -> impl Iterator<Item = Fields<'_>> {
    descriptors(bytes).filter(move |descriptor| descriptor.tag == tag).map(|descriptor| Fields(descriptor.body))
}
