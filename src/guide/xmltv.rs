//! Copies the channels and programmes of an XMLTV document, and nothing else.
//!
//! Only the elements and attributes of XMLTV's DTD are written, so no namespace, script or style sheet can make a page of
//! it. No URL is: those of images become references, and the others are left out.

use crate::settings::{may_be_url, web_url};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use quick_xml::escape::{escape, partial_escape, resolve_xml_entity};
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::fmt::Write as _;
use std::io::{self, BufRead, BufReader, Read, Write};
use url::Url;

/// These stand around a reference, for whatever makes it a URL for one viewer. XML allows neither character.
pub const LINK_START: u8 = 1;
pub const LINK_END: u8 = 2;

/// Of one channel or programme, or of whatever lies between two.
const LARGEST_ENTRY: u64 = 1 << 20;
const DEEPEST: usize = 16;
const LONGEST_URL: usize = 2048;
/// Those that may stand within a channel or a programme. `lcn` and `live` are common additions.
const ELEMENTS: &str = "display-name icon lcn title sub-title desc credits director actor writer adapter producer composer \
                        editor presenter commentator guest date category keyword language orig-language length country \
                        episode-num video present colour aspect quality audio stereo previously-shown premiere \
                        last-chance new live subtitles rating value star-rating review image";
const ATTRIBUTES: &str = "id lang start stop pdc-start vps-start showview videoplus channel clumpidx role guest units \
                          system type source reviewer width height size orient";

pub struct Parts<T> {
    pub channels: T,
    pub programmes: T,
}

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// No message quotes the document, which may hold a password.
fn malformed(why: &str) -> io::Error {
    io::Error::other(format!("it is not XMLTV, plain or in gzip: {why}"))
}

/// Without the words that may be URLs, and the characters that XML forbids.
fn cleaned(text: &str) -> String {
    let words = text.split_inclusive(char::is_whitespace).filter(|word| !may_be_url(word));
    words.flat_map(str::chars).filter(|&c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)).collect()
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

/// The channel or programme that is being copied.
struct Copier<F> {
    refer: F,
    /// The elements that are open below the root. One that is left out has no name.
    open: Vec<Option<String>>,
    /// Since the last tag.
    text: String,
    entry: String,
}

impl<F: Fn(Url) -> String> Copier<F> {
    fn link(&self, text: &str) -> Option<String> {
        let url = web_url(text).filter(|url| url.as_str().len() <= LONGEST_URL)?;
        Some(format!("{}{}{}", char::from(LINK_START), (self.refer)(url), char::from(LINK_END)))
    }

    fn write_text(&mut self) {
        let text = std::mem::take(&mut self.text);
        match self.open.last().and_then(Option::as_deref) {
            Some("image") => self.entry += &self.link(&text).unwrap_or_default(),
            Some(_) if !text.trim().is_empty() => self.entry += &partial_escape(cleaned(&text)),
            _ => {}
        }
    }

    /// None if the element is left out.
    fn start_tag(&self, element: &BytesStart, name: &str) -> Option<String> {
        let is_known = match self.open.last() {
            None => matches!(name, "channel" | "programme"),
            Some(parent) => parent.is_some() && is_among(ELEMENTS, name),
        };
        let mut tag = is_known.then(|| format!("<{name}"))?;
        let mut link = None;
        for attribute in element.attributes().flatten() {
            // Many guides have a bare ampersand in a URL.
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).unwrap_or(attribute.value.clone());
            match attribute.key.as_ref() {
                "src" => link = self.link(&value),
                key if is_among(ATTRIBUTES, key) => _ = write!(tag, " {key}=\"{}\"", escape(cleaned(&value))),
                _ => {}
            }
        }
        if name == "icon" {
            _ = write!(tag, " src=\"{}\"", link?);
        }
        Some(tag + ">")
    }

    fn start(&mut self, element: &BytesStart) {
        self.write_text();
        let name = element.name();
        let tag = self.start_tag(element, name.as_ref());
        self.open.push(tag.is_some().then(|| name.as_ref().to_owned()));
        self.entry += &tag.unwrap_or_default();
    }

    fn end(&mut self, parts: &mut Parts<impl Write>) -> io::Result<()> {
        self.write_text();
        let Some(name) = self.open.pop().flatten() else { return Ok(()) };
        _ = write!(self.entry, "</{name}>");
        if !self.open.is_empty() {
            return Ok(());
        }
        let part = if name == "channel" { &mut parts.channels } else { &mut parts.programmes };
        part.write_all((std::mem::take(&mut self.entry) + "\n").as_bytes())
    }
}

/// Writes UTF-8, whatever the document is in. `refer` gives the reference of an image.
pub fn filter(document: impl Read, parts: &mut Parts<impl Write>, refer: impl Fn(Url) -> String) -> io::Result<()> {
    let mut document = BufReader::new(document);
    let encoding = declared_encoding(document.fill_buf()?).unwrap_or(UTF_8);
    let text = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(document);
    let mut reader = Reader::from_reader(BufReader::new(text).take(LARGEST_ENTRY));
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let mut copier = Copier { refer, open: Vec::new(), text: String::new(), entry: String::new() };
    let mut is_in_root = false;
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        if reader.get_ref().limit() == 0 {
            return Err(malformed("an entry is larger than 1 MiB"));
        }
        match event.map_err(|_| malformed(&format!("it is malformed near byte {}", reader.error_position())))? {
            Event::Start(root) if !is_in_root && root.name().as_ref() == "tv" => is_in_root = true,
            Event::Start(_) if !is_in_root => return Err(malformed("it does not begin with <tv>")),
            Event::Start(_) if copier.open.len() == DEEPEST => return Err(malformed("it is nested too deep")),
            Event::Start(element) => copier.start(&element),
            Event::End(_) if copier.open.is_empty() => return Ok(()),
            Event::End(_) => {
                copier.end(parts)?;
                if copier.open.is_empty() {
                    reader.get_mut().set_limit(LARGEST_ENTRY);
                }
            }
            Event::Text(text) => copier.text += &text.xml10_content(),
            Event::CData(text) => copier.text += &text.xml10_content(),
            Event::GeneralRef(reference) => copier.text += &resolved(&reference),
            Event::Eof if is_in_root => return Err(malformed("it is cut short")),
            Event::Eof => return Err(malformed("it has no <tv>")),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(document: &[u8]) -> io::Result<[String; 2]> {
        let mut parts = Parts { channels: Vec::new(), programmes: Vec::new() };
        filter(document, &mut parts, |url| url.query_pairs().count().to_string())?;
        Ok([parts.channels, parts.programmes].map(|bytes| String::from_utf8(bytes).unwrap()))
    }

    #[test]
    fn the_guide_comes_through_with_no_url_and_nothing_that_a_browser_would_run() {
        let document = r#"<?xml version="1.0"?><?xml-stylesheet href="http://tv/hush.xsl"?>
            <!DOCTYPE tv [<!ENTITY key "hush">]><!-- hush -->
            <tv source-info-url="http://tv/?hush" xmlns="http://www.w3.org/1999/xhtml">
              <programme start="20260501201500 +0000" channel="one" catchup-id="hush" onload="hush()">
                <title lang="en">Tom &amp; Jerry & &#233;&#1;&key;<![CDATA[<b>]]></title><new/>
                <desc>See http://tv/?a=1&amp;b=hush for more</desc><url>hush</url>
                <script xmlns="http://www.w3.org/1999/xhtml"><title>hush()</title></script>
                <image type="poster">http://tv/p?hush</image><icon src="javascript:hush()"/>
              </programme>
              <channel id="one"><display-name>One</display-name><icon src="http://tv/l?a=1&b=hush"/></channel>
            </tv>"#;
        assert_eq!(
            filtered(document.as_bytes()).unwrap(),
            [
                "<channel id=\"one\"><display-name>One</display-name><icon src=\"\u{1}2\u{2}\"></icon></channel>\n",
                "<programme start=\"20260501201500 +0000\" channel=\"one\"><title lang=\"en\">Tom &amp; Jerry &amp; é&lt;b&gt;\
                 </title><new></new><desc>See for more</desc><image type=\"poster\">\u{1}1\u{2}</image></programme>\n"
            ]
        );
    }

    #[test]
    fn any_encoding_becomes_utf_8() {
        let body = "<tv><channel id=\"é\"/></tv>";
        let declared = format!("<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>{body}");
        let wide: Vec<u8> = format!("\u{FEFF}{body}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for document in [encoding_rs::WINDOWS_1252.encode(&declared).0.to_vec(), wide, format!("\u{FEFF}{body}").into()]
        {
            assert_eq!(filtered(&document).unwrap()[0], "<channel id=\"é\"></channel>\n");
        }
    }

    #[test]
    fn what_is_no_whole_guide_is_refused_with_its_cause() {
        for (document, cause) in [
            ("<html><tv/></html>".into(), "does not begin with <tv>"),
            ("{\"error\": \"hush\"}".into(), "has no <tv>"),
            ("<tv><channel id=\"a\"/>".into(), "cut short"),
            ("<tv><channel></hush></tv>".into(), "malformed near byte"),
            (format!("<tv>{}", "<a>".repeat(20)), "too deep"),
            (format!("<tv><programme><desc>{}</desc></programme></tv>", "x".repeat(2 << 20)), "larger than"),
        ] {
            let fault = filtered(document.as_bytes()).unwrap_err().to_string();
            assert!(fault.contains(cause) && !fault.contains("hush"), "{fault}");
        }
    }
}
