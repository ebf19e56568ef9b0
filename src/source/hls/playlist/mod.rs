//! Reads master and media playlists (RFC 8216, section 4) as leniently as players do. No I/O.

use super::m3u::{Attributes, PlaylistLine, is_playlist, lines};
use crate::net::word;
use std::ops::Range;
use std::sync::Arc;

pub const LARGEST_PLAYLIST: usize = 8 << 20;
const MOST_SEGMENTS: usize = 100_000;
const MOST_VARIANTS: usize = 256;
/// Whatever a playlist states, its segments are taken to last this many seconds at least, and at most.
const SHORTEST_TARGET: f64 = 0.5;
const LONGEST_TARGET: f64 = 60.0;

#[derive(Debug, thiserror::Error)]
pub enum PlaylistError {
    #[error("it is no HLS playlist")]
    NotM3u,
    #[error("it is a list of channels, not an HLS stream; save it, and name it in the playlist setting")]
    ChannelList,
    #[error("it has more than {MOST_VARIANTS} variants or renditions")]
    TooManyVariants,
    #[error("it has more than {MOST_SEGMENTS} segments")]
    TooManySegments,
    #[error("it has a bad byte range")]
    BadByteRange,
    #[error("its EXT-X-MAP has no URI")]
    MapWithoutUri,
}

pub enum Playlist {
    /// The best first.
    Master(Vec<Variant>),
    Media(MediaPlaylist),
}

#[derive(Debug, PartialEq, Eq)]
pub struct Variant {
    pub uri: String,
    /// Where its audio is, if that is apart.
    pub audio_uri: Option<String>,
}

#[derive(Debug, Default)]
pub struct MediaPlaylist {
    pub target_seconds: f64,
    pub first_sequence: u64,
    pub has_ended: bool,
    pub segments: Vec<Segment>,
}

/// A resource, or a part of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub uri: String,
    pub range: Option<Range<u64>>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Protection {
    /// With no vector, the segment's sequence number serves.
    Aes128 { key_uri: String, vector: Option<u128> },
    /// The method, and the system that holds the key.
    Drm(String),
}

/// `EXT-X-MAP`.
#[derive(Debug, PartialEq, Eq)]
pub struct Initialisation {
    pub place: Place,
    pub protection: Option<Arc<Protection>>,
}

#[derive(Clone, Debug)]
pub struct Segment {
    pub place: Place,
    pub is_discontinuous: bool,
    /// It is listed, but not there.
    pub is_gap: bool,
    pub protection: Option<Arc<Protection>>,
    pub initialisation: Option<Arc<Initialisation>>,
}

impl Playlist {
    pub fn read(bytes: &[u8]) -> Result<Self, PlaylistError> {
        let text = String::from_utf8_lossy(bytes);
        let has_tag = |start: &str| {
            lines(&text).any(|line| matches!(line, PlaylistLine::Tag(name, _) if name.starts_with(start)))
        };
        if !is_playlist(bytes) {
            Err(PlaylistError::NotM3u)
        } else if has_tag("EXT-X-STREAM-INF") {
            read_master(&text).map(Self::Master)
        } else if has_tag("EXT-X-") || !has_tag("EXTINF") {
            read_media(&text).map(Self::Media)
        } else {
            Err(PlaylistError::ChannelList)
        }
    }
}

/// Later ones are preferred.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum CodecRank {
    UnsupportedVideo,
    SoundOnly,
    Hevc,
    /// It can be shrunk.
    H264,
}

/// The codec decides which variant is better, and then the rate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Preference {
    codec: CodecRank,
    bits_per_second: u64,
}

fn preference(variant: &Attributes) -> Preference {
    let codecs = variant.get("CODECS").unwrap_or("avc").to_ascii_lowercase();
    let has = |names: &[&str]| names.iter().any(|name| codecs.contains(name));
    let codec = if has(&["avc"]) {
        CodecRank::H264
    } else if has(&["hvc1", "hev1"]) {
        CodecRank::Hevc
    } else if has(&["av01", "vp09", "dvh"]) {
        CodecRank::UnsupportedVideo
    } else {
        CodecRank::SoundOnly
    };
    let bandwidth = variant.get("BANDWIDTH").and_then(|rate| rate.parse::<f64>().ok());
    Preference { codec, bits_per_second: bandwidth.unwrap_or(0.0) as u64 }
}

fn read_master(text: &str) -> Result<Vec<Variant>, PlaylistError> {
    let mut variants = Vec::new();
    let mut audios = Vec::new();
    let mut announced = None;
    for line in lines(text) {
        match line {
            PlaylistLine::Tag(name, value) if name == "EXT-X-STREAM-INF" => announced = Some(Attributes::read(value)),
            PlaylistLine::Tag(name, value) if name == "EXT-X-MEDIA" => {
                audios.extend(Some(Attributes::read(value)).filter(|media| media.is("TYPE", "AUDIO")));
            }
            PlaylistLine::Tag(..) => {}
            PlaylistLine::Uri(uri) => variants.extend(announced.take().map(|attributes| (attributes, uri))),
        }
        if variants.len().max(audios.len()) > MOST_VARIANTS {
            return Err(PlaylistError::TooManyVariants);
        }
    }
    variants.sort_by_cached_key(|(attributes, _)| std::cmp::Reverse(preference(attributes)));
    let variant = |(attributes, uri): &(Attributes, &str)| {
        let group = audios.iter().filter(|audio| attributes.get("AUDIO").is_some_and(|own| audio.is("GROUP-ID", own)));
        let audio = group.min_by_key(|audio| !audio.is("DEFAULT", "YES"));
        let audio_uri = audio.and_then(|audio| audio.get("URI")).filter(|audio| audio != uri);
        Variant { uri: (*uri).into(), audio_uri: audio_uri.map(String::from) }
    };
    Ok(variants.iter().map(variant).collect())
}

/// `length[@offset]`
fn byte_range(text: &str, default_offset: u64) -> Option<Range<u64>> {
    let (length, offset) = text.split_once('@').map_or((text, None), |(length, offset)| (length, Some(offset)));
    let start = offset.map_or(Some(default_offset), |offset| offset.trim().parse().ok())?;
    Some(start..start.checked_add(length.trim().parse().ok()?)?)
}

fn protection(key: &Attributes) -> Option<Protection> {
    let method = key.get("METHOD").filter(|_| !key.is("METHOD", "NONE"))?;
    let system = key.get("KEYFORMAT").filter(|_| !key.is("KEYFORMAT", "identity"));
    Some(match key.get("URI").filter(|uri| !uri.starts_with("skd:")) {
        Some(uri) if key.is("METHOD", "AES-128") && system.is_none() => {
            let digits = key.get("IV").map(|vector| vector.trim_start_matches("0x").trim_start_matches("0X"));
            Protection::Aes128 {
                key_uri: uri.into(),
                vector: digits.and_then(|digits| u128::from_str_radix(digits, 16).ok()),
            }
        }
        _ => Protection::Drm([Some(method), system].into_iter().flatten().map(word).collect::<Vec<_>>().join(", ")),
    })
}

fn leading_number(text: &str) -> Option<f64> {
    text.split([',', ' ']).next()?.parse().ok().filter(|number: &f64| number.is_finite())
}

fn read_media(text: &str) -> Result<MediaPlaylist, PlaylistError> {
    let mut playlist = MediaPlaylist::default();
    let mut next = Segment {
        place: Place { uri: String::new(), range: None },
        is_discontinuous: false,
        is_gap: false,
        protection: None,
        initialisation: None,
    };
    let mut stated_target = None;
    let mut longest: f64 = 0.0;
    // A segment may have a key for each of several systems. The one that we can use wins.
    let mut has_usable_key = false;
    for line in lines(text) {
        match line {
            PlaylistLine::Tag(name, value) => match &*name {
                "EXT-X-TARGETDURATION" => stated_target = leading_number(value),
                "EXTINF" => longest = longest.max(leading_number(value).unwrap_or(0.0)),
                "EXT-X-MEDIA-SEQUENCE" => playlist.first_sequence = value.parse().unwrap_or(0),
                "EXT-X-ENDLIST" => playlist.has_ended = true,
                "EXT-X-PLAYLIST-TYPE" => playlist.has_ended |= value.eq_ignore_ascii_case("VOD"),
                "EXT-X-DISCONTINUITY" => next.is_discontinuous = true,
                "EXT-X-GAP" => next.is_gap = true,
                "EXT-X-BYTERANGE" => {
                    let before = playlist.segments.last().and_then(|last| last.place.range.as_ref());
                    next.place.range = Some(
                        byte_range(value, before.map_or(0, |range| range.end)).ok_or(PlaylistError::BadByteRange)?,
                    );
                }
                "EXT-X-KEY" => {
                    let stated = protection(&Attributes::read(value));
                    let is_drm = matches!(stated, Some(Protection::Drm(_)));
                    if !(is_drm && has_usable_key) {
                        has_usable_key = stated.is_some() && !is_drm;
                        next.protection = stated.map(Arc::new);
                    }
                }
                "EXT-X-MAP" => {
                    let map = Attributes::read(value);
                    let range = map.get("BYTERANGE").and_then(|range| byte_range(range, 0));
                    let place = Place { uri: map.get("URI").ok_or(PlaylistError::MapWithoutUri)?.into(), range };
                    next.initialisation = Some(Arc::new(Initialisation { place, protection: next.protection.clone() }));
                }
                _ => {}
            },
            PlaylistLine::Uri(_) if playlist.segments.len() == MOST_SEGMENTS => {
                return Err(PlaylistError::TooManySegments);
            }
            PlaylistLine::Uri(uri) => {
                playlist
                    .segments
                    .push(Segment { place: Place { uri: uri.into(), range: next.place.range.take() }, ..next.clone() });
                next.is_discontinuous = false;
                next.is_gap = false;
                has_usable_key = false;
            }
        }
    }
    // Some state ten times the length of their segments, and a window of three would slide past between two reloads.
    let target = Some(longest).filter(|&longest| longest > 0.0).or(stated_target).unwrap_or(0.0);
    playlist.target_seconds = target.clamp(SHORTEST_TARGET, LONGEST_TARGET);
    Ok(playlist)
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn media(text: &str) -> MediaPlaylist {
        let Ok(Playlist::Media(playlist)) = Playlist::read(text.as_bytes()) else { panic!("{text}") };
        playlist
    }

    #[test]
    fn the_best_variant_that_can_be_shrunk_comes_first_with_its_default_audio() {
        let text = r#"#EXTM3U
            #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",URI="de.m3u8",FORCED=NO
            #EXT-X-MEDIA:TYPE=AUDIO, GROUP-ID="a",NAME="x, y",DEFAULT=YES,URI="en.m3u8"
            #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="muxed",DEFAULT=YES
            #EXT-X-STREAM-INF:BANDWIDTH=9000000,CODECS="hvc1.1,mp4a.40.2",AUDIO="a"
            hevc.m3u8
            #EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2",AUDIO="a"
            en.m3u8
            #EXT-X-STREAM-INF:PROGRAM-ID=1,AUDIO="muxed"
            low.m3u8
            #EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9999999,URI="keys.m3u8"
            #ext-x-stream-inf:CODECS="avc1.64001f,mp4a.40.2",bandwidth=2500000.0,AUDIO=a
            high.m3u8"#;
        let Ok(Playlist::Master(variants)) = Playlist::read(text.as_bytes()) else { panic!() };
        let found: Vec<_> = variants.iter().map(|variant| (&*variant.uri, variant.audio_uri.as_deref())).collect();
        assert_eq!(
            found,
            [("high.m3u8", Some("en.m3u8")), ("low.m3u8", None), ("hevc.m3u8", Some("en.m3u8")), ("en.m3u8", None)]
        );
    }

    #[test]
    fn keys_maps_and_ranges_carry_on_to_later_segments() {
        let playlist = media(
            "\u{FEFF}\r\n#EXTM3U\r\n#EXT-X-TARGETDURATION:60\r\n#EXT-X-MEDIA-SEQUENCE: 7\r\n#EXT-X-MAP:URI=\"init\",BYTERANGE=\"9@1\"\r\n\
             #EXT-X-KEY:METHOD=AES-128,URI=\"k\",IV=0X0A\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"skd://k\",KEYFORMAT=\"fp\"\n\
             #EXTINF:2.5,One, two, three\n#EXT-X-BYTERANGE:100@10\nall\n#EXTINF:2\n#EXT-X-BYTERANGE:50\nall \n\
             #EXT-X-DISCONTINUITY\n#EXT-X-KEY:METHOD=NONE\nclear\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"k\"\nlocked\n#EXT-X-ENDLIST",
        );
        assert_eq!((playlist.target_seconds, playlist.first_sequence, playlist.has_ended), (2.5, 7, true));
        let segments = &playlist.segments;
        let ranges: Vec<_> = segments.iter().map(|segment| segment.place.range.clone()).collect();
        assert_eq!(ranges, [Some(10..110), Some(110..160), None, None]);
        let key = Protection::Aes128 { key_uri: "k".into(), vector: Some(10) };
        let protections: Vec<_> = segments.iter().map(|segment| segment.protection.as_deref()).collect();
        assert_eq!(protections, [Some(&key), Some(&key), None, Some(&Protection::Drm("SAMPLE-AES".into()))]);
        assert_eq!(
            segments.iter().map(|segment| segment.is_discontinuous).collect::<Vec<_>>(),
            [false, false, true, false]
        );
        assert_eq!(
            segments[3].initialisation.as_ref().unwrap().place,
            Place { uri: "init".into(), range: Some(1..10) }
        );
    }

    #[test]
    fn a_list_of_channels_and_a_playlist_past_the_limit_are_refused() {
        let fault = |text: String| Playlist::read(text.as_bytes()).err().unwrap().to_string();
        assert!(fault("#EXTM3U\n#EXTINF:-1,One\nhttp://tv/1\n".into()).contains("list of channels"));
        assert!(fault(format!("#EXTM3U\n#EXT-X-VERSION:3\n{}", "a\n".repeat(MOST_SEGMENTS + 1))).contains("100000"));
    }
}
