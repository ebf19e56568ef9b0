//! A programme's audio tracks, as its map describes them: their codings and languages. Their frames are read in
//! `audio`.

use super::packet::Pid;
use super::sample::Coding;
use super::sections::{Descriptor, descriptors};
use super::tables::Tables;
use crate::programme::Stream;

/// The `stream_type` under which DVB carries AC-3, among other things.
pub(super) const PRIVATE_PES: u8 = 0x06;
/// Tags of descriptors (H.222.0 table 2-45, and EN 300 468 table 12).
const REGISTRATION: u8 = 0x05;
const LANGUAGE: u8 = 0x0A;
const DVB_AC3: u8 = 0x6A;
const DVB_EAC3: u8 = 0x7A;
const DVB_DTS: u8 = 0x7B;
/// Raw MPEG-4 audio, MPEG-H, and a disc's DTS, TrueHD and DTS-HD.
const OTHER_AUDIO_TYPES: [u8; 5] = [0x1C, 0x2D, 0x82, 0x83, 0x85];
/// Private sections, DSM-CC, metadata, SCTE-35, and a disc's subtitles (H.222.0 table 2-34).
const DATA_TYPES: [u8; 10] = [0x05, 0x08, 0x0A, 0x0B, 0x0C, 0x0D, 0x15, 0x16, 0x86, 0x90];
/// VBI data, VBI teletext, teletext, subtitling and data broadcast (EN 300 468 table 12).
const DATA_DESCRIPTORS: [u8; 5] = [0x45, 0x46, 0x56, 0x59, 0x66];
/// The `audio_type` of a commentary for those who cannot see the picture.
const DESCRIPTION: u8 = 3;
/// Languages whose codes in ISO 639-1, 639-2/T and 639-2/B do not all begin alike.
const SYNONYMS: [&str; 17] = [
    "de deu ger",
    "fr fra fre",
    "nl nld dut",
    "cs ces cze",
    "el ell gre",
    "es spa",
    "pt por",
    "pl pol",
    "sv swe",
    "zh zho chi",
    "ja jpn",
    "tr tur",
    "ro ron rum",
    "sk slk slo",
    "bg bul",
    "et est",
    "is isl ice",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AudioTrack {
    pub pid: Pid,
    /// None for one that we cannot take apart.
    pub coding: Option<Coding>,
    /// In lower case.
    pub language: Option<String>,
    is_description: bool,
}

impl AudioTrack {
    fn of(stream: Stream, descriptors: &[Descriptor]) -> Option<Self> {
        let body =
            |tag: u8| descriptors.iter().find(|descriptor| descriptor.tag == tag).map(|descriptor| descriptor.body);
        let registered =
            |names: &[&[u8]]| body(REGISTRATION).is_some_and(|body| names.iter().any(|name| body.starts_with(name)));
        let coding = match stream.stream_type {
            _ if stream.is_audio() => Some(Coding(stream.stream_type)),
            PRIVATE_PES if body(DVB_EAC3).is_some() || registered(&[b"EAC3"]) => Some(Coding::EAC3),
            PRIVATE_PES if body(DVB_AC3).is_some() || registered(&[b"AC-3"]) => Some(Coding::AC3),
            PRIVATE_PES if body(DVB_DTS).is_some() || registered(&[b"DTS", b"Opus", b"BSSD", b"AC-4"]) => None,
            other if OTHER_AUDIO_TYPES.contains(&other) => None,
            _ => return None,
        };
        let code =
            body(LANGUAGE).and_then(|body| body.get(..3)).filter(|code| code.iter().all(u8::is_ascii_alphabetic));
        Some(Self {
            pid: stream.pid,
            coding,
            language: code.map(|code| String::from_utf8_lossy(code).to_ascii_lowercase()),
            is_description: body(LANGUAGE).and_then(|body| body.get(3)) == Some(&DESCRIPTION),
        })
    }

    /// `wanted` has two or three letters, in lower case.
    fn speaks(&self, wanted: &str) -> bool {
        let Some(own) = &self.language else { return false };
        match SYNONYMS.iter().find(|codes| codes.split(' ').any(|code| code == wanted)) {
            Some(codes) => codes.split(' ').any(|code| code == own),
            None => own.starts_with(wanted),
        }
    }

    /// The first that is in that language, can be read and is no description, as far as there is one.
    pub fn choose(tracks: Vec<Self>, language: Option<&str>) -> Option<Self> {
        let is_foreign = |track: &Self| language.is_some_and(|wanted| !track.speaks(wanted));
        tracks.into_iter().min_by_key(|track| [track.coding.is_none(), is_foreign(track), track.is_description])
    }
}

impl Tables {
    /// Whether a stream of that programme may be picture or sound, and is not subtitles, teletext or other data.
    pub fn is_audiovisual(&self, programme: u16, stream: Stream) -> bool {
        match stream.stream_type {
            PRIVATE_PES => {
                let own: Vec<_> =
                    self.map_section(programme).into_iter().flat_map(|map| descriptors(map, stream.pid)).collect();
                let is_data = |descriptor: &Descriptor| {
                    DATA_DESCRIPTORS.contains(&descriptor.tag)
                        || (descriptor.tag == REGISTRATION && descriptor.body.starts_with(b"KLVA"))
                };
                !own.iter().any(is_data)
            }
            other => !DATA_TYPES.contains(&other),
        }
    }

    /// For a stream with no video: those of the first programme that has any.
    pub fn radio_tracks(&self) -> Vec<AudioTrack> {
        let members = self.programmes.values().filter_map(|programme| programme.streams.first());
        members.map(|stream| self.audio_tracks(stream.pid)).find(|tracks| !tracks.is_empty()).unwrap_or_default()
    }

    /// Those of the programme that has this video.
    pub fn audio_tracks(&self, video: Pid) -> Vec<AudioTrack> {
        let found =
            self.programmes.iter().find(|(_, programme)| programme.streams.iter().any(|stream| stream.pid == video));
        let Some((&number, programme)) = found else { return Vec::new() };
        let Some(map) = self.map_section(number) else { return Vec::new() };
        let track = |stream: &Stream| AudioTrack::of(*stream, &descriptors(map, stream.pid).collect::<Vec<_>>());
        programme.streams.iter().filter_map(track).collect()
    }
}
