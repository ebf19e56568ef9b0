//! Writes the guide as XMLTV for one viewer, a piece at a time.

use super::document::Place;
use super::edition::{ChannelGuide, Edition, Provided, guide_id, plain};
use super::xmltv::{CHANNEL_ID, LINK_END, LINK_START, show_time};
use crate::broadcast::{Event, UnixTime};
use crate::settings::{ChannelSettings, Settings};
use quick_xml::escape::{escape, partial_escape};
use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::io;
use std::sync::Arc;
use time::OffsetDateTime;

const OPENING: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<tv generator-info-name=\"avtd\">\n";
const CHANNEL_END: &str = "</channel>\n";
const CLOSING: &str = "</tv>\n";
/// A piece ends with the entry that takes it past so many bytes.
const PIECE: usize = 64 << 10;

/// Gives the URL of a channel's logo.
type LogoLink = Box<dyn Fn(&ChannelSettings) -> Option<String> + Send>;

/// How this viewer reaches images.
pub struct Links {
    /// What stands before and after a reference.
    pub start: String,
    pub end: String,
    pub logo: LogoLink,
}

/// A channel of the document.
#[derive(Default)]
struct Row {
    /// The places among the settings' channels of those with its id. None for one that only a provider has.
    own: Vec<usize>,
    guide: ChannelGuide,
}

impl Row {
    /// Of channels that share an id, the first that has a guide gives it.
    fn add(&mut self, place: usize, guide: ChannelGuide) {
        self.own.push(place);
        self.guide.provided = self.guide.provided.take().or(guide.provided);
        self.guide.schedule = self.guide.schedule.take().or(guide.schedule);
    }
}

/// XMLTV wants all channels before all programmes.
#[derive(Clone, Copy)]
enum Position {
    Opening,
    Channel { row: usize },
    Provided { row: usize, slot: usize },
    Broadcast { row: usize, from: UnixTime },
    End,
}

pub struct Printer {
    settings: Arc<Settings>,
    links: Links,
    rows: Vec<Row>,
    position: Position,
}

fn event_xml(event: &Event, id: &str) -> String {
    let time = |time| OffsetDateTime::from_unix_timestamp(time).map(show_time).unwrap_or_default();
    let mut xml = format!("<programme start=\"{}\" stop=\"{}\" channel=\"{id}\">", time(event.start), time(event.stop));
    for (name, wordings) in [("title", &event.titles), ("desc", &event.descriptions)] {
        for wording in wordings {
            let language = wording.language.as_ref().map(|code| format!(" lang=\"{}\"", escape(code)));
            _ = write!(xml, "<{name}{}>{}</{name}>", language.unwrap_or_default(), partial_escape(&wording.text));
        }
    }
    if let Some(category) = &event.category {
        _ = write!(xml, "<category lang=\"en\">{}</category>", partial_escape(category));
    }
    xml + "</programme>\n"
}

/// A channel's XML, around the names and icons that a provider has for it.
struct ChannelXml {
    opening: String,
    logo: String,
}

impl Printer {
    /// It has the channels for which `is_wanted` holds, each id once. With `has_others`, also the rest of the providers'.
    pub fn new(
        edition: &Edition,
        settings: Arc<Settings>,
        is_wanted: impl Fn(&ChannelSettings) -> bool,
        has_others: bool,
        links: Links,
    ) -> Self {
        let mut rows: Vec<Row> = Vec::new();
        let mut row_of_id = HashMap::new();
        for (at, channel) in settings.channels.iter().enumerate().filter(|(_, own)| is_wanted(own)) {
            let place = *row_of_id.entry(guide_id(channel)).or_insert(rows.len());
            if place == rows.len() {
                rows.push(Row::default());
            }
            rows[place].add(at, edition.of(channel));
        }
        let mut ids: HashSet<_> = row_of_id.into_keys().collect();
        // One that was found by its name is served under the playlist's id alone.
        ids.extend(rows.iter().filter_map(|row| Some(row.guide.provided.as_ref()?.channel().id.clone())));
        let others = edition.documents.iter().filter(|_| has_others).flat_map(|document| document.channels());
        for other in others.filter(|other| ids.insert(other.id.clone())) {
            let provided = edition.best(|document| document.with_id(&other.id));
            rows.push(Row { own: Vec::new(), guide: ChannelGuide { provided, schedule: None } });
        }
        let links = Links { start: escape(&links.start).into(), end: escape(&links.end).into(), ..links };
        Self { settings, links, rows, position: Position::Opening }
    }

    /// Escaped.
    fn id(&self, row: &Row) -> String {
        let of_provider = || row.guide.provided.as_ref().map(|own| own.channel().id.clone()).unwrap_or_default();
        escape(row.own.first().map_or_else(of_provider, |&at| guide_id(&self.settings.channels[at]))).into()
    }

    fn channel_xml(&self, row: &Row) -> ChannelXml {
        let id = self.id(row);
        let mut opening = format!("<channel id=\"{id}\">");
        let mut own = row.own.iter().map(|&at| &self.settings.channels[at]);
        // Media servers match a tuner's channels with the guide's by name, or by number.
        for name in own.clone().flat_map(|channel| [channel.title(), channel.guide_number()]) {
            _ = write!(opening, "<display-name>{}</display-name>", partial_escape(plain(name)));
        }
        if row.own.is_empty() && !row.guide.provided.as_ref().is_some_and(|provided| provided.channel().has_names()) {
            _ = write!(opening, "<display-name>{id}</display-name>");
        }
        let logo = own.find_map(&self.links.logo).map(|url| format!("<icon src=\"{}\"/>", escape(url)));
        ChannelXml { opening, logo: logo.unwrap_or_default() }
    }

    /// Of the whole, in bytes.
    pub fn length(&self) -> u64 {
        let link_bytes = (self.links.start.len() + self.links.end.len()) as u64;
        let of_row = |row: &Row| {
            let id = self.id(row);
            let ChannelXml { opening, logo } = self.channel_xml(row);
            let events = row.guide.events(UnixTime::MIN..UnixTime::MAX).map(|event| event_xml(event, &id).len());
            let size = row.guide.provided.as_ref().map(|own| own.channel().size).unwrap_or_default();
            let unmarked = size.bytes - 2 * size.links - size.channel_ids;
            let provided = unmarked + size.links * link_bytes + size.channel_ids * id.len() as u64;
            (opening.len() + logo.len() + CHANNEL_END.len() + events.sum::<usize>()) as u64 + provided
        };
        (OPENING.len() + CLOSING.len()) as u64 + self.rows.iter().map(of_row).sum::<u64>()
    }

    /// Appends a provider's XML, with its marks filled in.
    fn copy(&self, provided: &Provided, place: Place, id: &str, out: &mut Vec<u8>) -> io::Result<()> {
        let marked = provided.document.read(place)?;
        let mut copied = 0;
        for at in memchr::memchr3_iter(LINK_START, LINK_END, CHANNEL_ID, &marked) {
            let filling = match marked[at] {
                LINK_START => &self.links.start,
                LINK_END => &self.links.end,
                _ => id,
            };
            out.extend_from_slice(&marked[copied..at]);
            out.extend_from_slice(filling.as_bytes());
            copied = at + 1;
        }
        out.extend_from_slice(&marked[copied..]);
        Ok(())
    }

    fn print_channel(&self, row: &Row, out: &mut Vec<u8>) -> io::Result<()> {
        let ChannelXml { opening, logo } = self.channel_xml(row);
        let provided = row.guide.provided.as_ref();
        out.extend(opening.bytes());
        provided.map_or(Ok(()), |own| self.copy(own, own.channel().names, "", out))?;
        out.extend(logo.bytes());
        provided.map_or(Ok(()), |own| self.copy(own, own.channel().icons, "", out))?;
        out.extend(CHANNEL_END.bytes());
        Ok(())
    }

    /// Appends what is at the position, and returns the next.
    fn step(&self, out: &mut Vec<u8>) -> io::Result<Position> {
        let count = self.rows.len();
        Ok(match self.position {
            Position::Opening => {
                out.extend(OPENING.bytes());
                Position::Channel { row: 0 }
            }
            Position::Channel { row } if row == count => Position::Provided { row: 0, slot: 0 },
            Position::Channel { row } => {
                self.print_channel(&self.rows[row], out)?;
                Position::Channel { row: row + 1 }
            }
            Position::Provided { row, .. } if row == count => {
                out.extend(CLOSING.bytes());
                Position::End
            }
            Position::Provided { row, slot } => {
                let provided = self.rows[row].guide.provided.as_ref();
                let Some((provided, found)) = provided.and_then(|own| Some((own, own.channel().slots.get(slot)?)))
                else {
                    return Ok(Position::Broadcast { row, from: UnixTime::MIN });
                };
                self.copy(provided, found.place, &self.id(&self.rows[row]), out)?;
                Position::Provided { row, slot: slot + 1 }
            }
            Position::Broadcast { row, from } => match self.rows[row].guide.events(from..UnixTime::MAX).next() {
                Some(event) => {
                    out.extend(event_xml(event, &self.id(&self.rows[row])).bytes());
                    Position::Broadcast { row, from: event.stop }
                }
                None => Position::Provided { row: row + 1, slot: 0 },
            },
            Position::End => Position::End,
        })
    }

    /// Empty after the last. It waits for the disk.
    pub fn next_piece(&mut self) -> io::Result<Vec<u8>> {
        let mut piece = Vec::new();
        while piece.len() < PIECE && !matches!(self.position, Position::End) {
            self.position = self.step(&mut piece)?;
        }
        Ok(piece)
    }
}
