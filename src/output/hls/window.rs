//! A channel's recent HLS segments, kept while someone fetches them. A rung of a segment is made when it is first asked for.

use super::segment::{Rung, Segment};
use super::segmenter::{Segmenter, TARGET_SECONDS};
use crate::channel::{Channel, ChannelId, Demand, Follower, KeyPictures, Next, Player, Sound, Unplayable, Version};
use crate::resources::{Client, Refusal, Reservation};
use crate::viewer::Viewers;
use bytes::Bytes;
use codecs::Effort;
use containers::Pid;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;
use transrate::convert::{Scale, Sizing};
use transrate::rate::Pilot;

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
/// However thin its stream, a window keeps a source open.
const LEAST_BYTES: u64 = 8_000_000;

pub struct HlsSegment {
    pub number: u64,
    /// The breaks before it, its own included.
    pub breaks: u64,
    pub segment: Segment,
    /// By rung.
    renderings: [OnceCell<Bytes>; Rung::ALL.len()],
}

/// A rung of a segment. It does not keep the segment, so a client that reads slowly holds no memory.
pub struct Rendering {
    take: Weak<HlsSegment>,
    rung: Rung,
    pub length: usize,
}

impl Rendering {
    /// A copy. None once the segment has gone.
    pub fn read(&self, range: Range<usize>) -> Option<Bytes> {
        Some(Bytes::copy_from_slice(self.take.upgrade()?.renderings[self.rung as usize].get()?.get(range)?))
    }
}

pub struct HlsWindow {
    viewers: Arc<Viewers>,
    /// The track that it began with, and the languages that have led to it. They stay with it if the source changes.
    audio: Option<Pid>,
    languages: Mutex<Vec<Option<String>>>,
    segments: Mutex<VecDeque<Arc<HlsSegment>>>,
    /// By rung. Each is locked while a segment is made, so a rung holds one worker at most.
    pilots: [tokio::sync::Mutex<Pilot>; Rung::ALL.len()],
    fetched: Mutex<Instant>,
    memory: Mutex<Reservation>,
    ended: CancellationToken,
}

/// For a window of segments of so many bytes.
fn window_bytes(segment_bytes: f64) -> u64 {
    LEAST_BYTES + (KEPT as f64 * RUNGS_OVERHEAD * segment_bytes) as u64
}

/// The windows that run, by channel. A channel has one for each audio track that is asked for.
pub struct HlsWindows {
    viewers: Arc<Viewers>,
    all: Mutex<HashMap<ChannelId, Vec<Arc<HlsWindow>>>>,
}

fn find(windows: &[Arc<HlsWindow>], channel: &Channel, language: &Option<String>) -> Option<Arc<HlsWindow>> {
    let live = || windows.iter().filter(|window| !window.ended.is_cancelled());
    let known = live().find(|window| window.languages.lock().contains(language));
    let window = known.or_else(|| {
        let audio = channel.audio_track(language.as_deref());
        live().find(|window| window.audio == audio)
    })?;
    window.note_fetch(language);
    Some(window.clone())
}

/// What an HLS player takes.
fn player(language: Option<String>) -> Player {
    let key_pictures = KeyPictures::Idr(TARGET_SECONDS.into());
    Player { needs_h264: true, scale: Scale::Full, key_pictures, sound: Sound::AacOrAc3, language }
}

impl HlsWindows {
    pub fn new(viewers: Arc<Viewers>) -> Self {
        Self { viewers, all: Mutex::default() }
    }

    pub fn running(&self, channel: &Channel, language: &Option<String>) -> Option<Arc<HlsWindow>> {
        find(self.all.lock().get(&channel.id)?, channel, language)
    }

    /// The one that runs, or a new one.
    pub async fn open(
        self: &Arc<Self>,
        source: Arc<Channel>,
        language: Option<String>,
        client: Option<Client>,
    ) -> Result<Arc<HlsWindow>, Unplayable> {
        if let Some(window) = self.running(&source, &language) {
            return Ok(window);
        }
        let resources = source.resources();
        resources.check_running()?;
        let player = player(language.clone());
        let version = source.version_for(&player, client).await?;
        let mut all = self.all.lock();
        if let Some(window) = all.get(&source.id).and_then(|windows| find(windows, &source, &language)) {
            return Ok(window);
        }
        let memory = source.reserve(window_bytes(USUAL_SECONDS * source.bytes_per_second()), client);
        let window = Arc::new(HlsWindow {
            viewers: self.viewers.clone(),
            audio: source.audio_track(language.as_deref()),
            languages: Mutex::new(vec![language]),
            segments: Mutex::default(),
            pilots: Default::default(),
            fetched: Mutex::new(Instant::now()),
            memory: Mutex::new(memory.inspect_err(|refusal| resources.count_refusal(refusal))?),
            ended: source.stopped.child_token(),
        });
        all.entry(source.id).or_default().push(window.clone());
        let windows = self.clone();
        let own = window.clone();
        tokio::spawn(async move {
            own.run(&source, player, client, version).await;
            windows.all.lock().retain(|_, of_channel| {
                of_channel.retain(|window| !Arc::ptr_eq(window, &own));
                !of_channel.is_empty()
            });
        });
        Ok(window)
    }
}

impl HlsWindow {
    fn note_fetch(&self, language: &Option<String>) {
        *self.fetched.lock() = Instant::now();
        let mut languages = self.languages.lock();
        if !languages.contains(language) && languages.len() < MOST_LANGUAGES {
            languages.push(language.clone());
        }
    }

    async fn run(&self, source: &Arc<Channel>, player: Player, client: Option<Client>, mut version: Version) {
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
        let mut segments = self.segments.lock();
        // Numbers start at the time, so that no cache takes a new window's segment for an old one's.
        let first_number = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let number = segments.back().map_or(first_number, |last| last.number + 1);
        let breaks = segments.back().map_or(0, |last| last.breaks + u64::from(segment.follows_break));
        segments.push_back(Arc::new(HlsSegment { number, breaks, segment, renderings: Default::default() }));
        if segments.len() > KEPT {
            segments.pop_front();
        }
        let bytes: f64 = segments.iter().map(|take| take.segment.rate(Rung::Source) * take.segment.seconds / 8.0).sum();
        self.memory.lock().set(window_bytes(bytes / segments.len() as f64));
    }

    /// Those for a playlist, oldest first. There is at least one.
    pub async fn listed(&self) -> Result<Vec<Arc<HlsSegment>>, Unplayable> {
        let began = Instant::now();
        while self.segments.lock().len() < FIRST_SEGMENTS && began.elapsed() < PATIENCE && !self.ended.is_cancelled() {
            tokio::time::sleep(GLANCE).await;
        }
        let segments = self.segments.lock();
        // Breaks make short segments, and a playlist may not fall under three target durations.
        let seconds_from = |first: usize| segments.iter().skip(first).map(|take| take.segment.seconds).sum::<f64>();
        let is_enough = |first: &usize| seconds_from(*first) >= 3.0 * f64::from(TARGET_SECONDS);
        let first = (0..=segments.len().saturating_sub(LISTED)).rfind(is_enough).unwrap_or(0);
        let listed: Vec<_> = segments.iter().skip(first).cloned().collect();
        if listed.is_empty() { Err(Unplayable::Silent("no segment is whole yet".into())) } else { Ok(listed) }
    }

    pub fn has_segment(&self, number: u64) -> bool {
        self.segments.lock().iter().any(|take| take.number == number)
    }

    /// None if there is no such segment, or no longer.
    pub async fn rendering(&self, number: u64, rung: Rung) -> Result<Option<Rendering>, Refusal> {
        let Some(take) = self.segments.lock().iter().find(|take| take.number == number).cloned() else {
            return Ok(None);
        };
        self.viewers.count_segment(take.segment.seconds);
        let resources = &self.viewers.resources;
        let render = async || {
            if rung == Rung::Source {
                return Ok(take
                    .segment
                    .render(rung, Effort::default(), &mut Pilot::default())
                    .into_boxed_slice()
                    .into());
            }
            resources.check_cpu().inspect_err(|refusal| resources.count_refusal(refusal))?;
            let effort = resources.effort(false);
            let mut pilot = self.pilots[rung as usize].lock().await;
            let _turn = resources.workers.long_jobs.acquire().await;
            let (own_segment, mut own_pilot) = (take.clone(), pilot.clone());
            let work = move || (own_segment.segment.render(rung, effort, &mut own_pilot), own_pilot);
            let (bytes, learned) = resources.workers.run(work).await.map_err(|_| Refusal::Overloaded)?;
            *pilot = learned;
            Ok::<Bytes, Refusal>(bytes.into_boxed_slice().into())
        };
        let length = take.renderings[rung as usize].get_or_try_init(render).await?.len();
        Ok(Some(Rendering { take: Arc::downgrade(&take), rung, length }))
    }
}
