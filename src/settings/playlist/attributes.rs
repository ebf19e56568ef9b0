//! The attributes and the title of an `#EXTINF` line. M3U has no escapes, so quotes and commas are told by their places.

use std::collections::BTreeMap;

/// A longer line is cut. Real ones are long only for a logo in a `data:` URL.
const LONGEST_LINE: usize = 64 << 10;
const MOST_ATTRIBUTES: usize = 128;

#[derive(Default)]
pub struct Attributes {
    /// By their names in lower case. None is empty.
    pub values: BTreeMap<String, String>,
    pub title: Option<String>,
}

/// What follows `name=`, if the text begins so.
fn after_name(text: &str) -> Option<&str> {
    let length = text.find(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)).filter(|&length| length > 0)?;
    text[length..].trim_start().strip_prefix('=').map(str::trim_start)
}

/// Parts a value from what follows its closing quote. It may have quotes of its own, most often in pairs.
fn quoted(text: &str, quote: char) -> Option<(&str, &str)> {
    let mut unpaired = None;
    let mut first = None;
    for (count, (at, _)) in text.match_indices(quote).enumerate() {
        let (value, rest) = (&text[..at], &text[at + 1..]);
        let next = rest.trim_start();
        let may_close = next.is_empty() || next.starts_with(',') || after_name(next).is_some();
        if count > 0 && value.ends_with('=') {
            break;
        } else if may_close && count % 2 == 0 {
            return Some((value, rest));
        } else if may_close {
            unpaired.get_or_insert((value, rest));
        }
        first.get_or_insert((value, rest));
    }
    unpaired.or(first)
}

impl Attributes {
    /// From what follows the tag.
    pub fn read(line: &str) -> Self {
        let mut found = Self::default();
        let mut rest = &line[..line.floor_char_boundary(LONGEST_LINE)];
        for _ in 0..MOST_ATTRIBUTES {
            let Some(at) = rest.find(['=', ',']) else { break };
            let (before, after) = (&rest[..at], rest[at + 1..].trim_start());
            if rest[at..].starts_with(',') {
                // Some lists put a comma after the duration, or between attributes.
                if !after_name(after).is_some_and(|value| value.starts_with(['"', '\''])) {
                    found.title = Some(after.trim().to_owned()).filter(|title| !title.is_empty());
                    break;
                }
                rest = after;
                continue;
            }
            let in_quotes = ['"', '\''].into_iter().find_map(|quote| quoted(after.strip_prefix(quote)?, quote));
            let (value, after) = in_quotes.unwrap_or(after.split_at(after.find([' ', ',']).unwrap_or(after.len())));
            if let Some(name) = before.split_whitespace().last().filter(|_| !value.trim().is_empty()) {
                found.values.insert(name.to_lowercase(), value.trim().into());
            }
            rest = after;
        }
        found
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// The later values win.
    pub fn add(&mut self, later: Self) {
        for (name, value) in later.values {
            if self.values.len() < MOST_ATTRIBUTES || self.values.contains_key(&name) {
                self.values.insert(name, value);
            }
        }
        self.title = later.title;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_commas_are_told_by_their_places() {
        for (line, name, title) in [
            (r#"-1 tvg-name="Red, Green" group-title="G",Red, Green"#, "Red, Green", "Red, Green"),
            (
                r#"-1 tvg-name="The "Up, Down" Show" group-title="G",The "Up, Down" Show"#,
                r#"The "Up, Down" Show"#,
                r#"The "Up, Down" Show"#,
            ),
            (r#"-1 group-title="G" tvg-name="Say "A", then B",Say"#, r#"Say "A", then B"#, "Say"),
            (r#"-1 tvg-name="12" Vinyl" group-title="G",12" Vinyl"#, r#"12" Vinyl"#, r#"12" Vinyl"#),
            (r#"-1, tvg-name="Early", group-title = "G" , Early "#, "Early", "Early"),
            (
                r#"-1 tvg-id="" tvg-name='Rock 'n' Roll' tvg-logo="a" stray group-title=G,E=mc2"#,
                "Rock 'n' Roll",
                "E=mc2",
            ),
            (r#"0 tvg-logo="http://a/?b=" tvg-name="N"group-title="G",T"#, "N", "T"),
        ] {
            let found = Attributes::read(line);
            assert_eq!(
                [found.get("tvg-name"), found.get("group-title"), found.title.as_deref()],
                [name, "G", title].map(Some),
                "{line}"
            );
        }
    }
}
