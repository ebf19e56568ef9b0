//! Picks the tables of DVB and ATSC out of a stream, and says what they come to.

use super::atsc::{self, EventTables, VirtualChannel};
use super::section::{Assembler, Section, Table};
use super::{ProgrammeEvent, Service, ServiceKind, dvb};
use containers::{Choice, Codec, Packet, Pid, Programme, Tables};
use std::collections::{BTreeMap, HashSet};

/// Of a guide's sections, between two calls of `forget_guide`. A week of 100 programmes has 10,000, in 10 MB.
const MOST_GUIDE_SECTIONS: usize = 1 << 16;
const MOST_GUIDE_BYTES: usize = 32 << 20;
/// A private `stream_type` that cable systems use for video.
const CABLE_VIDEO: u8 = 0x80;

/// Whose events are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    AllProgrammes,
    Chosen(Choice),
    /// Nobody's, if the stream has several programmes.
    OnlyProgramme,
    Nobody,
}

impl Scope {
    fn has(self, programme: u16, tables: &Tables) -> bool {
        match self {
            Self::AllProgrammes => tables.programmes.contains_key(&programme),
            Self::Chosen(choice) => choice.number(tables) == programme,
            Self::OnlyProgramme => {
                // A tuner that passes one programme still lists the others, but sends no maps for them.
                let mapped = tables.programmes.iter().filter(|(_, own)| own.pcr_pid.is_some());
                mapped.map(|(&number, _)| number).eq([programme])
            }
            Self::Nobody => false,
        }
    }
}

/// Its methods take the stream's PAT and maps as `tables`.
pub struct Reader {
    scope: Scope,
    /// The PAT's.
    transport_stream_id: Option<u16>,
    assemblers: BTreeMap<Pid, Assembler>,
    descriptions: Table,
    network: Table,
    virtual_channels: Table,
    /// Where ATSC's guide comes, with the three hours that each PID is for.
    guide_pids: BTreeMap<Pid, u8>,
    /// The guide goes round and round, and each section is read once. They are known by PID and checksum.
    read_sections: HashSet<(Pid, u32)>,
    read_bytes: usize,
    dvb_events: Vec<ProgrammeEvent>,
    atsc_events: EventTables,
}

impl Reader {
    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            transport_stream_id: None,
            assemblers: BTreeMap::new(),
            descriptions: Table::default(),
            network: Table::default(),
            virtual_channels: Table::default(),
            guide_pids: BTreeMap::new(),
            read_sections: HashSet::new(),
            read_bytes: 0,
            dvb_events: Vec::new(),
            atsc_events: EventTables::default(),
        }
    }

    pub fn push(&mut self, packet: Packet, tables: &Tables) {
        let pid = packet.pid();
        if pid == Pid::PAT {
            return self.follow_multiplex(tables);
        }
        let is_wanted = matches!(pid, dvb::NIT_PID | dvb::SDT_PID | dvb::EIT_PID | atsc::BASE_PID)
            || self.guide_pids.contains_key(&pid);
        if is_wanted && !packet.has_error() && !packet.is_scrambled() {
            let sections = self.assemblers.entry(pid).or_default().push(packet);
            for section in sections.iter().filter_map(|bytes| Section::read(bytes)) {
                self.note(pid, &section, tables);
            }
        }
    }

    /// Nothing that was said of one multiplex holds for the next, as when a tuner is tuned anew.
    fn follow_multiplex(&mut self, tables: &Tables) {
        let Some(association) = tables.association_sections().find_map(Section::read) else { return };
        if self.transport_stream_id.is_some_and(|known| known != association.extension) {
            *self = Self::new(self.scope);
        }
        self.transport_stream_id = Some(association.extension);
    }

    fn note(&mut self, pid: Pid, section: &Section, tables: &Tables) {
        let slot = self.guide_pids.get(&pid).copied();
        match (pid, section.table_id, slot) {
            (dvb::EIT_PID, table_id, _) if dvb::is_event_table(table_id) => {
                let programme = section.extension;
                if self.scope.has(programme, tables) && self.admit(pid, section) {
                    let events = dvb::events(section).into_iter();
                    self.dvb_events.extend(events.map(|event| ProgrammeEvent { programme, event }));
                }
            }
            (_, atsc::EIT | atsc::ETT, Some(slot)) => match self.admit(pid, section) {
                true if section.table_id == atsc::EIT => self.atsc_events.note_events(slot, section),
                true => self.atsc_events.note_description(slot, section.body),
                false => {}
            },
            (dvb::EIT_PID, ..) => {}
            _ if !section.is_intact() => {}
            (dvb::SDT_PID, dvb::SDT, _) => self.descriptions.note(section),
            (dvb::NIT_PID, dvb::NIT, _) => self.network.note(section),
            (atsc::BASE_PID, atsc::TERRESTRIAL_VCT | atsc::CABLE_VCT, _) => self.virtual_channels.note(section),
            (atsc::BASE_PID, atsc::STT, _) => self.atsc_events.note_time(section.body),
            (atsc::BASE_PID, atsc::MGT, _) => self.follow_guide_pids(atsc::guide_pids(section.body)),
            _ => {}
        }
    }

    /// Whether a section of the guide is new, sound, and within the limits. It then counts as read.
    fn admit(&mut self, pid: Pid, section: &Section) -> bool {
        let key = (pid, section.checksum);
        let has_room = self.read_sections.len() < MOST_GUIDE_SECTIONS && self.read_bytes < MOST_GUIDE_BYTES;
        if self.scope == Scope::Nobody || !has_room || self.read_sections.contains(&key) || !section.is_intact() {
            return false;
        }
        self.read_bytes += section.body.len();
        self.read_sections.insert(key)
    }

    fn follow_guide_pids(&mut self, pids: BTreeMap<Pid, u8>) {
        if pids != self.guide_pids {
            self.assemblers.retain(|pid, _| !self.guide_pids.contains_key(pid));
            self.guide_pids = pids;
            self.forget_guide();
        }
    }

    /// All events will be given again, as their sections come round.
    pub fn forget_guide(&mut self) {
        self.read_sections = HashSet::new();
        self.read_bytes = 0;
        self.dvb_events = Vec::new();
        self.atsc_events.forget();
    }

    /// Whether a table of names has come whole.
    pub fn has_names(&self) -> bool {
        self.descriptions.is_complete() || self.virtual_channels.is_complete()
    }

    /// Whether a table of numbers has.
    pub fn has_numbers(&self) -> bool {
        self.network.is_complete() || self.virtual_channels.is_complete()
    }

    /// A VCT may list other multiplexes' too. Whoever multiplexes a stream anew may give its PAT another id than its VCT has.
    fn own_virtual_channels(&self) -> Vec<VirtualChannel> {
        let own_ids = [Some(self.virtual_channels.extension), self.transport_stream_id];
        let all = self.virtual_channels.bodies().flat_map(atsc::virtual_channels);
        all.filter(|channel| own_ids.contains(&Some(channel.transport_stream_id))).collect()
    }

    /// One for each programme of the PAT.
    pub fn services(&self, tables: &Tables) -> Vec<Service> {
        let of_dvb = self.descriptions.bodies().flat_map(dvb::services);
        let of_atsc = self.own_virtual_channels().into_iter().map(|channel| channel.service);
        let mut described: BTreeMap<_, _> = of_dvb.chain(of_atsc).map(|own| (own.programme, own)).collect();
        let id =
            if self.descriptions.is_complete() { Some(self.descriptions.extension) } else { self.transport_stream_id };
        let numbers: Vec<_> = self.network.bodies().flat_map(|body| dvb::numbers(body, id.unwrap_or(0))).collect();
        let service = |(&programme, map): (&u16, &Programme)| {
            let stated = described.remove(&programme).unwrap_or_default();
            let logical = || Some(numbers.iter().find(|own| own.programme == programme)?.number.to_string());
            let kind = match stated.kind {
                Some(ServiceKind::Data) => stated.kind,
                _ => kind_by_streams(map, tables).map(|kind| stated.kind.unwrap_or(kind)),
            };
            Service { programme, kind, number: stated.number.or_else(logical), ..stated }
        };
        tables.programmes.iter().map(service).collect()
    }

    /// Those that have come, or changed, since the last call.
    pub fn take_events(&mut self, tables: &Tables) -> Vec<ProgrammeEvent> {
        let mut events = std::mem::take(&mut self.dvb_events);
        if self.atsc_events.has_news() && self.virtual_channels.is_complete() {
            let mut channels = self.own_virtual_channels();
            channels.retain(|channel| self.scope.has(channel.service.programme, tables));
            if !channels.is_empty() {
                events.extend(self.atsc_events.take(&channels));
            }
        }
        events
    }
}

fn kind_by_streams(map: &Programme, tables: &Tables) -> Option<ServiceKind> {
    let mut streams = map.streams.iter();
    if streams.clone().any(|stream| stream.codec() != Codec::NotVideo || stream.stream_type == CABLE_VIDEO) {
        return Some(ServiceKind::Television);
    }
    // Programmes may share data streams, so each is asked only whether it is itself sound.
    let is_sound = |pid: Pid| tables.audio_tracks(pid).iter().any(|track| track.pid == pid);
    streams.any(|stream| is_sound(stream.pid)).then_some(ServiceKind::Radio)
}
