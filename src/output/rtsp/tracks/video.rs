//! Makes the payloads of a video track: whole access units, each with its own time, and parameter sets at each key picture.

use super::LONGEST_PAYLOAD;
use crate::output::h264::glance;
use codecs::SetLevel;
use codecs::nal::{self, Glance};
use containers::{Codec, Packet, Pts};
use transport::rtp::Payload;
use transport::tracks::{h264_payloads, hevc_payloads};
use transrate::live::{AccessUnit, Rendered, Unit};

/// The frames that bridge a gap are shown so many ticks apart, or closer if the gap is shorter.
const BRIDGE_STEP: i64 = 3000;
/// No frame is held in parts beyond this size.
const MOST_HELD: usize = 16 << 20;

struct Frame {
    ticks: i64,
    bytes: Vec<u8>,
}

pub struct VideoTrack {
    pub codec: Codec,
    /// A frame whose rest may be in the next unit.
    held: Option<Frame>,
    /// When the last of the frames so far is shown.
    latest: i64,
}

impl VideoTrack {
    pub fn new(codec: Codec) -> Self {
        Self { codec, held: None, latest: 0 }
    }

    /// The unit's own picture is shown at `own_ticks`, and `place` says when any other time is.
    pub fn push(&mut self, rendered: &Rendered, own_ticks: i64, place: impl Fn(Pts) -> Option<i64>) -> Vec<Payload> {
        let unit = rendered.unit;
        let own_times = unit.picture.as_ref().and_then(|picture| picture.frame.times());
        let mut payloads = Vec::new();
        let mut access_units = rendered.access_units().peekable();
        while let Some(AccessUnit { bytes, times }) = access_units.next() {
            let is_last = access_units.peek().is_none();
            let mut bytes = &*bytes;
            // The rest of a frame comes in front of the next, or by itself.
            if let Some(mut held) = self.held.take() {
                let (rest, next) = bytes.split_at(self.start_of_frame(bytes));
                held.bytes.extend_from_slice(rest);
                bytes = next;
                payloads.extend(self.send_or_hold(held, next.is_empty() && is_last && is_cut_short(unit)));
            }
            if bytes.is_empty() {
                continue;
            }
            if times.is_none() && !is_last {
                payloads.extend(self.bridge(bytes, own_ticks));
                continue;
            }
            let authored = times.filter(|_| times != own_times).and_then(|times| place(times.pts));
            let frame = Frame { ticks: authored.unwrap_or(own_ticks), bytes: self.with_sets(bytes, unit) };
            payloads.extend(self.send_or_hold(frame, is_last && is_cut_short(unit)));
        }
        payloads
    }

    /// Forgets a frame whose rest will never come.
    pub fn interrupt(&mut self) {
        self.held = None;
    }

    /// For one whole access unit. Timestamps count from tick zero.
    pub fn payloads(&mut self, access_unit: &[u8], ticks: i64) -> Vec<Payload> {
        self.latest = self.latest.max(ticks);
        let cut = if self.codec == Codec::Hevc { hevc_payloads } else { h264_payloads };
        let parts = cut(access_unit, LONGEST_PAYLOAD);
        let count = parts.len();
        let payload = |(index, bytes)| Payload { timestamp: ticks as u32, marker: index + 1 == count, bytes };
        parts.into_iter().enumerate().map(payload).collect()
    }

    fn glances(&self, bytes: &[u8]) -> impl Iterator<Item = (nal::Nal, Glance)> {
        nal::units(bytes).map(move |unit| {
            let glance = glance(self.codec, &bytes[unit.body.clone()]);
            (unit, glance)
        })
    }

    fn send_or_hold(&mut self, frame: Frame, may_go_on: bool) -> Vec<Payload> {
        if may_go_on && frame.bytes.len() < MOST_HELD {
            self.held = Some(frame);
            return Vec::new();
        }
        self.payloads(&frame.bytes, frame.ticks)
    }

    /// The length, if none begins in these bytes.
    fn start_of_frame(&self, bytes: &[u8]) -> usize {
        self.glances(bytes).find(|(_, glance)| glance.opens_access_unit()).map_or(bytes.len(), |(unit, _)| unit.start)
    }

    /// The frames of a bridge have no times. Receivers tell frames apart by theirs, so each gets one in the gap.
    fn bridge(&mut self, frames: &[u8], next_ticks: i64) -> Vec<Payload> {
        let mut starts = vec![0];
        let mut has_slice = false;
        for (unit, glance) in self.glances(frames) {
            if has_slice && glance.opens_access_unit() {
                starts.push(unit.start);
                has_slice = false;
            }
            has_slice |= matches!(glance, Glance::Slice { .. });
        }
        starts.push(frames.len());
        let step = ((next_ticks - self.latest) / starts.len() as i64).clamp(1, BRIDGE_STEP);
        starts.windows(2).flat_map(|ends| self.payloads(&frames[ends[0]..ends[1]], self.latest + step)).collect()
    }

    /// A recorder begins its files at key pictures, and a source may have sent its sets only once.
    fn with_sets(&self, bytes: &[u8], unit: &Unit) -> Vec<u8> {
        let is_sequence = |glance| matches!(glance, Glance::Set { level: SetLevel::Sequence, .. });
        let key = unit.picture.as_ref().and_then(|picture| picture.frame.outline()).filter(|outline| outline.is_key());
        let lacking = key.filter(|_| !self.glances(bytes).any(|(_, glance)| is_sequence(glance)));
        [&lacking.map(|key| key.parameters.in_force.bytes()).unwrap_or_default(), bytes].concat()
    }
}

/// Whether its picture was cut for lack of time, at a packet that does not look like a picture's last.
fn is_cut_short(unit: &Unit) -> bool {
    unit.picture.as_ref().filter(|picture| picture.may_go_on).is_some_and(|picture| {
        let own = Packet::all(&unit.packets).filter(|packet| packet.pid() == picture.pid && packet.has_payload());
        own.last().is_some_and(|packet| !packet.is_stuffed())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use containers::PACKET;
    use std::time::Instant;
    use test_support::media;
    use transrate::live::Ingest;

    #[test]
    fn each_frame_of_a_bridge_has_its_own_time_within_the_gap() {
        let frames = [[0, 0, 0, 1, 0x41, 0x9A, 0x80]; 3].concat();
        let mut track = VideoTrack { latest: 1000, ..VideoTrack::new(Codec::H264) };
        let ends: Vec<_> = track.bridge(&frames, 1400).iter().map(|own| (own.timestamp, own.marker)).collect();
        assert_eq!(ends, [(1100, true), (1200, true), (1300, true)]);
    }

    #[test]
    fn a_picture_that_comes_in_two_units_goes_out_as_if_it_had_come_in_one() {
        let stream = media::clip(0.5, "-an -c:v libx264 -preset veryfast -bf 0 -crf 12");
        let payloads = |pause_at: usize| {
            let mut ingest = Ingest::new(0);
            let mut units = Vec::new();
            for (index, packet) in Packet::all(&stream).enumerate() {
                if index == pause_at {
                    ingest.flush(Instant::now(), &mut units);
                }
                ingest.push(packet, Instant::now(), &mut units);
            }
            let mut track = VideoTrack::new(Codec::H264);
            let ticks = |unit: &Unit| Some(unit.picture.as_ref()?.frame.times()?.pts.0 as i64);
            let of_unit = |unit: &Unit| track.push(&Rendered::untouched(unit), ticks(unit).unwrap_or(0), |_| None);
            units.iter().flat_map(of_unit).collect::<Vec<_>>()
        };
        let whole = payloads(usize::MAX);
        assert_eq!(whole.iter().filter(|payload| payload.marker).count(), 12);
        assert!(payloads(media::picture_starts(&stream).nth(3).unwrap() / PACKET + 5) == whole);
    }
}
