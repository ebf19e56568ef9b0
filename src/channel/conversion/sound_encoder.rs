//! An ffmpeg child that makes stereo sound at 48 kHz of a track's frames, and the times of what it puts out.

use super::error::ConversionError;
use crate::channel::Channel;
use crate::net::ffmpeg::Ffmpeg;
use containers::audio::{AudioFrame, FrameHeader, Stopwatch};
use containers::{Coding, Pts};

const SAMPLE_RATE: u32 = 48_000;

/// A coding that it can make.
#[derive(Clone, Copy)]
pub struct Output {
    /// ffmpeg's, for the encoder and the container.
    pub arguments: &'static str,
    /// The encoder puts out so much silence first.
    pub priming_samples: u32,
    /// Of the frame that these bytes begin. None if they are too few to tell.
    pub frame: fn(&[u8]) -> Option<FrameExtent>,
}

pub struct FrameExtent {
    pub bytes: usize,
    pub samples: u32,
}

pub struct EncodedFrame {
    pub pts: Option<Pts>,
    pub bytes: Vec<u8>,
}

pub struct SoundEncoder {
    ffmpeg: Ffmpeg,
    output: Output,
    /// Of the first frame that it was given. It is replaced if they change.
    coding: Coding,
    sample_rate: u32,
    stopwatch: Stopwatch,
    unread: Vec<u8>,
}

/// ffmpeg's name for it. One reader takes both kinds of AC-3, which a stream may mix.
fn container(coding: Coding) -> &'static str {
    match coding {
        Coding::AC3 | Coding::EAC3 => "eac3",
        Coding::ADTS => "aac",
        _ => "mp3",
    }
}

fn ticks(samples: u32) -> f64 {
    f64::from(samples) / f64::from(SAMPLE_RATE) * Pts::TICKS_PER_SECOND
}

impl SoundEncoder {
    /// Starts a child if there is none for such frames.
    pub fn feed(
        child: &mut Option<Self>,
        channel: &Channel,
        output: Output,
        frame: AudioFrame,
    ) -> Result<(), ConversionError> {
        let kept = child.take().filter(|child| child.takes(frame.header));
        let running = match kept {
            Some(kept) => kept,
            None => Self::start(channel, output, frame.header)?,
        };
        child.insert(running).write(frame)
    }

    fn start(channel: &Channel, output: Output, header: FrameHeader) -> Result<Self, ConversionError> {
        let reading = format!("-probesize 32 -analyzeduration 1 -f {}", container(header.coding));
        // A frame that cannot be decoded becomes silence, so as much sound comes out as went in.
        let writing = format!("-af aresample=async=1:min_hard_comp=0.01 -ac 2 -ar {SAMPLE_RATE} {}", output.arguments);
        Ok(Self {
            ffmpeg: Ffmpeg::start(&channel.ffmpeg().ok_or(ConversionError::FfmpegMissing)?, &reading, &writing)?,
            output,
            coding: header.coding,
            sample_rate: header.sample_rate,
            stopwatch: Stopwatch::new(ticks(output.priming_samples)),
            unread: Vec::new(),
        })
    }

    fn takes(&self, header: FrameHeader) -> bool {
        container(self.coding) == container(header.coding) && self.sample_rate == header.sample_rate
    }

    fn write(&mut self, frame: AudioFrame) -> Result<(), ConversionError> {
        if !self.stopwatch.put(frame.pts, frame.header.ticks()) {
            return Err(ConversionError::NoAudioOutput);
        }
        Ok(self.ffmpeg.write(frame.bytes.into())?)
    }

    /// It may be cancelled.
    pub async fn read(&mut self) -> Result<Vec<EncodedFrame>, ConversionError> {
        self.ffmpeg.read(&mut self.unread).await?;
        let mut frames = Vec::new();
        while let Some(extent) = (self.output.frame)(&self.unread).filter(|extent| extent.bytes <= self.unread.len()) {
            let pts = self.stopwatch.take(ticks(extent.samples));
            frames.push(EncodedFrame { pts, bytes: self.unread.drain(..extent.bytes).collect() });
        }
        Ok(frames)
    }
}
