//! A session's tracks, whether they are pulled or published: hands each one's packets to what takes them.
//!
//! `now` is in seconds since the session began.

use super::message::Interleaved;
use super::onvif::Metadata;
use super::sink::Sink;
use super::track::{Ports, Track};
use crate::net::Failure;
use crate::source::Chunk;
use futures_util::future::{OptionFuture, select_all};
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};
use transport::rtp::Port;

/// Packets are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
/// While a packet is missing, the others are looked at this often.
const REORDER_TICK: Duration = Duration::from_millis(10);
const MOST_AT_ONCE: usize = 512;
const LARGEST_DATAGRAM: usize = 1 << 16;
/// Seconds between our reports on each track that comes over UDP.
const REPORT_INTERVAL: f64 = 5.0;

/// What a track's packets are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// With its number among the sink's tracks.
    Stream(usize),
    /// A camera's ONVIF track.
    Metadata,
    /// A publisher sends every track that it has.
    Unused,
}

struct Received {
    track: Track,
    purpose: Purpose,
}

pub struct Reception {
    tracks: Vec<Received>,
    sink: Sink,
    metadata: Metadata,
    /// When a packet of the stream last came.
    pub heard_at: Option<f64>,
    reported_at: f64,
    buffer: Vec<u8>,
}

impl Reception {
    pub fn new(sink: Sink) -> Self {
        let metadata = Metadata::default();
        Self { tracks: Vec::new(), sink, metadata, heard_at: None, reported_at: 0.0, buffer: Vec::new() }
    }

    pub fn add(&mut self, track: Track, purpose: Purpose) {
        self.tracks.push(Received { track, purpose });
    }

    pub fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.tracks.iter().map(|received| &received.track)
    }

    pub fn has_channel(&self, channel: u8) -> bool {
        self.tracks().any(|track| track.port_of(channel).is_some())
    }

    /// The first of two interleaved channels that no track has.
    pub fn free_channel(&self) -> u8 {
        (0..u8::MAX).step_by(2).find(|&first| !self.has_channel(first) && !self.has_channel(first + 1)).unwrap_or(0)
    }

    /// Those of every track that comes over UDP.
    pub fn ports(&self) -> impl Iterator<Item = &Ports> {
        self.tracks().filter_map(Track::ports)
    }

    /// Returns when there may be something to do: when the connection is `readable`, or at the latest when it is `due`.
    pub async fn wait(&self, readable: impl Future<Output = ()>, due: Instant) {
        let due = if self.sink.is_waiting() { due.min(Instant::now() + REORDER_TICK) } else { due };
        let sockets = self.ports().flat_map(Ports::sockets);
        let sockets: Vec<_> = sockets.map(|socket| Box::pin(socket.readable())).collect();
        tokio::select! {
            () = readable => {}
            Some(_) = OptionFuture::from((!sockets.is_empty()).then(|| select_all(sockets))) => {}
            () = sleep_until(due.into()) => {}
        }
        sleep(GATHERING).await;
    }

    pub fn push_interleaved(&mut self, data: &Interleaved, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        match self.tracks.iter().find_map(|own| Some((own.purpose, own.track.port_of(data.channel)?))) {
            Some((Purpose::Stream(index), port)) => {
                if port == Port::Media {
                    self.heard_at = Some(now);
                }
                self.sink.push_interleaved(index, port, now, &data.packet, chunk)?;
            }
            Some((Purpose::Metadata, Port::Media)) => self.metadata.push(&data.packet, &mut chunk.detections),
            _ => {}
        }
        Ok(())
    }

    /// Takes what has come over UDP, and sends the reports that are due.
    pub fn take_datagrams(&mut self, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        for Received { track, purpose } in &self.tracks {
            let Some(ports) = track.ports() else { continue };
            self.buffer.resize(LARGEST_DATAGRAM, 0);
            for port in [Port::Media, Port::Rtcp] {
                for _ in 0..MOST_AT_ONCE {
                    let Some(datagram) = ports.take(port, &mut self.buffer) else { break };
                    match (*purpose, port) {
                        (Purpose::Stream(index), _) => {
                            if port == Port::Media {
                                self.heard_at = Some(now);
                            }
                            self.sink.push_datagram(index, port, now, datagram, chunk);
                        }
                        (Purpose::Metadata, Port::Media) => self.metadata.push(datagram, &mut chunk.detections),
                        _ => {}
                    }
                }
            }
            if let Purpose::Stream(_) = purpose {
                self.sink.drain(ports, now, chunk)?;
            }
        }
        if now - self.reported_at >= REPORT_INTERVAL {
            self.reported_at = now;
            self.ports().for_each(Ports::report);
        }
        Ok(())
    }
}
