//! An HLS segment, and the renditions of it. All have the same pictures and sound, so players can change between any two.

use super::rung::Rung;
use codecs::h264::authored_profile;
use codecs::{Effort, Format, Size};
use containers::audio::{AudioFrame, aac};
use containers::{Coding, Multiplexer, Sample, Times};
use transrate::convert::{Budget, Converter, Input, Transcoder};
use transrate::live::units_of;
use transrate::rate::OnePassRateControl;
use transrate::stages::SourceFrame;

/// What a transport stream adds to its frames, at worst, beside so many bits a second.
const OVERHEAD: f64 = 1.06;
const FRAMING_RATE: f64 = 70_000.0;

pub enum Piece {
    Video(Sample),
    Audio(AudioFrame),
}

pub struct Segment {
    /// The first is an IDR picture, with its parameter sets.
    pub pieces: Vec<Piece>,
    format: Format,
    profile: [u8; 3],
    pub seconds: f64,
    /// Its times, or its coding, may not go on from the last one's.
    pub follows_break: bool,
}

impl Segment {
    /// An empty one, for this IDR picture to begin.
    pub(super) fn opening_with(first: &SourceFrame, follows_break: bool) -> Option<Self> {
        let format = first.description()?.format;
        let profile =
            *first.outline()?.parameters.in_force.units(codecs::SetLevel::Sequence).first()?.get(1..)?.first_chunk()?;
        Some(Self { pieces: Vec::new(), format, profile, seconds: 0.0, follows_break })
    }

    fn video(&self) -> impl Iterator<Item = &Sample> {
        self.pieces.iter().filter_map(|piece| if let Piece::Video(frame) = piece { Some(frame) } else { None })
    }

    fn audio(&self) -> impl Iterator<Item = &AudioFrame> {
        self.pieces.iter().filter_map(|piece| if let Piece::Audio(frame) = piece { Some(frame) } else { None })
    }

    fn video_rate(&self, rung: Rung) -> f64 {
        rung.share() * 8.0 * self.video().map(|frame| frame.bytes.len()).sum::<usize>() as f64 / self.seconds
    }

    /// The bits a second that a rung is expected to take.
    pub fn rate(&self, rung: Rung) -> f64 {
        // Each frame of sound is a PES packet, which fills half a transport packet more on average.
        let audio_bytes: usize = self.audio().map(|frame| frame.bytes.len() + 110).sum();
        OVERHEAD * (self.video_rate(rung) + 8.0 * audio_bytes as f64 / self.seconds) + FRAMING_RATE
    }

    pub fn size(&self, rung: Rung) -> Size {
        rung.recipe(Effort::default()).canvas(&self.format).size
    }

    /// As RFC 6381 has them.
    pub fn codecs(&self, rung: Rung) -> String {
        let authored = authored_profile(&rung.recipe(Effort::default()).canvas(&self.format));
        let [profile, constraints, level] = if rung == Rung::Source { self.profile } else { authored };
        let audio = self.audio().next().map(|frame| match (frame.header.coding, aac::Config::of_adts(&frame.bytes)) {
            (Coding::AC3, _) => ",ac-3".into(),
            (Coding::EAC3, _) => ",ec-3".into(),
            (_, read) => format!(",mp4a.40.{}", read.map_or(2, |(config, _)| config.object_type)),
        });
        format!("avc1.{profile:02x}{constraints:02x}{level:02x}{}", audio.unwrap_or_default())
    }

    /// The source rung, as a transport stream.
    pub fn mux_source(&self) -> Vec<u8> {
        self.mux(self.video())
    }

    /// A transport stream with these frames in the place of its own.
    pub fn mux<'a>(&self, mut frames: impl Iterator<Item = &'a Sample>) -> Vec<u8> {
        let mut multiplexer = Multiplexer::resuming();
        multiplexer.declare(Coding::H264);
        self.audio().take(1).for_each(|frame| multiplexer.declare(frame.header.coding));
        let mut out = Vec::new();
        for piece in &self.pieces {
            match piece {
                Piece::Video(_) => frames.next().into_iter().for_each(|frame| multiplexer.push(frame, &mut out)),
                Piece::Audio(frame) => {
                    let times = (frame.header.samples > 0).then(|| Times::at(frame.pts));
                    let sample =
                        Sample { coding: frame.header.coding, times, is_key: false, bytes: frame.bytes.clone() };
                    multiplexer.push(&sample, &mut out);
                }
            }
        }
        out
    }

    /// The frames of a lower rung, with a decoding of their own. `rate_control` is the rung's, and learns from them.
    pub fn transcode(&self, rung: Rung, effort: Effort, rate_control: &mut OnePassRateControl) -> Vec<Sample> {
        let budget = Budget { bits_per_second: self.video_rate(rung), finest_step: 0.0, focus: None };
        let mut transcoder = Transcoder::new(Converter::new(rung.recipe(effort)));
        transcoder.converter.rate_control = rate_control.clone();
        let units = units_of(&self.mux_source());
        let inputs = units.iter().flat_map(|unit| &unit.picture).map(|picture| Input::Coded(&picture.frame));
        let frames =
            inputs.chain([Input::End]).flat_map(|input| transcoder.push(input, |_, _| Some(budget.clone()))).collect();
        *rate_control = transcoder.converter.rate_control;
        frames
    }
}
