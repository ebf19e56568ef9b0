//! Reads one of a channel's sources, opens it again whenever it fails, and says why it did.

use super::event::{Event, Events, SourceEvent};
use super::framer::{Batch, Framer};
use super::layered::LayeredSource;
use super::pacer::Pacer;
use super::programme::read_programme;
use super::rejoin::{Continuity, OverlapFilter};
use crate::channel::Channel;
use crate::channel::origin::{Origin, Role};
use crate::net::{BackOff, Failure, FailureKind};
use crate::source::{Chunk, Source, SourceOptions, SourceUrl};
use futures_util::future::OptionFuture;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tracing::warn;

/// A connection that lasts this long has worked, so its end is news.
const LASTING: Duration = Duration::from_secs(2);
/// A connection that brings no transport stream counts as a refusal this often.
const MISFIT_INTERVAL: Duration = Duration::from_secs(1);
/// The index of the path that is not `second_source`. A failure of the whole source is reported under it.
const FIRST_PATH: usize = 0;

/// Never returns.
pub async fn read_source(channel: &Channel, origin: Origin, events: Events) {
    if let Some((multiplex, number)) = channel.multiplex_source().zip(channel.settings.programme) {
        return read_programme(channel, multiplex, number, events).await;
    }
    let mut reader = SourceReader::new(channel, &origin, events.clone());
    if !origin.url.needs_pacing() {
        return reader.run().await;
    }
    let (sender, receiver) = mpsc::channel(1);
    reader.events = sender;
    tokio::join!(reader.run(), pace(channel, origin.role, receiver, events));
}

async fn open<'a>(
    channel: &'a Channel,
    origin: &Origin,
    options: &SourceOptions,
) -> Result<Box<dyn Source + 'a>, Failure> {
    match &origin.url {
        SourceUrl::Layered(endpoint) => {
            Ok(Box::new(LayeredSource::open(channel, origin.role == Role::Backup, endpoint, options).await?))
        }
        url => crate::source::open(url, options).await,
    }
}

async fn pace(channel: &Channel, role: Role, mut input: mpsc::Receiver<SourceEvent>, output: Events) {
    let began = Instant::now();
    let now = || began.elapsed().as_secs_f64();
    let mut pacer = Pacer::default();
    loop {
        let due = pacer.due().map(|due| tokio::time::sleep(Duration::from_secs_f64((due - now()).max(0.0))));
        tokio::select! {
            Some(SourceEvent { event, .. }) = input.recv(), if !pacer.is_full(now()) => pacer.push(now(), event),
            Some(()) = OptionFuture::from(due) => {}
            else => return,
        }
        if channel.viewers() == 0 && !channel.source.tap.is_watched() {
            pacer.drop_head_start(now());
        }
        while let Some(event) = pacer.pop(now()) {
            _ = output.send(SourceEvent { role, event }).await;
        }
    }
}

struct SourceReader<'a> {
    channel: &'a Channel,
    origin: &'a Origin,
    events: Events,
    options: SourceOptions,
    /// None for a source that cannot send its past.
    rejoin: Option<OverlapFilter>,
    failures: FailureLog<'a>,
    began: Instant,
}

impl<'a> SourceReader<'a> {
    fn new(channel: &'a Channel, origin: &'a Origin, events: Events) -> Self {
        let settings = &channel.settings;
        let second = settings.second_source.as_deref().filter(|_| origin.role == Role::Primary);
        // Headers and a fingerprint are given for the source. A backup elsewhere must not learn the headers.
        let is_same_server = origin.url.server() == settings.source.server();
        let options = SourceOptions {
            second_path: second.and_then(SourceUrl::endpoint).cloned(),
            taken: Some(channel.context.listening.subscribe()),
            user_agent: settings.user_agent.as_deref().cloned(),
            headers: if is_same_server { settings.headers.0.clone() } else { Default::default() },
            rtsp_transport: settings.rtsp_transport.unwrap_or_default().0,
            fingerprint: settings.fingerprint.filter(|_| is_same_server).map(|fingerprint| fingerprint.0),
            inlet: Some(channel.source.inlet.clone()),
            wants_detections: settings.onvif,
            ..SourceOptions::default()
        };
        let paths = [&origin.url, second.unwrap_or(&origin.url)];
        let may_replay = origin.url.may_replay();
        let failures = FailureLog { channel, role: origin.role, paths, reported: None };
        Self {
            channel,
            origin,
            events,
            options,
            rejoin: may_replay.then(OverlapFilter::default),
            failures,
            began: Instant::now(),
        }
    }

    async fn send(&self, event: Event) {
        _ = self.events.send(SourceEvent { role: self.origin.role, event }).await;
    }

    async fn run(&mut self) {
        let mut back_off = BackOff::default();
        loop {
            let settings = self.channel.resources().settings();
            self.options.patience = *settings.source_timeout;
            self.options.allows_private_redirects = settings.allow_private_redirects;
            let opened = open(self.channel, self.origin, &self.options).await;
            let opened_at = Instant::now();
            self.channel.source.tried.cancel();
            let failure = match opened {
                Ok(connection) => self.read(connection).await,
                Err(failure) => failure,
            };
            if opened_at.elapsed() > LASTING {
                back_off = BackOff::default();
            }
            self.failures.report(FIRST_PATH, failure.cause, "the source failed; trying again");
            let may_resume = self.rejoin.as_mut().is_some_and(OverlapFilter::disconnect);
            if !may_resume {
                self.send(Event::Broke { is_clean: false }).await;
            }
            self.send(Event::Failed(failure.kind)).await;
            // The next publisher may be waiting already.
            if self.origin.url != SourceUrl::Publish {
                tokio::time::sleep(back_off.wait()).await;
            }
            self.channel.metrics().reconnects.inc();
        }
    }

    /// Returns why the connection ended.
    async fn read(&mut self, mut connection: Box<dyn Source + '_>) -> Failure {
        let opened_at = Instant::now();
        let mut misfit_at = opened_at;
        let mut framer = Framer::new(self.origin.programme);
        let failure = loop {
            if let Some(failed) = connection.failed_path().filter(|_| framer.misfit.is_none()) {
                self.failures.report(failed.index, failed.error.to_string(), "a path cannot be opened; trying again");
            }
            let chunk = match connection.read().await {
                Ok(chunk) => chunk,
                Err(failure) => break failure,
            };
            self.channel.metrics().count_losses(chunk.losses);
            self.hand_on_extras(&chunk);
            let batch = Batch {
                has_loss: chunk.losses.lost > 0,
                ends_picture: chunk.ends_picture,
                ..framer.push(&chunk.bytes, Instant::now())
            };
            if let Some(misfit) = &framer.misfit {
                self.failures.report(FIRST_PATH, misfit.clone(), "the source cannot be played");
                if misfit_at.elapsed() > MISFIT_INTERVAL {
                    misfit_at = Instant::now();
                    self.send(Event::Failed(FailureKind::Refused)).await;
                }
            } else if let Some(notice) = chunk.notice {
                self.failures.report(FIRST_PATH, notice, "the source has a fault");
            } else if !batch.packets.is_empty() && connection.failed_path().is_none() {
                self.failures.clear(opened_at);
            }
            self.pass_on(batch, chunk.follows_break).await;
        };
        self.options.bookmark = connection.bookmark();
        if connection.is_complete_file() {
            self.forget_past();
        }
        framer.finish().map_or(failure, Failure::refused)
    }

    /// What a camera sends beside its stream counts only while the channel is on that camera.
    fn hand_on_extras(&self, chunk: &Chunk) {
        if self.channel.is_on_backup() != (self.origin.role == Role::Backup) {
            return;
        }
        if !chunk.detections.is_empty() {
            self.channel.detected.hear(&chunk.detections);
        }
        self.channel.g711.publish(&chunk.g711, Instant::now());
    }

    fn forget_past(&mut self) {
        if let Some(rejoin) = &mut self.rejoin {
            *rejoin = OverlapFilter::default();
        }
    }

    async fn pass_on(&mut self, mut batch: Batch, follows_break: bool) {
        if follows_break && !self.rejoin.as_ref().is_some_and(OverlapFilter::is_searching) {
            self.forget_past();
            self.send(Event::Broke { is_clean: true }).await;
        }
        let now = self.began.elapsed().as_secs_f64();
        let continuity = self.rejoin.as_mut().and_then(|rejoin| rejoin.filter(&mut batch.packets, now));
        if continuity == Some(Continuity::Broken) {
            self.send(Event::Broke { is_clean: false }).await;
        }
        batch.has_content &= !batch.packets.is_empty();
        self.send(Event::Read(batch)).await;
    }
}

/// Keeps a source's failure in its channel's status, and warns of each once.
struct FailureLog<'a> {
    channel: &'a Channel,
    role: Role,
    paths: [&'a SourceUrl; 2],
    reported: Option<PathFailure>,
}

#[derive(PartialEq)]
struct PathFailure {
    path: usize,
    error: String,
}

impl FailureLog<'_> {
    fn report(&mut self, path: usize, error: String, what: &str) {
        let shown = if path == FIRST_PATH { error.clone() } else { format!("second_source: {error}") };
        self.channel.status.lock().failures[self.role as usize] = Some(shown);
        let failure = PathFailure { path, error };
        if self.reported.as_ref() != Some(&failure) {
            let error = &failure.error;
            warn!(channel = *self.channel.settings.name, source = self.paths[path].to_string(), error, "{what}");
            self.reported = Some(failure);
        }
    }

    /// The connection that `began` then has delivered.
    fn clear(&mut self, began: Instant) {
        if self.reported.is_some() {
            self.channel.status.lock().failures[self.role as usize] = None;
            if began.elapsed() > LASTING {
                self.reported = None;
            }
        }
    }
}
