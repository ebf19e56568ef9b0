//! An ffmpeg child that makes AAC or Opus of audio frames, and keeps their times.

use super::error::ConversionError;
use crate::channel::Channel;
use crate::net::ffmpeg::Ffmpeg;
use containers::audio::{AudioFrame, FrameHeader, Stopwatch, aac};
use containers::{Coding, Pts};
use std::sync::Arc;

/// At a constant 64 kbit/s each Opus packet has this size, so they need no container.
const OPUS_PACKET_BYTES: usize = 160;
/// The encoder's look-ahead of 6.5 ms.
const OPUS_PRIMING_SAMPLES: u32 = 312;

#[derive(Clone)]
pub struct OpusPacket {
    pub pts: Pts,
    pub bytes: Arc<[u8]>,
}

impl OpusPacket {
    pub const SAMPLE_RATE: u32 = 48_000;
    pub const SAMPLES: u32 = 960;
}

/// What it puts out.
#[derive(Clone, Copy)]
pub enum Target {
    /// With these channels and this sample rate.
    Aac(aac::Config),
    /// In stereo.
    Opus,
}

fn ticks(samples: u32, sample_rate: u32) -> f64 {
    f64::from(samples) / f64::from(sample_rate) * Pts::TICKS_PER_SECOND
}

impl Target {
    fn arguments(self) -> String {
        match self {
            Self::Aac(config) => format!(
                "-ac {} -ar {} -c:a aac -aac_coder fast -b:a {}k -f adts",
                config.channels,
                config.sample_rate(),
                64 * config.channels
            ),
            Self::Opus => "-ac 2 -ar 48000 -c:a libopus -b:a 64k -vbr off -frame_duration 20 -map 0:a -f data".into(),
        }
    }

    /// The encoder puts out so much silence first.
    fn priming_ticks(self) -> f64 {
        match self {
            Self::Aac(config) => ticks(aac::FRAME_SAMPLES, config.sample_rate()),
            Self::Opus => ticks(OPUS_PRIMING_SAMPLES, OpusPacket::SAMPLE_RATE),
        }
    }
}

pub struct SoundEncoder {
    ffmpeg: Ffmpeg,
    /// Of the first frame that it was given. It is replaced if they change.
    coding: Coding,
    sample_rate: u32,
    stopwatch: Stopwatch,
    output: Vec<u8>,
}

/// ffmpeg's name for it. One reader takes both kinds of AC-3, which a stream may mix.
fn container(coding: Coding) -> &'static str {
    match coding {
        Coding::AC3 | Coding::EAC3 => "eac3",
        Coding::ADTS => "aac",
        _ => "mp3",
    }
}

impl SoundEncoder {
    pub fn can_start_at(frame: &AudioFrame) -> bool {
        aac::LayoutIn::of(&frame.bytes) != Some(aac::LayoutIn::EarlierFrame)
    }

    /// For frames like the one with this header.
    pub fn start(channel: &Channel, header: FrameHeader, target: Target) -> Result<Self, ConversionError> {
        let reading = format!("-probesize 32 -analyzeduration 1 -f {}", container(header.coding));
        // A frame that cannot be decoded becomes silence, so as much sound comes out as went in.
        let writing = format!("-af aresample=async=1:min_hard_comp=0.01 {}", target.arguments());
        Ok(Self {
            ffmpeg: Ffmpeg::start(&channel.ffmpeg().ok_or(ConversionError::FfmpegMissing)?, &reading, &writing)?,
            coding: header.coding,
            sample_rate: header.sample_rate,
            stopwatch: Stopwatch::new(target.priming_ticks()),
            output: Vec::new(),
        })
    }

    /// Starts a child if there is none for such frames.
    pub fn feed(
        child: &mut Option<Self>,
        channel: &Channel,
        target: Target,
        frame: AudioFrame,
    ) -> Result<(), ConversionError> {
        let kept = child.take().filter(|child| child.takes(frame.header));
        let running = match kept {
            Some(kept) => kept,
            None if Self::can_start_at(&frame) => Self::start(channel, frame.header, target)?,
            None => return Ok(()),
        };
        child.insert(running).write(frame)
    }

    pub fn takes(&self, header: FrameHeader) -> bool {
        container(self.coding) == container(header.coding) && self.sample_rate == header.sample_rate
    }

    pub fn write(&mut self, frame: AudioFrame) -> Result<(), ConversionError> {
        if !self.stopwatch.put(frame.pts, frame.header.ticks()) {
            return Err(ConversionError::NoAudioOutput);
        }
        Ok(self.ffmpeg.write(frame.bytes.into())?)
    }

    /// The frames that have gone in, and not come out.
    pub fn held(&self) -> usize {
        self.stopwatch.held()
    }

    /// Reading then gives the rest, and fails after that.
    pub fn close_input(&mut self) {
        self.ffmpeg.close_input();
    }

    /// It may be cancelled.
    pub async fn read_aac(&mut self) -> Result<Vec<AudioFrame>, ConversionError> {
        self.ffmpeg.read(&mut self.output).await?;
        let mut frames = Vec::new();
        while let Some(header) = FrameHeader::read(&self.output).filter(|header| header.length <= self.output.len()) {
            let bytes = self.output.drain(..header.length).collect();
            frames.extend(self.stopwatch.take(header.ticks()).map(|pts| AudioFrame { header, pts, bytes }));
        }
        Ok(frames)
    }

    /// It may be cancelled.
    pub async fn read_opus(&mut self) -> Result<Vec<OpusPacket>, ConversionError> {
        self.ffmpeg.read(&mut self.output).await?;
        let mut packets = Vec::new();
        while self.output.len() >= OPUS_PACKET_BYTES {
            let bytes = self.output.drain(..OPUS_PACKET_BYTES).collect();
            let pts = self.stopwatch.take(ticks(OpusPacket::SAMPLES, OpusPacket::SAMPLE_RATE));
            packets.extend(pts.map(|pts| OpusPacket { pts, bytes }));
        }
        Ok(packets)
    }
}
