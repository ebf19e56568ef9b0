//! An ffmpeg child that makes AAC of audio frames, and keeps their times.

use super::error::ConversionError;
use crate::channel::Channel;
use crate::net::ffmpeg::Ffmpeg;
use containers::audio::{AudioFrame, FrameHeader, Stopwatch, aac};
use containers::{Coding, Pts};

pub struct AacEncoder {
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

impl AacEncoder {
    pub fn can_start_at(frame: &AudioFrame) -> bool {
        aac::LayoutIn::of(&frame.bytes) != Some(aac::LayoutIn::EarlierFrame)
    }

    /// For frames like the one with this header. It puts out the channels and the sample rate of `target`.
    pub fn start(channel: &Channel, header: FrameHeader, target: aac::Config) -> Result<Self, ConversionError> {
        let reading = format!("-probesize 32 -analyzeduration 1 -f {}", container(header.coding));
        // A frame that cannot be decoded becomes silence, so as much sound comes out as went in.
        let writing = format!(
            "-af aresample=async=1:min_hard_comp=0.01 -ac {} -ar {} -c:a aac -aac_coder fast -b:a {}k -f adts",
            target.channels,
            target.sample_rate(),
            64 * target.channels
        );
        let priming = f64::from(aac::FRAME_SAMPLES) / f64::from(target.sample_rate()) * Pts::TICKS_PER_SECOND;
        Ok(Self {
            ffmpeg: Ffmpeg::start(&channel.ffmpeg().ok_or(ConversionError::FfmpegMissing)?, &reading, &writing)?,
            coding: header.coding,
            sample_rate: header.sample_rate,
            stopwatch: Stopwatch::new(priming),
            output: Vec::new(),
        })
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
    pub async fn read(&mut self) -> Result<Vec<AudioFrame>, ConversionError> {
        self.ffmpeg.read(&mut self.output).await?;
        let mut frames = Vec::new();
        while let Some(header) = FrameHeader::read(&self.output).filter(|header| header.length <= self.output.len()) {
            let bytes = self.output.drain(..header.length).collect();
            frames.extend(self.stopwatch.take(header.ticks()).map(|pts| AudioFrame { header, pts, bytes }));
        }
        Ok(frames)
    }
}
