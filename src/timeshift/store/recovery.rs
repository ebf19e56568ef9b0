//! Finds what a store holds, and mends the segments that a crash or a power cut has torn.

use super::index::{Age, Index, Segment};
use super::layout::{FOLDER_PREFIX, File, VERSION, VERSION_FILE, draft_name, reverse_name, segment_name};
use super::preamble::Preamble;
use super::recording::LARGEST_SEGMENT;
use super::replacement::sync_folder;
use containers::{Clock, PACKET, Packet, PesHeader, Pts, SYNC, Times};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use tracing::{info, warn};

/// A longer step, in ticks, is a jump of the stream's clock.
const LONGEST_PICTURE: i64 = 450_000;

/// One channel's folder, as it was found.
pub struct Listing {
    pub folder: PathBuf,
    sound: Vec<Segment>,
    /// These may be torn.
    found: Vec<Segment>,
    /// Sizes, by their segments' starts.
    reverse_bytes: BTreeMap<i64, u64>,
    /// The starts of the aged segments that were still being written.
    drafts: Vec<i64>,
}

fn newer(version: u32) -> io::Error {
    io::Error::other(format!(
        "it is of version {version}, and this avtd knows none after version {VERSION}; it is left as it is"
    ))
}

pub fn stated_version(root: &Path) -> io::Result<Option<u32>> {
    match fs::read(root.join(VERSION_FILE)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        read => Ok(String::from_utf8_lossy(&read?).trim().parse().ok()),
    }
}

/// Fails for a store of a newer version.
pub fn check_version(root: &Path) -> io::Result<()> {
    stated_version(root)?.filter(|&version| version > VERSION).map_or(Ok(()), |version| Err(newer(version)))
}

/// It changes nothing, and fails for a store of a newer version.
pub fn survey(root: &Path) -> io::Result<Vec<Listing>> {
    check_version(root)?;
    let mut listings = Vec::new();
    for entry in fs::read_dir(root)? {
        let folder = entry?.path();
        let is_ours = folder.file_name().is_some_and(|name| name.to_string_lossy().starts_with(FOLDER_PREFIX));
        if is_ours && folder.is_dir() {
            listings.push(Listing::of(folder, &[])?);
        }
    }
    Ok(listings)
}

impl Listing {
    /// Segments that are `known`, and still there, are taken as they are: a large archive has millions of files.
    pub fn of(folder: PathBuf, known: &[Segment]) -> io::Result<Self> {
        let known: HashMap<_, _> = known.iter().map(|segment| (segment.named_ms(), segment)).collect();
        let mut listing =
            Self { folder, sound: Vec::new(), found: Vec::new(), reverse_bytes: BTreeMap::new(), drafts: Vec::new() };
        for entry in fs::read_dir(&listing.folder)? {
            let entry = entry?;
            let Some(file) = entry.file_name().to_str().and_then(File::named) else { continue };
            let size = || entry.metadata().ok().filter(fs::Metadata::is_file).map(|own| own.len());
            match file {
                File::Segment(named) => match known.get(&named.start_ms) {
                    Some(&&same) if entry.file_name() == *segment_name(&same) => listing.sound.push(same),
                    _ => listing.found.extend(size().map(|bytes| Segment { bytes, ..named })),
                },
                File::Reverse { start_ms } => {
                    let bytes = known.get(&start_ms).map(|same| same.reverse_bytes).filter(|&bytes| bytes > 0);
                    listing.reverse_bytes.extend(bytes.or_else(size).map(|bytes| (start_ms, bytes)));
                }
                File::Draft { start_ms } => listing.drafts.push(start_ms),
                File::OfNewerVersion(version) => return Err(newer(version)),
            }
        }
        Ok(listing)
    }

    fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.sound.iter().chain(&self.found)
    }

    pub fn has_aged(&self) -> bool {
        self.segments().any(|segment| segment.age != Age::Fresh)
    }

    /// Where ageing was interrupted, leaves one file of each segment. `replacement.rs` says which.
    fn settle_ageing(&mut self) {
        let starts = |age| self.segments().filter(move |own| own.age == age).map(Segment::named_ms);
        let fresh: HashSet<_> = starts(Age::Fresh).collect();
        let doubled: HashSet<_> = starts(Age::Shrunk).filter(|start_ms| fresh.contains(start_ms)).collect();
        if doubled.is_empty() && self.drafts.is_empty() {
            return;
        }
        // A disk may not keep its word, and a copy of the store may have been cut short.
        let is_spoilt = |own: &Segment| own.age == Age::Shrunk && doubled.contains(&own.named_ms()) && is_torn(own);
        let is_decided = self.drafts.is_empty() && !self.found.iter().any(is_spoilt);
        let losing = if is_decided { Age::Fresh } else { Age::Shrunk };
        let is_loser = |own: &mut Segment| own.age == losing && doubled.contains(&own.named_ms());
        let losers = self.sound.extract_if(.., is_loser).chain(self.found.extract_if(.., is_loser));
        let names: Vec<_> = losers.map(|segment| segment_name(&segment)).collect();
        let remove = |name: String| fs::remove_file(self.folder.join(name));
        // What decides must be on the disk before the losers go, and must not go before they have.
        let outcome = sync_folder(&self.folder)
            .and_then(|()| names.into_iter().try_for_each(remove))
            .and_then(|()| sync_folder(&self.folder))
            .and_then(|()| self.drafts.iter().copied().map(draft_name).try_for_each(remove));
        if let Err(error) = outcome {
            warn!(folder = ?self.folder, %error, "what interrupted ageing has left cannot be removed");
        }
    }

    pub fn recover(mut self) -> Index {
        self.settle_ageing();
        self.found.sort_by_key(|segment| segment.start_ms);
        let mut mended = Vec::new();
        for (at, found) in self.found.iter().enumerate() {
            if !is_torn(found) {
                self.sound.push(*found);
                continue;
            }
            match mend(&self.folder, found, self.found.get(at + 1).map(|next| next.start_ms)) {
                Ok(segment) => mended.extend(segment),
                Err(error) => {
                    warn!(folder = ?self.folder, file = segment_name(found), %error, "a segment cannot be mended")
                }
            }
        }
        for segment in self.sound.iter_mut().filter(|segment| segment.age != Age::Shrunk) {
            segment.reverse_bytes = self.reverse_bytes.remove(&segment.named_ms()).unwrap_or(0);
        }
        for &start_ms in self.reverse_bytes.keys() {
            _ = fs::remove_file(self.folder.join(reverse_name(start_ms)));
        }
        self.sound.extend(mended);
        self.sound.sort_by_key(|segment| segment.start_ms);
        let mut index = Index::default();
        self.sound.into_iter().for_each(|segment| index.put(segment));
        index
    }
}

fn is_torn(found: &Segment) -> bool {
    found.is_open() || found.bytes == 0 || !found.bytes.is_multiple_of(PACKET as u64)
}

/// How much of a torn segment is sound: its packets up to the last picture, which may be cut short.
fn sound_length(bytes: &[u8]) -> usize {
    let Some(preamble) = Preamble::length(bytes) else { return 0 };
    let whole = Packet::all(bytes).take_while(|packet| packet.0[0] == SYNC).count();
    let packets = Packet::all(&bytes[..PACKET * whole]).enumerate();
    let last_picture = packets.filter(|(_, packet)| packet.starts() && PesHeader::is_video(packet.payload())).last();
    Some(PACKET * last_picture.map_or(whole, |(at, _)| at)).filter(|&length| length > preamble).unwrap_or(0)
}

/// How long the sound part lasts: up to the picture that is cut off, or without video by the stream's clock.
fn seconds(bytes: &[u8], sound_length: usize) -> f64 {
    let pictures =
        Packet::all(bytes).take(sound_length / PACKET + 1).filter(|packet| PesHeader::is_video(packet.payload()));
    let times: Vec<_> = pictures.filter_map(Times::of).collect();
    let steps = times.windows(2).map(|pair| pair[1].dts.since(pair[0].dts));
    match steps.filter(|step| (0..LONGEST_PICTURE).contains(step)).sum() {
        0i64 => {
            let mut clock = Clock::default();
            Packet::all(&bytes[..sound_length]).for_each(|packet| _ = clock.push(packet));
            clock.seconds()
        }
        ticks => ticks as f64 / Pts::TICKS_PER_SECOND,
    }
}

/// None if nothing is left of it.
fn mend(folder: &Path, torn: &Segment, next_start_ms: Option<i64>) -> io::Result<Option<Segment>> {
    let path = folder.join(segment_name(torn));
    let mut file = fs::File::options().read(true).write(true).open(&path)?;
    let mut bytes = Vec::new();
    file.by_ref().take(LARGEST_SEGMENT).read_to_end(&mut bytes)?;
    let length = sound_length(&bytes);
    if length == 0 {
        return fs::remove_file(path).map(|()| None);
    }

    let room_ms = next_start_ms.map_or(i64::MAX, |next| next - torn.start_ms);
    let duration_ms = ((seconds(&bytes, length) * 1e3).round() as i64).min(room_ms).max(1);
    let mended = Segment { duration_ms, bytes: length as u64, next_unit: None, ..*torn };
    file.set_len(mended.bytes)?;
    fs::rename(path, folder.join(segment_name(&mended)))?;
    info!(?folder, file = segment_name(&mended), "a torn segment was mended");
    Ok(Some(mended))
}
