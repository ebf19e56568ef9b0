//! Keeps a programme's number and PIDs as players know them, when another source takes over.
//!
//! A player chooses its streams once, by PID, and need not read a map whose version it has seen (H.222.0 2.4.4.9). A
//! source that is laid out like the last one passes untouched, and so does a whole multiplex.

use super::audio_tracks::PRIVATE_PES;
use super::packet::{PACKET, Packet, Pid};
use super::sections::{
    SectionIdentity, VERSION_AT, descriptor_tags, edited_map, next_version, write_association, write_section,
};
use super::tables::Tables;
use crate::programme::{Codec, Programme, Stream};
use std::collections::{BTreeMap, BTreeSet};

/// A source whose tables have not come within so many bytes passes as it is.
const MOST_HELD_BYTES: usize = 4 << 20;
/// DVB's service description and programme guide, which name programmes by their numbers.
const SERVICE_TABLES: [Pid; 2] = [Pid(0x11), Pid(0x12)];
/// Those below are reserved for tables.
const FIRST_STREAM_PID: u16 = 0x20;

/// What players have been told.
#[derive(Clone)]
struct ProgrammeLayout {
    identity: SectionIdentity,
    number: u16,
    programme: Programme,
    /// Those of every map so far. A stream that one source lacks keeps its PID for the next.
    streams: Vec<ListedStream>,
    map: Vec<u8>,
}

impl ProgrammeLayout {
    /// None unless just one programme has a map. A tuner that filters PIDs still lists the others.
    fn of(tables: &Tables) -> Option<Self> {
        let mut mapped = tables.programmes.iter().filter(|(_, programme)| programme.pcr_pid.is_some());
        let (&number, programme) = mapped.next()?;
        let map = tables.map_section(number)?.to_vec();
        let streams = ListedStream::all(programme, &map);
        mapped.next().is_none().then(|| Self {
            identity: tables.identity,
            number,
            programme: programme.clone(),
            streams,
            map,
        })
    }

    fn pids(&self) -> impl Iterator<Item = Pid> {
        let streams = self.streams.iter().map(|listed| listed.stream.pid);
        streams.chain(self.programme.pcr_pid.filter(|&pid| pid != Pid::NULL)).chain([self.programme.map_pid])
    }
}

/// How one source's packets become those of a layout.
struct Translation {
    source: ProgrammeLayout,
    pids: BTreeMap<Pid, Pid>,
    association_counter: u8,
    map_counter: u8,
}

#[derive(Default)]
enum Mode {
    #[default]
    Passing,
    /// For a new source's tables, with its packets so far, and how many maps were among them.
    Waiting {
        held: Vec<u8>,
        maps: usize,
    },
    Translating(Translation),
}

#[derive(Default)]
pub struct Conformer {
    /// The source's own.
    pub tables: Tables,
    known: Option<ProgrammeLayout>,
    mode: Mode,
}

/// A stream, as a player tells it from the others.
#[derive(Clone, Copy, PartialEq, Eq)]
struct ListedStream {
    stream: Stream,
    /// The tag of the descriptor that says what private PES packets hold.
    content: Option<u8>,
}

impl ListedStream {
    /// AC-3, E-AC-3, DTS and AAC; then teletext and subtitles (ETSI EN 300 468, table 12).
    const AUDIO_TAGS: [u8; 4] = [0x6A, 0x7A, 0x7B, 0x7C];
    const TEXT_TAGS: [u8; 2] = [0x56, 0x59];

    fn all(programme: &Programme, map: &[u8]) -> Vec<Self> {
        let listed = |&stream: &Stream| {
            let mut tags = descriptor_tags(map, stream.pid).filter(|_| stream.stream_type == PRIVATE_PES);
            Self { stream, content: tags.find(|tag| Self::AUDIO_TAGS.contains(tag) || Self::TEXT_TAGS.contains(tag)) }
        };
        programme.streams.iter().map(listed).collect()
    }

    fn is_video(self) -> bool {
        self.stream.codec() != Codec::NotVideo
    }

    fn is_audio(self) -> bool {
        self.stream.is_audio() || self.content.is_some_and(|tag| Self::AUDIO_TAGS.contains(&tag))
    }
}

/// Gives each of the source's PIDs one of the known ones, if it has their kind of stream, or else one that is free.
fn match_pids(source: &ProgrammeLayout, known: &ProgrammeLayout) -> BTreeMap<Pid, Pid> {
    let likenesses: [fn(ListedStream, ListedStream) -> bool; 4] = [
        |own, other| own == other,
        |own, other| own.stream.stream_type == other.stream.stream_type && own.content == other.content,
        |own, other| own.is_video() && other.is_video(),
        |own, other| own.is_audio() && other.is_audio(),
    ];
    let mut pids = BTreeMap::from([(source.programme.map_pid, known.programme.map_pid)]);
    let mut unmatched = known.streams.clone();
    for is_like in likenesses {
        for &own in &source.streams {
            let place = unmatched.iter().position(|&other| is_like(own, other));
            if let Some(place) = place.filter(|_| !pids.contains_key(&own.stream.pid)) {
                pids.insert(own.stream.pid, unmatched.remove(place).stream.pid);
            }
        }
    }
    let taken: BTreeSet<_> = known.pids().collect();
    let used: BTreeSet<_> = source.pids().chain(known.pids()).chain(source.programme.access_pids.clone()).collect();
    let mut free = (FIRST_STREAM_PID..Pid::NULL.0).map(Pid).filter(|pid| !used.contains(pid));
    for pid in source.pids() {
        pids.entry(pid).or_insert_with(|| if taken.contains(&pid) { free.next().unwrap_or(Pid::NULL) } else { pid });
    }
    pids
}

impl Translation {
    /// Makes `known` what players will be told.
    fn plan(&mut self, source: ProgrammeLayout, known: &mut ProgrammeLayout) {
        self.pids = match_pids(&source, known);
        let new_pid = |pid| self.pids.get(&pid).copied().unwrap_or(pid);
        let version = known.map[VERSION_AT];
        if edited_map(&source.map, known.number, version, new_pid) != known.map {
            known.map = edited_map(&source.map, known.number, next_version(version), new_pid);
        }
        let moved =
            |own: &ListedStream| ListedStream { stream: Stream { pid: new_pid(own.stream.pid), ..own.stream }, ..*own };
        let added: Vec<_> =
            source.streams.iter().map(moved).filter(|own| known.pids().all(|pid| pid != own.stream.pid)).collect();
        known.streams.extend(added);
        self.source = source;
    }

    fn push(&mut self, packet: Packet, known: &ProgrammeLayout, out: &mut Vec<u8>) {
        let pid = packet.pid();
        let map_pid = known.programme.map_pid;
        if pid == Pid::PAT {
            if packet.starts() {
                write_association(out, known.identity, known.number, map_pid, &mut self.association_counter);
            }
        } else if pid == self.source.programme.map_pid {
            if packet.starts() {
                write_section(out, map_pid, &mut self.map_counter, &known.map);
            }
        } else if let Some(new) = self.pids.get(&pid) {
            let mut moved: [u8; PACKET] = *packet.0;
            let [high, low] = new.0.to_be_bytes();
            moved[1] = moved[1] & 0xE0 | high;
            moved[2] = low;
            out.extend(moved);
        } else {
            let misleads = SERVICE_TABLES.contains(&pid) && self.source.number != known.number;
            if !misleads && known.pids().all(|taken| taken != pid) {
                out.extend(packet.0);
            }
        }
    }
}

impl Conformer {
    /// What comes next is from another source, or another connection.
    pub fn break_off(&mut self) {
        self.tables = Tables::default();
        self.mode = if self.known.is_some() { Mode::Waiting { held: Vec::new(), maps: 0 } } else { Mode::Passing };
    }

    /// Appends what stands for the packet. That may have to wait for the tables.
    pub fn push(&mut self, packet: Packet, out: &mut Vec<u8>) {
        let has_changed = self.tables.push(packet);
        match (&mut self.mode, &mut self.known) {
            (Mode::Waiting { held, maps }, _) => {
                held.extend(packet.0);
                *maps += self.tables.completed.len();
                let mapped = self.tables.programmes.values().filter(|programme| programme.pcr_pid.is_some()).count();
                let are_all_in = mapped > 0 && (mapped == self.tables.programmes.len() || *maps > mapped);
                if are_all_in || held.len() > MOST_HELD_BYTES {
                    self.settle(out);
                }
            }
            (Mode::Translating(translation), Some(known)) => {
                if let Some(source) = has_changed.then(|| ProgrammeLayout::of(&self.tables)).flatten() {
                    translation.plan(source, known);
                }
                translation.push(packet, known, out);
            }
            (_, known) => {
                if has_changed {
                    *known = ProgrammeLayout::of(&self.tables);
                }
                out.extend(packet.0);
            }
        }
    }

    pub fn is_waiting(&self) -> bool {
        matches!(&self.mode, Mode::Waiting { held, .. } if !held.is_empty())
    }

    /// Waits for tables no longer.
    pub fn settle(&mut self, out: &mut Vec<u8>) {
        let Mode::Waiting { held, .. } = &mut self.mode else { return };
        let held = std::mem::take(held);
        let source = ProgrammeLayout::of(&self.tables);
        match (source, &mut self.known) {
            (Some(source), Some(known))
                if source.map != known.map || source.programme.map_pid != known.programme.map_pid =>
            {
                let mut translation = Translation {
                    source: source.clone(),
                    pids: BTreeMap::new(),
                    association_counter: 0,
                    map_counter: 0,
                };
                translation.plan(source, known);
                Packet::all(&held).for_each(|packet| translation.push(packet, known, out));
                self.mode = Mode::Translating(translation);
            }
            (source, known) => {
                if source.is_none() {
                    *known = None;
                }
                out.extend(held);
                self.mode = Mode::Passing;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;
    use test_support::media::{AUDIO, VIDEO};

    fn clip(options: &str) -> Vec<u8> {
        media::clip(0.5, &format!("-s 96x64 -c:v mpeg2video {options}"))
    }

    fn conformed<const N: usize>(sources: [&[u8]; N]) -> [Vec<u8>; N] {
        let mut conformer = Conformer::default();
        sources.map(|source| {
            let mut out = Vec::new();
            Packet::all(source).for_each(|packet| conformer.push(packet, &mut out));
            conformer.break_off();
            out
        })
    }

    fn layout(stream: &[u8]) -> ProgrammeLayout {
        let mut tables = Tables::default();
        Packet::all(stream).for_each(|packet| _ = tables.push(packet));
        ProgrammeLayout::of(&tables).unwrap()
    }

    #[test]
    fn a_source_of_other_pids_and_another_number_takes_those_of_the_first() {
        let first = clip("");
        for other in [
            "-mpegts_start_pid 0x200 -mpegts_pmt_start_pid 0x100 -mpegts_service_id 7",
            "-streamid 0:0x101 -streamid 1:0x100",
        ] {
            let [before, during, after] = conformed([&first, &clip(other), &first]);
            assert!(before == first && after == first);
            assert_eq!(layout(&during).map, layout(&first).map);
            for pid in [VIDEO, AUDIO] {
                assert!(media::pes(&during, pid) == media::pes(&first, pid), "{other}");
            }
            media::assert_well_framed(&during);
        }
    }

    #[test]
    fn a_map_that_must_differ_gets_a_new_version_and_a_stream_that_was_missing_gets_its_pid_back() {
        let sources = [&clip("")[..], &clip("-an -mpegts_start_pid 0x101"), &clip("-c:a aac -mpegts_start_pid 0x300")];
        let layouts = conformed(sources).map(|stream| layout(&stream));
        assert_eq!(layouts.each_ref().map(|layout| layout.map[VERSION_AT]), [0xC1, 0xC3, 0xC5]);
        let streams = |at: usize| {
            layouts[at].programme.streams.iter().map(|own| (own.pid.0, own.stream_type)).collect::<Vec<_>>()
        };
        assert_eq!(streams(1), [(VIDEO, 0x02)]);
        assert_eq!(streams(2), [(VIDEO, 0x02), (AUDIO, 0x0F)]);
    }

    #[test]
    fn private_streams_are_told_apart_by_their_descriptors() {
        let both = |first, second| {
            clip(&format!("-map 0 -map 1 -map 1 -c:a:0 {first} -c:a:1 {second} -mpegts_flags system_b"))
        };
        let sources = [both("ac3", "eac3"), both("eac3", "ac3")];
        let [_, second] = conformed([&sources[0], &sources[1]]);
        assert!(media::pes(&second, AUDIO) == media::pes(&sources[0], AUDIO));
    }

    #[test]
    fn a_whole_multiplex_passes_untouched() {
        let multiplex = clip("-map 0 -map 0 -program st=0 -program st=1 -mpegts_start_pid 0x300");
        assert!(conformed([&clip(""), &multiplex])[1] == multiplex);
    }
}
