//! Shrinks a file or a pipe: read → look ahead → decode → re-encode → remux.
//!
//! Each stage is an iterator over the one before, and a spare thread puts a bounded channel between two of them. A full
//! channel holds its sender back. Nothing flows backwards, so the bytes do not depend on the number of threads.

mod look_ahead;
mod prompter;
mod reader;
mod report;
mod stats;
mod survey;
#[cfg(test)]
mod tests;

pub use reader::{Event, Reader, StreamId};
pub use report::{Report, StreamReport};
pub use survey::{Survey, survey};

use super::{Coded, Coder, Decoded, Decoder, Order, SourceFrame};
use crate::codec::mpeg2::{ParsedFrame, parse, sample};
use crate::container::{Batch, Format, Remuxer, Weaver};
use crate::focus::{Map, Script};
use crate::rate::{Factors, Forecast, Schedule, Target};
use crate::video::{Effort, FramePool, Kind};
use look_ahead::{LookAhead, Parser};
use prompter::Prompter;
use stats::Stats;
use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::thread::Scope;

/// Parcels between two threads. Work is uneven over a GOP, so the channel that parts it in halves holds most of one.
const QUEUE: [usize; 2] = [4, 12];
/// A parcel ends with a frame, or after this many batches.
const PARCEL: usize = 8;

#[derive(Clone, Debug)]
pub enum Goal {
    Ratio(f64),
    /// Of each video stream.
    Rates(Schedule),
}

#[derive(Clone, Debug)]
pub struct Options {
    pub goal: Goal,
    pub areas: Script,
    /// Where no areas are given, find some, and give them this level.
    pub auto_focus: Option<u8>,
    pub effort: Effort,
    pub threads: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is not an MPEG stream: it seems to be {0}")]
    NotMpeg(&'static str),
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(io::Error),
    #[error(transparent)]
    Stats(io::Error),
}

/// A frame on its way through the stages, each of which fills in its part.
pub struct Work {
    pub stream: StreamId,
    pub frame: SourceFrame,
    pub parsed: Option<ParsedFrame>,
    factors: Factors,
    outlook: Vec<Forecast>,
    pub decoded: Option<Decoded>,
    pub coded: Option<Coded>,
    /// Seconds of this stream that are shown before it.
    time: f64,
    allowance_bits: f32,
    pub focus: Option<Arc<Map>>,
}

enum Item {
    Batch(Batch),
    Frame(Box<Work>),
    Failed(io::Error),
}

type Stage<'a> = Box<dyn Iterator<Item = Item> + Send + 'a>;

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
    let (format, pool) = (reader.format, FramePool::default());
    let copying = matches!(options.goal, Goal::Ratio(1.0..));
    let needs_pixels = options.effort != Effort::Fast;
    let always_reconstruct = outputs.observer.is_some();
    // The fast effort parses a frame only if it comes to recoding it.
    let parser = Some(if needs_pixels { parse as Parser } else { sample }).filter(|_| !copying);
    let mut report = std::thread::scope(|scope| {
        // Threads go first where they part the work most evenly.
        let apart = |stage, threads: usize| match options.threads >= threads {
            true => threaded(scope, stage, QUEUE[usize::from(threads == 2)]),
            false => stage,
        };
        let stage = apart(Box::new(LookAhead::new(&mut reader, parser)), 3);
        let stage = per_stream(stage, |decoder: &mut Decoder, work| {
            if let (Ok(coded), Some(parsed)) = (&work.frame.coded, &work.parsed) {
                let wanted = needs_pixels && (always_reconstruct || coded.is_reference());
                work.decoded = Some(decoder.decode(coded, parsed, Some(&pool).filter(|_| wanted)));
            }
        });
        let stage = apart(stage, if needs_pixels { 2 } else { usize::MAX });
        let pool = &pool;
        let stage = per_stream(stage, move |rendition: &mut Rendition, work| {
            rendition.code(work, options, always_reconstruct, pool);
        });
        remux(apart(stage, if needs_pixels { 4 } else { 2 }), format, outputs)
    })?;
    report.others = reader.other_videos();
    Ok(report)
}

fn threaded<'scope>(scope: &'scope Scope<'scope, '_>, mut stage: Stage<'scope>, queue: usize) -> Stage<'scope> {
    let (sender, receiver) = crossbeam_channel::bounded(queue);
    scope.spawn(move || {
        let mut parcel = Vec::new();
        stage.try_for_each(|item| {
            let is_last = !matches!(item, Item::Batch(_)) || parcel.len() >= PARCEL;
            parcel.push(item);
            if is_last { sender.send(std::mem::take(&mut parcel)) } else { Ok(()) }
        })?;
        sender.send(parcel)
    });
    Box::new(receiver.into_iter().flatten())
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

#[derive(Default)]
struct Rendition {
    coder: Coder,
    prompter: Prompter,
    /// Seconds of the frames so far, and of the last reference among them.
    time: f64,
    reference_seconds: f64,
    buffer_bits: u32,
    /// Of a frame that did not fit the buffer that its own header states.
    largest_misfit_bits: u32,
}

impl Rendition {
    fn code(&mut self, work: &mut Work, options: &Options, always_reconstruct: bool, pool: &FramePool) {
        let frame = &work.frame;
        if let Ok(coded) = &frame.coded {
            // An encoder that keeps to no buffer states a token one. Its frames show what its decoders must hold.
            let (stated, bits) = (coded.sequence.buffer_bits, 8 * frame.bytes.len() as u32);
            self.largest_misfit_bits = self.largest_misfit_bits.max(if bits > stated { bits } else { 0 });
            self.buffer_bits = stated.max(self.largest_misfit_bits);
        }
        let target = match &options.goal {
            &Goal::Ratio(ratio) => Target::Ratio(ratio),
            Goal::Rates(schedule) => {
                Target::Rate { rate: schedule.at(self.time), buffer_bits: self.buffer_bits as f32, memory: 1.0 }
            }
        };
        work.allowance_bits = target.allowance(&Forecast::untouchable(frame.bytes.len(), frame.seconds()));
        // A reference frame is shown after the B frames that follow it.
        work.time = if frame.kind() == Some(Kind::B) {
            self.time - self.reference_seconds
        } else {
            self.reference_seconds = frame.seconds();
            let earlier = work.outlook.iter().skip(1).take_while(|next| next.kind == Some(Kind::B));
            self.time + earlier.map(|next| f64::from(next.seconds)).sum::<f64>()
        };
        self.time += frame.seconds();
        work.coded = Some(match (&frame.coded, &work.parsed, &work.decoded) {
            (Ok(coded), Some(parsed), Some(decoded)) => {
                work.focus = self.prompter.map(coded, parsed, &frame.bytes, work.time, options);
                let (factors, outlook, focus, effort) =
                    (&work.factors, &work.outlook, work.focus.as_deref(), options.effort);
                self.coder.code(&Order {
                    frame,
                    coded,
                    parsed,
                    decoded,
                    factors,
                    outlook,
                    target,
                    prefers_source: false,
                    conceals: false,
                    focus,
                    effort,
                    always_reconstruct,
                    pool,
                })
            }
            _ if frame.is_exempt() => Coded::untouched(frame.bytes.len()),
            _ => self.coder.pass(frame, target),
        });
    }
}

fn remux(items: Stage, format: Format, mut outputs: Outputs) -> Result<Report, Error> {
    let (mut weaver, mut remuxers, mut ready) = (Weaver::new(format), HashMap::new(), Vec::new());
    let mut stats = outputs.stats.map(Stats::new).transpose().map_err(Error::Stats)?;
    let mut report = Report::default();
    for item in items {
        match item {
            Item::Failed(error) => return Err(Error::Read(error)),
            Item::Batch(batch) => {
                report.bytes_in += batch.bytes.len() as u64;
                weaver.push_batch(batch);
                outputs.stream.write_all(&ready).map_err(Error::Write)?;
                report.bytes_out += ready.drain(..).len() as u64;
            }
            Item::Frame(work) => {
                let (Work { stream, frame, .. }, Some(coded)) = (&*work, &work.coded) else { continue };
                let remuxer = remuxers.entry(stream.index).or_insert_with(|| Remuxer::new(format, stream.pid));
                let rewrapped = remuxer.rewrap(&frame.carriage, coded.content(frame));
                weaver.push_frame(stream.index, frame.carriage.span.end, rewrapped);
                report.count(&work, coded);
                stats.iter_mut().try_for_each(|stats| stats.row(&work, coded)).map_err(Error::Stats)?;
                outputs.observer.iter_mut().for_each(|observer| observer(&work));
            }
        }
        weaver.drain(&mut ready);
    }
    report.bytes_out += ready.len() as u64;
    outputs.stream.write_all(&ready).and_then(|()| outputs.stream.flush()).map_err(Error::Write)?;
    Ok(report)
}
