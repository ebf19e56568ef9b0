//! A media playlist: its segments, each with the key and the initialisation that hold for it.
//!
//! A low-latency playlist lists each segment whole once its parts are complete, so parts and hints are passed over.

use super::m3u::{Attributes, PlaylistLine, lines};
use super::variables::Variables;
use super::{MOST_SEGMENTS, PlaylistError, StartOffset};
use crate::net::word;
use std::ops::Range;
use std::sync::Arc;

/// Whatever a playlist states, its segments are taken to last this many seconds at least, and at most.
const SHORTEST_TARGET: f64 = 0.5;
const LONGEST_TARGET: f64 = 60.0;

#[derive(Debug, Default)]
pub struct MediaPlaylist {
    pub target_seconds: f64,
    /// That of the first of `segments`.
    pub first_sequence: u64,
    pub has_ended: bool,
    pub start: Option<StartOffset>,
    pub segments: Vec<Segment>,
}

/// A resource, or a part of one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub uri: String,
    pub range: Option<Range<u64>>,
}

/// An AES-128 key that anyone who has the playlist may fetch.
#[derive(Debug, PartialEq, Eq)]
pub struct Key {
    pub uri: String,
    /// With none, the segment's sequence number serves.
    pub vector: Option<u128>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Protection {
    /// `AES-128`: each segment is encrypted whole.
    Segments(Key),
    /// `SAMPLE-AES` and `SAMPLE-AES-CTR`: the container is clear.
    Samples(Key),
    /// The method, and the system that holds the key.
    Drm(String),
}

/// `EXT-X-MAP`.
#[derive(Debug, PartialEq, Eq)]
pub struct Initialisation {
    pub place: Place,
    pub protection: Option<Arc<Protection>>,
}

#[derive(Clone, Debug, Default)]
pub struct Segment {
    pub place: Place,
    /// Zero if it is not stated.
    pub seconds: f64,
    pub is_discontinuous: bool,
    /// It is listed, but not there.
    pub is_gap: bool,
    pub protection: Option<Arc<Protection>>,
    pub initialisation: Option<Arc<Initialisation>>,
}

/// `length[@offset]`
fn byte_range(text: &str, default_offset: u64) -> Option<Range<u64>> {
    let (length, offset) = text.split_once('@').map_or((text, None), |(length, offset)| (length, Some(offset)));
    let start = offset.map_or(Some(default_offset), leading_integer)?;
    Some(start..start.checked_add(leading_integer(length)?)?)
}

fn protection(tag: &Attributes) -> Option<Protection> {
    let method = tag.get("METHOD").filter(|_| !tag.is("METHOD", "NONE"))?;
    let system = tag.get("KEYFORMAT").filter(|_| !tag.is("KEYFORMAT", "identity"));
    let digits = tag.get("IV").map(|vector| vector.trim_start_matches("0x").trim_start_matches("0X"));
    let vector = digits.and_then(|digits| u128::from_str_radix(digits, 16).ok());
    let key = tag.get("URI").filter(|uri| system.is_none() && !uri.starts_with("skd:"));
    Some(match (&*method.to_ascii_uppercase(), key.map(|uri| Key { uri: uri.into(), vector })) {
        ("AES-128", Some(key)) => Protection::Segments(key),
        ("SAMPLE-AES" | "SAMPLE-AES-CTR", Some(key)) => Protection::Samples(key),
        _ => Protection::Drm([Some(method), system].into_iter().flatten().map(word).collect::<Vec<_>>().join(", ")),
    })
}

fn leading_number(text: &str) -> Option<f64> {
    text.split([',', ' ']).next()?.parse().ok().filter(|number: &f64| number.is_finite())
}

fn leading_integer(text: &str) -> Option<u64> {
    text.trim_start().split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

struct Reader<'a> {
    playlist: MediaPlaylist,
    variables: Variables<'a>,
    /// What the tags so far say of the segment whose URI is to come.
    next: Segment,
    has_duration: bool,
    /// A segment may have a key for each of several systems. The one that we can use wins.
    has_usable_key: bool,
    stated_target: Option<f64>,
    /// By `EXT-X-SKIP`, in a delta update.
    skipped_segments: u64,
}

impl Reader<'_> {
    fn take_tag(&mut self, name: &str, value: &str) -> Result<(), PlaylistError> {
        match name {
            "EXT-X-DEFINE" => self.variables.define(value)?,
            "EXT-X-TARGETDURATION" => self.stated_target = leading_number(value),
            "EXT-X-MEDIA-SEQUENCE" => self.playlist.first_sequence = leading_integer(value).unwrap_or(0),
            "EXT-X-SKIP" => {
                let skip = Attributes::read(value);
                self.skipped_segments = skip.get("SKIPPED-SEGMENTS").and_then(leading_integer).unwrap_or(0);
            }
            "EXT-X-START" => self.playlist.start = StartOffset::read(&self.variables.attributes(value)?),
            "EXT-X-ENDLIST" => self.playlist.has_ended = true,
            "EXT-X-PLAYLIST-TYPE" => self.playlist.has_ended |= value.eq_ignore_ascii_case("VOD"),
            "EXTINF" => {
                self.next.seconds = leading_number(value).unwrap_or(0.0).max(0.0);
                self.has_duration = true;
            }
            "EXT-X-DISCONTINUITY" => self.next.is_discontinuous = true,
            "EXT-X-GAP" => self.next.is_gap = true,
            "EXT-X-BYTERANGE" => {
                let before = self.playlist.segments.last().and_then(|last| last.place.range.as_ref());
                let range = byte_range(value, before.map_or(0, |range| range.end));
                self.next.place.range = Some(range.ok_or(PlaylistError::BadByteRange)?);
            }
            "EXT-X-KEY" => {
                let stated = protection(&self.variables.attributes(value)?);
                let is_drm = matches!(stated, Some(Protection::Drm(_)));
                if !(is_drm && self.has_usable_key) {
                    self.has_usable_key = stated.is_some() && !is_drm;
                    self.next.protection = stated.map(Arc::new);
                }
            }
            "EXT-X-MAP" => {
                let map = self.variables.attributes(value)?;
                let range = map.get("BYTERANGE").and_then(|range| byte_range(range, 0));
                let place = Place { uri: map.get("URI").ok_or(PlaylistError::MapWithoutUri)?.into(), range };
                let protection = self.next.protection.clone();
                self.next.initialisation = Some(Arc::new(Initialisation { place, protection }));
            }
            _ => {}
        }
        Ok(())
    }

    fn take_uri(&mut self, uri: &str) -> Result<(), PlaylistError> {
        if self.playlist.segments.len() == MOST_SEGMENTS {
            return Err(PlaylistError::TooManySegments);
        }
        let following = Segment {
            protection: self.next.protection.clone(),
            initialisation: self.next.initialisation.clone(),
            ..Segment::default()
        };
        let mut segment = std::mem::replace(&mut self.next, following);
        segment.place.uri = self.variables.expand(uri)?;
        self.playlist.segments.push(segment);
        self.has_duration = false;
        self.has_usable_key = false;
        Ok(())
    }

    fn finish(self) -> MediaPlaylist {
        // Some state ten times the length of their segments, and a window of three would slide past between two reloads.
        let longest = self.playlist.segments.iter().map(|segment| segment.seconds).fold(0.0, f64::max);
        let target = Some(longest).filter(|&longest| longest > 0.0).or(self.stated_target).unwrap_or(0.0);
        MediaPlaylist {
            target_seconds: target.clamp(SHORTEST_TARGET, LONGEST_TARGET),
            first_sequence: self.playlist.first_sequence.saturating_add(self.skipped_segments),
            ..self.playlist
        }
    }
}

pub fn read(text: &str, variables: Variables, start: Option<StartOffset>) -> Result<MediaPlaylist, PlaylistError> {
    let states_durations = lines(text).any(|line| matches!(line, PlaylistLine::Tag(name, _) if name == "EXTINF"));
    let mut reader = Reader {
        playlist: MediaPlaylist { start, ..MediaPlaylist::default() },
        variables,
        next: Segment::default(),
        has_duration: false,
        has_usable_key: false,
        stated_target: None,
        skipped_segments: 0,
    };
    for line in lines(text) {
        match line {
            PlaylistLine::Tag(name, value) => reader.take_tag(&name, value)?,
            // Such as a script's warning. To count it would put every later segment's number out.
            PlaylistLine::Uri(_) if states_durations && !reader.has_duration => {}
            PlaylistLine::Uri(uri) => reader.take_uri(uri)?,
        }
    }
    Ok(reader.finish())
}
