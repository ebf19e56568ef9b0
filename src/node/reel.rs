//! A channel's recent HLS segments, kept while someone fetches them. A rung of a segment is made when it is first asked for.

use super::channel::follower::{Demand, Follower};
use super::derived::{Player, Unplayable, Version};
use super::overload::memory::Reservation;
use super::{Channel, Client, Level, Next, Node, Refusal, Wishes};
use crate::container::Pid;
use crate::pipeline::browser::{Rung, Segment, Segmenter, TARGET_SECONDS};
use crate::pipeline::convert::{Scale, Sizing};
use crate::rate::Pilot;
use crate::video::Effort;
use bytes::Bytes;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

/// Segments in a playlist, and in all. One stays for a playlist's length after it has left that (RFC 8216 6.2.2).
const LISTED: usize = 7;
const KEPT: usize = 2 * LISTED + 1;
/// A playlist is first given out with so many segments, or after so long with any.
const FIRST_SEGMENTS: usize = 2;
const PATIENCE: Duration = Duration::from_secs(12);
/// It ends when nothing has been fetched for so long.
const IDLE: Duration = Duration::from_secs(20);
const MOST_LANGUAGES: usize = 32;
const RETRY: Duration = Duration::from_millis(500);
const GLANCE: Duration = Duration::from_millis(50);
/// A segment with all its rungs takes this many times its own size.
const RUNGS_OVERHEAD: f64 = 2.8;
/// Until there are segments to go by, each is taken to last so many seconds.
const USUAL_SECONDS: f64 = 2.0;
/// However thin its stream, a reel keeps a source open.
const LEAST_BYTES: u64 = 8_000_000;

pub struct Take {
    pub number: u64,
    /// The breaks before it, its own included.
    pub breaks: u64,
    pub segment: Segment,
    /// By rung.
    renderings: [OnceCell<Bytes>; Rung::ALL.len()],
}

/// A rung of a segment. It does not keep the segment, so a client that reads slowly holds no memory.
pub struct Rendering {
    take: Weak<Take>,
    rung: Rung,
    pub length: usize,
}

impl Rendering {
    /// A copy. None once the segment has gone.
    pub fn read(&self, range: Range<usize>) -> Option<Bytes> {
        Some(Bytes::copy_from_slice(self.take.upgrade()?.renderings[self.rung as usize].get()?.get(range)?))
    }
}

pub struct Reel {
    /// The track that it began with, and the languages that have led to it. They stay with it if the source changes.
    audio: Option<Pid>,
    languages: Mutex<Vec<Option<String>>>,
    takes: Mutex<VecDeque<Arc<Take>>>,
    /// By rung. Each is locked while a segment is made, so a rung holds one worker at most.
    pilots: [tokio::sync::Mutex<Pilot>; Rung::ALL.len()],
    fetched: Mutex<Instant>,
    memory: Mutex<Reservation>,
    ended: CancellationToken,
}

/// For a reel of segments of so many bytes.
fn reel_bytes(segment_bytes: f64) -> u64 {
    LEAST_BYTES + (KEPT as f64 * RUNGS_OVERHEAD * segment_bytes) as u64
}

impl Channel {
    fn find_reel(&self, reels: &[Arc<Reel>], language: &Option<String>) -> Option<Arc<Reel>> {
        let live = || reels.iter().filter(|reel| !reel.ended.is_cancelled());
        let known = live().find(|reel| reel.languages.lock().contains(language));
        let reel = known.or_else(|| {
            let audio = self.audio_track(language.as_deref());
            live().find(|reel| reel.audio == audio)
        })?;
        reel.note_fetch(language);
        Some(reel.clone())
    }

    /// The one that runs, if any.
    pub fn reel(&self, language: &Option<String>) -> Option<Arc<Reel>> {
        self.find_reel(&self.reels.lock(), language)
    }
}

impl Node {
    /// The one that runs, or a new one.
    pub async fn reel(
        self: &Arc<Self>,
        source: Arc<Channel>,
        language: Option<String>,
        client: Option<Client>,
    ) -> Result<Arc<Reel>, Unplayable> {
        if let Some(reel) = source.reel(&language) {
            return Ok(reel);
        }
        self.check_running()?;
        let size = Some(Sizing::Fixed(Scale::Full));
        let wishes = Wishes { language: language.clone(), size, client, ..Wishes::default() };
        let version = self.version(source.clone(), &wishes, Player::Hls).await?;
        let mut reels = source.reels.lock();
        if let Some(reel) = source.find_reel(&reels, &language) {
            return Ok(reel);
        }
        let memory = self.reserve(&source, reel_bytes(USUAL_SECONDS * source.bytes_per_second()), client);
        let memory = Mutex::new(memory.inspect_err(|refusal| self.count_refusal(refusal))?);
        let audio = source.audio_track(language.as_deref());
        let languages = Mutex::new(vec![language.clone()]);
        let ended = source.stopped.child_token();
        let reel = Arc::new(Reel {
            audio,
            languages,
            takes: Mutex::default(),
            pilots: Default::default(),
            fetched: Mutex::new(Instant::now()),
            memory,
            ended,
        });
        reels.push(reel.clone());
        tokio::spawn(reel.clone().run(self.clone(), source.clone(), wishes, version));
        Ok(reel)
    }
}

impl Reel {
    fn note_fetch(&self, language: &Option<String>) {
        *self.fetched.lock() = Instant::now();
        let mut languages = self.languages.lock();
        if !languages.contains(language) && languages.len() < MOST_LANGUAGES {
            languages.push(language.clone());
        }
    }
    async fn run(self: Arc<Self>, node: Arc<Node>, source: Arc<Channel>, wishes: Wishes, mut version: Version) {
        let _ending = self.ended.clone().drop_guard();
        let _demand = Demand::of(&source);
        let recording = async {
            loop {
                let lapse = OptionFuture::from(version.grounds.as_ref().map(|grounds| grounds.lapse()));
                let player = tokio::select! {
                    () = self.record(&version) => Player::HlsOfLongGops,
                    Some(()) = lapse => Player::Hls,
                };
                version = loop {
                    tokio::time::sleep(RETRY).await;
                    if let Ok(version) = node.version(source.clone(), &wishes, player).await {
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
        source.reels.lock().retain(|reel| !Arc::ptr_eq(reel, &self));
    }

    /// Returns when a GOP proves too long.
    async fn record(&self, version: &Version) {
        let mut follower = Follower::new(&version.channel);
        let mut segmenter = Segmenter::new(version.audio);
        while !segmenter.has_overrun {
            let Next { unit, is_start } = follower.next().await;
            if is_start {
                segmenter = Segmenter::new(version.audio);
                segmenter.push(&unit.tables().packets());
            }
            segmenter.push(&unit.packets).into_iter().for_each(|segment| self.add(segment));
        }
    }

    fn add(&self, segment: Segment) {
        let mut takes = self.takes.lock();
        // Numbers start at the time, so that no cache takes a new reel's segment for an old one's.
        let first_number = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let number = takes.back().map_or(first_number, |last| last.number + 1);
        let breaks = takes.back().map_or(0, |last| last.breaks + u64::from(segment.follows_break));
        takes.push_back(Arc::new(Take { number, breaks, segment, renderings: Default::default() }));
        if takes.len() > KEPT {
            takes.pop_front();
        }
        let bytes: f64 = takes.iter().map(|take| take.segment.rate(Rung::Source) * take.segment.seconds / 8.0).sum();
        self.memory.lock().set(reel_bytes(bytes / takes.len() as f64));
    }

    /// Those for a playlist, oldest first. There is at least one.
    pub async fn listed(&self) -> Result<Vec<Arc<Take>>, Unplayable> {
        let began = Instant::now();
        while self.takes.lock().len() < FIRST_SEGMENTS && began.elapsed() < PATIENCE && !self.ended.is_cancelled() {
            tokio::time::sleep(GLANCE).await;
        }
        let takes = self.takes.lock();
        // Breaks make short segments, and a playlist may not fall under three target durations.
        let seconds_from = |first: usize| takes.iter().skip(first).map(|take| take.segment.seconds).sum::<f64>();
        let is_enough = |first: &usize| seconds_from(*first) >= 3.0 * f64::from(TARGET_SECONDS);
        let first = (0..=takes.len().saturating_sub(LISTED)).rfind(is_enough).unwrap_or(0);
        let listed: Vec<_> = takes.iter().skip(first).cloned().collect();
        if listed.is_empty() { Err(Unplayable::Silent("no segment is whole yet".into())) } else { Ok(listed) }
    }

    pub fn has_segment(&self, number: u64) -> bool {
        self.takes.lock().iter().any(|take| take.number == number)
    }

    /// None if there is no such segment, or no longer.
    pub async fn rendering(&self, node: &Node, number: u64, rung: Rung) -> Result<Option<Rendering>, Refusal> {
        let Some(take) = self.takes.lock().iter().find(|take| take.number == number).cloned() else { return Ok(None) };
        node.fleet.standing.lock().count_segment(take.segment.seconds);
        let render = async || {
            if rung == Rung::Source {
                return Ok(take
                    .segment
                    .render(rung, Effort::default(), &mut Pilot::default())
                    .into_boxed_slice()
                    .into());
            }
            node.check_cpu().inspect_err(|refusal| node.count_refusal(refusal))?;
            let effort = if node.level() >= Level::Hurrying { Effort::Fast } else { *node.settings().effort };
            let mut pilot = self.pilots[rung as usize].lock().await;
            let _turn = node.workers.long_jobs.acquire().await;
            let (own_take, mut own_pilot) = (take.clone(), pilot.clone());
            let work = move || (own_take.segment.render(rung, effort, &mut own_pilot), own_pilot);
            let (bytes, learned) = node.workers.run(work).await.map_err(|_| Refusal::Overloaded)?;
            *pilot = learned;
            Ok::<Bytes, Refusal>(bytes.into_boxed_slice().into())
        };
        let length = take.renderings[rung as usize].get_or_try_init(render).await?.len();
        Ok(Some(Rendering { take: Arc::downgrade(&take), rung, length }))
    }
}
