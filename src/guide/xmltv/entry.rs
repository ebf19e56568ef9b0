//! Writes a provider's channel or programme by the rules in `schema`. What breaks a rule is left out.

use super::element::Element;
use super::schema::{self, AttributeRule, Child, Model};
use super::time::{read_time, show_time};
use crate::broadcast::UnixTime;
use crate::settings::{may_be_url, web_url};
use quick_xml::escape::{escape, partial_escape, unescape};
use std::fmt::Write;
use url::Url;

/// These stand around a reference, for whatever makes it a URL for one viewer. XML allows none of these characters.
pub const LINK_START: u8 = 1;
pub const LINK_END: u8 = 2;
/// It stands for the id that a programme's channel is served under.
pub const CHANNEL_ID: u8 = 3;

/// In bytes.
const LONGEST_URL: usize = 2048;
const LONGEST_ID: usize = 512;
/// Of one channel, by which it may be found.
const MOST_NAMES: usize = 8;

pub enum Entry {
    Channel {
        id: String,
        names: Vec<String>,
        /// Its `display-name` elements, and its `icon` elements.
        names_xml: String,
        icons_xml: String,
    },
    Programme {
        channel_id: String,
        start: UnixTime,
        stop: Option<UnixTime>,
        xml: String,
    },
}

/// Without the words that may be URLs, and the characters that XML forbids.
fn cleaned(text: &str) -> String {
    // They go first, or one within a URL would hide it.
    let mut text = text.to_owned();
    text.retain(|own| matches!(own, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..));
    if text.contains("//") || text.contains('?') {
        text = text.split_inclusive(char::is_whitespace).filter(|word| !may_be_url(word)).collect();
    }
    text.trim().into()
}

fn id(text: &str) -> Option<String> {
    Some(cleaned(text)).filter(|id| (1..=LONGEST_ID).contains(&id.len()))
}

/// None if one that is required is missing.
fn attributes(element: &Element, rules: &[AttributeRule]) -> Option<String> {
    let mut xml = String::new();
    for rule in rules {
        let value = element.attribute(rule.name).filter(|value| rule.values.is_empty() || rule.values.contains(value));
        match value {
            Some(value) => _ = write!(xml, " {}=\"{}\"", rule.name, escape(cleaned(value))),
            None if rule.is_required => return None,
            None => {}
        }
    }
    Some(xml)
}

pub struct EntryWriter<F> {
    pub refer: F,
}

impl<F: Fn(Url) -> String> EntryWriter<F> {
    /// None unless it is a channel with an id, or a programme with a channel, a start and a title.
    pub fn entry(&self, element: &Element) -> Option<Entry> {
        match &*element.name {
            "channel" => Some(Entry::Channel {
                id: id(element.attribute("id")?)?,
                names: element.children("display-name").filter_map(|name| id(&name.text())).take(MOST_NAMES).collect(),
                names_xml: self.children(element, schema::CHANNEL_NAMES)?,
                icons_xml: self.children(element, schema::CHANNEL_ICONS)?,
            }),
            "programme" => self.programme(element),
            _ => None,
        }
    }

    fn programme(&self, element: &Element) -> Option<Entry> {
        let channel_id = id(element.attribute("channel")?)?;
        let start = read_time(element.attribute("start")?)?;
        let stop = element.attribute("stop").and_then(read_time).filter(|&stop| stop > start);
        let xml = format!(
            "<programme start=\"{}\"{} channel=\"{}\"{}>{}</programme>\n",
            show_time(start),
            stop.map(|stop| format!(" stop=\"{}\"", show_time(stop))).unwrap_or_default(),
            char::from(CHANNEL_ID),
            attributes(element, schema::PROGRAMME_ATTRIBUTES)?,
            self.children(element, schema::PROGRAMME)?,
        );
        Some(Entry::Programme {
            channel_id,
            start: start.unix_timestamp(),
            stop: stop.map(|own| own.unix_timestamp()),
            xml,
        })
    }

    fn link(&self, text: &str) -> Option<String> {
        let url = web_url(text).filter(|url| url.as_str().len() <= LONGEST_URL)?;
        Some(format!("{}{}{}", char::from(LINK_START), (self.refer)(url), char::from(LINK_END)))
    }

    /// None if one that is required is missing.
    fn children(&self, parent: &Element, order: &[Child]) -> Option<String> {
        let mut xml = String::new();
        for child in order {
            let length_before = xml.len();
            let written = parent.children(child.name).filter_map(|element| self.element(element));
            xml.extend(written.take(if child.may_repeat { usize::MAX } else { 1 }));
            if child.is_required && xml.len() == length_before {
                return None;
            }
        }
        Some(xml)
    }

    fn element(&self, element: &Element) -> Option<String> {
        let name = &element.name;
        let rule = schema::rule(name);
        let attributes = attributes(element, rule.attributes)?;
        let text = || Some(partial_escape(cleaned(&element.text())).into_owned()).filter(|text| !text.is_empty());
        let content = match rule.model {
            Model::Empty => return Some(format!("<{name}{attributes}/>")),
            Model::Icon => {
                return Some(format!("<{name} src=\"{}\"{attributes}/>", self.link(element.attribute("src")?)?));
            }
            Model::Text => text()?,
            Model::OptionalText => text().unwrap_or_default(),
            Model::Image => self.link(&element.text())?,
            Model::Person => text()? + &self.children(element, schema::PORTRAITS)?,
            Model::Children(order) => self.children(element, order)?,
        };
        Some(format!("<{name}{attributes}>{content}</{name}>"))
    }
}

/// Of the first `title` or `desc` of a programme that was written here. Its texts and attributes have no bare angle brackets.
pub fn first_text(xml: &str, name: &str) -> Option<String> {
    let (_, from_tag) = xml.split_once(&format!("<{name}"))?;
    let (_, from_text) = from_tag.split_once('>')?;
    let (text, _) = from_text.split_once('<')?;
    Some(unescape(text).ok()?.into_owned())
}
