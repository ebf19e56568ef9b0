//! What a track is coded in, and how an SDP says so.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use codecs::{SetLevel, Sets, nal};
use containers::audio::{G711Packet, Pcm, aac};
use containers::{Codec, Pts};
use transrate::live::Unit;

/// The static payload types (RFC 3551, section 6), and the dynamic ones that we choose.
const PCMU: u8 = 0;
const PCMA: u8 = 8;
const MPA: u8 = 14;
const DYNAMIC_VIDEO: u8 = 96;
const DYNAMIC_SOUND: u8 = 97;
const MPEG_CLOCK_RATE: u32 = Pts::TICKS_PER_SECOND as u32;
/// Whatever it was sampled at (RFC 7587, 4.1).
const OPUS_CLOCK_RATE: u32 = 48_000;

#[derive(Clone)]
pub enum TrackFormat {
    Video(VideoFormat),
    Sound(SoundFormat),
}

/// H.264 or HEVC.
#[derive(Clone)]
pub struct VideoFormat {
    pub codec: Codec,
    sets: Sets,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SoundFormat {
    Aac(aac::Config),
    Mpeg { sample_rate: u32 },
    G711(Pcm),
    Opus { is_stereo: bool },
}

impl TrackFormat {
    pub fn is_video(&self) -> bool {
        matches!(self, Self::Video(_))
    }

    pub fn payload_type(&self) -> u8 {
        match self {
            Self::Video(_) => DYNAMIC_VIDEO,
            Self::Sound(SoundFormat::G711(Pcm::ALaw)) => PCMA,
            Self::Sound(SoundFormat::G711(_)) => PCMU,
            Self::Sound(SoundFormat::Mpeg { .. }) => MPA,
            Self::Sound(SoundFormat::Aac(_) | SoundFormat::Opus { .. }) => DYNAMIC_SOUND,
        }
    }

    pub fn clock_rate(&self) -> u32 {
        match self {
            Self::Video(_) => MPEG_CLOCK_RATE,
            Self::Sound(sound) => sound.clock_rate(),
        }
    }

    /// What follows the payload type in `a=rtpmap`.
    pub fn encoding(&self) -> String {
        let rate = self.clock_rate();
        match self {
            Self::Video(VideoFormat { codec: Codec::Hevc, .. }) => format!("H265/{rate}"),
            Self::Video(_) => format!("H264/{rate}"),
            Self::Sound(SoundFormat::Aac(config)) => format!("MPEG4-GENERIC/{rate}/{}", aac_channels(*config)),
            Self::Sound(SoundFormat::Mpeg { .. }) => format!("MPA/{rate}"),
            Self::Sound(SoundFormat::G711(Pcm::ALaw)) => format!("PCMA/{rate}"),
            Self::Sound(SoundFormat::G711(_)) => format!("PCMU/{rate}"),
            Self::Sound(SoundFormat::Opus { .. }) => format!("opus/{rate}/2"),
        }
    }

    /// Those of `a=fmtp`.
    pub fn parameters(&self) -> Vec<String> {
        match self {
            Self::Video(video) if video.codec == Codec::Hevc => video.hevc_parameters(),
            Self::Video(video) => video.h264_parameters(),
            Self::Sound(SoundFormat::Aac(config)) => aac_parameters(*config),
            Self::Sound(SoundFormat::Opus { is_stereo }) => vec![format!("sprop-stereo={}", u8::from(*is_stereo))],
            Self::Sound(SoundFormat::Mpeg { .. } | SoundFormat::G711(_)) => Vec::new(),
        }
    }
}

impl VideoFormat {
    /// None if the unit has no picture, or one in a codec that has no track.
    pub fn of(entry: &Unit) -> Option<Self> {
        let frame = &entry.picture.as_ref()?.frame;
        let sets = frame.outline().map(|outline| outline.parameters.in_force.clone()).unwrap_or_default();
        matches!(frame.codec, Codec::H264 | Codec::Hevc).then_some(Self { codec: frame.codec, sets })
    }

    /// Some receivers read no more than one of a kind. The stream has them all.
    fn first_set(&self, level: SetLevel) -> Option<Vec<u8>> {
        self.sets.units(level).into_iter().next()
    }

    /// RFC 6184, 8.1.
    fn h264_parameters(&self) -> Vec<String> {
        let mut parameters = vec!["packetization-mode=1".to_owned()];
        let sets = self.first_set(SetLevel::Sequence).zip(self.first_set(SetLevel::Picture));
        if let Some((sps, pps)) = sets
            && let [_, profile, constraints, level, ..] = sps[..]
        {
            let [sps, pps] = [sps, pps].map(|set| BASE64_STANDARD.encode(set));
            parameters.push(format!("profile-level-id={profile:02X}{constraints:02X}{level:02X}"));
            parameters.push(format!("sprop-parameter-sets={sps},{pps}"));
        }
        parameters
    }

    /// RFC 7798, 7.1.
    fn hevc_parameters(&self) -> Vec<String> {
        /// Where an SPS with its header has the first and the last byte of its general profile, tier and level (7.3.3).
        const PROFILE_AT: usize = 3;
        const LEVEL_AT: usize = 14;
        let mut parameters = Vec::new();
        let sps = nal::unescape(&self.first_set(SetLevel::Sequence).unwrap_or_default()).to_vec();
        if let Some(&[profile, .., level]) = sps.get(PROFILE_AT..=LEVEL_AT) {
            parameters.push(format!("profile-id={};tier-flag={};level-id={level}", profile & 31, profile >> 5 & 1));
        }
        for (name, level) in [("vps", SetLevel::Video), ("sps", SetLevel::Sequence), ("pps", SetLevel::Picture)] {
            parameters.extend(self.first_set(level).map(|set| format!("sprop-{name}={}", BASE64_STANDARD.encode(set))));
        }
        parameters
    }
}

impl SoundFormat {
    pub fn sample_rate(self) -> u32 {
        match self {
            Self::Aac(config) => config.sample_rate(),
            Self::Mpeg { sample_rate } => sample_rate,
            Self::G711(_) => G711Packet::SAMPLE_RATE,
            Self::Opus { .. } => OPUS_CLOCK_RATE,
        }
    }

    pub fn clock_rate(self) -> u32 {
        if matches!(self, Self::Mpeg { .. }) { MPEG_CLOCK_RATE } else { self.sample_rate() }
    }
}

/// The last channel configuration is 7.1.
fn aac_channels(config: aac::Config) -> u32 {
    if config.channels == 7 { 8 } else { config.channels }
}

/// RFC 3640, 3.3.6. `config` is an `AudioSpecificConfig` (ISO/IEC 14496-3, 1.6.2.1).
fn aac_parameters(config: aac::Config) -> Vec<String> {
    let specific = config.object_type << 11 | config.rate_index << 7 | config.channels << 3;
    let fixed = "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3";
    vec![fixed.into(), format!("config={specific:04X}")]
}
