//! The syntax that master and media playlists share: lines, tags and attribute lists (RFC 8216, 4.1 and 4.2).

use std::collections::HashMap;

pub fn is_playlist(opening: &[u8]) -> bool {
    let text = opening.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(opening).trim_ascii_start();
    text.get(..7).is_some_and(|tag| tag.eq_ignore_ascii_case(b"#EXTM3U"))
}

/// An attribute list (4.2), by the names in capitals.
pub struct Attributes(HashMap<String, String>);

impl Attributes {
    pub fn read(mut text: &str) -> Self {
        let mut all = HashMap::new();
        while let Some((name, rest)) = text.split_once('=') {
            let rest = rest.trim_start();
            let quoted = rest.strip_prefix('"').map(|rest| rest.split_once('"').unwrap_or((rest, "")));
            let (value, after) = quoted.unwrap_or_else(|| rest.split_once(',').unwrap_or((rest, "")));
            all.insert(name.rsplit(',').next().unwrap_or(name).trim().to_ascii_uppercase(), value.trim().into());
            text = after;
        }
        Self(all)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut String> {
        self.0.values_mut()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn is(&self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|own| own.eq_ignore_ascii_case(value))
    }
}

pub enum PlaylistLine<'a> {
    /// Its name in capitals, and what follows the colon.
    Tag(String, &'a str),
    Uri(&'a str),
}

pub fn lines(text: &str) -> impl Iterator<Item = PlaylistLine<'_>> {
    let lines = text.trim_start_matches('\u{FEFF}').split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
    lines.map(|line| match line.strip_prefix('#').map(|tag| tag.split_once(':').unwrap_or((tag, ""))) {
        Some((name, value)) => PlaylistLine::Tag(name.trim().to_ascii_uppercase(), value.trim()),
        None => PlaylistLine::Uri(line),
    })
}
