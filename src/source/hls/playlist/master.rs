//! A master playlist: its variants in our order of preference, each with its audio.

use super::m3u::{Attributes, PlaylistLine, lines};
use super::variables::Variables;
use super::{Inheritance, MOST_VARIANTS, PlaylistError, StartOffset};
use std::sync::Arc;

/// So many variants are kept, to be tried in turn.
const MOST_TRIED: usize = 4;

pub struct MasterPlaylist {
    /// The best first.
    pub variants: Vec<Variant>,
    pub inheritance: Arc<Inheritance>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Variant {
    pub uri: String,
    /// Where its audio is, if that is apart.
    pub audio_uri: Option<String>,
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

fn variant(attributes: &Attributes, uri: &str, audios: &[Attributes]) -> Variant {
    let group = audios.iter().filter(|audio| attributes.get("AUDIO").is_some_and(|own| audio.is("GROUP-ID", own)));
    let audio = group.min_by_key(|audio| !audio.is("DEFAULT", "YES"));
    let audio_uri = audio.and_then(|audio| audio.get("URI")).filter(|&audio| audio != uri);
    Variant { uri: uri.into(), audio_uri: audio_uri.map(String::from) }
}

pub fn read(
    text: &str,
    mut variables: Variables,
    mut start: Option<StartOffset>,
) -> Result<MasterPlaylist, PlaylistError> {
    let mut variants = Vec::new();
    let mut audios = Vec::new();
    let mut announced = None;
    for line in lines(text) {
        match line {
            PlaylistLine::Tag(name, value) => match &*name {
                "EXT-X-DEFINE" => variables.define(value)?,
                "EXT-X-START" => start = StartOffset::read(&variables.attributes(value)?),
                "EXT-X-STREAM-INF" => announced = Some(variables.attributes(value)?),
                "EXT-X-MEDIA" => {
                    audios.extend(Some(variables.attributes(value)?).filter(|media| media.is("TYPE", "AUDIO")));
                }
                _ => {}
            },
            PlaylistLine::Uri(uri) => {
                if let Some(attributes) = announced.take() {
                    variants.push((attributes, variables.expand(uri)?));
                }
            }
        }
        if variants.len().max(audios.len()) > MOST_VARIANTS {
            return Err(PlaylistError::TooManyVariants);
        }
    }
    variants.sort_by_cached_key(|(attributes, _)| std::cmp::Reverse(preference(attributes)));
    Ok(MasterPlaylist {
        variants: variants.iter().take(MOST_TRIED).map(|(attributes, uri)| variant(attributes, uri, &audios)).collect(),
        inheritance: Arc::new(Inheritance { variables: variables.defined, start }),
    })
}
