//! What a client has set up, and how that begins to play.

use super::description::Description;
use super::offer::Offer;
use super::reply::RequestError;
use super::sending::{InterleavedStream, Interleaver, Sending, UdpSending};
use super::target::track_url;
use super::tracks::{PackedTrack, Progress, Timing, TrackFormat, TrackPacker};
use crate::net::Outlet;
use crate::output::rtp::{Datagrams, TrackOutlet};
use crate::viewer::{Feed, Viewer, ViewerOptions, Viewers};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;
use transport::rtp::{Fec, MP2T, Options, Packetiser, Protocol, StreamIdentity};
use transport::tracks::SourceClock;

/// How long a player is taken to wait for a packet that is sent again.
const PLAYER_BUFFER_SECONDS: f64 = 1.0;
/// It counts only for multicast, which is never served.
const MULTICAST_HOPS: u8 = 1;

/// The two ends of a client's connection.
#[derive(Clone, Copy)]
pub struct Ends {
    pub peer: SocketAddr,
    pub local: SocketAddr,
}

pub struct Play {
    pub feed: Feed,
    pub sending: Sending,
}

/// How a stream reaches its client.
enum Delivery {
    Udp(Arc<Outlet>),
    /// With the number that marks its frames.
    Interleaved(u8),
}

/// A track that is set up, or the MPEG-TS.
struct Stream {
    /// None for MPEG-TS.
    format: Option<TrackFormat>,
    delivery: Delivery,
    identity: StreamIdentity,
    progress: Arc<Mutex<Progress>>,
    timestamp_at_set_up: u32,
}

impl Stream {
    fn is_udp(&self) -> bool {
        matches!(self.delivery, Delivery::Udp(_))
    }

    fn is_sound(&self) -> bool {
        self.format.as_ref().is_some_and(|format| !format.is_video())
    }

    /// For the next PLAY. Nothing counts the packets of MPEG-TS, so that is a new source each time.
    fn identity(&self) -> StreamIdentity {
        if self.format.is_none() {
            return StreamIdentity::random(MP2T, &mut fastrand::Rng::new());
        }
        StreamIdentity { first_sequence_number: self.progress.lock().next_sequence_number, ..self.identity }
    }

    /// So many seconds into its session.
    fn timestamp_at(&self, seconds: f64, clock_rate: u32) -> u32 {
        let ticks = (seconds * f64::from(clock_rate)) as u64;
        self.timestamp_at_set_up.wrapping_add(ticks as u32)
    }

    fn overlap_seconds(&self, seconds: f64) -> f64 {
        let Some(rate) = self.format.as_ref().map(TrackFormat::clock_rate) else { return 0.0 };
        self.progress.lock().overlap_seconds(self.timestamp_at(seconds, rate), rate)
    }
}

pub struct Session {
    pub description: Arc<Description>,
    pub options: ViewerOptions,
    ends: Ends,
    began: Instant,
    paused_at: Option<Instant>,
    /// By their places in the description.
    streams: BTreeMap<usize, Stream>,
    /// While it plays.
    pub viewer: Option<Arc<Viewer>>,
}

impl Session {
    pub fn new(description: Arc<Description>, options: ViewerOptions, ends: Ends) -> Self {
        Self {
            description,
            options,
            ends,
            began: Instant::now(),
            paused_at: None,
            streams: BTreeMap::new(),
            viewer: None,
        }
    }

    /// Returns its viewer, if it was playing.
    pub fn pause(&mut self) -> Option<Arc<Viewer>> {
        let viewer = self.viewer.take()?;
        self.paused_at = Some(Instant::now());
        Some(viewer)
    }

    /// None while it plays.
    pub fn idle_since(&self) -> Option<Instant> {
        self.viewer.is_none().then(|| self.paused_at.unwrap_or(self.description.made_at))
    }

    /// Returns the `Transport` header. A track that is set up again by the other transport leaves the rest behind.
    pub fn set_up(&mut self, track: usize, offer: Offer) -> Result<String, RequestError> {
        let formats = self.description.tracks.as_ref().map(|tracks| &tracks.formats);
        let format =
            formats.map(|formats| formats.get(track).cloned().ok_or(RequestError::UnknownTrack)).transpose()?;
        let is_udp = matches!(offer, Offer::Udp { .. });
        if !self.streams.contains_key(&track) && self.streams.values().any(|stream| stream.is_udp() != is_udp) {
            return Err(RequestError::MixedTransports);
        }
        let mut transport;
        let delivery = match offer {
            Offer::Interleaved(wanted) => {
                let first = self.free_channel(track, wanted).ok_or(RequestError::Transport)?;
                transport = format!("RTP/AVP/TCP;unicast;interleaved={first}-{}", first + 1);
                Delivery::Interleaved(first)
            }
            Offer::Udp { rtp_port, rtcp_port } => {
                let outlet = self.open_outlet(rtp_port, rtcp_port).map_err(RequestError::Socket)?;
                let port = outlet.port().map_err(RequestError::Socket)?;
                transport =
                    format!("RTP/AVP;unicast;client_port={rtp_port}-{rtcp_port};server_port={port}-{}", port + 1);
                Delivery::Udp(Arc::new(outlet))
            }
        };
        let payload_type = format.as_ref().map_or(MP2T, TrackFormat::payload_type);
        let identity = StreamIdentity::random(payload_type, &mut fastrand::Rng::new());
        if format.is_some() {
            transport += &format!(";ssrc={:08X}", identity.ssrc);
        }
        let progress = Arc::new(Mutex::new(Progress::new(identity.first_sequence_number)));
        self.streams.retain(|_, stream| stream.is_udp() == is_udp);
        let stream = Stream { format, delivery, identity, progress, timestamp_at_set_up: fastrand::u32(..) };
        self.streams.insert(track, stream);
        Ok(transport)
    }

    /// The wanted one, unless another track has either number of its pair.
    fn free_channel(&self, track: usize, wanted: u8) -> Option<u8> {
        let is_taken = |channel: u8| {
            let mut others = self.streams.iter().filter(|(other, _)| **other != track);
            others.any(|(_, stream)| matches!(stream.delivery, Delivery::Interleaved(own) if own.abs_diff(channel) < 2))
        };
        [wanted].into_iter().chain((0..u8::MAX).step_by(2)).find(|&channel| !is_taken(channel))
    }

    /// It sends to these ports of the client's, from the address that the client reached.
    fn open_outlet(&self, rtp_port: u16, rtcp_port: u16) -> std::io::Result<Outlet> {
        let own = self.ends.local.ip().to_canonical();
        let interface = (!own.is_loopback()).then(|| own.to_string());
        let destinations = [rtp_port, rtcp_port].map(|port| SocketAddr::new(self.ends.peer.ip(), port));
        Outlet::open(destinations, interface.as_deref(), MULTICAST_HOPS)
    }

    /// Admits its viewer. For tracks, it also returns the `RTP-Info` header, whose timestamps are all of one moment.
    pub fn play(&mut self, viewers: &Viewers) -> Result<(Play, Option<String>), RequestError> {
        let mut feed = self.admit(viewers)?;
        self.viewer = Some(feed.viewer.clone());
        let Some(tracks) = &self.description.tracks else {
            return Ok((Play { feed, sending: self.sending(None) }, None));
        };
        // Each PLAY begins with a backlog, so what was sent may be ahead of the time. One offset keeps the tracks in step.
        let elapsed = self.began.elapsed().as_secs_f64();
        let seconds = elapsed + self.streams.values().map(|stream| stream.overlap_seconds(elapsed)).fold(0.0, f64::max);
        let mut packed = Vec::new();
        let mut info = Vec::new();
        for (&track, stream) in &self.streams {
            let format = tracks.formats[track].clone();
            let first_timestamp = stream.timestamp_at(seconds, format.clock_rate());
            let url = track_url(&self.description.url, track);
            info.push(format!("url={url};seq={};rtptime={first_timestamp}", stream.identity().first_sequence_number));
            packed.push(PackedTrack { format, first_timestamp, progress: stream.progress.clone() });
        }
        let timing = Timing::new(packed);
        let is_radio = !tracks.formats.iter().any(TrackFormat::is_video);
        // A conversion that has just begun gives its source's past all at once, as if that had only now arrived.
        let clock = if self.description.is_of_conversion() { SourceClock::settling() } else { SourceClock::default() };
        let packer = TrackPacker::new(
            feed.viewer.clone(),
            timing.clone(),
            clock,
            is_radio,
            tracks.sound_pid,
            tracks.other_sound,
        );
        feed.pack_with(Box::new(packer));
        Ok((Play { feed, sending: self.sending(Some(timing)) }, Some(info.join(","))))
    }

    fn admit(&self, viewers: &Viewers) -> Result<Feed, RequestError> {
        let mut options = self.options.clone();
        // No picture need be shrunk for a listener.
        if self.streams.values().all(Stream::is_sound) {
            options.max_rate = None;
            options.fixed = true;
            options.player.only_listens = true;
        }
        let protocol = if self.streams.values().any(Stream::is_udp) { "rtsp-udp" } else { "rtsp-tcp" };
        let version = &self.description.version;
        let feed = viewers.admit(version.channel.clone(), self.ends.peer, protocol, options)?;
        if let Some(source_watch) = version.source_watch.clone() {
            let ended = feed.viewer.ended.clone();
            tokio::spawn(async move {
                ended.run_until_cancelled(source_watch.changed()).await;
                ended.cancel();
            });
        }
        Ok(feed)
    }

    fn sending(&self, timing: Option<Timing>) -> Sending {
        let mut interleaved = Vec::new();
        let mut outlets = Vec::new();
        for stream in self.streams.values() {
            let identity = stream.identity();
            match &stream.delivery {
                &Delivery::Interleaved(channel) => {
                    interleaved.push(InterleavedStream { channel, packetiser: Packetiser::new(identity) });
                }
                Delivery::Udp(outlet) => {
                    outlets.push(TrackOutlet {
                        outlet: outlet.clone(),
                        identity,
                        options: self.udp_options(stream),
                        is_sound: stream.is_sound(),
                    });
                }
            }
        }
        let datagrams = match (&outlets[..], &timing) {
            ([], _) => return Sending::Interleaved(Interleaver::new(interleaved, timing)),
            (_, Some(timing)) => Datagrams::of_tracks(timing.wall, &outlets),
            ([only, ..], None) => {
                Datagrams::new(vec![tokio::sync::watch::channel(Some(only.outlet.clone())).1], only.options)
            }
        };
        Sending::Udp(Box::new(UdpSending { datagrams, timing }))
    }

    /// A player has no ports for parity. Sound cannot be shrunk, so it is not held back either.
    fn udp_options(&self, stream: &Stream) -> Options {
        Options {
            protocol: Protocol::Rtp,
            paths: 1,
            split: false,
            adapt: !self.options.fixed && !stream.is_sound(),
            repeat: true,
            fec: Fec::Off,
            buffer: PLAYER_BUFFER_SECONDS,
            epoch: 0.0,
        }
    }
}
