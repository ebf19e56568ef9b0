//! An HLS segment, and the renditions of it. All have the same pictures and sound, so players can change between any two.

use crate::output::unpacker::{Piece, SPS, sets};
use codecs::h264::authored_profile;
use codecs::{Effort, Format, Size};
use containers::audio::aac;
use containers::{Codec, Coding, Multiplexer, Pts, Sample, Times};
use transrate::convert::{Budget, Converter, DisplayOrderDecoder, Recipe, Scale};
use transrate::rate::Pilot;
use transrate::stages::SourceFrame;

/// What a transport stream adds to its frames, at worst, beside so many bits a second.
const OVERHEAD: f64 = 1.06;
const FRAMING_RATE: f64 = 70_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rung {
    /// The segment as it came.
    Source,
    High,
    Medium,
    Low,
}

impl Rung {
    pub const ALL: [Self; 4] = [Self::Source, Self::High, Self::Medium, Self::Low];

    pub fn name(self) -> &'static str {
        ["source", "high", "medium", "low"][self as usize]
    }

    pub fn scale(self) -> Scale {
        if matches!(self, Self::Source | Self::High) { Scale::Full } else { Scale::Half }
    }

    /// Of the source's video rate.
    fn share(self) -> f64 {
        [1.0, 0.45, 0.2, 0.08][self as usize]
    }

    fn recipe(self, effort: Effort) -> Recipe {
        Recipe { codec: Codec::H264, scale: self.scale(), keeps_field_rate: false, effort }
    }
}

pub struct Segment {
    /// The first is an IDR picture.
    pieces: Vec<Piece>,
    format: Format,
    profile: [u8; 3],
    pub seconds: f64,
    /// Its times, or its coding, may not go on from the last one's.
    pub follows_break: bool,
}

/// The first of a segment is given the parameter sets that it lacks.
fn video_sample(frame: &SourceFrame, is_first: bool) -> Sample {
    let mut bytes = frame.bytes.clone();
    if let Some(outline) = frame.outline().filter(|outline| is_first && !outline.parameters.is_complete) {
        let at = outline.parameters.room_at;
        bytes.splice(at..at, outline.parameters.in_force.bytes());
    }
    let times = frame.carriage.pts().zip(frame.carriage.dts()).map(|(pts, dts)| Times { pts, dts });
    Sample { coding: Coding::H264, times, is_key: is_first, bytes }
}

impl Segment {
    pub fn new(pieces: Vec<Piece>, seconds: f64, follows_break: bool) -> Option<Self> {
        let Piece::Video(first) = pieces.first()? else { return None };
        let format = first.description()?.format;
        let profile = *sets(first, SPS).first()?.get(1..)?.first_chunk()?;
        Some(Self { pieces, format, profile, seconds, follows_break })
    }

    fn video(&self) -> impl Iterator<Item = &SourceFrame> {
        self.pieces.iter().filter_map(|piece| if let Piece::Video(frame) = piece { Some(&**frame) } else { None })
    }

    fn audio(&self) -> impl Iterator<Item = &containers::audio::AudioFrame> {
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

    /// A transport stream. `pilot` is the rung's own, and learns from it.
    pub fn render(&self, rung: Rung, effort: Effort, pilot: &mut Pilot) -> Vec<u8> {
        let frames = match rung {
            Rung::Source => self.video().enumerate().map(|(at, frame)| video_sample(frame, at == 0)).collect(),
            _ => self.convert(rung, effort, pilot),
        };
        let mut frames = frames.into_iter();
        let mut multiplexer = Multiplexer::resuming();
        multiplexer.declare(Coding::H264);
        self.audio().take(1).for_each(|frame| multiplexer.declare(frame.header.coding));
        let mut out = Vec::new();
        for piece in &self.pieces {
            let sample = match piece {
                Piece::Video(_) => frames.next(),
                Piece::Audio(frame) => {
                    let times: Option<Pts> = (frame.header.samples > 0).then_some(frame.pts);
                    Some(Sample {
                        coding: frame.header.coding,
                        times: times.map(Times::at),
                        is_key: false,
                        bytes: frame.bytes.clone(),
                    })
                }
            };
            sample.iter().for_each(|sample| multiplexer.push(sample, &mut out));
        }
        out
    }

    fn convert(&self, rung: Rung, effort: Effort, pilot: &mut Pilot) -> Vec<Sample> {
        let budget = Budget { bits_per_second: self.video_rate(rung), finest_step: 0.0, focus: None };
        let mut projector = DisplayOrderDecoder::default();
        let mut converter = Converter::new(rung.recipe(effort));
        converter.pilot = pilot.clone();
        let mut frames = Vec::new();
        for frame in self.video().map(Some).chain([None]) {
            let mut shown = Vec::new();
            match frame {
                Some(frame) => projector.push(frame, &mut shown),
                None => projector.flush(&mut shown),
            }
            shown.iter().for_each(|shown| converter.push(shown, &budget, &mut frames));
        }
        *pilot = converter.pilot;
        frames
    }
}
