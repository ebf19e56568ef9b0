//! DVB's service description, network information and event information tables (EN 300 468 5.2).

use super::dvb_text::{decode, decode_pieces};
use super::section::{Fields, Section, TEN_BITS, TWELVE_BITS, descriptors, entries, tagged};
use super::text::{MOST_LANGUAGES, line, paragraphs, wording};
use super::{Event, Service, ServiceKind, UnixTime, Wording};
use containers::Pid;
use std::ops::RangeInclusive;

pub const NIT_PID: Pid = Pid(0x10);
pub const SDT_PID: Pid = Pid(0x11);
pub const EIT_PID: Pid = Pid(0x12);
/// The `table_id`s of those about this multiplex.
pub const NIT: u8 = 0x40;
pub const SDT: u8 = 0x42;
const PRESENT_AND_FOLLOWING: u8 = 0x4E;
const SCHEDULE: RangeInclusive<u8> = 0x50..=0x5F;

/// Tags of descriptors (table 12). The last two are private, but the same wherever there are logical channel numbers.
const SERVICE: u8 = 0x48;
const SHORT_EVENT: u8 = 0x4D;
const EXTENDED_EVENT: u8 = 0x4E;
const CONTENT: u8 = 0x54;
const PRIVATE_DATA_SPECIFIER: u8 = 0x5F;
const LOGICAL_CHANNELS: u8 = 0x83;
const NORDIG_CHANNEL_LISTS: u8 = 0x87;
/// The private data specifier under which a number in `LOGICAL_CHANNELS` has 14 bits.
const NORDIG: u32 = 0x29;
const FOURTEEN_BITS: u16 = 0x3FFF;

/// The Modified Julian Date of 1 January 1970.
const UNIX_EPOCH_DATE: i64 = 40_587;
const SECONDS_PER_DAY: i64 = 86_400;
/// By `content_nibble_level_1`, from 1 on (table 29), in the words that media servers know.
const CATEGORIES: [&str; 10] =
    ["Movie / Drama", "News", "Show", "Sports", "Children", "Music", "Arts", "Society", "Education", "Leisure"];

pub fn is_event_table(table_id: u8) -> bool {
    table_id == PRESENT_AND_FOLLOWING || SCHEDULE.contains(&table_id)
}

/// By `service_type` (table 87). None leaves it to the programme's streams.
fn kind(service_type: u8) -> Option<ServiceKind> {
    match service_type {
        0x02 | 0x07 | 0x0A => Some(ServiceKind::Radio),
        0x03 | 0x0C | 0x0E..=0x10 => Some(ServiceKind::Data),
        _ => None,
    }
}

fn described(programme: u16, mut descriptor: Fields) -> Option<Service> {
    let kind = kind(descriptor.u8()?);
    let provider = line(&decode(descriptor.short_run()?));
    let name = line(&decode(descriptor.short_run()?));
    Some(Service { programme, name, provider, number: None, kind })
}

/// Those in a section of the SDT.
pub fn services(body: &[u8]) -> impl Iterator<Item = Service> {
    const BEFORE_SERVICES: usize = 3;
    let listed = entries(body.get(BEFORE_SERVICES..).unwrap_or_default(), |fields| {
        let programme = fields.u16()?;
        let _guide_flags = fields.u8()?;
        Some(tagged(fields.run(TWELVE_BITS)?, SERVICE).find_map(|descriptor| described(programme, descriptor)))
    });
    listed.flatten()
}

pub struct LogicalChannel {
    pub programme: u16,
    pub number: u16,
}

fn logical_channels(bytes: &[u8], number_bits: u16) -> impl Iterator<Item = LogicalChannel> {
    entries(bytes, move |fields| Some(LogicalChannel { programme: fields.u16()?, number: fields.u16()? & number_bits }))
}

fn first_channel_list(body: &[u8]) -> Option<&[u8]> {
    let mut fields = Fields(body);
    let _list_id = fields.u8()?;
    let _name = fields.short_run()?;
    let _country: [u8; 3] = fields.array()?;
    fields.short_run()
}

/// Those that a section of the NIT gives to one multiplex's programmes.
pub fn numbers(body: &[u8], transport_stream_id: u16) -> Vec<LogicalChannel> {
    let mut fields = Fields(body);
    let _of_network = fields.run(TWELVE_BITS);
    let multiplexes = entries(fields.run(TWELVE_BITS).unwrap_or_default(), |fields| {
        let is_wanted = fields.u16()? == transport_stream_id;
        let _original_network_id = fields.u16()?;
        Some(is_wanted.then_some(fields.run(TWELVE_BITS)?))
    });
    let mut found = Vec::new();
    let mut is_nordig = false;
    for descriptor in multiplexes.flatten().flat_map(descriptors) {
        match descriptor.tag {
            PRIVATE_DATA_SPECIFIER => is_nordig = Fields(descriptor.body).u32() == Some(NORDIG),
            LOGICAL_CHANNELS if is_nordig => found.extend(logical_channels(descriptor.body, FOURTEEN_BITS)),
            LOGICAL_CHANNELS => found.extend(logical_channels(descriptor.body, TEN_BITS)),
            NORDIG_CHANNEL_LISTS if is_nordig => {
                found.extend(logical_channels(first_channel_list(descriptor.body).unwrap_or_default(), TEN_BITS));
            }
            _ => {}
        }
    }
    found.retain(|channel| channel.number != 0);
    found
}

/// Hours, minutes and seconds, in two decimal digits each. None for a time that is not stated, which is all ones.
fn seconds(digits: [u8; 3]) -> Option<i64> {
    digits.into_iter().try_fold(0, |sum, pair| {
        (pair >> 4 < 10 && pair & 15 < 10).then(|| 60 * sum + i64::from(10 * (pair >> 4) + (pair & 15)))
    })
}

/// Annex C. The date's 16 bits run out in 2038, and then begin again.
fn unix_time(date: u16, time: [u8; 3]) -> Option<UnixTime> {
    let days = (i64::from(date) - UNIX_EPOCH_DATE).rem_euclid(1 << u16::BITS);
    Some(days * SECONDS_PER_DAY + seconds(time)?)
}

struct ShortEvent {
    language: [u8; 3],
    title: String,
    summary: String,
}

impl ShortEvent {
    fn read(mut fields: Fields) -> Option<Self> {
        Some(Self {
            language: fields.array()?,
            title: decode(fields.short_run()?),
            summary: decode(fields.short_run()?),
        })
    }
}

struct ExtendedEvent<'a> {
    /// Its `descriptor_number` is the upper half.
    place: u8,
    language: [u8; 3],
    items: &'a [u8],
    text: &'a [u8],
}

impl<'a> ExtendedEvent<'a> {
    fn read(mut fields: Fields<'a>) -> Option<Self> {
        Some(Self {
            place: fields.u8()?,
            language: fields.array()?,
            items: fields.short_run()?,
            text: fields.short_run()?,
        })
    }
}

/// The summary, the long text, and then items such as the cast, a line each.
fn description(short: &ShortEvent, pieces: &[&ExtendedEvent]) -> Option<Wording> {
    let long = decode_pieces(pieces.iter().map(|piece| piece.text));
    let mut text = if long.starts_with(short.summary.trim()) { long } else { format!("{}\n{long}", short.summary) };
    let item = |fields: &mut Fields| Some((decode(fields.short_run()?), decode(fields.short_run()?)));
    for (label, value) in pieces.iter().flat_map(|piece| entries(piece.items, item)) {
        // An item with no label goes on from the one before.
        text += &if label.is_empty() { value } else { format!("\n{label}: {value}") };
    }
    Some(wording(short.language, paragraphs(&text)?))
}

fn event(id: u16, start: UnixTime, duration: i64, descriptors: &[u8]) -> Option<Event> {
    let shorts: Vec<_> = tagged(descriptors, SHORT_EVENT).filter_map(ShortEvent::read).take(MOST_LANGUAGES).collect();
    let mut extended: Vec<_> = tagged(descriptors, EXTENDED_EVENT).filter_map(ExtendedEvent::read).collect();
    extended.sort_by_key(|piece| piece.place);
    let describe = |short: &ShortEvent| {
        let speaks_it = |piece: &&ExtendedEvent| piece.language.eq_ignore_ascii_case(&short.language);
        let mut pieces: Vec<_> = extended.iter().filter(speaks_it).collect();
        // Some broadcasters give the two descriptors different codes for one language.
        if pieces.is_empty() && shorts.len() == 1 {
            pieces = extended.iter().filter(|piece| piece.language == extended[0].language).collect();
        }
        description(short, &pieces)
    };
    let titles: Vec<_> = shorts.iter().filter_map(|short| Some(wording(short.language, line(&short.title)?))).collect();
    let genre = tagged(descriptors, CONTENT).find_map(|mut fields| (fields.u8()? >> 4).checked_sub(1));
    (duration > 0 && !titles.is_empty()).then(|| Event {
        id,
        start,
        stop: start + duration,
        titles,
        descriptions: shorts.iter().filter_map(describe).collect(),
        category: genre.and_then(|genre| CATEGORIES.get(usize::from(genre))).map(|&name| name.into()),
        is_running_order: false,
    })
}

/// Those in a section of the EIT that have a time and a title.
pub fn events(section: &Section) -> Vec<Event> {
    const BEFORE_EVENTS: usize = 6;
    let is_running_order = section.table_id == PRESENT_AND_FOLLOWING;
    let listed = entries(section.body.get(BEFORE_EVENTS..).unwrap_or_default(), |fields| {
        let id = fields.u16()?;
        let start = unix_time(fields.u16()?, fields.array()?);
        let duration = seconds(fields.array()?);
        let descriptors = fields.run(TWELVE_BITS)?;
        Some(start.zip(duration).and_then(|(start, duration)| event(id, start, duration, descriptors)))
    });
    listed.flatten().map(|event| Event { is_running_order, ..event }).collect()
}
