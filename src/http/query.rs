//! Reads a URL's query, and writes the URLs that lists lead to.

use crate::settings::Textual;
use crate::viewer::ViewerOptions;
use containers::Bitrate;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// As one part of a path, or as a value in a query.
pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

pub fn parameter(query: Option<&str>, name: &str) -> Option<String> {
    form_urlencoded::parse(query?.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into())
}

/// A rate as people write it in a URL.
fn brief(Bitrate(bits): Bitrate) -> String {
    let unit = [(1e6, "M"), (1e3, "k")].into_iter().find(|(size, _)| bits % size == 0.0);
    unit.map_or(bits.to_string(), |(size, unit)| format!("{}{unit}", bits / size))
}

/// What a list passes on to the URLs in it, with its question mark. A viewer's key is for one player, and stays behind.
pub fn carried_query(options: &ViewerOptions, token: Option<String>) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(options.asked_rate.map(|rate| ("max_rate", brief(rate))))
        .extend_pairs(options.group.as_ref().map(|group| ("group", group)))
        .extend_pairs(options.fixed.then_some(("adapt", "false")))
        .extend_pairs(options.size.map(|size| ("size", size.show())))
        .extend_pairs(options.key_interval.map(|interval| ("key_interval", interval.to_string())))
        .extend_pairs(options.player.needs_h264.then_some(("codec", "h264")))
        .extend_pairs(options.player.language.as_ref().map(|language| ("audio", language)))
        .extend_pairs(token.map(|token| ("token", token)))
        .finish();
    if query.is_empty() { query } else { format!("?{query}") }
}
