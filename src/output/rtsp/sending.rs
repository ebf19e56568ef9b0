//! Puts what a feed gives in RTP: for UDP, or as frames within the connection (RFC 2326, 10.12).

use super::tracks::{Record, Timing, unpack};
use crate::output::rtp::{Datagrams, class_of_picture};
use crate::viewer::Feed;
use bytes::Bytes;
use std::time::Instant;
use transport::rtp::{Class, Packetiser, Sender};
use transrate::live::Unit;

/// Within a connection, sender reports are so many seconds apart.
const REPORT_INTERVAL: f64 = 1.0;

pub enum Sending {
    Udp(Box<UdpSending>),
    Interleaved(Interleaver),
}

pub struct UdpSending {
    pub datagrams: Datagrams,
    /// None for MPEG-TS.
    pub timing: Option<Timing>,
}

impl UdpSending {
    /// Returns when the viewer is ended.
    pub async fn send(&self, feed: Feed) {
        let Some(timing) = &self.timing else { return self.datagrams.send(feed).await };
        let queue = |senders: &mut [Sender], records: Bytes, unit: &Unit| {
            for (track, sender) in senders.iter_mut().enumerate() {
                sender.clock = timing.clock(track);
            }
            let mut bytes = 0;
            for Record { track, payload } in unpack(records) {
                bytes += payload.bytes.len();
                let class = if timing.video_track() == Some(track) { class_of_picture(unit) } else { Class::Essential };
                senders[track].push_payload(payload, class);
            }
            bytes
        };
        self.datagrams.send_through(feed, queue).await
    }
}

pub struct InterleavedStream {
    /// The number that marks its RTP. RTCP has the next.
    pub channel: u8,
    pub packetiser: Packetiser,
}

pub struct Interleaver {
    streams: Vec<InterleavedStream>,
    /// None for MPEG-TS.
    timing: Option<Timing>,
    began: Instant,
    reported_at: f64,
}

fn write_frame(channel: u8, packet: &[u8], out: &mut Vec<u8>) {
    out.extend([b'$', channel]);
    out.extend((packet.len() as u16).to_be_bytes());
    out.extend_from_slice(packet);
}

impl Interleaver {
    pub fn new(streams: Vec<InterleavedStream>, timing: Option<Timing>) -> Self {
        Self { streams, timing, began: Instant::now(), reported_at: f64::MIN }
    }

    /// Appends the frames of what the feed gave. Reports that are due go first, so the first picture has a time of day.
    pub fn write(&mut self, packed: Bytes, out: &mut Vec<u8>) {
        let Some(timing) = &self.timing else {
            let InterleavedStream { channel, packetiser } = &mut self.streams[0];
            let packets = packetiser.packets(self.began.elapsed().as_secs_f64(), &packed);
            return packets.for_each(|packet| write_frame(*channel, &packet, out));
        };
        let now = timing.wall.now();
        if now - self.reported_at >= REPORT_INTERVAL {
            for (track, stream) in self.streams.iter().enumerate() {
                let Some(clock) = timing.clock(track) else { continue };
                write_frame(stream.channel + 1, &stream.packetiser.sender_report(clock, timing.wall.epoch, now), out);
                self.reported_at = now;
            }
        }
        for Record { track, payload } in unpack(packed) {
            let InterleavedStream { channel, packetiser } = &mut self.streams[track];
            write_frame(*channel, &packetiser.packet(&payload), out);
        }
    }
}
