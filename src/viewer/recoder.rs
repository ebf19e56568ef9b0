//! Runs one viewer's rendition on the workers, with the CPU and the memory that the node can spare.

use super::Viewer;
use super::options::Packing;
use crate::channel::{Channel, Claim, Moving, Pressure, Time, Warmth};
use crate::resources::{Level, Reservation};
use bytes::Bytes;
use codecs::Effort;
use containers::Bitrate;
use std::sync::Arc;
use transrate::focus::Layout;
use transrate::live::{Mender, Progress, RecodeJob, RecodedUnit, Rendition, Request, Unit, WorkDone, allows_return};

/// What requantising holds of a channel, in decoded pictures: references and recent units, parsed, decoded and recoded.
const RECODING_FRAMES: u64 = 32;
/// And what mending one viewer's pictures holds.
const MENDING_FRAMES: u64 = 24;

struct Mending {
    mender: Mender,
    _memory: Reservation,
}

/// What a unit is to be held to.
#[derive(Clone, Copy, Default)]
pub struct Target {
    /// None for the source's own bytes.
    pub rate: Option<Bitrate>,
    pub limit: Limit,
}

/// What sets a target.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Limit {
    /// The viewer's own link, or its group's.
    #[default]
    Link,
    Cap,
    /// A share of a budget, which is the same for the channel's other viewers under it.
    Budget,
}

pub struct Recoder {
    viewer: Arc<Viewer>,
    channel: Arc<Channel>,
    pub rendition: Rendition,
    claim: Option<Claim>,
    /// While a playback is requantised. It shares no decoding with anyone.
    memory: Option<Reservation>,
    mending: Option<Box<Mending>>,
    /// The configured one, as it was when the viewer came.
    effort: Effort,
}

impl Recoder {
    pub fn new(viewer: Arc<Viewer>, effort: Effort) -> Self {
        Self {
            channel: viewer.channel.clone(),
            viewer,
            rendition: Rendition::default(),
            claim: None,
            memory: None,
            mending: None,
            effort,
        }
    }

    /// The next unit is an entry of that channel.
    pub fn move_to(&mut self, channel: Arc<Channel>) {
        self.channel.recoding.ladder.claim(&mut self.claim, None);
        self.channel = channel;
        self.mending = None;
    }

    pub fn request(&mut self, unit: &Unit, Target { rate, limit }: Target) -> Request {
        let is_cap = limit != Limit::Link;
        let has_memory = self.reserve(unit, rate.is_some());
        let channel = &self.channel;
        let level = channel.resources().level();
        let time = channel.recoding.headroom.time();
        let sheds = time == Time::Lacking || !has_memory;
        let focus = unit.description().filter(|_| rate.is_some()).and_then(|description| {
            let layout = Layout::of(&description.format);
            self.viewer.focus.map(layout).filter(|_| level < Level::Merging).or_else(|| channel.focus_map(layout))
        });
        // Shares need no rounding to be the same.
        let common = rate.filter(|_| limit == Limit::Budget && level < Level::Merging);
        let claim = rate.filter(|_| unit.coded().is_some() && !sheds && common.is_none());
        let claim = claim
            .map(|own| Claim::new(own, is_cap, focus.as_ref().map(|map| map.fingerprint), level >= Level::Merging));
        let shared = channel.recoding.ladder.claim(&mut self.claim, claim).or(common);
        let effort = if level >= Level::Hurrying || time >= Time::Short { Effort::Fast } else { self.effort };
        Request {
            rate: shared.or(rate),
            is_cap,
            focus,
            effort,
            key_interval: self.viewer.options.key_interval.filter(|_| level < Level::Merging).unwrap_or_default(),
            shared: shared.is_some() || rate.is_none(),
            thin: level >= Level::Thinning,
            sheds,
            is_strict: matches!(self.viewer.options.packing, Packing::Remuxed),
            ..Request::default()
        }
    }

    /// Returns false if the unit is to be shrunk, and there is no memory for recoding it.
    fn reserve(&mut self, unit: &Unit, is_frugal: bool) -> bool {
        let channel = &self.channel;
        if unit.coded().is_none() {
            return true;
        }
        if !channel.is_playback() {
            let bearable = if self.rendition.is_recoding() { Pressure::Tight } else { Pressure::None };
            return !is_frugal || channel.memory_pressure() <= bearable;
        }
        if is_frugal && self.memory.is_none() {
            let bytes = RECODING_FRAMES * channel.frame_bytes();
            self.memory = channel.reserve(bytes, self.viewer.options.client).ok();
        } else if !is_frugal && self.memory.is_some() && self.rendition.last.step.is_none() {
            self.memory = None;
            channel.pool.release();
        }
        !is_frugal || self.memory.is_some()
    }

    /// The unit at full size. None if its work could not be done, so that the viewer must go on from the next entry.
    pub async fn render(&mut self, unit: &Arc<Unit>, request: &Request) -> Option<Bytes> {
        self.prepare(unit, request).await;
        if !request.is_strict {
            return self.render_by_rendition(unit, request).await;
        }
        self.channel.inspect(unit, self.viewer.since).await;
        let mut mended = Bytes::new();
        if let Some(mending) = self.mending.take().filter(|mending| mending.mender.expects(unit)) {
            if !allows_return(unit) {
                return self.mend(mending, unit, request).await;
            }
            mended = self.finish_mending(mending).await?;
        }
        let packets = match Mender::for_flaw(unit, request.effort) {
            Some(mender) => self.begin_mending(mender, unit, request).await?,
            None => self.render_by_rendition(unit, request).await?,
        };
        Some(if mended.is_empty() { packets } else { [mended, packets].concat().into() })
    }

    /// If the node cannot afford that, pictures are withheld until the next entry.
    async fn begin_mending(&mut self, mender: Mender, unit: &Arc<Unit>, request: &Request) -> Option<Bytes> {
        match self.channel.reserve(MENDING_FRAMES * self.channel.frame_bytes(), self.viewer.options.client) {
            Ok(memory) => self.mend(Box::new(Mending { mender, _memory: memory }), unit, request).await,
            Err(_) => Some(self.rendition.replace(unit, &[])),
        }
    }

    async fn mend(&mut self, mut mending: Box<Mending>, unit: &Arc<Unit>, request: &Request) -> Option<Bytes> {
        if request.sheds || self.channel.resources().level() >= Level::Merging {
            return Some(self.rendition.replace(unit, &[]));
        }
        let own = unit.clone();
        let rate = request.rate;
        let work = move |channel: &Channel| {
            let frames = mending.mender.push(&own, rate, &channel.timeline, &channel.pool);
            let spent = mending.mender.take_spent();
            ((mending, frames), spent)
        };
        let (mending, frames) = self.channel.transcode(work).await.ok()?;
        self.mending = Some(mending);
        Some(self.rendition.replace(unit, &frames))
    }

    async fn finish_mending(&mut self, mut mending: Box<Mending>) -> Option<Bytes> {
        let frames = self.channel.transcode(move |_| (mending.mender.finish(), WorkDone::default())).await.ok()?;
        Some(self.rendition.interject(&frames))
    }

    async fn render_by_rendition(&mut self, unit: &Arc<Unit>, request: &Request) -> Option<Bytes> {
        match self.rendition.begin(unit, request) {
            Progress::Done(packets) => Some(packets),
            Progress::Needs(shared, job) => {
                let making = async || self.run(*job).await.ok_or(());
                let step = shared.get_or_try_init(making).await.ok()?;
                Some(self.rendition.finish(unit, request, step.clone()))
            }
        }
    }

    /// For the last unit, which was given untouched, but of which only so many bytes have gone. None if the rest must go
    /// as it is.
    pub async fn recode_rest(&mut self, unit: &Arc<Unit>, sent_bytes: usize, rate: Bitrate) -> Option<Bytes> {
        let request = self.request(unit, Target { rate: Some(rate), limit: Limit::Link });
        let (cut, job) = self.rendition.begin_cut(unit, sent_bytes, &request)?;
        let step = self.run(job).await?;
        self.rendition.finish_cut(unit, &cut, step)
    }

    /// None if there is no memory for it, or it panics.
    async fn run(&self, job: RecodeJob) -> Option<Arc<RecodedUnit>> {
        let work = move |channel: &Channel| {
            if !channel.has_memory() {
                return (None, WorkDone::default());
            }
            let (step, spent) = job.run(&channel.timeline, &channel.pool);
            let metrics = channel.metrics();
            metrics.recoded.inc_by(step.coded.encoded.is_some().into());
            metrics.damaged.inc_by(step.coded.damaged_slices as u64);
            (Some(step), spent)
        };
        self.channel.work(work).await.ok().flatten()
    }

    /// Has the unit decoded if it will be recoded. If the next is there already, another worker starts on that.
    async fn prepare(&self, unit: &Arc<Unit>, request: &Request) {
        let channel = &self.channel;
        let Some(decoding) = self.rendition.preparation(unit, request) else {
            let may_shrink = self.viewer.adapts() || self.viewer.max_rate().is_some();
            // A playback waits for its viewer, so it can afford to decode late.
            if request.rate.is_none() && may_shrink && !channel.is_playback() {
                channel.keep_warm(
                    unit,
                    if self.viewer.options.is_real_time { Warmth::RealTime } else { Warmth::Buffered },
                );
            }
            return;
        };
        let is_kept = unit.is_recent();
        channel.decode(decoding).await;
        if let Some(next) =
            channel.timeline.get(unit.number + 1).filter(|next| is_kept && next.coded().is_some() && !request.thin)
        {
            channel.decode_ahead(next);
        }
    }

    /// Lets areas that follow, or are found, see the unit's motion. A viewer on the source does not wait for that.
    pub async fn move_focus(&self, unit: &Arc<Unit>, is_frugal: bool) {
        let channel = self.channel.id;
        if !unit.is_anchor() || self.channel.lacks_time() {
            return;
        }
        let all: [Arc<dyn Moving>; 3] =
            [self.viewer.focus.clone(), self.channel.focus.clone(), self.channel.detected.clone()];
        for focus in all.into_iter().filter(|focus| focus.awaits(channel, unit, is_frugal)) {
            let resources = self.channel.resources().clone();
            let unit = unit.clone();
            let moving = async move { _ = resources.workers.run(move || focus.advance(channel, &unit)).await };
            if is_frugal {
                moving.await;
            } else if self.channel.resources().level() == Level::Normal {
                tokio::spawn(moving);
            }
        }
    }
}

impl Drop for Recoder {
    fn drop(&mut self) {
        self.channel.recoding.ladder.claim(&mut self.claim, None);
    }
}
