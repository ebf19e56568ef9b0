//! Decides what must be converted for a player: from what the player takes, and what the stream is. No I/O.

use super::Derivation;
use containers::{AudioTrack, Bitrate, Codec, Coding, Pid};
use transrate::convert::Scale;

/// Why a viewer gets no sound.
pub const UNKNOWN_FORMAT: &str = "This channel's sound is in a format that cannot be converted.";
pub const NEEDS_FFMPEG: &str = "This channel's sound needs ffmpeg on the node.";
pub const NOT_CONVERTED: &str = "The node's ffmpeg cannot convert this channel's sound.";

/// What a player takes.
#[derive(Clone, Debug, Default)]
pub struct Player {
    pub needs_h264: bool,
    /// HEVC that our engine reads will do in place of H.264.
    pub accepts_hevc: bool,
    /// It shows pictures in the order in which they come, so it takes no B pictures.
    pub needs_display_order: bool,
    /// It takes no pictures, so none need converting.
    pub only_listens: bool,
    pub scale: Scale,
    /// A whole multiplex must be made anew to hold it.
    pub max_rate: Option<Bitrate>,
    /// So does any player that takes one sound track.
    pub takes_one_programme: bool,
    pub key_pictures: KeyPictures,
    pub sound: Sound,
    /// For a player of one track: two or three letters, in lower case.
    pub language: Option<String>,
    /// It goes before the language, if the channel has it.
    pub sound_pid: Option<Pid>,
}

impl Player {
    /// The one that it gets, if it takes one.
    pub fn choose_sound(&self, tracks: Vec<AudioTrack>) -> Option<AudioTrack> {
        let named = tracks.iter().find(|track| Some(track.pid) == self.sound_pid).cloned();
        named.or_else(|| AudioTrack::choose(tracks, self.language.as_deref()))
    }
}

/// The key pictures that a player needs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum KeyPictures {
    #[default]
    Any,
    /// IDR pictures, or HEVC's other random access points, no more than so many seconds apart.
    Idr(f64),
    /// Our own, since the source's have proved too far apart.
    Authored,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sound {
    /// Every track as it is.
    #[default]
    Any,
    /// One track.
    Aac,
    /// AC-3 only where there is no ffmpeg, since few browsers decode it.
    AacOrAc3,
    /// One track, which its output converts.
    Opus,
}

/// What a stream is, as far as a plan goes by it. A plan lapses when this changes.
#[derive(Clone, Debug, PartialEq)]
pub struct StreamSignature {
    /// `NotVideo` for a radio channel.
    pub codec: Codec,
    pub is_decodable: bool,
    /// Only for a player that takes one track.
    pub track: Option<AudioTrack>,
}

/// What else a plan goes by.
#[derive(Clone, Copy)]
pub struct Circumstances {
    /// The longest of the recent GOPs, in seconds. None unless they all begin with IDR pictures.
    pub idr_gop_seconds: Option<f64>,
    /// Some of its pictures are shown before others that came earlier.
    pub is_reordered: bool,
    pub has_ffmpeg: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Plan {
    /// None leaves the video as it is.
    pub video: Option<Derivation>,
    pub sound: SoundPlan,
}

#[derive(Debug, PartialEq, Eq)]
pub enum SoundPlan {
    /// The player chooses for itself, or there is no sound.
    Untouched,
    Track(Pid),
    ToAac(Pid),
    /// With the reason, for the viewer.
    LeftOut(&'static str),
}

/// None if it takes ffmpeg, and the node has none.
pub fn plan(player: &Player, stream: &StreamSignature, circumstances: Circumstances) -> Option<Plan> {
    let is_h264 = stream.codec == Codec::H264;
    let has_key_pictures = match player.key_pictures {
        KeyPictures::Any => true,
        KeyPictures::Idr(longest) => circumstances.idr_gop_seconds.is_some_and(|seconds| seconds <= longest),
        KeyPictures::Authored => false,
    };
    let is_accepted = is_h264 || (player.accepts_hevc && stream.codec == Codec::Hevc && stream.is_decodable);
    let has_order = !(player.needs_display_order && circumstances.is_reordered);
    let is_playable = !player.needs_h264 || (is_accepted && has_key_pictures && has_order);
    let scale = player.scale;
    let video = if stream.codec == Codec::NotVideo || player.only_listens || (is_playable && scale == Scale::Full) {
        None
    } else if stream.is_decodable {
        Some(Derivation::Pictures { codec: (player.needs_h264 || is_h264).then_some(Codec::H264), scale })
    } else if !player.needs_h264 {
        None
    } else if circumstances.has_ffmpeg {
        Some(Derivation::Foreign(scale))
    } else {
        return None;
    };
    let sound = stream.track.as_ref().map_or(SoundPlan::Untouched, |track| match track.coding {
        None => SoundPlan::LeftOut(UNKNOWN_FORMAT),
        Some(_) if player.sound == Sound::Opus && circumstances.has_ffmpeg => SoundPlan::Track(track.pid),
        Some(Coding::ADTS | Coding::LATM) if player.sound != Sound::Opus => SoundPlan::Track(track.pid),
        Some(_) if circumstances.has_ffmpeg => SoundPlan::ToAac(track.pid),
        Some(Coding::AC3 | Coding::EAC3) if player.sound == Sound::AacOrAc3 => SoundPlan::Track(track.pid),
        Some(_) => SoundPlan::LeftOut(NEEDS_FFMPEG),
    });
    Some(Plan { video, sound })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHORT_GOPS: Circumstances =
        Circumstances { idr_gop_seconds: Some(2.0), is_reordered: false, has_ffmpeg: true };
    const TO_H264: Option<Derivation> = Some(Derivation::Pictures { codec: Some(Codec::H264), scale: Scale::Full });

    fn video(player: &Player, codec: Codec, circumstances: Circumstances) -> Option<Option<Derivation>> {
        let stream = StreamSignature { codec, is_decodable: true, track: None };
        plan(player, &stream, circumstances).map(|plan| plan.video)
    }

    fn segmented() -> Player {
        Player { needs_h264: true, key_pictures: KeyPictures::Idr(4.0), ..Player::default() }
    }

    #[test]
    fn h264_is_converted_only_where_its_key_pictures_will_not_do() {
        let with_gops =
            |idr_gop_seconds| video(&segmented(), Codec::H264, Circumstances { idr_gop_seconds, ..SHORT_GOPS });
        assert_eq!([Some(4.0), Some(10.0), None].map(with_gops), [Some(None), Some(TO_H264), Some(TO_H264)]);
    }

    #[test]
    fn what_we_cannot_decode_takes_ffmpeg_unless_the_player_can_show_it() {
        let without_ffmpeg = Circumstances { has_ffmpeg: false, ..SHORT_GOPS };
        let stream = StreamSignature { codec: Codec::Hevc, is_decodable: false, track: None };
        let video = |player: &Player, circumstances| plan(player, &stream, circumstances).map(|plan| plan.video);
        assert_eq!(video(&segmented(), SHORT_GOPS), Some(Some(Derivation::Foreign(Scale::Full))));
        assert_eq!(video(&segmented(), without_ffmpeg), None);
        assert_eq!(video(&Player { scale: Scale::Half, ..Player::default() }, without_ffmpeg), Some(None));
    }

    #[test]
    fn other_codecs_become_h264_without_ffmpeg_unless_the_player_accepts_them() {
        let without_ffmpeg = Circumstances { has_ffmpeg: false, ..SHORT_GOPS };
        let accepting = Player { accepts_hevc: true, ..segmented() };
        assert_eq!(video(&segmented(), Codec::Hevc, without_ffmpeg), Some(TO_H264));
        assert_eq!(video(&accepting, Codec::Hevc, without_ffmpeg), Some(None));
        assert_eq!(video(&accepting, Codec::Mpeg, without_ffmpeg), Some(TO_H264));
    }

    #[test]
    fn b_pictures_are_converted_only_for_a_player_that_cannot_reorder() {
        let reordered = Circumstances { is_reordered: true, ..SHORT_GOPS };
        let real_time = Player { needs_display_order: true, ..segmented() };
        assert_eq!(video(&real_time, Codec::H264, reordered), Some(TO_H264));
        assert_eq!(video(&real_time, Codec::H264, SHORT_GOPS), Some(None));
        assert_eq!(video(&segmented(), Codec::H264, reordered), Some(None));
    }

    #[test]
    fn half_size_keeps_the_codec() {
        let halved = video(&Player { scale: Scale::Half, ..Player::default() }, Codec::Mpeg, SHORT_GOPS);
        assert_eq!(halved, Some(Some(Derivation::Pictures { codec: None, scale: Scale::Half })));
    }
}
