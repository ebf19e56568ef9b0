//! Decodes a unit on demand, once for all the viewers near it.

use super::analysis::Analysis;
use super::backlog::Backlog;
use super::timeline::Timeline;
use super::unit::Unit;
use codecs::{FramePool, Kind, RateControl};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Of a backlog, only so many of the last references say what persists in the scene.
const TELLING_FRAMES: usize = 12;

/// What some work came to.
#[derive(Clone, Copy, Default)]
pub struct WorkDone {
    /// How many pictures were decoded for it.
    pub decoded: u64,
    /// What the engine's estimates add up to.
    pub expected_seconds: f64,
    pub decode: Duration,
    pub requantise: Duration,
    pub encode: Duration,
}

/// The work of analysing a unit. It owns all it needs, so that any thread can do it.
pub struct Decoding {
    pub(super) unit: Arc<Unit>,
    pub(super) last_decoded: Option<Arc<Analysis>>,
}

impl Decoding {
    pub fn new(unit: Arc<Unit>) -> Self {
        Self { unit, last_decoded: None }
    }

    /// Where all who want it done wait for the one who does it. None if it is done, or its result would not be kept.
    pub fn queue(&self) -> Option<Arc<async_lock::OnceCell<()>>> {
        let cache = self.unit.cache.lock();
        cache.as_ref().filter(|cache| cache.analysis.get().is_none()).map(|cache| cache.analysing.clone())
    }

    pub fn run(self, timeline: &Timeline, pool: &FramePool) -> WorkDone {
        let mut analyser = Analyser::new(timeline, pool);
        analyser.analyse(&self.unit, self.last_decoded.as_ref());
        analyser.spent
    }
}

/// What is made of a decoded frame, besides decoding the next.
struct Use {
    is_shared: bool,
    is_telling: bool,
}

pub struct Analyser<'a> {
    timeline: &'a Timeline,
    pool: &'a FramePool,
    pub spent: WorkDone,
}

impl<'a> Analyser<'a> {
    pub fn new(timeline: &'a Timeline, pool: &'a FramePool) -> Self {
        Self { timeline, pool, spent: WorkDone::default() }
    }

    /// None if it cannot be decoded. `last_decoded` is the last reference that the caller had analysed.
    pub fn analyse(&mut self, unit: &Unit, last_decoded: Option<&Arc<Analysis>>) -> Option<Arc<Analysis>> {
        if let Some(analysis) = self.timeline.analysis(unit, last_decoded) {
            return Some(analysis);
        }
        let began = Instant::now();
        let Backlog { base: mut last, units } = Backlog::after(self.timeline, unit, last_decoded)?;
        // The first frames of a decoder that starts afresh may lack references, so nobody else is given them.
        let is_shared = last.is_some();
        for (distance, earlier) in units.iter().enumerate().rev() {
            last = self.decode(earlier, last, Use { is_shared, is_telling: distance < TELLING_FRAMES });
        }
        let analysis = self.decode(unit, last, Use { is_shared: true, is_telling: true });
        if let Some(analysis) = analysis.as_ref().filter(|_| !unit.is_recent()) {
            self.timeline.checkpoints.lock().offer_late(analysis);
        }
        self.spent.decode += began.elapsed();
        analysis
    }

    fn decode(
        &mut self,
        unit: &Unit,
        last: Option<Arc<Analysis>>,
        Use { is_shared, is_telling }: Use,
    ) -> Option<Arc<Analysis>> {
        let (picture, coded) = unit.coded()?;
        let memo =
            unit.cache.lock().as_ref().filter(|_| is_shared).map(|cache| cache.analysis.clone()).unwrap_or_default();
        let description = coded.description();
        let mut decoder = last.as_ref().map(|last| last.decoder.clone()).unwrap_or_default();
        let mut persistence = last.map(|last| last.persistence.clone()).unwrap_or_default();
        let motion = decoder.motion_fields();
        let parsed_alone = if motion.iter().next().is_none() { unit.parsed() } else { None };
        let analysis = memo.get_or_init(|| {
            self.spent.decoded += 1;
            self.spent.expected_seconds += picture.frame.decoding_seconds();
            let parsed = parsed_alone.unwrap_or_else(|| coded.clone().parse(&picture.frame.bytes, &motion));
            let decoded = decoder.decode(&*parsed, Some(self.pool).filter(|_| description.is_reference));
            // Only the steady planner's outlook reads it.
            let is_steady = description.engine.rate_control == RateControl::SteadyStep;
            if is_telling && unit.is_anchor() && is_steady && description.kind != Kind::I {
                persistence = persistence.after(&parsed.inheritance());
            }
            Arc::new(Analysis {
                number: unit.number,
                parsed,
                decoded,
                decoder,
                persistence,
                late_pixels: Default::default(),
                continued: Default::default(),
            })
        });
        if description.is_reference && is_shared {
            self.timeline.checkpoints.lock().offer_reference(analysis);
        }
        Some(analysis.clone())
    }
}
