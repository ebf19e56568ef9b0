//! An HLS segment, and the renditions of it. All have the same pictures and sound, so players can change between any two.

use super::rung::Rung;
use crate::output::reauthoring::{in_place_of, reauthor};
use codecs::h264::authored_profile;
use codecs::{Effort, Format, Size};
use containers::audio::{AudioFrame, aac};
use containers::{Bitrate, Coding, Multiplexer, Sample, Times, as_segment};
use std::time::Instant;
use transrate::convert::{Converter, Transcoder};
use transrate::rate::OnePassRateControl;
use transrate::stages::SourceFrame;

/// What a transport stream adds to its frames, at worst, beside so many bits a second.
const OVERHEAD: f64 = 1.06;
const FRAMING_RATE: f64 = 70_000.0;
/// In bits a second. No limit takes video under it.
pub const LEAST_VIDEO_RATE: f64 = 20_000.0;
/// A segment that is too large for its limit is coded again, up to so many times in all, aiming at this share of it.
const MOST_TRIES: usize = 3;
const AIM: f64 = 0.9;

pub enum Piece {
    Video(Sample),
    Audio(AudioFrame),
}

#[derive(Clone, Copy)]
pub struct VideoFormat {
    format: Format,
    profile: [u8; 3],
}

impl VideoFormat {
    pub fn of(key: &SourceFrame) -> Option<Self> {
        let sets = key.outline()?.parameters.in_force.units(codecs::SetLevel::Sequence);
        Some(Self { format: key.description()?.format, profile: *sets.first()?.get(1..)?.first_chunk()? })
    }

    /// Whether a player can go from one to the other with no warning.
    pub fn is_like(&self, other: &Self) -> bool {
        self.format.size() == other.format.size() && self.format.frame_seconds == other.format.frame_seconds
    }

    pub fn size(&self, rung: Rung) -> Size {
        rung.recipe(Effort::default()).canvas(&self.format).size
    }

    /// As RFC 6381 has it.
    fn codec(&self, rung: Rung) -> String {
        let authored = authored_profile(&rung.recipe(Effort::default()).canvas(&self.format));
        let [profile, constraints, level] = if rung == Rung::Source { self.profile } else { authored };
        format!("avc1.{profile:02x}{constraints:02x}{level:02x}")
    }
}

pub struct Segment {
    /// Its first picture is an IDR picture, and each of those has its parameter sets.
    pub pieces: Vec<Piece>,
    /// None on a radio channel.
    pub video: Option<VideoFormat>,
    /// Of its audio track, which need not have a frame in it.
    pub sound: Option<Coding>,
    pub seconds: f64,
    /// When its start reached the node.
    pub began: Instant,
    /// Its times, or its coding, may not go on from the last one's.
    pub follows_break: bool,
    /// A strict decoder would refuse some of its pictures.
    pub has_flaw: bool,
}

impl Segment {
    pub fn pictures(&self) -> impl Iterator<Item = &Sample> {
        self.pieces.iter().filter_map(|piece| if let Piece::Video(frame) = piece { Some(frame) } else { None })
    }

    fn audio(&self) -> impl Iterator<Item = &AudioFrame> {
        self.pieces.iter().filter_map(|piece| if let Piece::Audio(frame) = piece { Some(frame) } else { None })
    }

    /// Of the source's video, in bits a second.
    pub fn video_rate(&self) -> f64 {
        8.0 * self.pictures().map(|frame| frame.bytes.len()).sum::<usize>() as f64 / self.seconds
    }

    /// The bits a second that it is expected to take with video of so many.
    pub fn rate_with(&self, video_rate: f64) -> f64 {
        // Each frame of sound is a PES packet, which fills half a transport packet more on average.
        let audio_bytes: usize = self.audio().map(|frame| frame.bytes.len() + 110).sum();
        OVERHEAD * (video_rate + 8.0 * audio_bytes as f64 / self.seconds) + FRAMING_RATE
    }

    /// What that leaves for its video, in bits a second.
    pub fn video_rate_within(&self, limit: Bitrate) -> f64 {
        ((limit.0 - self.rate_with(0.0)) / OVERHEAD).max(LEAST_VIDEO_RATE)
    }

    /// The bytes that it may have. One that a break cut short is mostly its key picture, and has a second's.
    pub fn bytes_within(&self, limit: Bitrate) -> usize {
        (limit.0 * self.seconds.max(1.0) / 8.0) as usize
    }

    pub fn frame_rate(&self) -> f64 {
        self.pictures().count() as f64 / self.seconds
    }

    /// The bits a second that a rung is expected to take.
    pub fn rate(&self, rung: Rung) -> f64 {
        self.rate_with(rung.share() * self.video_rate())
    }

    /// As RFC 6381 has them.
    pub fn codecs(&self, rung: Rung) -> String {
        let config = self.audio().find_map(|frame| aac::Config::of_adts(&frame.bytes));
        let audio = self.sound.map(|coding| match coding {
            Coding::AC3 => "ac-3".into(),
            Coding::EAC3 => "ec-3".into(),
            _ => format!("mp4a.40.{}", config.map_or(2, |(config, _)| config.object_type)),
        });
        self.video.map(|video| video.codec(rung)).into_iter().chain(audio).collect::<Vec<_>>().join(",")
    }

    /// The source rung, as the segment of that number in a transport stream.
    pub fn mux_source(&self, number: u64) -> Vec<u8> {
        self.mux(number, self.pictures())
    }

    /// The same with these frames in the place of its own.
    pub fn mux_authored(&self, number: u64, frames: Vec<Sample>) -> Vec<u8> {
        let Some(key) = self.pictures().next() else { return self.mux_source(number) };
        let frames: Vec<_> = frames.into_iter().map(|frame| in_place_of(key, frame)).collect();
        self.mux(number, frames.iter())
    }

    fn mux<'a>(&self, number: u64, mut frames: impl Iterator<Item = &'a Sample>) -> Vec<u8> {
        let mut multiplexer = Multiplexer::default();
        self.video.iter().for_each(|_| multiplexer.declare(Coding::H264));
        self.sound.iter().for_each(|&coding| multiplexer.declare(coding));
        let mut out = Vec::new();
        for piece in &self.pieces {
            match (piece, self.sound) {
                (Piece::Video(_), _) => frames.next().into_iter().for_each(|frame| multiplexer.push(frame, &mut out)),
                (Piece::Audio(frame), Some(coding)) => {
                    let times = (frame.header.samples > 0).then(|| Times::at(frame.pts));
                    multiplexer.push(&Sample { coding, times, is_key: false, bytes: frame.bytes.clone() }, &mut out);
                }
                (Piece::Audio(_), None) => {}
            }
        }
        as_segment(&out, number)
    }

    /// At a rung's size, and within the limit if any step can bring it there.
    pub fn mux_within(&self, number: u64, rung: Rung, limit: Bitrate, effort: Effort) -> Vec<u8> {
        let allowed = self.bytes_within(limit);
        let mut video_rate = AIM * self.video_rate_within(limit);
        let mut rate_control = OnePassRateControl::default();
        let mut stream = Vec::new();
        for _ in 0..MOST_TRIES {
            stream = self.mux_authored(number, self.transcode(rung, video_rate, effort, &mut rate_control));
            if stream.len() <= allowed {
                break;
            }
            video_rate *= AIM * allowed as f64 / stream.len() as f64;
        }
        stream
    }

    /// Its frames at a rung's size and this rate, with a decoding of their own. `rate_control` learns from them.
    pub fn transcode(
        &self,
        rung: Rung,
        video_rate: f64,
        effort: Effort,
        rate_control: &mut OnePassRateControl,
    ) -> Vec<Sample> {
        let mut transcoder = Transcoder::new(Converter::new(rung.recipe(effort)));
        transcoder.converter.rate_control = rate_control.clone();
        let frames = reauthor(self.pictures(), &mut transcoder, video_rate);
        *rate_control = transcoder.converter.rate_control;
        frames
    }
}
