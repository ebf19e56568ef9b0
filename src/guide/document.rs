//! The node's copy of one provider's guide. Its text is in a file that has no name, since it may be hundreds of megabytes. Memory
//! holds only where each entry is.

use super::xmltv::{CHANNEL_ID, Entry, LINK_START};
use crate::broadcast::UnixTime;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Of one guide, as it comes and unpacked, and of the copies of all. It keeps places in a file within 32 bits.
pub const LARGEST: u64 = 512 << 20;
/// Of all guides together. Each takes about 400 bytes of memory, and each programme 24.
const MOST_CHANNELS: usize = 200_000;
const MOST_NAME_BYTES: usize = 16 << 20;
/// In seconds, of a last programme whose end is not stated.
const USUAL_LENGTH: i64 = 3600;

pub fn too_large() -> io::Error {
    io::Error::other(format!("it is past the limit of {} MiB", LARGEST >> 20))
}

/// Where some XML is in the file.
#[derive(Clone, Copy, Default)]
pub struct Place {
    offset: u32,
    length: u32,
}

pub struct Slot {
    pub start: UnixTime,
    /// As stated, or else the next one's start.
    pub stop: UnixTime,
    pub place: Place,
}

/// The size of XML that has marks in it.
#[derive(Clone, Copy, Default)]
pub struct MarkedSize {
    pub bytes: u64,
    pub links: u64,
    pub channel_ids: u64,
}

impl MarkedSize {
    fn add(&mut self, xml: &str) {
        let count = |mark| memchr::memchr_iter(mark, xml.as_bytes()).count() as u64;
        self.bytes += xml.len() as u64;
        self.links += count(LINK_START);
        self.channel_ids += count(CHANNEL_ID);
    }
}

#[derive(Default)]
pub struct ProvidedChannel {
    pub id: String,
    is_described: bool,
    pub names: Place,
    pub icons: Place,
    /// By their starts.
    pub slots: Vec<Slot>,
    /// Of its names, icons and programmes.
    pub size: MarkedSize,
}

impl ProvidedChannel {
    pub fn has_names(&self) -> bool {
        self.names.length > 0
    }

    /// Those that are on at some time in the period.
    pub fn during(&self, period: Range<UnixTime>) -> impl Iterator<Item = &Slot> {
        let begun = self.slots.partition_point(|slot| slot.start <= period.start);
        let from_last_begun = self.slots[begun.saturating_sub(1)..].iter();
        from_last_begun.take_while(move |slot| slot.start < period.end).filter(move |slot| slot.stop > period.start)
    }
}

/// What a guide has taken of the limits.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    bytes: u64,
    channels: usize,
    name_bytes: usize,
}

#[derive(Default)]
struct Index {
    channels: Vec<ProvidedChannel>,
    by_id: HashMap<String, usize>,
    /// By `folded` ids and names.
    by_name: HashMap<String, usize>,
}

/// Playlists and guides differ in letter case, and in what they put between words.
fn folded(name: &str) -> String {
    name.chars().filter(|&own| !own.is_whitespace() && own != '_').flat_map(char::to_lowercase).collect()
}

pub struct Document {
    file: File,
    index: Index,
    /// With the guides before it.
    pub usage: Usage,
}

impl Document {
    pub fn channels(&self) -> &[ProvidedChannel] {
        &self.index.channels
    }

    /// Its place among `channels`.
    pub fn with_id(&self, id: &str) -> Option<usize> {
        self.index.by_id.get(id).copied()
    }

    pub fn named(&self, name: &str) -> Option<usize> {
        self.index.by_name.get(&folded(name)).copied()
    }

    /// It waits for the disk.
    pub fn read(&self, place: Place) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; place.length as usize];
        self.file.read_exact_at(&mut bytes, place.offset.into())?;
        Ok(bytes)
    }
}

pub struct DocumentWriter {
    file: BufWriter<File>,
    length: u32,
    index: Index,
    usage: Usage,
}

impl DocumentWriter {
    /// `usage` is that of the guides before it.
    pub fn new(folder: &Path, usage: Usage) -> io::Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile_in(folder)?), length: 0, index: Index::default(), usage })
    }

    pub fn push(&mut self, entry: Entry) -> io::Result<()> {
        match entry {
            Entry::Channel { id, names, names_xml, icons_xml } => {
                let at = self.channel(id)?;
                if !std::mem::replace(&mut self.index.channels[at].is_described, true) {
                    names.iter().try_for_each(|name| self.name(at, name))?;
                    self.index.channels[at].names = self.write(at, &names_xml)?;
                    self.index.channels[at].icons = self.write(at, &icons_xml)?;
                }
            }
            Entry::Programme { channel_id, start, stop, xml } => {
                let at = self.channel(channel_id)?;
                let place = self.write(at, &xml)?;
                self.index.channels[at].slots.push(Slot { start, stop: stop.unwrap_or(start), place });
            }
        }
        Ok(())
    }

    fn channel(&mut self, id: String) -> io::Result<usize> {
        if let Some(&at) = self.index.by_id.get(&id) {
            return Ok(at);
        }
        let at = self.index.channels.len();
        self.usage.channels += 1;
        self.name(at, &id)?;
        self.index.by_id.insert(id.clone(), at);
        self.index.channels.push(ProvidedChannel { id, ..ProvidedChannel::default() });
        Ok(at)
    }

    fn name(&mut self, at: usize, name: &str) -> io::Result<()> {
        // An entry of the table takes about this much besides.
        const ENTRY_BYTES: usize = 16;
        self.usage.name_bytes += name.len() + ENTRY_BYTES;
        if self.usage.channels > MOST_CHANNELS || self.usage.name_bytes > MOST_NAME_BYTES {
            let limits = format!("{MOST_CHANNELS} channels, with {} MiB of names", MOST_NAME_BYTES >> 20);
            return Err(io::Error::other(format!("it is past the limit of {limits}")));
        }
        self.index.by_name.entry(folded(name)).or_insert(at);
        Ok(())
    }

    fn write(&mut self, channel: usize, xml: &str) -> io::Result<Place> {
        self.usage.bytes += xml.len() as u64;
        if self.usage.bytes > LARGEST {
            return Err(too_large());
        }
        self.file.write_all(xml.as_bytes())?;
        self.index.channels[channel].size.add(xml);
        let place = Place { offset: self.length, length: xml.len() as u32 };
        self.length += place.length;
        Ok(place)
    }

    pub fn finish(mut self) -> io::Result<Document> {
        for ProvidedChannel { slots, .. } in &mut self.index.channels {
            slots.sort_by_key(|slot| slot.start);
            slots.shrink_to_fit();
            let mut next_start = None;
            for slot in slots.iter_mut().rev() {
                if slot.stop == slot.start {
                    slot.stop = next_start.unwrap_or(slot.start + USUAL_LENGTH);
                }
                next_start = Some(slot.start);
            }
        }
        Ok(Document { file: self.file.into_inner()?, index: self.index, usage: self.usage })
    }
}
