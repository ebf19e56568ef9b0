//! One viewer's video and sound as RTP packets: their times and their pace, and what the receiver says of them. No I/O.

use super::negotiation::Track;
use super::packer::Frame;
use super::sound::SoundPacket;
use containers::{Bitrate, Pts};
use std::collections::VecDeque;
use std::time::{Duration, Instant};
use str0m::Event;
use str0m::bwe::BweKind;
use str0m::media::{MediaTime, Mid};
use str0m::rtp::rtcp::{Nack, Rtcp, Twcc};
use str0m::rtp::{ExtensionValues, RawPacket, RtpHeader, RtpWrite};
use transport::tracks::{
    Arrival, Arrivals, Cargo, KeyRequests, MediaClock, Pacer, SoundClock, SoundLag, Stamp, Urgency, h264_payloads,
};

/// With its headers, a packet then fits IPv6's least MTU of 1,280 bytes, also as a repeat.
const LONGEST_PAYLOAD: usize = 1170;
/// Around each payload: IPv4, UDP, RTP with its extensions, and SRTP's tag.
const HEADER_BYTES: usize = 20 + 8 + 24 + 16;
/// A receiver may state any rate, but no picture fits less.
const LOWEST_ESTIMATE: Bitrate = Bitrate(50e3);
/// A browser reports on a packet once or twice, and asks for it up to ten times. One report may cover 65,535 of them.
const CREDIT_PER_PACKET: i64 = 32;
const MOST_CREDIT: i64 = 100_000;
/// A browser holds sound about so long, and pictures at most so long, by default.
const SOUND_BUFFER_SECONDS: f64 = 0.06;
const LONGEST_PLAYOUT_SECONDS: f64 = 10.0;
/// The next picture is made once the pacer's queue is down to so many seconds.
const SHORT_QUEUE_SECONDS: f64 = 0.1;

pub struct Outgoing {
    pub mid: Mid,
    pub packet: RtpWrite,
}

/// Numbers one track's packets. Both counts start at random (RFC 3550, 5.1).
struct Numbering {
    track: Track,
    sequence_number: u64,
    first_timestamp: u32,
}

impl Numbering {
    fn new(track: Track) -> Self {
        // SRTP goes wrong if the first packets are lost across a wrap.
        Self { track, sequence_number: fastrand::u64(1..1 << 15), first_timestamp: fastrand::u32(..) }
    }

    fn packet(&mut self, timestamp: i64, sampled_at: Instant, payload: impl Into<std::sync::Arc<[u8]>>) -> RtpWrite {
        self.sequence_number += 1;
        let timestamp = self.first_timestamp.wrapping_add(timestamp as u32);
        RtpWrite::new(self.track.payload_type, self.sequence_number.into(), timestamp, sampled_at, payload)
    }
}

struct SoundTrack {
    numbering: Numbering,
    clock: SoundClock,
    lag: SoundLag,
}

/// What has happened since it was last asked.
#[derive(Default)]
pub struct News {
    pub key_request: Option<Urgency>,
    pub repeats: u64,
    pub sound_bytes: u64,
}

pub struct Tracks {
    /// The times of the clocks and of `arrivals` are seconds since this.
    began: Instant,
    clock: MediaClock,
    video: Option<Numbering>,
    last_pts: Pts,
    pacer: Pacer<Outgoing>,
    sound: Option<SoundTrack>,
    /// It waits for no picture.
    sound_queue: VecDeque<Outgoing>,
    pub arrivals: Arrivals,
    key_requests: KeyRequests,
    /// Of the link, by the receiver (REMB).
    estimate: Option<Bitrate>,
    /// How many more packets the receiver may report on or ask for.
    credit: i64,
    pub news: News,
}

impl Tracks {
    pub fn new(began: Instant, video: Option<Track>) -> Self {
        Self {
            began,
            clock: MediaClock::default(),
            video: video.map(Numbering::new),
            last_pts: Pts(0),
            pacer: Pacer::default(),
            sound: None,
            sound_queue: VecDeque::new(),
            arrivals: Arrivals::default(),
            key_requests: KeyRequests::default(),
            estimate: None,
            credit: MOST_CREDIT,
            news: News::default(),
        }
    }

    pub fn add_sound(&mut self, track: Track, sample_rate: u32) {
        self.sound = Some(SoundTrack {
            numbering: Numbering::new(track),
            clock: SoundClock::new(sample_rate),
            lag: SoundLag::default(),
        });
    }

    pub fn has_video(&self) -> bool {
        self.video.is_some()
    }

    pub fn seconds(&self, at: Instant) -> f64 {
        (at - self.began).as_secs_f64()
    }

    /// The reverse of `seconds`. What was sampled before the session began counts from the same moment.
    pub fn instant(&self, seconds: f64) -> Instant {
        let distance = Duration::from_secs_f64(seconds.abs());
        if seconds >= 0.0 { self.began + distance } else { self.began.checked_sub(distance).unwrap_or(self.began) }
    }

    /// The frames from here on may begin with a backlog.
    pub fn restart(&mut self) {
        self.clock.restart();
    }

    pub fn has_room(&self) -> bool {
        self.pacer.queued_seconds(self.arrivals.pace()) <= SHORT_QUEUE_SECONDS
    }

    /// Returns the bytes that it will take on the link. It is `seconds` after the last if it has no time of its own.
    pub fn push_frame(&mut self, now: Instant, frame: &Frame, seconds: f64) -> usize {
        let payloads = h264_payloads(&frame.bytes, LONGEST_PAYLOAD);
        let Some(last) = payloads.len().checked_sub(1) else { return 0 };
        self.last_pts = frame.pts.unwrap_or(self.last_pts.plus(Pts::ticks(seconds)));
        let Stamp { ticks, sampled_at } = self.clock.advance(self.last_pts, self.seconds(now));
        let sampled_at = self.instant(sampled_at);
        let extensions = self.playout_delay();
        let Some(video) = &mut self.video else { return 0 };
        let mut total = 0;
        for (index, payload) in payloads.into_iter().enumerate() {
            let bytes = HEADER_BYTES + payload.len();
            let packet = video
                .packet(ticks, sampled_at, payload)
                .marker(index == last)
                .nackable(true)
                .ext_vals(extensions.clone());
            self.pacer.push(Outgoing { mid: video.track.mid, packet }, bytes);
            total += bytes;
        }
        total
    }

    /// Has the receiver hold pictures back until their sound is there.
    fn playout_delay(&self) -> ExtensionValues {
        let least = self.sound.as_ref().and_then(|sound| sound.lag.seconds());
        let time = |seconds: f64| MediaTime::from_millis((1000.0 * seconds) as u64);
        ExtensionValues {
            play_delay_min: least.map(|lag| time(lag + SOUND_BUFFER_SECONDS)),
            play_delay_max: least.map(|_| time(LONGEST_PLAYOUT_SECONDS)),
            ..ExtensionValues::default()
        }
    }

    pub fn push_sound(&mut self, now: Instant, SoundPacket { pts, samples, bytes }: SoundPacket) {
        let now = self.seconds(now);
        let stamp = if self.has_video() { self.clock.follow(pts, now) } else { Some(self.clock.advance(pts, now)) };
        let Some(stamp) = stamp.filter(|_| bytes.len() <= LONGEST_PAYLOAD) else { return };
        let sampled_at = self.instant(stamp.sampled_at);
        let Some(sound) = &mut self.sound else { return };
        sound.lag.note(now, self.clock.lag(stamp, now));
        let Some(first_sample) = sound.clock.place(stamp, samples) else { return };
        self.news.sound_bytes += bytes.len() as u64;
        let packet = sound.numbering.packet(first_sample, sampled_at, bytes);
        self.sound_queue.push_back(Outgoing { mid: sound.numbering.track.mid, packet });
    }

    /// The next packet that may go now.
    pub fn pop(&mut self, now: Instant) -> Option<Outgoing> {
        self.sound_queue.pop_front().or_else(|| self.pacer.pop(self.seconds(now), self.arrivals.pace()))
    }

    /// When the next may. None if there is none.
    pub fn due(&self) -> Option<Instant> {
        self.pacer.due().map(|seconds| self.instant(seconds))
    }

    /// None where the receiver reports arrivals, which say more.
    pub fn estimate(&self) -> Option<Bitrate> {
        self.estimate.filter(|_| !self.arrivals.has_feedback())
    }

    /// A few bytes of feedback can name thousands of packets, and each takes time to look up.
    pub fn is_flooded(&self) -> bool {
        self.credit < 0
    }

    pub fn observe(&mut self, now: Instant, event: Event) {
        match event {
            Event::KeyframeRequest(_) => {
                let urgency = self.key_requests.judge(self.seconds(now));
                self.news.key_request = self.news.key_request.max(Some(urgency));
            }
            Event::EgressBitrateEstimate(BweKind::Remb { estimate, .. }) => {
                self.estimate = Some(Bitrate(estimate.as_f64().max(LOWEST_ESTIMATE.0)));
            }
            Event::RawPacket(packet) => match *packet {
                RawPacket::RtpTx(header, bytes) => self.note_sent(now, &header, bytes.len() - header.header_len),
                RawPacket::RtcpRx(Rtcp::Twcc(report)) => self.note_report(now, report),
                RawPacket::RtcpRx(Rtcp::Nack(request)) => self.note_request(&request),
                _ => {}
            },
            _ => {}
        }
    }

    fn note_sent(&mut self, now: Instant, header: &RtpHeader, payload_bytes: usize) {
        self.credit = (self.credit + CREDIT_PER_PACKET).min(MOST_CREDIT);
        let is_of = |numbering: &Numbering| numbering.track.ssrc == header.ssrc;
        let cargo = if self.video.as_ref().is_some_and(is_of) {
            Cargo::Video
        } else if self.sound.as_ref().is_some_and(|sound| is_of(&sound.numbering)) {
            Cargo::Sound
        } else {
            self.news.repeats += 1;
            Cargo::Repeat
        };
        self.arrivals.sent(self.seconds(now), header.ext_vals.transport_cc, HEADER_BYTES + payload_bytes, cargo);
    }

    fn note_request(&mut self, request: &Nack) {
        self.key_requests.note_loss();
        self.credit -= request.reports.iter().map(|entry| 1 + i64::from(entry.blp.count_ones())).sum::<i64>();
    }

    fn note_report(&mut self, now: Instant, report: Twcc) {
        self.credit -= i64::from(report.status_count);
        if self.is_flooded() {
            return;
        }
        let near = u64::from(report.base_seq).into();
        let arrivals: Vec<_> = report
            .into_iter(self.began, near)
            .map(|(number, _, at)| Arrival { sequence_number: *number as u16, at: at.map(|at| self.seconds(at)) })
            .collect();
        if arrivals.iter().any(|arrival| arrival.at.is_none()) {
            self.key_requests.note_loss();
        }
        self.arrivals.report(self.seconds(now), &arrivals);
    }
}
