//! Makes a transport stream of a camera's RTP packets. No I/O; times are seconds since the session began.

use super::access_units::AccessUnits;
use super::audio::Audio;
use super::audio_clock::{Arrival, AudioClock};
use super::sdp::Media;
use super::video_clock::VideoClock;
use crate::net::Failure;
use crate::source::Chunk;
use containers::{Multiplexer, Pts, Sample, Times};
use rtp_types::RtpPacket;
use std::sync::LazyLock;
use std::time::Instant;
use transport::rtp::{REORDERING, Reorderer, without_false_padding};

/// The first samples wait this long, or until they are this large, for the other stream. A map that lists a stream
/// which never comes keeps players probing for seconds, and one that gains a stream later is not read again.
const OPENING_SECONDS: f64 = 0.7;
const OPENING_BYTES: usize = 16 << 20;
/// The process's first stream begins at this time, so that no decoding time or PCR is before zero.
const FIRST_TIME: f64 = 10.0;

/// Why a camera's SDP offers nothing to play.
#[derive(Debug, thiserror::Error)]
pub enum UnsupportedMedia {
    #[error("its video is {encoding:?}; set it to H.264 or H.265")]
    Video { encoding: String },
    #[error("its SDP lists no H.264, H.265, MPEG-TS, AAC, MPEG audio or G.711")]
    NoKnownTrack,
}

/// An RTP timestamp, and the sender's time of day at it (RFC 3550 6.4.1).
#[derive(Clone, Copy)]
struct SenderReport {
    stamp: u32,
    seconds: f64,
}

enum Medium {
    Video { units: AccessUnits, clock: VideoClock },
    Audio { audio: Audio, clock: AudioClock },
}

struct Track {
    medium: Medium,
    payload_type: u8,
    /// Whether a packet has had that type. Some cameras state one and send another.
    has_own_type: bool,
    reorderer: Reorderer,
    last_number: Option<u16>,
    report: Option<SenderReport>,
}

/// The first samples, which are held until every track has shown itself.
#[derive(Default)]
struct Opening {
    held: Vec<Sample>,
    /// When the first of them came.
    since: Option<f64>,
}

pub struct Camera {
    /// The video's is the first.
    tracks: Vec<Track>,
    /// The stream's time when the session began. It goes on from one session to the next.
    origin: f64,
    opening: Option<Opening>,
    multiplexer: Multiplexer,
}

fn pts(seconds: f64) -> Pts {
    Pts(0).plus(Pts::ticks(seconds))
}

impl Camera {
    /// Takes the first video and the first audio that it can carry, and returns them in that order.
    pub fn new(media: &[Media]) -> Result<(Self, Vec<Media>), UnsupportedMedia> {
        static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
        let video = media.iter().find_map(|own| {
            Some((own, Medium::Video { units: AccessUnits::new(own)?, clock: VideoClock::new(own.clock_rate) }))
        });
        let audio = media.iter().filter(|own| own.kind == "audio").find_map(|own| {
            Some((own, Medium::Audio { audio: Audio::new(own)?, clock: AudioClock::new(own.clock_rate) }))
        });
        if let Some(other) = media.iter().find(|own| own.kind == "video").filter(|_| video.is_none()) {
            return Err(UnsupportedMedia::Video { encoding: other.encoding.clone() });
        }
        let mut chosen = Vec::new();
        let mut tracks = Vec::new();
        for (described, medium) in video.into_iter().chain(audio) {
            chosen.push(described.clone());
            tracks.push(Track {
                medium,
                payload_type: described.payload_type,
                has_own_type: false,
                reorderer: Reorderer::new(REORDERING),
                last_number: None,
                report: None,
            });
        }
        if tracks.is_empty() {
            return Err(UnsupportedMedia::NoKnownTrack);
        }
        let origin = FIRST_TIME + (STARTED.elapsed().as_secs_f64() * 100.0).round() / 100.0;
        Ok((Self { tracks, origin, opening: Some(Opening::default()), multiplexer: Multiplexer::default() }, chosen))
    }

    pub fn is_waiting(&self) -> bool {
        self.tracks.iter().any(|track| track.reorderer.is_waiting())
    }

    pub fn push_report(&mut self, track: usize, packet: &[u8]) {
        const SENDER_REPORT: u8 = 200;
        if let Some([_, SENDER_REPORT, _, _, _, _, _, _, time @ .., a, b, c, d]) = packet.first_chunk::<20>() {
            let seconds = u64::from_be_bytes(*time) as f64 / 2f64.powi(32);
            self.tracks[track].report = Some(SenderReport { stamp: u32::from_be_bytes([*a, *b, *c, *d]), seconds });
        }
    }

    /// It waits for those before it, until `settle`.
    pub fn push_datagram(&mut self, track: usize, now: f64, datagram: &[u8]) {
        if let Ok(packet) = RtpPacket::parse(&without_false_padding(datagram)) {
            self.tracks[track].reorderer.push(now, packet.ssrc(), packet.sequence_number(), datagram);
        }
    }

    pub fn settle(&mut self, track: usize, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        while let Some(settled) = self.tracks[track].reorderer.pop(now) {
            self.push_in_order(track, now, &settled.payload, chunk)?;
        }
        Ok(())
    }

    pub fn push_in_order(&mut self, index: usize, now: f64, bytes: &[u8], chunk: &mut Chunk) -> Result<(), Failure> {
        /// A longer step in the numbers is a new start.
        const LONGEST_GAP: u16 = 3000;
        let bytes = without_false_padding(bytes);
        let Ok(packet) = RtpPacket::parse(&bytes) else { return Ok(()) };
        let (earlier, own) = self.tracks.split_at_mut(index);
        let track = &mut own[0];
        let number = packet.sequence_number();
        let missing = track.last_number.map_or(0, |last| number.wrapping_sub(last).wrapping_sub(1));
        track.last_number = Some(number);
        let missing = if missing < LONGEST_GAP { missing } else { 0 };
        chunk.losses.lost += u64::from(missing);
        track.has_own_type |= packet.payload_type() == track.payload_type;
        if track.has_own_type && packet.payload_type() != track.payload_type {
            return Ok(());
        }
        let origin = self.origin;
        let mut samples = Vec::new();
        match &mut track.medium {
            Medium::Video { units, clock } => {
                let mut whole = Vec::new();
                units.push(&packet, missing > 0, &mut whole).map_err(Failure::refused)?;
                if !whole.is_empty() {
                    chunk.ends_picture = units.are_whole();
                }
                for unit in whole {
                    let shown = unit.stamp.map(|stamp| clock.push(stamp, now, units.reorder_depth, unit.is_b));
                    let times = shown.map(|shown| Times { pts: pts(origin + shown.pts), dts: pts(origin + shown.dts) });
                    samples.push(Sample { coding: units.coding, times, is_key: unit.is_key, bytes: unit.bytes });
                }
            }
            Medium::Audio { audio, clock } => {
                let Some(sound) = audio.unpack(packet.payload(), missing > 0) else { return Ok(()) };
                let stamp = packet.timestamp();
                let time_of_day = track.report.map(|report| report.seconds + clock.between(report.stamp, stamp));
                let video = earlier.first();
                let time = clock.push(&Arrival {
                    stamp,
                    now,
                    seconds: audio.seconds(&sound),
                    video_lag: video.and_then(|video| video.video_clock()?.drift.lag()).unwrap_or(0.0),
                    reported: video.zip(time_of_day).and_then(|(video, seconds)| video.time_at(seconds)),
                });
                chunk.g711.extend(audio.g711(pts(origin + time), packet.payload()));
                audio.place(pts(origin + time), sound, &mut samples);
            }
        }
        self.write(samples, now, &mut chunk.bytes);
        Ok(())
    }

    fn write(&mut self, mut samples: Vec<Sample>, now: f64, out: &mut Vec<u8>) {
        if samples.is_empty() {
            return;
        }
        if let Some(Opening { held, since }) = &mut self.opening {
            held.append(&mut samples);
            let has = |is_video| held.iter().any(|sample| sample.coding.is_video() == is_video);
            let are_all_in = usize::from(has(true)) + usize::from(has(false)) == self.tracks.len();
            let is_full = held.iter().map(|sample| sample.bytes.len()).sum::<usize>() > OPENING_BYTES;
            let since = *since.get_or_insert(now);
            if !are_all_in && !is_full && now - since < OPENING_SECONDS {
                return;
            }
            samples = std::mem::take(held);
            self.opening = None;
            samples.iter().for_each(|sample| self.multiplexer.declare(sample.coding));
            if let Medium::Video { units, .. } = &self.tracks[0].medium {
                self.multiplexer.declare(units.coding);
            }
        }
        samples.iter().for_each(|sample| self.multiplexer.push(sample, out));
    }
}

impl Track {
    fn video_clock(&self) -> Option<&VideoClock> {
        if let Medium::Video { clock, .. } = &self.medium { Some(clock) } else { None }
    }

    /// The video's time at the sender's time of day.
    fn time_at(&self, seconds: f64) -> Option<f64> {
        let report = self.report?;
        Some(self.video_clock()?.time_of(report.stamp)? + seconds - report.seconds)
    }
}
