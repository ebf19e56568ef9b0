//! A programme's sound and subtitle tracks, as a menu lists them. The descriptors are those of EN 300 468 and ATSC A/65.

use super::captions::CaptionService;
use super::language;
use crate::broadcast::{Descriptor, descriptors};
use containers::{Codec, Pid, Stream, Tables};
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

const LANGUAGE: u8 = 0x0A;
const VBI_TELETEXT: u8 = 0x46;
const TELETEXT: u8 = 0x56;
const SUBTITLING: u8 = 0x59;
const AC3: u8 = 0x6A;
const ENHANCED_AC3: u8 = 0x7A;
const EXTENSION: u8 = 0x7F;
const SUPPLEMENTARY_AUDIO: u8 = 0x06;
const ATSC_AC3: u8 = 0x81;
const CAPTION_SERVICE: u8 = 0x86;
/// The `teletext_type` of a page of subtitles, and of one for the hard of hearing.
const SUBTITLE_PAGE: u8 = 2;
const HARD_OF_HEARING_PAGE: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrackId {
    Captions(CaptionService),
    Dvb {
        pid: Pid,
        composition_page: u16,
    },
    /// The page is in hexadecimal digits, as viewers know it: 0x888.
    Teletext {
        pid: Pid,
        page: u16,
    },
}

impl TrackId {
    /// None for captions, which are in the pictures.
    pub fn pid(self) -> Option<Pid> {
        match self {
            Self::Captions(_) => None,
            Self::Dvb { pid, .. } | Self::Teletext { pid, .. } => Some(pid),
        }
    }
}

impl fmt::Display for TrackId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Captions(CaptionService::Cea608(channel)) => write!(f, "cc{channel}"),
            Self::Captions(CaptionService::Cea708(service)) => write!(f, "service{service}"),
            Self::Dvb { pid, composition_page } => write!(f, "dvb-{}-{composition_page}", pid.0),
            Self::Teletext { pid, page } => write!(f, "teletext-{}-{page:x}", pid.0),
        }
    }
}

pub struct NoTrackId;

impl FromStr for TrackId {
    type Err = NoTrackId;

    fn from_str(text: &str) -> Result<Self, NoTrackId> {
        let number_after = |prefix: &str, most: u8| {
            text.strip_prefix(prefix)?.parse().ok().filter(|number| (1..=most).contains(number))
        };
        let id = || match text.split('-').collect::<Vec<_>>()[..] {
            ["dvb", pid, page] => Some(Self::Dvb { pid: Pid(pid.parse().ok()?), composition_page: page.parse().ok()? }),
            ["teletext", pid, page] => {
                Some(Self::Teletext { pid: Pid(pid.parse().ok()?), page: u16::from_str_radix(page, 16).ok()? })
            }
            _ => {
                let cea608 = number_after("cc", 4).map(CaptionService::Cea608);
                cea608.or(number_after("service", 63).map(CaptionService::Cea708)).map(Self::Captions)
            }
        };
        id().ok_or(NoTrackId)
    }
}

impl Serialize for TrackId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct SubtitleTrack {
    /// For the option `subtitles`: cc1, service1, dvb-PID-PAGE or teletext-PID-PAGE.
    #[schema(value_type = String)]
    pub id: TrackId,
    pub language: Option<String>,
    pub is_for_hard_of_hearing: bool,
    /// Of DVB subtitles: the page whose objects and colours several tracks may share.
    #[serde(skip)]
    pub ancillary_page: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct SoundTrack {
    /// For the option `audio_pid`.
    pub pid: u16,
    pub language: Option<String>,
    /// It describes the picture for those who cannot see it.
    pub is_description: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct TrackList {
    pub sound: Vec<SoundTrack>,
    pub subtitles: Vec<SubtitleTrack>,
    /// What the request's options select.
    pub chosen_sound: Option<u16>,
    #[schema(value_type = Option<String>)]
    pub chosen_subtitles: Option<TrackId>,
}

/// A loop of descriptors behind its length, and what follows it.
fn split_loop(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&[high, low], rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(usize::from(u16::from_be_bytes([high & 0x0F, low])))
}

/// Those of a stream, in the map of the programme that has it (H.222.0 2.4.4.8).
fn descriptors_of(tables: &Tables, pid: Pid) -> impl Iterator<Item = Descriptor<'_>> {
    const PROGRAMME_INFO_AT: usize = 10;
    let own_loop = || {
        let mut programmes = tables.programmes.iter();
        let (&number, _) = programmes.find(|(_, programme)| programme.streams.iter().any(|own| own.pid == pid))?;
        let (_, mut streams) = split_loop(tables.map_section(number)?.get(PROGRAMME_INFO_AT..)?)?;
        loop {
            let (&[_, high, low], rest) = streams.split_first_chunk()?;
            let (own, next) = split_loop(rest)?;
            if Pid::from_bytes(high, low) == pid {
                return Some(own);
            }
            streams = next;
        }
    };
    descriptors(own_loop().unwrap_or_default())
}

/// A channel's video is its first in MPEG-2, if it has any.
pub fn video_pid(tables: &Tables) -> Option<Pid> {
    let video = tables.streams().filter(|stream| stream.codec() != Codec::NotVideo);
    video.min_by_key(|stream| stream.codec() != Codec::Mpeg).map(|stream| stream.pid)
}

/// Those that carry the DVB and teletext subtitles of the video's programme.
pub fn subtitle_pids(tables: &Tables) -> BTreeSet<Pid> {
    SubtitleTrack::all(tables, std::iter::empty()).iter().filter_map(|track| track.id.pid()).collect()
}

impl SoundTrack {
    /// Those that can be played.
    pub fn all(tables: &Tables) -> Vec<Self> {
        let tracks = video_pid(tables).map_or_else(|| tables.radio_tracks(), |video| tables.audio_tracks(video));
        tracks.iter().filter(|track| track.coding.is_some()).map(|track| Self::of(tables, track.pid)).collect()
    }

    fn of(tables: &Tables, pid: Pid) -> Self {
        /// As H.222.0's `audio_type`, AC-3's service type and DVB's `editorial_classification` say it.
        const COMMENTARY: u8 = 3;
        const VISUALLY_IMPAIRED: u8 = 2;
        const AUDIO_DESCRIPTION: u8 = 1;
        let mut track = Self { pid: pid.0, language: None, is_description: false };
        for Descriptor { tag, body } in descriptors_of(tables, pid) {
            match (tag, body) {
                (LANGUAGE, &[_, _, _, audio_type, ..]) => {
                    track.language = track.language.or(language::read(body));
                    track.is_description |= audio_type == COMMENTARY;
                }
                (EXTENSION, [SUPPLEMENTARY_AUDIO, flags, code @ ..]) => {
                    track.is_description |= flags >> 2 & 0x1F == AUDIO_DESCRIPTION;
                    track.language = language::read(code).filter(|_| flags & 1 == 1).or(track.language);
                }
                (AC3 | ENHANCED_AC3, &[0x80..=0xFF, component_type, ..]) => {
                    track.is_description |= component_type >> 3 & 7 == VISUALLY_IMPAIRED;
                }
                (ATSC_AC3, &[_, _, service, ..]) => track.is_description |= service >> 5 == VISUALLY_IMPAIRED,
                _ => {}
            }
        }
        // French and British broadcasters mark it by these codes, which are no language's.
        track.is_description |= track.language.take_if(|code| ["qad", "nar"].contains(&code.as_str())).is_some();
        track
    }
}

impl SubtitleTrack {
    /// Those of the video's programme, with the captions that have been found in its pictures.
    pub fn all(tables: &Tables, captions: impl Iterator<Item = CaptionService>) -> Vec<Self> {
        let Some(video) = video_pid(tables) else { return Vec::new() };
        let has_video = |streams: &&Vec<Stream>| streams.iter().any(|stream| stream.pid == video);
        let streams = tables.programmes.values().map(|programme| &programme.streams).find(has_video);
        let mut listed = Vec::new();
        for &Stream { pid, .. } in streams.into_iter().flatten() {
            for Descriptor { tag, body } in descriptors_of(tables, pid) {
                match tag {
                    SUBTITLING => listed.extend(body.as_chunks().0.iter().map(|entry| Self::dvb(pid, entry))),
                    TELETEXT | VBI_TELETEXT => {
                        listed.extend(body.as_chunks().0.iter().filter_map(|entry| Self::teletext(pid, entry)))
                    }
                    _ => {}
                }
            }
        }
        listed.extend(captions.map(|service| Self::captions(tables, video, service)));
        let mut tracks: Vec<Self> = Vec::new();
        for track in listed {
            if tracks.iter().all(|own| own.id != track.id) {
                tracks.push(track);
            }
        }
        tracks
    }

    fn dvb(pid: Pid, entry: &[u8; 8]) -> Self {
        let [_, _, _, subtitling_type, page_high, page_low, ancillary_high, ancillary_low] = *entry;
        Self {
            id: TrackId::Dvb { pid, composition_page: u16::from_be_bytes([page_high, page_low]) },
            language: language::read(entry),
            is_for_hard_of_hearing: subtitling_type >> 4 == 2,
            ancillary_page: Some(u16::from_be_bytes([ancillary_high, ancillary_low])),
        }
    }

    fn teletext(pid: Pid, entry: &[u8; 5]) -> Option<Self> {
        let [_, _, _, type_and_magazine, page] = *entry;
        let teletext_type = type_and_magazine >> 3;
        let magazine = if type_and_magazine & 7 == 0 { 8 } else { type_and_magazine & 7 };
        matches!(teletext_type, SUBTITLE_PAGE | HARD_OF_HEARING_PAGE).then(|| Self {
            id: TrackId::Teletext { pid, page: u16::from_be_bytes([magazine, page]) },
            language: language::read(entry),
            is_for_hard_of_hearing: teletext_type == HARD_OF_HEARING_PAGE,
            ancillary_page: None,
        })
    }

    /// Broadcasters declare services that they do not send, so the descriptor only gives the language.
    fn captions(tables: &Tables, video: Pid, service: CaptionService) -> Self {
        let declared = descriptors_of(tables, video).filter(|descriptor| descriptor.tag == CAPTION_SERVICE);
        let mut entries =
            declared.flat_map(|descriptor| descriptor.body.get(1..).unwrap_or_default().as_chunks::<6>().0);
        let entry = entries.find(|&&[_, _, _, flags, _, _]| match flags {
            0x80.. => service == CaptionService::Cea708(flags & 0x3F),
            _ => service == CaptionService::Cea608(1 + 2 * (flags & 1)),
        });
        Self {
            id: TrackId::Captions(service),
            language: entry.and_then(|entry| language::read(entry)),
            is_for_hard_of_hearing: false,
            ancillary_page: None,
        }
    }
}
