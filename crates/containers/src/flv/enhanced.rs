//! The header that Enhanced RTMP gives a tag of either medium: a codec's FourCC, with modifiers and tracks around it.

use super::{Medium, read_number};

/// Types of packet that wrap another.
const AUDIO_MULTITRACK: u8 = 5;
const VIDEO_MULTITRACK: u8 = 6;
const MODIFIER: u8 = 7;
/// Values of `AvMultitrackType`.
const ONE_TRACK: u8 = 0;
const MANY_CODECS: u8 = 2;
/// The one that a packet with no tracks is of.
const DEFAULT_TRACK: u8 = 0;

pub struct EnhancedPacket<'a> {
    pub packet_type: u8,
    pub four_cc: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> EnhancedPacket<'a> {
    /// What a tag has for the default track. None if it has nothing, or is cut short.
    pub fn read(medium: Medium, mut body: &'a [u8]) -> Option<Self> {
        let mut packet_type = body.split_off_first()? & 15;
        while packet_type == MODIFIER {
            let last_byte = match read_number(&mut body, 1)? {
                255 => read_number(&mut body, 2)?,
                short => short,
            };
            let _modifier = body.split_off(..=last_byte)?;
            packet_type = body.split_off_first()? & 15;
        }
        let multitrack = if medium == Medium::Video { VIDEO_MULTITRACK } else { AUDIO_MULTITRACK };
        if packet_type == multitrack {
            return Self::read_tracks(body);
        }
        let (four_cc, payload) = body.split_at_checked(4)?;
        Some(Self { packet_type, four_cc, payload })
    }

    fn read_tracks(mut body: &'a [u8]) -> Option<Self> {
        let types = *body.split_off_first()?;
        let layout = types >> 4;
        let shared_four_cc = if layout == MANY_CODECS { None } else { Some(body.split_off(..4)?) };
        loop {
            let four_cc = shared_four_cc.or_else(|| body.split_off(..4))?;
            let track = *body.split_off_first()?;
            let length = if layout == ONE_TRACK { body.len() } else { read_number(&mut body, 3)? };
            let payload = body.split_off(..length)?;
            if track == DEFAULT_TRACK {
                return Some(Self { packet_type: types & 15, four_cc, payload });
            }
        }
    }

    pub fn codec(&self) -> &str {
        str::from_utf8(self.four_cc).unwrap_or_default()
    }

    /// For a message.
    pub fn codec_name(&self) -> String {
        match self.codec() {
            "av01" => "AV1".into(),
            "vp08" => "VP8".into(),
            "vp09" => "VP9".into(),
            "vvc1" => "VVC".into(),
            "fLaC" => "FLAC".into(),
            _ => format!("of the codec \"{}\"", self.four_cc.escape_ascii()),
        }
    }
}
