//! Shrinks a file or a pipe: read → look ahead → decode → re-encode → remux.
//!
//! Each stage is an iterator over the one before, and a spare thread puts a bounded channel between two of them. The
//! bytes do not depend on the number of threads.

mod ageing;
mod clock;
mod conversion;
mod focus_schedule;
mod look_ahead;
mod reader;
mod recoder;
mod rendition;
mod report;
mod stats;
mod survey;
mod task;
#[cfg(test)]
mod tests;
mod threads;
mod work;

pub use ageing::{AgeingOptions, AreaNote, Part, Start, Stretch, Unshrunk, age};
pub use conversion::{Conversion, Inconvertible, convert};
pub use reader::{Event, Reader};
pub use report::{Report, StreamReport};
pub use survey::{Survey, survey};
pub use work::Work;

use crate::focus::Script;
use crate::rate::Schedule;
use crate::stages::{Decoder, KeyInterval, Renumbering};
use codecs::{Effort, FramePool};
use containers::{Format, Interleaver, Remuxer};
use look_ahead::LookAhead;
use recoder::Recoder;
use rendition::CodingContext;
use stats::Stats;
use std::collections::HashMap;
use std::io::{self, Read, Write};
use task::TaskQueue;
use threads::{SpareWork, Stage};
use work::Item;

/// Chunks between two threads. Work is uneven over a GOP, so the channel that parts it in halves holds most of one.
const SHORT_QUEUE: usize = 4;
const LONG_QUEUE: usize = 12;

#[derive(Clone, Debug)]
pub enum Goal {
    Ratio(f64),
    /// Of each video stream.
    Rates(Schedule),
}

impl Goal {
    fn is_ratio(&self) -> bool {
        matches!(self, Self::Ratio(_))
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub goal: Goal,
    pub areas: Script,
    /// Where no areas are given, find some, and give them this level.
    pub auto_focus: Option<u8>,
    pub effort: Effort,
    pub key_interval: KeyInterval,
    pub threads: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is not an MPEG stream: it seems to be {0}")]
    NotMpeg(&'static str),
    #[error("its video cannot be converted: {0}")]
    Inconvertible(Inconvertible),
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(io::Error),
    #[error(transparent)]
    Stats(io::Error),
}

/// Where the results go.
pub struct Outputs<'a> {
    pub stream: &'a mut dyn Write,
    /// For a CSV row a picture.
    pub stats: Option<&'a mut dyn Write>,
    /// Sees every frame, with its reconstruction.
    pub observer: Option<&'a mut dyn FnMut(&Work)>,
}

pub fn transrate(input: impl Read + Send, outputs: Outputs, options: &Options) -> Result<Report, Error> {
    let mut reader = Reader::open(input)?;
    let format = reader.format;
    let pool = FramePool::default();
    let copying = matches!(options.goal, Goal::Ratio(1.0..));
    let always_reconstruct = outputs.observer.is_some();
    // This only places the threads, so it does no harm if later frames are of another codec.
    let needs_pixels = options.effort != Effort::Fast || (options.threads > 1 && !reader.has_open_loop());
    let mut report = std::thread::scope(|scope| {
        // Threads go first where they part the work most evenly.
        let apart = |stage, threads: usize, spare| match options.threads >= threads {
            true => threads::apart(scope, stage, if threads == 2 { LONG_QUEUE } else { SHORT_QUEUE }, spare),
            false => stage,
        };
        let look_ahead = LookAhead::new(&mut reader, Some(options.effort).filter(|_| !copying), options);
        let stage = apart(Box::new(look_ahead), 3, None);
        let stage = per_stream(stage, |decoder: &mut Decoder, work| {
            let Some(parsed) = work.parsed.as_deref() else { return };
            let description = parsed.description();
            let wanted = !description.is_open_loop(options.effort) && (always_reconstruct || description.is_reference);
            work.decoded = Some(decoder.decode(parsed, Some(&pool).filter(|_| wanted)));
        });
        let context = CodingContext { options, always_reconstruct, pool: &pool };
        let tasks = TaskQueue::new(needs_pixels && options.threads >= 2);
        let spare = SpareWork { tasks: tasks.posted.clone(), context };
        let stage = apart(stage, if needs_pixels { 2 } else { usize::MAX }, Some(spare));
        let stage = Box::new(Recoder::new(stage, context, tasks));
        remux(apart(stage, if needs_pixels { 4 } else { 2 }, None), format, outputs)
    })?;
    report.others = reader.other_videos();
    Ok(report)
}

/// A stage with a state for each video stream.
fn per_stream<'a, State: Default + Send + 'a>(
    before: Stage<'a>,
    step: impl Fn(&mut State, &mut Work) + Send + 'a,
) -> Stage<'a> {
    let mut states = HashMap::<usize, State>::new();
    Box::new(before.map(move |mut item| {
        if let Item::Frame(work) = &mut item {
            step(states.entry(work.stream.index).or_default(), work);
        }
        item
    }))
}

fn remux(items: Stage, format: Format, mut outputs: Outputs) -> Result<Report, Error> {
    let mut interleaver = Interleaver::new(format);
    let mut remuxers = HashMap::new();
    let mut renumberings: HashMap<usize, Renumbering> = HashMap::new();
    let mut ready = Vec::new();
    let mut stats = outputs.stats.map(Stats::new).transpose().map_err(Error::Stats)?;
    let mut report = Report::default();
    for item in items {
        match item {
            Item::Failed(error) => return Err(Error::Read(error)),
            Item::Batch(batch) => {
                report.bytes_in += batch.bytes.len() as u64;
                interleaver.push_batch(batch);
                outputs.stream.write_all(&ready).map_err(Error::Write)?;
                report.bytes_out += ready.drain(..).len() as u64;
            }
            Item::Frame(mut work) => {
                work.renumber(renumberings.entry(work.stream.index).or_default());
                let Work { stream, frame, .. } = &*work;
                let remuxer = remuxers.entry(stream.index).or_insert_with(|| Remuxer::new(format, stream.pid));
                let Some((rewrapped, coded)) = work.rewrap(remuxer).zip(work.coded.as_ref()) else { continue };
                interleaver.push_frame(stream.index, frame.carriage.span.end, rewrapped);
                report.count(&work, coded);
                stats.iter_mut().try_for_each(|stats| stats.row(&work, coded)).map_err(Error::Stats)?;
                outputs.observer.iter_mut().for_each(|observer| observer(&work));
            }
        }
        interleaver.drain(&mut ready);
    }
    report.bytes_out += ready.len() as u64;
    outputs.stream.write_all(&ready).and_then(|()| outputs.stream.flush()).map_err(Error::Write)?;
    Ok(report)
}
