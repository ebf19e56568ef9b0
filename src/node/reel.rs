//! A channel's recent HLS segments, kept while someone fetches them. A rung of a segment is made when it is first asked for.

use super::channel::follower::Follower;
use super::derived::{Player, Unplayable, Version};
use super::{Channel, Level, Next, Node, Refusal, Wishes};
use crate::container::Pid;
use crate::pipeline::browser::{Rung, Segment, Segmenter};
use crate::pipeline::convert::{Scale, Sizing};
use crate::rate::Pilot;
use crate::video::Effort;
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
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
const GLANCE: Duration = Duration::from_millis(50);

pub struct Take {
    pub number: u64,
    /// The breaks before it, its own included.
    pub breaks: u64,
    pub segment: Segment,
    /// By rung.
    renderings: [OnceCell<Bytes>; Rung::ALL.len()],
}

pub struct Reel {
    audio: Option<Pid>,
    takes: Mutex<VecDeque<Arc<Take>>>,
    /// By rung. Each is locked while a segment is made, so a rung holds one worker at most.
    pilots: [tokio::sync::Mutex<Pilot>; Rung::ALL.len()],
    fetched: Mutex<Instant>,
    ended: CancellationToken,
}

impl Node {
    /// The one that runs, or a new one.
    pub async fn reel(
        self: &Arc<Self>,
        source: Arc<Channel>,
        language: Option<String>,
    ) -> Result<Arc<Reel>, Unplayable> {
        let running = |audio: Option<Pid>| {
            let mut reels = source.reels.lock();
            reels.retain(|reel| !reel.ended.is_cancelled());
            reels.iter().find(|reel| reel.audio == audio).cloned()
        };
        let wishes = Wishes { language, size: Some(Sizing::Fixed(Scale::Full)), ..Wishes::default() };
        let audio = source.audio_track(wishes.language.as_deref());
        // One that runs goes on giving what it has while the source is silent.
        let any = || source.reels.lock().iter().find(|reel| !reel.ended.is_cancelled()).cloned();
        if let Some(reel) = running(audio).or_else(|| audio.is_none().then(any).flatten()) {
            *reel.fetched.lock() = Instant::now();
            return Ok(reel);
        }
        let version = self.version(source.clone(), &wishes, Player::Hls).await?;
        let audio = source.audio_track(wishes.language.as_deref());
        let mut reels = source.reels.lock();
        if let Some(reel) = reels.iter().find(|reel| reel.audio == audio && !reel.ended.is_cancelled()) {
            return Ok(reel.clone());
        }
        let ended = source.stopped.child_token();
        let reel = Arc::new(Reel {
            audio,
            takes: Mutex::default(),
            pilots: Default::default(),
            fetched: Mutex::new(Instant::now()),
            ended,
        });
        reels.push(reel.clone());
        tokio::spawn(reel.clone().run(self.clone(), source.clone(), wishes, version));
        Ok(reel)
    }
}

impl Reel {
    async fn run(self: Arc<Self>, node: Arc<Node>, source: Arc<Channel>, wishes: Wishes, mut version: Version) {
        let _ending = self.ended.clone().drop_guard();
        let recording = async {
            loop {
                self.record(&version).await;
                match node.version(source.clone(), &wishes, Player::HlsOfLongGops).await {
                    Ok(authored) => version = authored,
                    Err(_) => return,
                }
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
    }

    /// Those for a playlist, oldest first. There is at least one.
    pub async fn listed(&self) -> Result<Vec<Arc<Take>>, Unplayable> {
        let began = Instant::now();
        while self.takes.lock().len() < FIRST_SEGMENTS && began.elapsed() < PATIENCE && !self.ended.is_cancelled() {
            tokio::time::sleep(GLANCE).await;
        }
        let takes = self.takes.lock();
        let listed: Vec<_> = takes.iter().skip(takes.len().saturating_sub(LISTED)).cloned().collect();
        if listed.is_empty() { Err(Unplayable::Silent("no segment is whole yet".into())) } else { Ok(listed) }
    }

    /// None if there is no such segment, or no longer.
    pub async fn rendering(&self, node: &Node, number: u64, rung: Rung) -> Result<Option<Bytes>, Refusal> {
        let Some(take) = self.takes.lock().iter().find(|take| take.number == number).cloned() else { return Ok(None) };
        let render = async || {
            if rung == Rung::Source {
                return Ok(take.segment.render(rung, Effort::default(), &mut Pilot::default()).into());
            }
            node.readiness()?;
            let effort = if node.level() >= Level::Hurrying { Effort::Fast } else { *node.settings().effort };
            let mut pilot = self.pilots[rung as usize].lock().await;
            let (own_take, mut own_pilot) = (take.clone(), pilot.clone());
            let work = move || (own_take.segment.render(rung, effort, &mut own_pilot), own_pilot);
            let (bytes, learned) = node.workers.run(work).await.map_err(|_| Refusal::Overloaded)?;
            *pilot = learned;
            Ok::<Bytes, Refusal>(bytes.into())
        };
        Ok(Some(take.renderings[rung as usize].get_or_try_init(render).await?.clone()))
    }
}
