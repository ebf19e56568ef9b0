//! Has ffmpeg make stereo AAC of one audio track. The video and the other tracks pass.

use super::Restarts;
use super::outlet::Outlet;
use crate::channel::Channel;
use crate::channel::follower::{Follower, Next};
use crate::net::ffmpeg::Ffmpeg;
use containers::audio::{self, AudioFrame, FrameHeader, Stopwatch, aac};
use containers::{Coding, Packet, Pid, Pts, Sample, Substitute, Times};
use futures_util::future::OptionFuture;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::live::Unit;

const SAMPLE_RATE: u32 = 48_000;
/// A playback that pauses for so long may have ended, and its last picture must not wait for another.
const CLIP_END: Duration = Duration::from_millis(400);

struct Child {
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

impl Child {
    fn start(channel: &Channel, header: FrameHeader) -> Result<Self, String> {
        let reading = format!("-probesize 32 -analyzeduration 1 -f {}", container(header.coding));
        // A frame that cannot be decoded becomes silence, so as much sound comes out as went in.
        let writing = format!(
            "-af aresample=async=1:min_hard_comp=0.01 -ac 2 -ar {SAMPLE_RATE} -c:a aac -aac_coder fast -b:a 128k -f adts"
        );
        let priming = f64::from(aac::FRAME_SAMPLES) / f64::from(SAMPLE_RATE) * Pts::TICKS_PER_SECOND;
        Ok(Self {
            ffmpeg: Ffmpeg::start(&channel.ffmpeg().ok_or("ffmpeg is not installed")?, &reading, &writing)?,
            coding: header.coding,
            sample_rate: header.sample_rate,
            stopwatch: Stopwatch::new(priming),
            output: Vec::new(),
        })
    }

    fn takes(&self, header: FrameHeader) -> bool {
        container(self.coding) == container(header.coding) && self.sample_rate == header.sample_rate
    }

    fn write(&mut self, frame: AudioFrame) -> Result<(), String> {
        if !self.stopwatch.put(frame.pts, frame.header.ticks()) {
            return Err("ffmpeg gives no sound".into());
        }
        self.ffmpeg.write(frame.bytes.into())
    }

    /// It may be cancelled.
    async fn read(&mut self) -> Result<Vec<Sample>, String> {
        self.ffmpeg.read(&mut self.output).await?;
        let mut samples = Vec::new();
        while let Some(header) = FrameHeader::read(&self.output).filter(|header| header.length <= self.output.len()) {
            let times = self.stopwatch.take(header.ticks()).map(Times::at);
            samples.push(Sample {
                coding: Coding::ADTS,
                times,
                is_key: false,
                bytes: self.output.drain(..header.length).collect(),
            });
        }
        Ok(samples)
    }
}

struct Session {
    pid: Pid,
    substitute: Substitute,
    reader: Option<audio::Reader>,
}

impl Session {
    fn begin(unit: &Unit, pid: Pid, packets: &mut Vec<u8>) -> Self {
        let tables = unit.tables();
        let tracks = unit.picture.as_ref().map(|picture| tables.audio_tracks(picture.pid)).unwrap_or_default();
        let coding = tracks.iter().find(|track| track.pid == pid).and_then(|track| track.coding);
        let mut substitute = Substitute::new(pid, Coding::ADTS);
        Packet::all(&tables.packets()).for_each(|packet| substitute.pass(packet, packets));
        Self { pid, substitute, reader: coding.map(audio::Reader::new) }
    }

    fn push(&mut self, unit: &Unit, packets: &mut Vec<u8>) -> Vec<AudioFrame> {
        let mut frames = Vec::new();
        for packet in Packet::all(&unit.packets) {
            self.substitute.pass(packet, packets);
            if let Some(reader) = self.reader.as_mut().filter(|_| packet.pid() == self.pid) {
                reader.push(packet, &mut frames);
            }
        }
        frames
    }
}

/// Starts a child if there is none for such frames.
fn feed(child: &mut Option<Child>, channel: &Channel, frame: AudioFrame) -> Result<(), String> {
    let kept = child.take().filter(|child| child.takes(frame.header));
    child.insert(kept.map_or_else(|| Child::start(channel, frame.header), Ok)?).write(frame)
}

/// The picture goes on while a child that has failed waits to be started again.
pub async fn run(mut follower: Follower, outlet: &mut Outlet<'_>, pid: Pid) -> Result<Infallible, String> {
    let mut session = None;
    let mut child: Option<Child> = None;
    let mut restarts = Restarts::new();
    loop {
        let mut packets = Vec::new();
        let outcome = tokio::select! {
            Next { unit, is_start } = follower.next() => {
                if is_start {
                    session = Some(Session::begin(&unit, pid, &mut packets));
                    outlet.break_off();
                }
                let frames = session.as_mut().map(|session| session.push(&unit, &mut packets)).unwrap_or_default();
                let may_run = Instant::now() >= restarts.due;
                frames.into_iter().filter(|_| may_run).try_for_each(|frame| feed(&mut child, outlet.channel, frame))
            }
            Some(samples) = OptionFuture::from(child.as_mut().map(Child::read)) => samples.map(|samples| {
                if let Some(session) = &mut session {
                    samples.iter().for_each(|sample| session.substitute.write(sample, &mut packets));
                }
            }),
            () = tokio::time::sleep(CLIP_END), if outlet.channel.is_playback() => {
                outlet.flush();
                Ok(())
            }
        };
        if let Err(fault) = outcome {
            child = None;
            restarts.fail(&outlet.channel.settings.name, &fault);
        }
        outlet.push(&packets);
    }
}
