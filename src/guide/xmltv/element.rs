//! One element of a provider's document, as it came.

use quick_xml::XmlVersion;
use quick_xml::events::BytesStart;

/// No element of XMLTV's has more than eight.
const MOST_ATTRIBUTES: usize = 32;

pub struct Element {
    pub name: String,
    attributes: Vec<Attribute>,
    pub content: Vec<Content>,
}

struct Attribute {
    name: String,
    value: String,
}

pub enum Content {
    Text(String),
    Element(Element),
}

impl Element {
    pub fn of(tag: &BytesStart) -> Self {
        let attributes = tag.attributes().take(MOST_ATTRIBUTES).flatten().map(|attribute| {
            // Many guides have a bare ampersand in a URL.
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).unwrap_or(attribute.value.clone());
            Attribute { name: attribute.key.as_ref().into(), value: value.into_owned() }
        });
        Self { name: tag.name().as_ref().into(), attributes: attributes.collect(), content: Vec::new() }
    }

    pub fn add_text(&mut self, more: &str) {
        match self.content.last_mut() {
            Some(Content::Text(text)) => *text += more,
            _ => self.content.push(Content::Text(more.into())),
        }
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|own| own.name == name).map(|own| own.value.trim())
    }

    pub fn children<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.content.iter().filter_map(move |content| match content {
            Content::Element(child) if child.name == name => Some(child),
            _ => None,
        })
    }

    /// Its own, and that within HTML's markup for style, which some providers leave in descriptions.
    pub fn text(&self) -> String {
        let mut text = String::new();
        for content in &self.content {
            match content {
                Content::Text(own) => text += own,
                Content::Element(child) => match &*child.name {
                    "b" | "i" | "u" | "em" | "strong" | "span" | "a" => text += &child.text(),
                    "p" | "br" => text += &format!("\n{}", child.text()),
                    _ => {}
                },
            }
        }
        text
    }
}
