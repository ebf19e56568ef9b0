//! A playing RTSP session: sets it up, keeps it alive, and hands its packets to a `Sink`.

use super::control::{Control, refusal};
use super::message::{Message, Response};
use super::onvif::Metadata;
use super::sdp::{Media, control_url};
use super::set_up::{Presentation, describe};
use super::sink::{Selection, Sink, select};
use super::track::{Ports, Track};
use crate::net::{Failure, FailureKind};
use crate::source::{Chunk, Source, SourceOptions};
use futures_util::future::{BoxFuture, OptionFuture, select_all};
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};
use transport::rtp::Port;
use url::Url;

/// Packets are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
const MOST_AT_ONCE: usize = 512;
const LARGEST_DATAGRAM: usize = 1 << 16;
/// So many are sent within the server's session timeout, so that one may be lost.
const KEEP_ALIVES_PER_TIMEOUT: u32 = 3;
const REPORT_INTERVAL: Duration = Duration::from_secs(5);
/// While a packet is missing, the others are looked at this often.
const REORDER_TICK: Duration = Duration::from_millis(10);

/// A camera's ONVIF track, with what reads it.
struct MetadataTrack {
    track: Track,
    reader: Metadata,
}

pub struct Session {
    control: Control,
    url: String,
    /// The video's, or the transport stream's, is the first.
    tracks: Vec<Track>,
    sink: Sink,
    metadata: Option<MetadataTrack>,
    is_satip: bool,
    keep_alive_method: &'static str,
    keep_alive_at: Instant,
    /// Whether the last keep-alive was a second try, after a challenge.
    has_authenticated: bool,
    report_at: Instant,
    began: Instant,
    has_media: bool,
    /// What came while the session was being proved.
    first: Chunk,
    buffer: Vec<u8>,
}

/// A failure, and whether the other transport may fare better.
pub struct OpenError {
    pub failure: Failure,
    pub is_of_transport: bool,
    /// It came once the metadata track had been asked for.
    pub is_of_metadata: bool,
}

impl Session {
    /// Makes one attempt, by one transport. It succeeds once media has come.
    pub async fn open(
        url: &Url,
        options: &SourceOptions,
        is_udp: bool,
        wants_metadata: bool,
    ) -> Result<Self, OpenError> {
        let outright = |failure| OpenError { failure, is_of_transport: false, is_of_metadata: false };
        let presentation = describe(url, options).await.map_err(outright)?;
        let Selection { media, sink } = select(&presentation.media).map_err(outright)?;
        let base = presentation.base.clone();
        let metadata = presentation.media.iter().find(|medium| wants_metadata && Metadata::is_described_by(medium));
        let metadata_url = metadata.map(|medium| control_url(&base, medium.control.as_deref()));
        let mut session = Self::new(presentation, sink);
        let mut is_of_metadata = false;
        let opening = async {
            session.set_up(&base, &media, is_udp).await?;
            if let Some(url) = &metadata_url {
                is_of_metadata = true;
                let (track, _) = Track::set_up(&mut session.control, url, media.len() as u8, is_udp).await?;
                session.metadata = Some(MetadataTrack { track, reader: Metadata::default() });
            }
            session.play().await?;
            session.await_media().await
        };
        match opening.await {
            Ok(()) => Ok(session),
            Err(failure) => {
                session.close().await;
                Err(OpenError { is_of_transport: failure.kind == FailureKind::Passing, is_of_metadata, failure })
            }
        }
    }

    fn new(presentation: Presentation, sink: Sink) -> Self {
        let now = Instant::now();
        Self {
            control: presentation.control,
            url: presentation.url,
            tracks: Vec::new(),
            sink,
            metadata: None,
            is_satip: presentation.is_satip,
            keep_alive_method: if presentation.takes_get_parameter { "GET_PARAMETER" } else { "OPTIONS" },
            keep_alive_at: now,
            has_authenticated: false,
            report_at: now + REPORT_INTERVAL,
            began: now,
            has_media: false,
            first: Chunk::default(),
            buffer: Vec::new(),
        }
    }

    async fn set_up(&mut self, base: &str, media: &[Media], is_udp: bool) -> Result<(), Failure> {
        for (index, medium) in (0..).zip(media) {
            match Track::set_up(&mut self.control, &control_url(base, medium.control.as_deref()), index, is_udp).await {
                Ok((track, response)) => {
                    self.note_stream_id(&response);
                    self.tracks.push(track);
                }
                // A picture without its sound is better than none.
                Err(_) if index > 0 && self.control.is_open() => {}
                Err(failure) => return Err(failure),
            }
        }
        Ok(())
    }

    /// Those of every track that comes over UDP.
    fn ports(&self) -> impl Iterator<Item = &Ports> {
        self.tracks.iter().chain(self.metadata.as_ref().map(|metadata| &metadata.track)).filter_map(Track::ports)
    }

    async fn play(&mut self) -> Result<(), Failure> {
        self.ports().for_each(Ports::punch);
        let response = self.control.ask("PLAY", &self.url, (!self.is_satip).then_some("Range: npt=0.000-")).await?;
        if response.status >= 300 {
            return Err(refusal(&response));
        }
        self.keep_alive_at = Instant::now() + self.control.lifetime / KEEP_ALIVES_PER_TIMEOUT;
        Ok(())
    }

    /// Returns once a packet has come: a firewall, or a server that only pretends to take a transport, says nothing.
    async fn await_media(&mut self) -> Result<(), Failure> {
        let deadline = Instant::now() + self.control.patience / 2;
        let mut first = Chunk::default();
        self.receive(&mut first).await?;
        while !self.has_media {
            self.wait(deadline).await?;
            self.receive(&mut first).await?;
        }
        self.first = first;
        Ok(())
    }

    /// A SAT>IP server names the stream that it has tuned (SAT>IP 1.2.2, 3.5.3).
    fn note_stream_id(&mut self, response: &Response) {
        let id = response.head.get("com.ses.streamid").and_then(|id| id.parse::<u32>().ok());
        if let Some((id, server)) = id.zip(self.url.split('/').nth(2)) {
            self.url = format!("rtsp://{server}/stream={id}");
            self.is_satip = true;
        }
    }

    async fn tear_down(&mut self) {
        self.control.tear_down(&self.url).await;
    }

    async fn fill(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        *chunk = std::mem::take(&mut self.first);
        let deadline = Instant::now() + self.control.patience;
        while chunk.bytes.is_empty() {
            self.wait(deadline).await?;
            self.receive(chunk).await?;
        }
        Ok(())
    }

    /// Returns when there may be something to do.
    async fn wait(&mut self, deadline: Instant) -> Result<(), Failure> {
        if Instant::now() >= deadline {
            return Err(Failure::passing("the server sends no media"));
        }
        let is_reordering = self.sink.is_waiting();
        let due = if is_reordering { Instant::now() + REORDER_TICK } else { deadline.min(self.keep_alive_at) };
        let sockets = self.ports().flat_map(Ports::sockets);
        let sockets: Vec<_> = sockets.map(|socket| Box::pin(socket.readable())).collect();
        tokio::select! {
            () = self.control.readable() => {}
            Some(_) = OptionFuture::from((!sockets.is_empty()).then(|| select_all(sockets))) => {}
            () = sleep_until(due.into()) => {}
        }
        sleep(GATHERING).await;
        Ok(())
    }

    async fn receive(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        let now = self.began.elapsed().as_secs_f64();
        let needs_connection = !self.is_satip || self.tracks.iter().any(|track| track.ports().is_none());
        self.take_messages(now, chunk)?;
        self.control.fill().or_else(|failure| if needs_connection { Err(failure) } else { Ok(()) })?;
        self.take_messages(now, chunk)?;
        self.take_datagrams(now, chunk)?;
        self.take_metadata_datagrams(chunk);
        if Instant::now() >= self.report_at {
            self.report_at = Instant::now() + REPORT_INTERVAL;
            self.ports().for_each(Ports::report);
        }
        // Its answer is not waited for: some cameras never give one.
        if Instant::now() >= self.keep_alive_at {
            self.keep_alive_at = Instant::now() + self.control.lifetime / KEEP_ALIVES_PER_TIMEOUT;
            self.control.send(self.keep_alive_method, &self.url).await?;
        }
        Ok(())
    }

    fn take_messages(&mut self, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        while let Some(message) = self.control.take()? {
            match message {
                Message::Interleaved(data) => {
                    let found =
                        (0..).zip(&self.tracks).find_map(|(index, track)| Some((index, track.port_of(data.channel)?)));
                    let Some((index, port)) = found else {
                        if let Some(MetadataTrack { track, reader }) = &mut self.metadata
                            && track.port_of(data.channel) == Some(Port::Media)
                        {
                            reader.push(&data.packet, &mut chunk.detections);
                        }
                        continue;
                    };
                    self.has_media |= port == Port::Media;
                    self.sink.push_interleaved(index, port, now, &data.packet, chunk)?;
                }
                Message::Response(response) => self.hear_keep_alive(&response),
                Message::Request(_) => {}
            }
        }
        Ok(())
    }

    /// No answer ends the session. If the server has, its media stops.
    fn hear_keep_alive(&mut self, response: &Response) {
        let tries_again = !self.has_authenticated && self.control.meets_challenge(response);
        self.has_authenticated = tries_again;
        let tries_other = response.status > 401 && self.keep_alive_method != "OPTIONS";
        if tries_other {
            self.keep_alive_method = "OPTIONS";
        }
        if tries_again || tries_other {
            self.keep_alive_at = Instant::now();
        }
    }

    fn take_metadata_datagrams(&mut self, chunk: &mut Chunk) {
        let Some(MetadataTrack { track: Track::Udp(ports), reader }) = &mut self.metadata else { return };
        self.buffer.resize(LARGEST_DATAGRAM, 0);
        for port in [Port::Media, Port::Rtcp] {
            for _ in 0..MOST_AT_ONCE {
                let Some(datagram) = ports.take(port, &mut self.buffer) else { break };
                if port == Port::Media {
                    reader.push(datagram, &mut chunk.detections);
                }
            }
        }
    }

    fn take_datagrams(&mut self, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        for (index, ports) in self.tracks.iter().enumerate().filter_map(|(index, track)| Some((index, track.ports()?)))
        {
            self.buffer.resize(LARGEST_DATAGRAM, 0);
            for port in [Port::Media, Port::Rtcp] {
                for _ in 0..MOST_AT_ONCE {
                    let Some(datagram) = ports.take(port, &mut self.buffer) else { break };
                    self.has_media |= port == Port::Media;
                    self.sink.push_datagram(index, port, now, datagram, chunk);
                }
            }
            self.sink.drain(index, ports, now, chunk)?;
        }
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(self.control.tear_down(&self.url));
        }
    }
}

impl Source for Session {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk).await?;
            Ok(chunk)
        })
    }

    fn close(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(self.tear_down())
    }
}
