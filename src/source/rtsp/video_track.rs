//! A camera's video track: from its packets to samples with their times. No I/O.

use super::access_units::AccessUnits;
use super::codec_check::CodecCheck;
use super::payload_types::Standing;
use super::rtp_stream::{Ordered, RtpStream, SenderReport, pts};
use super::sdp::Media;
use super::video_clock::VideoClock;
use crate::net::Failure;
use containers::{Coding, Sample, Times};

pub struct VideoTrack {
    pub stream: RtpStream,
    pub report: Option<SenderReport>,
    pub clock: VideoClock,
    pub units: AccessUnits,
    /// The decoding time of its last picture, in seconds since the session began.
    pub time: f64,
    media: Media,
    /// Of the packets that `units` is made for.
    payload_type: u8,
    /// The format that is taken for a type which the SDP does not list.
    usual: Media,
    check: CodecCheck,
    /// The stream's time when the session began.
    origin: f64,
}

fn stated_coding(format: &Media) -> Option<Coding> {
    match &*format.encoding {
        "H264" | "H.264" | "AVC" => Some(Coding::H264),
        "H265" | "H.265" | "HEVC" => Some(Coding::HEVC),
        _ => None,
    }
}

impl VideoTrack {
    /// None unless it has H.264 or HEVC, or is video that names no codec.
    pub fn new(media: &Media, origin: f64) -> Option<Self> {
        let named = media.formats().find_map(|format| Some((format, stated_coding(format)?)));
        let unnamed = (media.kind == "video" && media.encoding.is_empty()).then_some((media, Coding::H264));
        let (format, coding) = named.or(unnamed)?;
        let is_known = |payload_type| {
            payload_type == format.payload_type || media.format(payload_type).as_ref().and_then(stated_coding).is_some()
        };
        Some(Self {
            stream: RtpStream::new(
                |payload_type| if is_known(payload_type) { Standing::Known } else { Standing::Unknown },
            ),
            report: None,
            clock: VideoClock::new(format.clock_rate),
            units: AccessUnits::new(coding, format),
            time: 0.0,
            media: media.clone(),
            payload_type: format.payload_type,
            usual: format.clone(),
            check: CodecCheck::new(coding),
            origin,
        })
    }

    /// Its time at the sender's time of day.
    pub fn time_at(&self, seconds: f64) -> Option<f64> {
        let report = self.report?;
        Some(self.clock.time_of(report.stamp)? + seconds - report.seconds)
    }

    pub fn push(&mut self, ordered: Ordered, now: f64, out: &mut Vec<Sample>) -> Result<(), Failure> {
        let mut whole = Vec::new();
        for ordered in self.check.push(ordered).map_err(Failure::refused)? {
            let Some(packet) = ordered.packet() else { continue };
            self.follow_format(packet.payload_type());
            self.units.push(&packet, ordered.missing > 0, &mut whole).map_err(Failure::refused)?;
        }
        for unit in whole {
            let shown = unit.stamp.map(|stamp| self.clock.push(stamp, now, self.units.reorder_depth, unit.is_b));
            self.time = shown.map_or(self.time, |shown| shown.dts);
            let times =
                shown.map(|shown| Times { pts: pts(self.origin + shown.pts), dts: pts(self.origin + shown.dts) });
            out.push(Sample { coding: self.units.coding, times, is_key: unit.is_key, bytes: unit.bytes });
        }
        Ok(())
    }

    /// The packets say what the coding is. Their type only chooses among the SDP's parameter sets.
    fn follow_format(&mut self, payload_type: u8) {
        if payload_type != self.payload_type || self.units.coding != self.check.coding {
            let format = self.media.formats().find(|format| format.payload_type == payload_type);
            self.payload_type = payload_type;
            self.units = AccessUnits::new(self.check.coding, format.unwrap_or(&self.usual));
        }
    }
}
