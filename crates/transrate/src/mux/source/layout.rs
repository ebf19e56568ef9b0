//! Where an input's programmes and streams go in the multiplex.

use super::companion::Content;
use super::service::Kind;
use crate::budget::Weight;
use containers::directory::{self, ServiceType};
use containers::{Codec, Coding, Pid, Programme, Stream, Tables};
use std::collections::BTreeMap;

/// The input in place n, from 0, has the PIDs from `FIRST_BLOCK + n * BLOCK` on: its map's, and then its streams'.
const FIRST_BLOCK: u16 = 0x100;
const BLOCK: u16 = 0x40;
/// Video streams past so many pass untouched.
const MOST_VIDEOS: usize = 64;
const PRIVATE_PES: u8 = 0x06;

/// How an input shows in a multiplex that is made of many.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub title: String,
    pub weight: Weight,
}

#[derive(Clone, Copy)]
pub struct Route {
    /// In the multiplex.
    pub pid: Pid,
    /// The PID of its clock there. `Pid::NULL` if it goes by none.
    pub clock: Pid,
    /// None if only its PCRs are wanted.
    pub kind: Option<Kind>,
    pub is_audiovisual: bool,
}

/// A programme as the multiplex lists it.
pub struct Listed {
    pub number: u16,
    pub map_pid: Pid,
    pub map: Vec<u8>,
    pub clock: Pid,
    pub pids: Vec<Pid>,
    pub service_type: ServiceType,
    pub has_keys: bool,
}

#[derive(Default)]
pub struct Layout {
    /// By the source's PIDs.
    pub routes: BTreeMap<Pid, Route>,
    pub programmes: Vec<Listed>,
}

impl Layout {
    /// All programmes, with their own numbers and PIDs.
    pub fn kept(tables: &Tables) -> Self {
        let mut layout = Self::default();
        for (&number, programme) in &tables.programmes {
            let Some(map) = tables.map_section(number) else { continue };
            layout.add(tables, number, programme, |pid| pid, Listed::empty(number, programme.map_pid, map.to_vec()));
        }
        // A PID that several programmes share goes by its own clock, if it has one.
        let clocks: Vec<_> = layout.programmes.iter().map(|listed| listed.clock).collect();
        layout
            .routes
            .values_mut()
            .filter(|route| clocks.contains(&route.pid))
            .for_each(|route| route.clock = route.pid);
        layout
    }

    /// One programme, with the number and the PIDs of that place. Streams that the last layout had keep their PIDs.
    pub fn moved(tables: &Tables, place: usize, last: &Self) -> Self {
        let number = place as u16 + 1;
        let map_pid = Pid(FIRST_BLOCK + BLOCK * place as u16);
        let mut layout = Self::default();
        let lacks_video =
            |programme: &Programme| programme.streams.iter().all(|stream| stream.codec() == Codec::NotVideo);
        let mapped =
            tables.programmes.iter().filter_map(|(&own, programme)| Some((own, programme, tables.map_section(own)?)));
        let Some((own_number, programme, map)) = mapped.min_by_key(|(_, programme, _)| lacks_video(programme)) else {
            layout.programmes.push(Listed::empty(number, map_pid, directory::empty_map(number)));
            return layout;
        };
        let mut pids: BTreeMap<_, _> =
            pids_of(programme).filter_map(|pid| Some((pid, last.routes.get(&pid)?.pid))).collect();
        for pid in pids_of(programme) {
            let free =
                (map_pid.0 + 1..map_pid.0 + BLOCK).map(Pid).find(|free| pids.values().all(|taken| taken != free));
            pids.entry(pid).or_insert(free.unwrap_or(Pid::NULL));
        }
        let new_pid = |pid: Pid| pids.get(&pid).copied().unwrap_or(Pid::NULL);
        let listed = Listed::empty(number, map_pid, directory::moved_map(map, number, new_pid));
        layout.add(tables, own_number, programme, new_pid, listed);
        layout
    }

    fn add(
        &mut self,
        tables: &Tables,
        number: u16,
        programme: &Programme,
        new_pid: impl Fn(Pid) -> Pid,
        mut listed: Listed,
    ) {
        let is_audiovisual = |stream: &Stream| tables.is_audiovisual(number, *stream);
        // A programme with no PCR is given one.
        let stated_clock = programme.pcr_pid.filter(|&pid| pid != Pid::NULL);
        let clock = stated_clock.or(programme.streams.iter().find(|own| is_audiovisual(own)).map(|own| own.pid));
        listed.clock = clock.map_or(Pid::NULL, &new_pid);
        if clock != stated_clock {
            listed.map = directory::with_pcr_pid(&listed.map, listed.clock);
        }
        let route =
            |pid: Pid, kind, is_audiovisual| Route { pid: new_pid(pid), clock: listed.clock, kind, is_audiovisual };
        for stream in &programme.streams {
            let videos = self.routes.values().filter(|route| matches!(route.kind, Some(Kind::Video(_)))).count();
            let kind = match stream.codec() {
                Codec::Mpeg | Codec::H264 | Codec::Hevc
                    if !tables.is_base_layer(stream.pid) && videos < MOST_VIDEOS =>
                {
                    Kind::Video(Stream { pid: new_pid(stream.pid), ..*stream })
                }
                _ => Kind::Other(content_of(*stream, tables)),
            };
            let own = route(stream.pid, Some(kind), is_audiovisual(stream));
            let known = self.routes.entry(stream.pid).or_insert(own);
            *known = if known.kind.is_none() { own } else { *known };
        }
        for &pid in &programme.access_pids {
            self.routes.entry(pid).or_insert(route(pid, Some(Kind::Other(Content::Bulk)), false));
        }
        if let Some(pid) = clock {
            self.routes.entry(pid).or_insert(route(pid, None, false));
        }
        self.routes.retain(|&own, route| own != Pid::PAT && route.pid != Pid::NULL);
        listed.pids = pids_of(programme).map(new_pid).collect();
        listed.pids.sort();
        listed.pids.dedup();
        listed.service_type = service_type(programme);
        listed.has_keys = !programme.access_pids.is_empty();
        self.programmes.push(listed);
    }
}

impl Listed {
    fn empty(number: u16, map_pid: Pid, map: Vec<u8>) -> Self {
        let service_type = ServiceType::Television;
        Self { number, map_pid, map, clock: Pid::NULL, pids: Vec::new(), service_type, has_keys: false }
    }
}

fn pids_of(programme: &Programme) -> impl Iterator<Item = Pid> {
    let streams = programme.streams.iter().map(|stream| stream.pid);
    streams.chain(programme.pcr_pid).chain(programme.access_pids.iter().copied()).filter(|&pid| pid != Pid::NULL)
}

fn content_of(stream: Stream, tables: &Tables) -> Content {
    match tables.audio_tracks(stream.pid).into_iter().find(|track| track.pid == stream.pid) {
        Some(track) if track.coding.is_some_and(|coding| coding != Coding::LATM) => Content::Sound,
        Some(_) => Content::Presented,
        None if stream.stream_type == PRIVATE_PES => Content::Presented,
        None => Content::Bulk,
    }
}

fn service_type(programme: &Programme) -> ServiceType {
    match programme.streams.iter().map(|stream| stream.codec()).find(|&codec| codec != Codec::NotVideo) {
        Some(Codec::H264) => ServiceType::H264Television,
        Some(Codec::Hevc) => ServiceType::HevcTelevision,
        Some(_) => ServiceType::Television,
        None => ServiceType::Radio,
    }
}
