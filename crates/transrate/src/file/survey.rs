//! Reads a stream through, and says what is in it.

use super::{Error, Event, Reader};
use crate::stages::SourceFrame;
use codecs::{Chroma, Kind, MotionField, References};
use containers::{Clock, Fault, Format, Health, PACKET, Packet, Pid, Tables};
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::Read;

#[derive(Default, Serialize)]
pub struct Survey {
    pub format: String,
    pub bytes: u64,
    /// By the clock references, or else by the longest video.
    pub seconds: f64,
    /// Rates are in bits a second.
    pub rate: u64,
    pub null_packets: u64,
    pub programmes: Vec<ProgrammeSurvey>,
    pub videos: Vec<VideoSurvey>,
    pub errors: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
pub struct ProgrammeSurvey {
    pub number: u16,
    pub pmt_pid: u16,
    pub pcr_pid: Option<u16>,
    pub streams: Vec<StreamSurvey>,
}

#[derive(Serialize)]
pub struct StreamSurvey {
    pub pid: u16,
    pub stream_type: u8,
    pub codec: &'static str,
    pub scrambled: bool,
    pub rate: u64,
}

/// Of a video stream that has an engine. Its format is that of its last frame.
#[derive(Default, Serialize)]
pub struct VideoSurvey {
    /// In a program stream, the `stream_id`.
    pub pid: u16,
    pub codec: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<&'static str>,
    pub width: usize,
    pub height: usize,
    /// As its headers state it, or the mean if its timestamps say otherwise.
    pub frame_rate: f64,
    pub interlaced: bool,
    pub chroma: &'static str,
    pub rate: u64,
    pub frames: u64,
    /// How many are I, P and B.
    pub types: BTreeMap<char, u64>,
    /// The commonest GOP, in coding order.
    pub gop: String,
    pub longest_gop: usize,
    pub field_pictures: u64,
    pub repeated_fields: u64,
    pub damaged_slices: u64,
    pub unreadable_frames: u64,
    /// Why the last of those could not be read.
    pub unreadable_because: Option<String>,
    #[serde(skip)]
    tally: VideoTally,
}

#[derive(Default)]
struct VideoTally {
    bytes: u64,
    seconds: f64,
    /// The frames, with each repeated field as half of one.
    periods: f64,
    /// Frames whose timestamps belie their headers.
    mistimed: u64,
    /// The GOP in hand, and its length, which may be more.
    shape: String,
    gop_length: usize,
    motion: References<MotionField>,
    shapes: BTreeMap<String, u64>,
}

/// Of a GOP's shape, this many frames are kept, and this many shapes.
const MOST_SHAPE: usize = 120;

impl VideoSurvey {
    fn count(&mut self, frame: &SourceFrame) {
        let Some(coded) = frame.coded() else { return };
        let bytes = &frame.bytes;
        let description = coded.description();
        let format = &description.format;
        self.codec = format.codec;
        self.profile = format.profile;
        self.width = format.width;
        self.height = format.height;
        self.interlaced = format.interlaced;
        self.chroma = if format.geometry.chroma == Chroma::Yuv420 { "4:2:0" } else { "4:2:2" };
        self.frames += 1;
        *self.types.entry(description.kind.letter()).or_default() += 1;
        self.field_pictures += u64::from(description.field_pictures);
        self.repeated_fields += u64::from(description.repeats_field);

        let parsed = coded.clone().parse(bytes, &self.tally.motion);
        self.tally.motion.advance(description, parsed.motion_field());
        self.damaged_slices += parsed.findings().damaged_slices as u64;
        self.tally.bytes += bytes.len() as u64;
        self.tally.seconds += frame.seconds();
        self.tally.periods += description.seconds / format.frame_seconds;
        self.tally.mistimed += u64::from((frame.seconds() / description.seconds - 1.0).abs() > 0.02);
        let is_stated_rate_true = 4 * self.tally.mistimed <= self.frames;
        let period = if is_stated_rate_true { format.frame_seconds } else { self.tally.seconds / self.tally.periods };
        self.frame_rate = (1e3 / period).round() / 1e3;
        self.tally.extend_gop(description.kind);
        self.longest_gop = self.longest_gop.max(self.tally.gop_length);
    }
}

impl VideoTally {
    fn extend_gop(&mut self, kind: Kind) {
        if kind == Kind::I {
            let shape = std::mem::take(&mut self.shape);
            self.gop_length = 0;
            if shape.starts_with('I') && (self.shapes.len() < MOST_SHAPE || self.shapes.contains_key(&shape)) {
                *self.shapes.entry(shape).or_default() += 1;
            }
        }
        if self.gop_length < MOST_SHAPE {
            self.shape.push(kind.letter());
        }
        self.gop_length += 1;
    }
}

#[derive(Default)]
struct Transport {
    health: Health,
    tables: Tables,
    /// Packets, and whether any was scrambled.
    pids: BTreeMap<Pid, (u64, bool)>,
    clock: Clock,
    seconds: f64,
    faults: [u64; 7],
}

impl Transport {
    fn push(&mut self, packet: Packet) {
        self.tables.push(packet);
        self.health.push(packet, self.seconds);
        let (count, scrambled) = self.pids.entry(packet.pid()).or_default();
        *count += 1;
        *scrambled = *scrambled || packet.is_scrambled();
        if self.clock.push(packet) > 0 {
            self.seconds = self.clock.seconds();
            self.tally();
        }
    }

    fn tally(&mut self) {
        self.faults.iter_mut().zip(self.health.take(&self.tables, self.seconds)).for_each(|(total, new)| *total += new);
    }
}

pub fn survey(input: impl Read) -> Result<Survey, Error> {
    let mut reader = Reader::open(input)?;
    let format = reader.format;
    let mut transport = Transport::default();
    let mut videos = BTreeMap::<Pid, VideoSurvey>::new();
    let mut survey = Survey { format: format.to_string(), ..Survey::default() };
    for event in &mut reader {
        match event {
            Event::Failed(error) => return Err(Error::Read(error)),
            Event::Batch(batch) => {
                survey.bytes += batch.bytes.len() as u64;
                let Format::Transport(framing) = format else { continue };
                for piece in batch.pieces() {
                    match piece
                        .get(framing.prefix()..)
                        .and_then(<[u8]>::first_chunk)
                        .filter(|packet| packet[0] == 0x47 && piece.len() == framing.size())
                    {
                        Some(packet) => transport.push(Packet(packet)),
                        // A capture may begin and end amid a packet.
                        None if transport.pids.is_empty() || batch.bytes.len() < framing.size() => {}
                        None => transport.health.junk(),
                    }
                }
            }
            Event::Frame(stream, frame) => {
                let video = videos.entry(stream.pid).or_default();
                video.count(&frame);
                if let Some(reason) = frame.obstacle() {
                    video.unreadable_frames += 1;
                    video.unreadable_because = Some(reason.to_string());
                }
            }
        }
    }
    transport.tally();
    let rate = |bytes: u64, seconds: f64| if seconds > 0.0 { (8.0 * bytes as f64 / seconds) as u64 } else { 0 };
    survey.seconds = if transport.seconds > 0.0 {
        transport.seconds
    } else {
        videos.values().map(|video| video.tally.seconds).fold(0.0, f64::max)
    };
    survey.rate = rate(survey.bytes, survey.seconds);
    survey.null_packets = transport.pids.get(&Pid::NULL).map_or(0, |null| null.0);
    for (&number, programme) in &transport.tables.programmes {
        let streams = programme.streams.iter().map(|stream| {
            let (packets, scrambled) = transport.pids.get(&stream.pid).copied().unwrap_or_default();
            StreamSurvey {
                pid: stream.pid.0,
                stream_type: stream.stream_type,
                codec: stream.name(),
                scrambled,
                rate: rate(packets * PACKET as u64, survey.seconds),
            }
        });
        survey.programmes.push(ProgrammeSurvey {
            number,
            pmt_pid: programme.map_pid.0,
            pcr_pid: programme.pcr_pid.map(|pid| pid.0),
            streams: streams.collect(),
        });
    }
    for (pid, video) in videos {
        let commonest =
            video.tally.shapes.iter().max_by_key(|(_, count)| **count).map_or(&video.tally.shape, |(shape, _)| shape);
        survey.videos.push(VideoSurvey {
            pid: pid.0,
            rate: rate(video.tally.bytes, video.tally.seconds),
            gop: commonest.clone(),
            ..video
        });
    }
    survey
        .errors
        .extend(Fault::NAMES.into_iter().zip(transport.faults).filter(|_| matches!(format, Format::Transport(_))));
    survey.errors.insert("damaged_slices", survey.videos.iter().map(|video| video.damaged_slices).sum());
    Ok(survey)
}
