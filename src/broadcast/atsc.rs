//! ATSC's tables (A/65 section 6): the master guide table, virtual channels, events, their descriptions, and the time.

use super::atsc_text::{strings, utf_16};
use super::section::{Fields, Section, TEN_BITS, TWELVE_BITS, entries, tagged};
use super::text::{line, paragraphs};
use super::{Event, ProgrammeEvent, Service, ServiceKind, UnixTime, Wording};
use containers::Pid;
use std::collections::{BTreeMap, BTreeSet};

pub const BASE_PID: Pid = Pid(0x1FFB);
/// `table_id`s (table 4.2).
pub const MGT: u8 = 0xC7;
pub const TERRESTRIAL_VCT: u8 = 0xC8;
pub const CABLE_VCT: u8 = 0xC9;
pub const EIT: u8 = 0xCB;
pub const ETT: u8 = 0xCC;
pub const STT: u8 = 0xCD;
/// The MGT's `table_type` for EIT-k and ETT-k has one of these, and then k, which counts three hours (table 6.3).
const EIT_TYPE: u8 = 1;
const ETT_TYPE: u8 = 2;
const LAST_SLOT: u8 = 127;
const EXTENDED_CHANNEL_NAME: u8 = 0xA0;
const EVENT_ID_BITS: u16 = 0x3FFF;
/// 6 January 1980.
const GPS_EPOCH: UnixTime = 315_964_800;
/// Seconds that GPS has been ahead of UTC since 2017. It serves until an STT comes.
const USUAL_GPS_OFFSET: u8 = 18;

pub struct VirtualChannel {
    pub transport_stream_id: u16,
    /// What its events are listed under.
    pub source_id: u16,
    pub service: Service,
}

/// Cable has numbers of one part too, which the upper six bits of the major one mark (6.3.2).
fn channel_number(major: u16, minor: u16) -> String {
    const ONE_PART: u16 = 0x3F0;
    if major & ONE_PART == ONE_PART {
        ((major & !ONE_PART) << 10 | minor).to_string()
    } else {
        format!("{major}.{minor}")
    }
}

fn virtual_channel(fields: &mut Fields) -> Option<VirtualChannel> {
    const SHORT_NAME_BYTES: usize = 14;
    let short_name = line(&utf_16(fields.take(SHORT_NAME_BYTES)?));
    let numbers = fields.u32()?;
    let _carrier_frequency = fields.u32()?;
    let transport_stream_id = fields.u16()?;
    let programme = fields.u16()?;
    let kind = match fields.u16()? & 0x3F {
        3 => Some(ServiceKind::Radio),
        4 | 5 => Some(ServiceKind::Data),
        _ => None,
    };
    let source_id = fields.u16()?;
    let mut long_names = tagged(fields.run(TEN_BITS)?, EXTENDED_CHANNEL_NAME).flat_map(|own| strings(own.0, line));
    let name = short_name.or_else(|| Some(long_names.next()?.text));
    let number = Some(channel_number((numbers >> 18) as u16 & TEN_BITS, (numbers >> 8) as u16 & TEN_BITS));
    Some(VirtualChannel {
        transport_stream_id,
        source_id,
        service: Service { programme, name, provider: None, number, kind },
    })
}

/// The entries of a table that has `protocol_version`, and then their count in one byte.
fn counted<'a, T>(body: &'a [u8], read: impl FnMut(&mut Fields<'a>) -> Option<T>) -> impl Iterator<Item = T> {
    let (&[_protocol_version, count], rest) = body.split_first_chunk().unwrap_or((&[0; 2], &[]));
    entries(rest, read).take(count.into())
}

/// Those in a section of the VCT.
pub fn virtual_channels(body: &[u8]) -> impl Iterator<Item = VirtualChannel> {
    counted(body, virtual_channel)
}

/// The PIDs of EIT-k and ETT-k that the MGT names, each with its k.
pub fn guide_pids(body: &[u8]) -> BTreeMap<Pid, u8> {
    let (&[_protocol_version, high, low], rest) = body.split_first_chunk().unwrap_or((&[0; 3], &[]));
    let listed = entries(rest, |fields| {
        let [table_type, slot, pid_high, pid_low] = fields.array()?;
        let _version_and_size: [u8; 5] = fields.array()?;
        let _descriptors = fields.run(TWELVE_BITS)?;
        let is_guide = matches!(table_type, EIT_TYPE | ETT_TYPE) && slot <= LAST_SLOT;
        Some(is_guide.then_some((Pid::from_bytes(pid_high, pid_low), slot)))
    });
    listed.take(u16::from_be_bytes([high, low]).into()).flatten().collect()
}

/// Its times are still by GPS.
fn event(fields: &mut Fields) -> Option<Event> {
    let id = fields.u16()? & EVENT_ID_BITS;
    let start = GPS_EPOCH + i64::from(fields.u32()?);
    let [high, middle, low] = fields.array()?;
    let duration = i64::from(u32::from_be_bytes([0, high & 15, middle, low]));
    let titles = strings(fields.short_run()?, line);
    let _descriptors = fields.run(TWELVE_BITS)?;
    Some(Event { id, start, stop: start + duration, titles, ..Event::default() })
}

/// An event's id need be unique only within its three hours.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct EventKey {
    source_id: u16,
    event_id: u16,
    slot: u8,
}

/// Puts events together with their descriptions, their channels and the clock, which come in any order.
#[derive(Default)]
pub struct EventTables {
    events: BTreeMap<EventKey, Event>,
    descriptions: BTreeMap<EventKey, Vec<Wording>>,
    untold: BTreeSet<EventKey>,
    gps_offset: Option<u8>,
}

impl EventTables {
    pub fn note_time(&mut self, body: &[u8]) {
        const OFFSET_AT: usize = 5;
        let offset = body.get(OFFSET_AT).copied();
        if offset != self.gps_offset {
            self.gps_offset = offset;
            self.untold.extend(self.events.keys());
        }
    }

    pub fn note_events(&mut self, slot: u8, section: &Section) {
        for event in counted(section.body, event).filter(|own| own.stop > own.start && !own.titles.is_empty()) {
            let key = EventKey { source_id: section.extension, event_id: event.id, slot };
            self.events.insert(key, event);
            self.untold.insert(key);
        }
    }

    pub fn note_description(&mut self, slot: u8, body: &[u8]) {
        /// The last two bits of the `ETM_id` of an event, and not of a channel (table 6.14).
        const OF_EVENT: u8 = 2;
        let Some((&[_protocol_version, a, b, c, d], text)) = body.split_first_chunk() else { return };
        if d & 3 == OF_EVENT {
            let key =
                EventKey { source_id: u16::from_be_bytes([a, b]), event_id: u16::from_be_bytes([c, d]) >> 2, slot };
            self.descriptions.insert(key, strings(text, paragraphs));
            self.untold.insert(key);
        }
    }

    pub fn has_news(&self) -> bool {
        !self.untold.is_empty()
    }

    /// Those of these channels that are new, or have changed.
    pub fn take(&mut self, channels: &[VirtualChannel]) -> Vec<ProgrammeEvent> {
        let offset = i64::from(self.gps_offset.unwrap_or(USUAL_GPS_OFFSET));
        let told = |key: EventKey| {
            let channel = channels.iter().find(|channel| channel.source_id == key.source_id)?;
            let event = self.events.get(&key)?.clone();
            let descriptions = self.descriptions.get(&key).cloned().unwrap_or_default();
            let event = Event { start: event.start - offset, stop: event.stop - offset, descriptions, ..event };
            Some(ProgrammeEvent { programme: channel.service.programme, event })
        };
        std::mem::take(&mut self.untold).into_iter().filter_map(told).collect()
    }

    pub fn forget(&mut self) {
        *self = Self { gps_offset: self.gps_offset, ..Self::default() };
    }
}
