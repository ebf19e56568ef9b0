//! A camera's sound track: from its packets to samples, in time with the picture. No I/O.

use super::audio::Audio;
use super::audio_clock::{Arrival, AudioClock};
use super::audio_rates::{AudioRates, Heard};
use super::payload_types::Standing;
use super::rtp_stream::{Ordered, RtpStream, SenderReport, pts};
use super::sdp::Media;
use super::video_track::VideoTrack;
use containers::Sample;
use containers::audio::G711Packet;

pub struct AudioTrack {
    pub stream: RtpStream,
    pub report: Option<SenderReport>,
    /// The time of its last packet, in seconds since the session began.
    pub time: f64,
    media: Media,
    /// The one that `audio` is made for.
    payload_type: u8,
    audio: Audio,
    pub clock: AudioClock,
    rates: AudioRates,
    /// The stream's time when the session began.
    origin: f64,
}

impl AudioTrack {
    /// None unless it has a format that can be carried.
    pub fn new(media: &Media, origin: f64) -> Option<Self> {
        let (format, audio) = media.formats().find_map(|format| Some((format, Audio::new(format)?)))?;
        let standing = |payload_type| match media.format(payload_type) {
            Some(format) if Audio::new(&format).is_some() => Standing::Known,
            Some(_) => Standing::Unplayable,
            None => Standing::Unknown,
        };
        Some(Self {
            stream: RtpStream::new(standing),
            report: None,
            time: 0.0,
            media: media.clone(),
            payload_type: format.payload_type,
            audio,
            clock: AudioClock::new(format.clock_rate),
            rates: AudioRates::default(),
            origin,
        })
    }

    pub fn stated_type(&self) -> u8 {
        self.media.payload_type
    }

    /// The packets' own type outranks the SDP's first. One that stands for nothing is taken for a misnumbering.
    fn follow_type(&mut self, payload_type: u8) {
        if payload_type != self.payload_type
            && let Some(format) = self.media.format(payload_type)
            && let Some(audio) = Audio::new(&format)
        {
            self.payload_type = payload_type;
            self.audio = audio;
            self.clock.set_rate(format.clock_rate.into());
            self.rates = AudioRates::default();
        }
    }

    /// Returns the packet as G.711, if it can be had so.
    pub fn push(
        &mut self,
        ordered: &Ordered,
        now: f64,
        video: Option<&VideoTrack>,
        out: &mut Vec<Sample>,
    ) -> Option<G711Packet> {
        let packet = ordered.packet()?;
        let stamp = packet.timestamp();
        self.follow_type(packet.payload_type());
        if ordered.missing > 0 {
            self.rates.break_off();
        }
        let sound = self.audio.unpack(packet.payload(), stamp, ordered.missing > 0)?;
        let seconds = self.audio.seconds(&sound);
        let heard = Heard { stamp, arrival: now, samples: sound.samples(), seconds };
        let time_of_day = self.report.map(|report| report.seconds + self.clock.between(report.stamp, stamp));
        self.time = self.clock.push(&Arrival {
            stamp,
            now,
            seconds,
            video_lag: video.and_then(|video| video.clock.drift.lag()).unwrap_or(0.0),
            reported: video.zip(time_of_day).and_then(|(video, seconds)| video.time_at(seconds)),
        });
        let time = pts(self.origin + self.time);
        let g711 = self.audio.g711(time, packet.payload(), &sound);
        self.audio.place(time, sound, out);
        self.learn_rates(heard, video);
        g711
    }

    fn learn_rates(&mut self, heard: Heard, video: Option<&VideoTrack>) {
        if video.is_some_and(|video| video.clock.drift.is_off_pace()) {
            self.rates.doubt_arrivals();
        }
        if let Some(rate) = self.rates.clock_rate(heard, self.clock.rate()) {
            self.clock.set_rate(rate.into());
        }
        if let Some(rate) = self.rates.sample_rate(heard) {
            self.audio.set_sample_rate(rate);
            self.rates = AudioRates::default();
        }
    }
}
