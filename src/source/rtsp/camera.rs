//! Makes a transport stream of a camera's RTP packets. No I/O; times are seconds since the session began.

use super::audio_track::AudioTrack;
use super::payload_types::Standing;
use super::rtp_stream::{Delivery, Ordered, RtpStream, SenderReport};
use super::sdp::Media;
use super::video_track::VideoTrack;
use crate::net::Failure;
use crate::source::Chunk;
use containers::audio::G711Packet;
use containers::{Multiplexer, PACKET, SYNC, Sample};
use rtp_types::RtpPacket;
use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Instant;
use transport::rtp::without_false_padding;

/// The first samples wait this long, or until they are this large, for the other stream. A map that lists a stream
/// which never comes keeps players probing for seconds, and one that gains a stream later is not read again.
const OPENING_SECONDS: f64 = 0.7;
const OPENING_BYTES: usize = 16 << 20;
/// The process's first stream begins at this time, so that no decoding time or PCR is before zero.
const FIRST_TIME: f64 = 10.0;
/// The second byte of RTCP, by which it is told from RTP on one port (RFC 5761 section 4).
const RTCP_TYPES: RangeInclusive<u8> = 200..=204;

/// Why a camera's SDP offers nothing to play.
#[derive(Debug, thiserror::Error)]
pub enum UnsupportedMedia {
    #[error("its video is {encoding:?}; set it to H.264 or H.265")]
    Video { encoding: String },
    #[error("its SDP lists no H.264, H.265, MPEG-TS, AAC, MPEG audio, Opus, G.711 or G.726")]
    NoKnownTrack,
}

/// The first samples, which are held until every track has shown itself.
#[derive(Default)]
struct Opening {
    held: Vec<Sample>,
    /// When the first of them came.
    since: Option<f64>,
}

pub struct Camera {
    video: Option<VideoTrack>,
    audio: Option<AudioTrack>,
    /// For a sender whose timestamps are trusted: when its last sample came.
    advanced_at: Option<f64>,
    /// What was described as video has turned out to be MPEG-TS, which has its own sound.
    is_transport_stream: bool,
    opening: Option<Opening>,
    multiplexer: Multiplexer,
}

fn is_transport_stream(payload: &[u8]) -> bool {
    let (packets, rest) = payload.as_chunks::<PACKET>();
    !packets.is_empty() && rest.is_empty() && packets.iter().all(|packet| packet[0] == SYNC)
}

impl Camera {
    /// Takes the first video and the first audio that it can carry. Returns their places among the media, in that order,
    /// which is the order of its tracks.
    pub fn new(media: &[Media]) -> Result<(Self, Vec<usize>), UnsupportedMedia> {
        static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
        // The stream's time goes on from one session to the next.
        let origin = FIRST_TIME + (STARTED.elapsed().as_secs_f64() * 100.0).round() / 100.0;
        let places = || media.iter().enumerate();
        let videos = places().filter_map(|(at, own)| Some((at, VideoTrack::new(own, origin)?)));
        // One that names no codec may be anything, so it is the last resort.
        let (video_place, video) = videos.min_by_key(|&(at, _)| media[at].encoding.is_empty()).unzip();
        let mut sounds = places().filter(|(_, own)| own.kind == "audio");
        let (audio_place, audio) = sounds.find_map(|(at, own)| Some((at, AudioTrack::new(own, origin)?))).unzip();
        if let Some(other) = media.iter().find(|own| own.kind == "video").filter(|_| video.is_none()) {
            return Err(UnsupportedMedia::Video { encoding: other.encoding.clone() });
        } else if video.is_none() && audio.is_none() {
            return Err(UnsupportedMedia::NoKnownTrack);
        }
        let camera = Self {
            video,
            audio,
            advanced_at: None,
            is_transport_stream: false,
            opening: Some(Opening::default()),
            multiplexer: Multiplexer::default(),
        };
        Ok((camera, video_place.into_iter().chain(audio_place).collect()))
    }

    /// For a publisher, who may run ahead of real time with a file, or fall behind on a weak uplink. The channel paces it,
    /// so its timestamps are not stretched to fit the arrivals.
    pub fn trust_timestamps(&mut self) {
        self.advanced_at = Some(0.0);
        if let Some(video) = &mut self.video {
            video.clock.drift.is_trusted = true;
        }
        if let Some(audio) = &mut self.audio {
            audio.clock.trust_reports();
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.video.as_ref().is_some_and(|video| video.stream.is_waiting())
            || self.audio.as_ref().is_some_and(|audio| audio.stream.is_waiting())
    }

    pub fn push_report(&mut self, track: usize, packet: &[u8]) {
        let Some(report) = SenderReport::read(packet) else { return };
        match (track, &mut self.video, &mut self.audio) {
            (0, Some(video), _) => video.report = Some(report),
            (_, _, Some(audio)) => audio.report = Some(report),
            _ => {}
        }
    }

    /// It waits for those before it, until `settle`.
    pub fn push(&mut self, track: usize, now: f64, bytes: &[u8], delivery: Delivery) {
        if bytes.get(1).is_some_and(|second| RTCP_TYPES.contains(second)) {
            return self.push_report(track, bytes);
        }
        let bytes = without_false_padding(bytes);
        let Ok(packet) = RtpPacket::parse(&bytes) else { return };
        if let Some(stream) = self.stream_for(track, packet.payload_type()) {
            stream.push(now, &packet, &bytes, delivery);
        }
    }

    /// Some cameras send their sound where their video goes.
    fn stream_for(&mut self, track: usize, payload_type: u8) -> Option<&mut RtpStream> {
        let Some(video) = self.video.as_mut().filter(|_| track == 0) else {
            return self.audio.as_mut().map(|audio| &mut audio.stream);
        };
        let types = &video.stream.types;
        let has_known_type = types.own().is_some_and(|own| types.standing(own) == Standing::Known);
        let is_foreign = has_known_type && types.standing(payload_type) != Standing::Known;
        match &mut self.audio {
            Some(audio) if is_foreign && audio.stated_type() == payload_type => Some(&mut audio.stream),
            _ => Some(&mut video.stream),
        }
    }

    /// Puts out the packets that need wait no longer.
    pub fn settle(&mut self, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        while let Some(ordered) = self.video.as_mut().and_then(|video| video.stream.pop(now)) {
            self.take_video(ordered, now, chunk)?;
        }
        // A publisher's reports place its sound beside its picture, once there is one.
        let awaits_picture = self.video.as_ref().is_some_and(|video| !video.clock.has_begun());
        if awaits_picture && self.advanced_at.is_some() && now < OPENING_SECONDS {
            return Ok(());
        }
        while let Some(ordered) = self.audio.as_mut().and_then(|audio| audio.stream.pop(now)) {
            self.take_audio(&ordered, now, chunk);
        }
        Ok(())
    }

    /// How far the stream has got. For a sender that is trusted, this stands for the time of a packet's arrival.
    fn stream_time(&self) -> f64 {
        let video_time = self.video.as_ref().map_or(0.0, |video| video.time);
        video_time.max(self.audio.as_ref().map_or(0.0, |audio| audio.time))
    }

    fn take_video(&mut self, ordered: Ordered, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        chunk.losses.lost += ordered.missing;
        if let Some(packet) = ordered.packet().filter(|packet| is_transport_stream(packet.payload()))
            && (self.is_transport_stream || self.opening.is_some())
        {
            self.is_transport_stream = true;
            chunk.bytes.extend(packet.payload());
            return Ok(());
        }
        // Pictures may be seconds apart, which only the wait for them tells from a jump.
        let arrival = self.advanced_at.map_or(now, |at| self.stream_time() + now - at);
        let Some(video) = &mut self.video else { return Ok(()) };
        let mut samples = Vec::new();
        video.push(ordered, arrival, &mut samples)?;
        if !samples.is_empty() {
            chunk.ends_picture = video.units.are_whole();
        }
        self.write(samples, now, &mut chunk.bytes);
        Ok(())
    }

    fn take_audio(&mut self, ordered: &Ordered, now: f64, chunk: &mut Chunk) {
        chunk.losses.lost += ordered.missing;
        let arrival = if self.advanced_at.is_some() { self.stream_time() } else { now };
        let Some(audio) = &mut self.audio else { return };
        let mut samples = Vec::new();
        chunk.g711.extend(
            audio.push(ordered, arrival, self.video.as_ref(), &mut samples).into_iter().flat_map(G711Packet::cut),
        );
        self.write(samples, now, &mut chunk.bytes);
    }

    fn write(&mut self, mut samples: Vec<Sample>, now: f64, out: &mut Vec<u8>) {
        if samples.is_empty() || self.is_transport_stream {
            return;
        }
        self.advanced_at = self.advanced_at.and(Some(now));
        if let Some(Opening { held, since }) = &mut self.opening {
            held.append(&mut samples);
            let has = |is_video| held.iter().any(|sample| sample.coding.is_video() == is_video);
            let are_all_in = has(true) == self.video.is_some() && has(false) == self.audio.is_some();
            let is_full = held.iter().map(|sample| sample.bytes.len()).sum::<usize>() > OPENING_BYTES;
            let since = *since.get_or_insert(now);
            if !are_all_in && !is_full && now - since < OPENING_SECONDS {
                return;
            }
            samples = std::mem::take(held);
            self.opening = None;
            samples.iter().for_each(|sample| self.multiplexer.declare(sample.coding));
            if let Some(video) = &self.video {
                self.multiplexer.declare(video.units.coding);
            }
        }
        samples.iter().for_each(|sample| self.multiplexer.push(sample, out));
    }
}
