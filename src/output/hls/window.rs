//! A channel's recent HLS segments, kept while someone fetches them.

use super::ladder::{rate_of_step, step_under};
use super::live::{self, Event, Order};
use super::renderings::{Rendering, Renderings};
use super::rung::Rung;
use super::segment::Segment;
use super::segmenter::{Segmenter, TARGET_SECONDS};
use crate::channel::{Channel, Demand, Follower, KeyPictures, Next, Player, Unplayable, Version};
use crate::resources::{Client, Level, Refusal, Reservation};
use crate::timeshift::store::Moment;
use crate::viewer::Viewers;
use codecs::Effort;
use containers::{Bitrate, Pid, Sample};
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use transrate::rate::OnePassRateControl;

/// Segments in a playlist, and in all. One stays for a playlist's length after it has left that (RFC 8216 6.2.2).
const LISTED: usize = 7;
const KEPT: usize = 2 * LISTED + 1;
/// A playlist of short segments has more of them, so more are kept: for so many seconds, up to so many.
const KEPT_SECONDS: f64 = 7.0 * TARGET_SECONDS as f64;
const MOST_KEPT: usize = 128;
/// A rung that is expected to be so many times a limit is not made first, to see whether it fits.
const SURELY_OVER: f64 = 1.3;
/// A playlist is first given out with so many segments, or after so long with any.
const FIRST_SEGMENTS: usize = 2;
const PATIENCE: Duration = Duration::from_secs(12);
/// It ends when nothing has been fetched for so long.
const IDLE: Duration = Duration::from_secs(20);
/// A rung is coded live for so long after a fetch. A player fetches once for each segment.
const RUNG_OPEN: Duration = Duration::from_secs(3 * TARGET_SECONDS as u64 / 2);
const MOST_LANGUAGES: usize = 32;
const RETRY: Duration = Duration::from_millis(500);
const GLANCE: Duration = Duration::from_millis(50);
/// A segment with all its rungs takes this many times its own size.
const RUNGS_OVERHEAD: f64 = 2.8;
/// Until there are segments to go by, each is taken to last so many seconds.
const USUAL_SECONDS: f64 = 2.0;
/// However thin its stream, a window keeps a source open.
const LEAST_BYTES: u64 = 8_000_000;

/// The frames that are being coded live for a segment, by rung.
type Promised = [Option<oneshot::Receiver<Vec<Sample>>>; Rung::ALL.len()];

#[derive(Default)]
struct RungState {
    /// When a segment of it was last asked for.
    fetched: Mutex<Option<Instant>>,
    rate_control: Arc<Mutex<OnePassRateControl>>,
    /// Held while a whole segment is transcoded, so that a rung takes one worker at most for that.
    transcoding: tokio::sync::Mutex<()>,
}

pub struct HlsSegment {
    pub number: u64,
    /// The breaks before it, its own included.
    pub breaks: u64,
    /// Of its start. It follows from the lengths of those before, back to a break.
    pub date: Moment,
    pub segment: Segment,
    promised: Mutex<Promised>,
    renderings: Renderings,
}

pub struct HlsWindow {
    viewers: Arc<Viewers>,
    /// The track that it began with, and the languages that have led to it. They stay with it if the source changes.
    pub audio: Option<Pid>,
    languages: Mutex<Vec<Option<String>>>,
    segments: Mutex<VecDeque<Arc<HlsSegment>>>,
    rungs: [RungState; Rung::ALL.len()],
    fetched: Mutex<Instant>,
    /// What is done to the source before it is cut into segments.
    pub conversion_steps: Mutex<Vec<String>>,
    memory: Mutex<Reservation>,
    ended: CancellationToken,
}

/// For a window of segments of so many bytes.
fn window_bytes(segment_bytes: f64) -> u64 {
    LEAST_BYTES + (KEPT as f64 * RUNGS_OVERHEAD * segment_bytes) as u64
}

impl HlsWindow {
    pub fn new(
        source: &Channel,
        viewers: Arc<Viewers>,
        language: Option<String>,
        client: Option<Client>,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            memory: Mutex::new(source.reserve(window_bytes(USUAL_SECONDS * source.bytes_per_second()), client)?),
            viewers,
            audio: source.audio_track(language.as_deref()),
            languages: Mutex::new(vec![language]),
            segments: Mutex::default(),
            rungs: Default::default(),
            fetched: Mutex::new(Instant::now()),
            conversion_steps: Mutex::default(),
            ended: source.stopped.child_token(),
        })
    }

    pub fn is_running(&self) -> bool {
        !self.ended.is_cancelled()
    }

    pub fn is_known_by(&self, language: &Option<String>) -> bool {
        self.languages.lock().contains(language)
    }

    pub fn note_fetch(&self, language: &Option<String>) {
        *self.fetched.lock() = Instant::now();
        let mut languages = self.languages.lock();
        if !languages.contains(language) && languages.len() < MOST_LANGUAGES {
            languages.push(language.clone());
        }
    }

    /// Returns when nothing has been fetched for a while, or its channel stops.
    pub async fn run(&self, source: &Arc<Channel>, player: Player, client: Option<Client>, mut version: Version) {
        let _ending = self.ended.clone().drop_guard();
        let _demand = Demand::of(source);
        let recording = async {
            loop {
                let change = OptionFuture::from(version.source_watch.as_ref().map(|watch| watch.changed()));
                let player = tokio::select! {
                    () = self.record(&version) => Player { key_pictures: KeyPictures::Authored, ..player.clone() },
                    Some(()) = change => player.clone(),
                };
                version = loop {
                    tokio::time::sleep(RETRY).await;
                    if let Ok(version) = source.version_for(&player, client).await {
                        break version;
                    }
                };
            }
        };
        let fetching = async {
            while self.fetched.lock().elapsed() < IDLE {
                tokio::time::sleep(IDLE / 20).await;
            }
        };
        tokio::select! {
            () = recording => {}
            () = fetching => {}
            () = self.ended.cancelled() => {}
        }
    }

    /// Returns when a GOP proves too long.
    async fn record(&self, version: &Version) {
        *self.conversion_steps.lock() = version.channel.conversion_steps();
        let (events, queue) = mpsc::unbounded_channel();
        let cutting = async move {
            let began = Instant::now();
            let mut follower = Follower::new(&version.channel);
            let mut segmenter = Segmenter::new(version.audio, version.is_radio);
            let mut promised = Promised::default();
            while !segmenter.has_overrun {
                let Next { unit, is_start } = follower.next().await;
                let mut closed = Vec::new();
                if is_start {
                    closed.extend(segmenter.close());
                    segmenter = Segmenter::new(version.audio, version.is_radio);
                }
                version.channel.inspect(&unit, began).await;
                let boundary = segmenter.push(&unit);
                if boundary.is_irregular {
                    promised = Promised::default();
                    _ = events.send(Event::Open(Vec::new()));
                }
                for segment in closed.into_iter().chain(boundary.closed) {
                    _ = events.send(Event::Close);
                    self.add(segment, std::mem::take(&mut promised));
                }
                if boundary.opens {
                    promised = Promised::default();
                    _ = events.send(Event::Open(self.order_live_rungs(&mut promised)));
                }
                _ = events.send(Event::Unit(unit));
            }
        };
        tokio::join!(cutting, live::run(&version.channel, queue));
    }

    /// For a segment that begins: the rungs that have been fetched lately.
    fn order_live_rungs(&self, promised: &mut Promised) -> Vec<Order> {
        let has_cpu = self.viewers.resources.level() < Level::Thinning;
        let is_open =
            |rung: &Rung| self.rungs[*rung as usize].fetched.lock().is_some_and(|at| at.elapsed() < RUNG_OPEN);
        let mut orders = Vec::new();
        for rung in Rung::LOWER.into_iter().filter(|rung| has_cpu && is_open(rung)) {
            let (frames, promise) = oneshot::channel();
            promised[rung as usize] = Some(promise);
            orders.push(Order { rung, rate_control: self.rungs[rung as usize].rate_control.lock().clone(), frames });
        }
        orders
    }

    fn add(&self, segment: Segment, promised: Promised) {
        let mut segments = self.segments.lock();
        // Numbers start at the time, so that no cache takes a new window's segment for an old one's.
        let first_number = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let number = segments.back().map_or(first_number, |last| last.number + 1);
        let breaks = segments.back().map_or(0, |last| last.breaks + u64::from(segment.follows_break));
        let arrival = Moment::now().plus(-segment.began.elapsed().as_secs_f64());
        let date = match segments.back().map(|last| last.date.plus(last.segment.seconds)) {
            Some(end) if segment.follows_break => end.max(arrival),
            end => end.unwrap_or(arrival),
        };
        segments.push_back(Arc::new(HlsSegment {
            number,
            breaks,
            date,
            segment,
            promised: Mutex::new(promised),
            renderings: Default::default(),
        }));
        let seconds_after_first =
            |all: &VecDeque<Arc<HlsSegment>>| all.iter().skip(1).map(|entry| entry.segment.seconds).sum::<f64>();
        while segments.len() > MOST_KEPT || (segments.len() > KEPT && seconds_after_first(&segments) >= KEPT_SECONDS) {
            segments.pop_front();
        }
        let bytes: f64 =
            segments.iter().map(|entry| entry.segment.rate(Rung::Source) * entry.segment.seconds / 8.0).sum();
        let limited: usize = segments.iter().map(|entry| entry.renderings.limited_bytes()).sum();
        self.memory.lock().set(window_bytes(bytes / segments.len().min(KEPT) as f64) + limited as u64);
    }

    /// Those for a playlist, oldest first. There is at least one.
    pub async fn listed(&self) -> Result<Vec<Arc<HlsSegment>>, Unplayable> {
        let began = Instant::now();
        while self.segments.lock().len() < FIRST_SEGMENTS && began.elapsed() < PATIENCE && !self.ended.is_cancelled() {
            tokio::time::sleep(GLANCE).await;
        }
        let segments = self.segments.lock();
        // Breaks make short segments, and a playlist may not fall under three target durations.
        let seconds_from = |first: usize| segments.iter().skip(first).map(|entry| entry.segment.seconds).sum::<f64>();
        let is_enough = |first: &usize| seconds_from(*first) >= 3.0 * f64::from(TARGET_SECONDS);
        let first = (0..=segments.len().saturating_sub(LISTED)).rfind(is_enough).unwrap_or(0);
        let listed: Vec<_> = segments.iter().skip(first).cloned().collect();
        if listed.is_empty() { Err(Unplayable::Silent("no segment is whole yet".into())) } else { Ok(listed) }
    }

    /// How long it plays. None if there is no such segment, or no longer.
    pub fn segment_seconds(&self, number: u64) -> Option<f64> {
        self.segments.lock().iter().find(|entry| entry.number == number).map(|entry| entry.segment.seconds)
    }

    /// None if there is no such segment, or no longer. One that is over the limit is coded anew to fit.
    pub async fn rendering(
        &self,
        channel: &Channel,
        number: u64,
        rung: Rung,
        limit: Option<Bitrate>,
    ) -> Result<Option<Rendering>, Refusal> {
        let Some(entry) = self.segments.lock().iter().find(|entry| entry.number == number).cloned() else {
            return Ok(None);
        };
        let segment = &entry.segment;
        self.viewers.count_segment(segment.seconds);
        if segment.video.is_none() {
            return self.unlimited(channel, &entry, Rung::Source).await.map(Some);
        }
        let Some(limit) = limit else { return self.unlimited(channel, &entry, rung).await.map(Some) };
        let mut usual = None;
        if segment.rate(rung) <= SURELY_OVER * limit.0 || segment.seconds < 1.0 {
            let rendering = self.unlimited(channel, &entry, rung).await?;
            if rendering.length <= segment.bytes_within(limit) {
                return Ok(Some(rendering));
            }
            usual = Some(rendering);
        }
        // A segment that is too large is better than none.
        match (self.limited(channel, &entry, rung, limit).await, usual) {
            (Ok(rendering), _) | (Err(_), Some(rendering)) => Ok(Some(rendering)),
            (Err(_), None) => self.unlimited(channel, &entry, rung).await.map(Some),
        }
    }

    async fn unlimited(&self, channel: &Channel, entry: &Arc<HlsSegment>, rung: Rung) -> Result<Rendering, Refusal> {
        *self.rungs[rung as usize].fetched.lock() = Some(Instant::now());
        let segment = &entry.segment;
        let make = async {
            if rung == Rung::Source && !segment.has_flaw {
                return Ok(segment.mux_source(entry.number));
            }
            match self.frames(channel, entry, rung).await {
                Ok(frames) => Ok(segment.mux_authored(entry.number, frames)),
                Err(_) if rung == Rung::Source => Ok(segment.mux_source(entry.number)),
                Err(refusal) => Err(refusal),
            }
        };
        Rendering::of(entry.renderings.of(rung), rung != Rung::Source, make).await
    }

    async fn limited(
        &self,
        channel: &Channel,
        entry: &Arc<HlsSegment>,
        rung: Rung,
        limit: Bitrate,
    ) -> Result<Rendering, Refusal> {
        let limited = entry.renderings.limited(rung, step_under(limit)).ok_or(Refusal::Overloaded)?;
        let limit = rate_of_step(limited.step);
        let work = move |entry: &HlsSegment, effort| entry.segment.mux_within(entry.number, rung, limit, effort);
        Rendering::of(&limited.slot, true, self.transcode(channel, entry, rung, work)).await
    }

    /// Those that were coded live, or else new ones.
    async fn frames(&self, channel: &Channel, entry: &Arc<HlsSegment>, rung: Rung) -> Result<Vec<Sample>, Refusal> {
        let promise = entry.promised.lock()[rung as usize].take();
        if let Some(Ok(frames)) = OptionFuture::from(promise).await {
            return Ok(frames);
        }
        let shared = self.rungs[rung as usize].rate_control.clone();
        let work = move |HlsSegment { segment, .. }: &HlsSegment, effort| {
            let mut rate_control = shared.lock().clone();
            let frames = segment.transcode(rung, rung.share() * segment.video_rate(), effort, &mut rate_control);
            *shared.lock() = rate_control;
            frames
        };
        self.transcode(channel, entry, rung, work).await
    }

    /// Runs work that decodes and codes a whole segment, if the node has the CPU for it.
    async fn transcode<T: Send + 'static>(
        &self,
        channel: &Channel,
        entry: &Arc<HlsSegment>,
        rung: Rung,
        work: impl FnOnce(&HlsSegment, Effort) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let resources = channel.resources();
        resources.check_cpu().inspect_err(|refusal| resources.count_refusal(refusal))?;
        let effort = resources.effort(false);
        let _own_turn = self.rungs[rung as usize].transcoding.lock().await;
        channel.metrics().decoded.inc_by(entry.segment.pictures().count() as u64);
        let entry = entry.clone();
        resources.workers.run_long(move || work(&entry, effort)).await.map_err(|_| Refusal::Overloaded)
    }
}
