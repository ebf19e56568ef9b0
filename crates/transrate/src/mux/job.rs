//! The recoding of one picture. It owns all it needs, so that any thread can do it.

use crate::live::{Progress, Rendition, Request, Timeline, Unit, WorkDone};
use crate::rate::Treatment;
use bytes::Bytes;
use codecs::{Effort, FramePool};
use containers::Pid;

/// What is kept of one video stream from each picture to the next.
#[derive(Default)]
pub struct PictureCoder {
    timeline: Timeline,
    rendition: Rendition,
    pool: FramePool,
}

/// Tells a job from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub input: usize,
    /// In the multiplex.
    pub pid: Pid,
    pub(super) serial: u64,
}

/// How far the recoding of a stream has fallen behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Haste {
    None,
    /// It takes the fast effort.
    Hurried,
    /// Non-reference pictures are left out too.
    Thinned,
}

pub struct Job {
    pub ticket: Ticket,
    pub(super) coder: Box<PictureCoder>,
    pub(super) unit: Unit,
    pub(super) request: Request,
    pub(super) haste: Haste,
}

pub struct Finished {
    pub(super) ticket: Ticket,
    pub(super) coder: Box<PictureCoder>,
    /// Tables may be among them.
    pub(super) packets: Bytes,
    /// None unless an engine was asked.
    pub(super) step: Option<f32>,
    /// The root mean square error in its luma. Known for a reference that was recoded with its pixels.
    pub(super) error: Option<f32>,
    pub(super) was_sent: bool,
    pub was_recoded: bool,
    pub work: WorkDone,
}

impl Job {
    /// Whether it only passes the picture on, which takes no time.
    pub fn is_light(&self) -> bool {
        self.request.rate.is_none() && !self.coder.rendition.is_recoding()
    }

    /// Of one decoded picture.
    pub fn frame_bytes(&self) -> u64 {
        self.unit.description().map_or(0, |frame| (frame.format.width * frame.format.height * 3 / 2) as u64)
    }

    /// It is at least in this haste.
    pub fn hurry(&mut self, haste: Haste) {
        self.haste = self.haste.max(haste);
    }

    /// There is no memory for recoding, so whole pictures are dropped instead.
    pub fn shed(&mut self) {
        self.request.sheds = true;
    }

    pub fn run(self, effort: Effort) -> Finished {
        let Self { ticket, mut coder, unit, mut request, haste } = self;
        request.effort = if haste >= Haste::Hurried { Effort::Fast } else { effort };
        request.thin |= haste == Haste::Thinned;
        let PictureCoder { timeline, rendition, pool } = &mut *coder;
        if unit.is_resumption {
            rendition.interrupt(std::iter::empty());
            timeline.clear();
        }
        timeline.push(unit, 0.0);
        let mut work = WorkDone::default();
        let packets = timeline.newest().map_or(Bytes::new(), |unit| match rendition.begin(&unit, &request) {
            Progress::Done(packets) => packets,
            Progress::Needs(_, job) => {
                let (recoded, spent) = job.run(timeline, pool);
                work = spent;
                rendition.finish(&unit, &request, recoded)
            }
        });
        if !rendition.is_recoding() {
            pool.release();
        }
        let recoded = rendition.last.step.take();
        let decision = recoded.as_ref().map(|recoded| recoded.coded.decision);
        Finished {
            ticket,
            packets,
            step: decision.map(|decision| decision.step).filter(|&step| step > 0.0),
            error: recoded.and_then(|recoded| recoded.coded.error),
            was_sent: rendition.last.was_sent,
            was_recoded: decision.is_some_and(|own| matches!(own.treatment, Treatment::Recoded | Treatment::Repeated)),
            work,
            coder,
        }
    }
}
