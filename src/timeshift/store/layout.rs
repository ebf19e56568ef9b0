//! The names of the store's folders and files. A file with any other name is someone else's, and is never touched.

use super::index::{Age, Segment};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// The newest that this avtd knows. A store gets it only when its first segment ages, so until then older ones can use it.
pub const VERSION: u32 = 2;
/// Of a store that has not aged, and of what a segment holds. Names keep it, and so sort by time.
pub const SEGMENT_VERSION: u32 = 1;
/// It holds the version, in digits.
pub const VERSION_FILE: &str = "avtd.version";
pub const FOLDER_PREFIX: &str = "channel-";

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
/// File systems allow 255 bytes.
const LONGEST_FOLDER: usize = 200;

pub fn folder_name(channel: &str) -> String {
    let mut name = format!("{FOLDER_PREFIX}{}", utf8_percent_encode(channel, ESCAPED));
    if name.len() > LONGEST_FOLDER {
        name.truncate(LONGEST_FOLDER);
        name += &format!("~{:016x}", crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(channel.as_bytes()));
    }
    name
}

pub fn segment_name(segment: &Segment) -> String {
    let duration = if segment.is_open() { "open".into() } else { segment.duration_ms.to_string() };
    let join = if segment.continues { 'c' } else { 'b' };
    let age = match segment.age {
        Age::Fresh => "",
        Age::Shrunk => "-shrunk",
        Age::Whole => "-whole",
    };
    format!("avtd{SEGMENT_VERSION}-{:013}-{duration}-{join}{age}.ts", segment.named_ms())
}

pub fn reverse_name(start_ms: i64) -> String {
    format!("avtd{SEGMENT_VERSION}-{start_ms:013}.reverse")
}

/// Of an aged segment that is being written.
pub fn draft_name(start_ms: i64) -> String {
    format!("avtd{SEGMENT_VERSION}-{start_ms:013}.draft")
}

#[derive(Debug, PartialEq, Eq)]
pub enum File {
    /// With no size yet.
    Segment(Segment),
    Reverse {
        start_ms: i64,
    },
    Draft {
        start_ms: i64,
    },
    OfNewerVersion(u32),
}

impl File {
    pub fn named(name: &str) -> Option<Self> {
        let (version, rest) = name.strip_prefix("avtd")?.split_once('-')?;
        let start_ms = rest.get(..13)?.parse::<u64>().ok()? as i64;
        let version = version.parse().ok()?;
        if version > VERSION {
            return Some(Self::OfNewerVersion(version));
        }
        if name == reverse_name(start_ms) {
            return Some(Self::Reverse { start_ms });
        } else if name == draft_name(start_ms) {
            return Some(Self::Draft { start_ms });
        }
        let mut words = rest.strip_suffix(".ts")?.split('-').skip(1);
        let duration = words.next()?;
        let continues = words.next()? == "c";
        let age = match words.next() {
            None => Age::Fresh,
            Some("shrunk") => Age::Shrunk,
            Some(_) => Age::Whole,
        };
        let segment = Segment {
            start_ms,
            duration_ms: duration.parse::<u32>().unwrap_or(0).into(),
            continues,
            age,
            next_unit: (duration == "open").then_some(0),
            ..Segment::default()
        };
        (name == segment_name(&segment)).then_some(Self::Segment(segment))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_channel_has_a_folder_of_its_own_that_lies_inside_the_store() {
        let long = "é".repeat(63);
        let names = ["tv", "TV", "..x", "a\\b", "a%5Cb", VERSION_FILE, &format!("{long}a"), &format!("{long}b")];
        let folders: std::collections::BTreeSet<_> = names.iter().map(|name| folder_name(name)).collect();
        assert_eq!(folders.len(), names.len());
        assert!(folders.iter().all(|name| name.len() < 256 && !name.contains(['.', '/', '\\'])));
    }

    #[test]
    fn only_names_that_we_would_write_are_ours() {
        let segment = Segment { start_ms: 1_777_666_500_123, duration_ms: 4000, continues: true, ..Segment::default() };
        assert_eq!(File::named("avtd1-1777666500123-4000-c.ts"), Some(File::Segment(segment)));
        assert_eq!(File::named("avtd3-1777666500123.anything"), Some(File::OfNewerVersion(3)));
        let shrunk = Segment { age: Age::Shrunk, ..segment };
        assert_eq!(File::named("avtd1-1777666500123-4000-c-shrunk.ts"), Some(File::Segment(shrunk)));
        assert_eq!(File::named("avtd1-1777666500123-4000-c-copy.ts"), None);
        for name in ["goal.ts", "avtd1-1777666500123-4000-c.ts.bak", "avtd1-1777666500123-04000-c.ts", "avtd1-éééééééé"]
        {
            assert_eq!(File::named(name), None, "{name}");
        }
    }
}
