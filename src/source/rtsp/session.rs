//! A playing RTSP session: sets it up, keeps it alive, and hands its packets to a `Reception`.

use super::control::{Control, refusal};
use super::habits::Habits;
use super::keep_alive::{GET_PARAMETER_FIRST, KeepAlive, ONLY_OPTIONS, OPTIONS_FIRST, Sign};
use super::message::{Message, Response};
use super::onvif::Metadata;
use super::reception::{Purpose, Reception};
use super::sdp::{Media, control_url};
use super::set_up::{Presentation, describe, set_up_track};
use super::sink::{Selection, Sink, select};
use super::track::{Ports, Track};
use crate::net::{Failure, FailureKind};
use crate::source::{Chunk, Source, SourceOptions};
use futures_util::future::BoxFuture;
use std::time::{Duration, Instant};
use transport::rtp::empty_report;
use url::Url;

pub struct Session {
    control: Control,
    url: String,
    /// What its server's habits are kept under.
    described_url: String,
    reception: Reception,
    is_satip: bool,
    keep_alive: KeepAlive,
    /// Whether the last keep-alive was a second try, after a challenge.
    has_authenticated: bool,
    /// When PLAY was answered.
    began: Instant,
    /// What came while the session was being proved.
    first: Chunk,
}

/// A track that the picture can do without.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extra {
    Sound,
    Metadata,
}

/// A failure, and what may fare better.
pub struct OpenError {
    pub failure: Failure,
    /// The other transport may.
    pub is_of_transport: bool,
    /// A session without this track may.
    pub suspect: Option<Extra>,
}

impl Session {
    /// Makes one attempt, by one transport. It succeeds once media has come.
    pub async fn open(url: &Url, options: &SourceOptions, is_udp: bool, extras: &[Extra]) -> Result<Self, OpenError> {
        let outright = |failure| OpenError { failure, is_of_transport: false, suspect: None };
        let Presentation { control, described_url, base, url, media, is_satip, takes_get_parameter } =
            describe(url, options).await.map_err(outright)?;
        if is_udp && control.is_secure() {
            return Err(outright(Failure::refused("rtsps:// has its media inside TLS; leave rtsp_transport out")));
        }
        let Selection { places, sink } = select(&media).map_err(outright)?;
        let mut session = Self::new(control, url, described_url, sink, is_satip);
        let mut suspect = None;
        let opening = async {
            let url_of = |medium: &Media| control_url(&base, medium.control.as_deref());
            session.set_up(&url_of(&media[places[0]]), Purpose::Stream(0), is_udp).await?;
            if let Some(&sound) = places.get(1).filter(|_| extras.contains(&Extra::Sound)) {
                let outcome = session.set_up(&url_of(&media[sound]), Purpose::Stream(1), is_udp).await;
                if outcome.is_err() && !session.control.is_open() {
                    suspect = Some(Extra::Sound);
                    return outcome;
                }
            }
            let metadata = media.iter().find(|medium| Metadata::is_described_by(medium));
            if let Some(medium) = metadata.filter(|_| extras.contains(&Extra::Metadata)) {
                suspect = Some(Extra::Metadata);
                session.set_up(&url_of(medium), Purpose::Metadata, is_udp).await?;
            }
            session.play(takes_get_parameter).await?;
            session.await_media().await
        };
        match opening.await {
            Ok(()) => Ok(session),
            Err(failure) => {
                let is_of_transport = failure.kind == FailureKind::Passing && !session.control.is_secure();
                session.close().await;
                Err(OpenError { is_of_transport, suspect, failure })
            }
        }
    }

    fn new(control: Control, url: String, described_url: String, sink: Sink, is_satip: bool) -> Self {
        Self {
            keep_alive: KeepAlive::new(ONLY_OPTIONS, Habits::default(), control.lifetime),
            control,
            url,
            described_url,
            reception: Reception::new(sink),
            is_satip,
            has_authenticated: false,
            began: Instant::now(),
            first: Chunk::default(),
        }
    }

    async fn set_up(&mut self, url: &str, purpose: Purpose, is_udp: bool) -> Result<(), Failure> {
        let (track, response) = set_up_track(&mut self.control, url, &self.reception, is_udp).await?;
        self.note_stream_id(&response);
        self.reception.add(track, purpose);
        Ok(())
    }

    /// Some cameras need a range, and some refuse one.
    async fn play(&mut self, takes_get_parameter: bool) -> Result<(), Failure> {
        self.reception.ports().for_each(Ports::punch);
        let range = (!self.is_satip).then_some("Range: npt=0.000-");
        let mut response = self.control.ask("PLAY", &self.url, range).await?;
        if range.is_some() && matches!(response.status, 400 | 456 | 457 | 501 | 551) {
            response = self.control.ask("PLAY", &self.url, None).await?;
        }
        if response.status >= 300 {
            return Err(refusal(&response));
        }
        let order = if self.is_satip {
            ONLY_OPTIONS
        } else if takes_get_parameter {
            GET_PARAMETER_FIRST
        } else {
            OPTIONS_FIRST
        };
        self.keep_alive = KeepAlive::new(order, Habits::of(&self.described_url), self.control.lifetime);
        self.began = Instant::now();
        Ok(())
    }

    /// Returns once a packet has come: a firewall, or a server that only pretends to take a transport, says nothing.
    async fn await_media(&mut self) -> Result<(), Failure> {
        let deadline = Instant::now() + self.control.patience / 2;
        let mut first = Chunk::default();
        self.receive(&mut first).await?;
        while self.reception.heard_at.is_none() {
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

    async fn fill(&mut self) -> Result<Chunk, Failure> {
        let mut chunk = std::mem::take(&mut self.first);
        let deadline = Instant::now() + self.control.patience;
        while chunk.bytes.is_empty() {
            self.wait(deadline).await?;
            self.receive(&mut chunk).await?;
        }
        Ok(chunk)
    }

    /// Returns when there may be something to do.
    async fn wait(&mut self, deadline: Instant) -> Result<(), Failure> {
        if Instant::now() >= deadline {
            let silence = self.began.elapsed().as_secs_f64() - self.reception.heard_at.unwrap_or(f64::MIN);
            return Err(Failure::passing(if silence < self.control.patience.as_secs_f64() / 2.0 {
                "the server's packets hold nothing that can be played"
            } else {
                "the server sends no media"
            }));
        }
        self.reception.wait(self.control.readable(), deadline.min(self.began + self.keep_alive.due)).await;
        Ok(())
    }

    async fn receive(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        let now = self.began.elapsed();
        let needs_connection = !self.is_satip || self.reception.tracks().any(|track| track.ports().is_none());
        self.control.fill().or_else(|failure| if needs_connection { Err(failure) } else { Ok(()) })?;
        while let Some(message) = self.control.take()? {
            // A few bytes of Opus are much work, so one read must not keep the thread.
            tokio::task::consume_budget().await;
            match message {
                Message::Interleaved(data) => self.reception.push_interleaved(&data, now.as_secs_f64(), chunk)?,
                Message::Response(response) => self.hear_keep_alive(&response, now),
                Message::Request(_) => {}
            }
        }
        self.reception.take_datagrams(now.as_secs_f64(), chunk)?;
        // Its answer is not waited for: some cameras never give one.
        match self.keep_alive.take_due(now) {
            Sign::Request(method) => self.control.send(method, &self.url).await,
            Sign::Report => self.report_in_connection().await,
            Sign::Nothing => Ok(()),
        }
    }

    async fn report_in_connection(&mut self) -> Result<(), Failure> {
        let report = empty_report(1);
        let mut frames = Vec::new();
        for track in self.reception.tracks() {
            if let Track::Interleaved(channel) = track {
                frames.extend([b'$', channel.wrapping_add(1)]);
                frames.extend((report.len() as u16).to_be_bytes());
                frames.extend(&report);
            }
        }
        self.control.write(&frames).await
    }

    /// No answer ends the session. If the server has, its media stops.
    fn hear_keep_alive(&mut self, response: &Response, now: Duration) {
        let tries_again = !self.has_authenticated && self.control.meets_challenge(response);
        self.has_authenticated = tries_again;
        if tries_again {
            self.keep_alive.due = now;
        } else if response.status >= 400 {
            self.keep_alive.note_refusal(now);
        }
    }

    fn learn_from_ending(&self) {
        let lesson = self.keep_alive.lesson(Duration::from_secs_f64(self.reception.heard_at.unwrap_or(0.0)));
        Habits::change(&self.described_url, |habits| *habits = lesson);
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
            let outcome = self.fill().await;
            if outcome.as_ref().is_err_and(|failure| failure.kind == FailureKind::Passing) {
                self.learn_from_ending();
            }
            outcome
        })
    }

    fn close(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(self.control.tear_down(&self.url))
    }
}
