//! Reads the channels and programmes of an XMLTV document, and writes each anew.
//!
//! Only what XMLTV's DTD allows is written, and in its order, so no namespace, script or style sheet can make a page of it. No URL
//! is: those of images become references, and the others are left out.

mod element;
mod entry;
mod schema;
#[cfg(test)]
mod tests;
mod time;

pub use entry::{CHANNEL_ID, Entry, LINK_END, LINK_START, first_text};
pub use time::show_time;

use element::{Content, Element};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use entry::EntryWriter;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, Event};
use std::io::{self, BufRead, BufReader, Read};
use url::Url;

/// Of one channel or programme, or of whatever lies between two.
const LARGEST_ENTRY: u64 = 1 << 20;
const DEEPEST: usize = 16;

/// No message quotes the document, which may hold a password.
fn malformed(why: &str) -> io::Error {
    io::Error::other(format!("it is not XMLTV, plain or in gzip, xz or zip: {why}"))
}

fn resolved(reference: &BytesRef) -> String {
    let character = reference.resolve_char_ref().ok().flatten().map(String::from);
    character.or(resolve_xml_entity(reference).map(String::from)).unwrap_or_default()
}

fn declared_encoding(opening: &[u8]) -> Option<&'static Encoding> {
    let opening = String::from_utf8_lossy(opening);
    let Event::Decl(declaration) = Reader::from_str(opening.trim_start()).read_event().ok()? else { return None };
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes()).map(Encoding::output_encoding)
}

/// Gives `take` each entry in UTF-8, whatever the document is in. `refer` gives the reference of an image.
pub fn read(
    document: impl Read,
    refer: impl Fn(Url) -> String,
    mut take: impl FnMut(Entry) -> io::Result<()>,
) -> io::Result<()> {
    let mut document = BufReader::new(document);
    let encoding = declared_encoding(document.fill_buf()?).unwrap_or(UTF_8);
    let text = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(document);
    let mut reader = Reader::from_reader(BufReader::new(text).take(LARGEST_ENTRY));
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let writer = EntryWriter { refer };
    // The elements that are open below the root.
    let mut open = Vec::<Element>::new();
    let mut is_in_root = false;
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        if reader.get_ref().limit() == 0 {
            return Err(malformed("an entry is larger than 1 MiB"));
        }
        let mut add_text = |text: &str| open.last_mut().into_iter().for_each(|element| element.add_text(text));
        match event.map_err(|_| malformed(&format!("it is malformed near byte {}", reader.error_position())))? {
            Event::Text(text) => add_text(&text.xml10_content()),
            Event::CData(text) => add_text(&text.xml10_content()),
            Event::GeneralRef(reference) => add_text(&resolved(&reference)),
            Event::Start(root) if !is_in_root && root.name().as_ref() == "tv" => is_in_root = true,
            Event::Start(_) if !is_in_root => return Err(malformed("it does not begin with <tv>")),
            Event::Start(_) if open.len() == DEEPEST => return Err(malformed("it is nested too deep")),
            Event::Start(tag) => open.push(Element::of(&tag)),
            Event::End(_) => match (open.pop(), open.last_mut()) {
                (None, _) => return Ok(()),
                (Some(element), Some(parent)) => parent.content.push(Content::Element(element)),
                (Some(element), None) => {
                    writer.entry(&element).map_or(Ok(()), &mut take)?;
                    reader.get_mut().set_limit(LARGEST_ENTRY);
                }
            },
            Event::Eof if is_in_root => return Err(malformed("it is cut short")),
            Event::Eof => return Err(malformed("it has no <tv>")),
            _ => {}
        }
    }
}
