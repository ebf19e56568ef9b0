//! Makes a file's video half its size, or H.264, on one thread.

use super::report::StreamReport;
use super::{Error, Event, Goal, Options, Reader, Report};
use crate::convert::{Budget, Converter, DecodedPicture, Input, Recipe, Scale, Transcoder};
use crate::focus::{Guide, Layout, Motions};
use crate::live::{Ingest, Unit};
use crate::stages::{SourceFrame, engines};
use codecs::Unreadable;
use containers::{Codec, Format, Packet, Pid, Piece, Sample, Scanner, Substitute};
use std::io::{Read, Write};
use std::time::Instant;

/// Under a ratio, what the source's recent rate has misjudged is made up over so many seconds.
const REPAYMENT_SECONDS: f64 = 2.0;

/// Why a file's video cannot be converted.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Inconvertible {
    #[error("it is a program stream; make a transport stream of it first")]
    ProgramStream,
    #[error("it has no MPEG-1, MPEG-2, H.264 or HEVC picture that can be decoded")]
    NoPictures,
    #[error("its video moves to another PID")]
    PidChanged,
    #[error(transparent)]
    Unreadable(Unreadable),
}

#[derive(Clone, Copy, Debug)]
pub struct Conversion {
    pub scale: Scale,
    /// None keeps the source's.
    pub codec: Option<Codec>,
}

/// Gives each picture its budget, and keeps count.
struct Budgeter<'a> {
    conversion: Conversion,
    options: &'a Options,
    guide: Guide,
    /// How many of the script's sets have begun.
    begun: usize,
    granted_bits: f64,
    report: StreamReport,
}

impl Budgeter<'_> {
    fn recipe(&self, source: Codec) -> Recipe {
        let Conversion { scale, codec } = self.conversion;
        Recipe { codec: codec.unwrap_or(source), scale, keeps_field_rate: true, effort: self.options.effort }
    }

    fn rate(&mut self, shown: &DecodedPicture) -> f64 {
        let (rate, allowed_bits) = match &self.options.goal {
            Goal::Ratio(ratio) => {
                let usual = ratio * shown.source_rate;
                let owed = 8.0 * self.report.allowed_bytes - self.granted_bits;
                ((usual + owed / REPAYMENT_SECONDS).max(usual / 2.0), ratio * shown.source_bits)
            }
            Goal::Rates(schedule) => {
                let rate = schedule.at(self.report.seconds).0;
                (rate, rate * shown.seconds)
            }
        };
        self.granted_bits += rate * shown.seconds;
        self.report.allowed_bytes += allowed_bits / 8.0;
        rate
    }

    fn budget(&mut self, picture: &DecodedPicture, recipe: &Recipe) -> Budget {
        if let Some(parsed) = picture.parsed.as_deref().filter(|parsed| parsed.description().is_reference)
            && (self.guide.is_following() || self.guide.is_finding())
        {
            self.guide.advance(Layout::of(&picture.format), Motions::of(parsed).as_ref());
        }
        let begun = self.options.areas.begun(self.report.seconds);
        if begun != self.begun {
            self.begun = begun;
            self.guide.set(self.options.areas.at(self.report.seconds));
        }
        let focus = self.guide.map(Layout::of_canvas(&recipe.canvas(&picture.format)));
        let budget = Budget { bits_per_second: self.rate(picture), finest_step: 0.0, focus };
        self.report.frames += 1;
        self.report.seconds += picture.seconds;
        self.report.bytes_in += picture.source_bits as u64 / 8;
        budget
    }

    fn transcoder(&self, source: Codec) -> Transcoder {
        Transcoder::new(Converter::new(self.recipe(source)).with_key_interval(self.options.key_interval))
    }

    fn convert(&mut self, transcoder: &mut Transcoder, input: Input) -> Vec<Sample> {
        let frames = transcoder.push(input, |picture, recipe| Some(self.budget(picture, recipe)));
        self.report.bytes_out += frames.iter().map(|frame| frame.bytes.len() as u64).sum::<u64>();
        frames
    }
}

/// The video of a transport stream, whose other streams and clock stay as they are.
struct ConvertedVideo {
    pid: Pid,
    transcoder: Transcoder,
    substitute: Substitute,
}

struct Sink<'a> {
    stream: &'a mut dyn Write,
    report: Report,
}

impl Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.report.bytes_out += bytes.len() as u64;
        self.stream.write_all(bytes).map_err(Error::Write)
    }
}

pub fn convert(
    mut input: impl Read,
    stream: &mut dyn Write,
    conversion: Conversion,
    options: &Options,
) -> Result<Report, Error> {
    let mut start = Vec::new();
    input.by_ref().take(Format::SAMPLE as u64).read_to_end(&mut start).map_err(Error::Read)?;
    let format = Format::detect(&start).map_err(|foreign| Error::NotMpeg(foreign.description()))?;
    let input = start.chain(input);
    let guide = Guide::new(options.auto_focus);
    let mut budgeter =
        Budgeter { conversion, options, guide, begun: 0, granted_bits: 0.0, report: StreamReport::default() };
    let mut sink = Sink { stream, report: Report::default() };
    let pid = match format {
        Format::Transport(_) => transport(input, format, &mut budgeter, &mut sink)?,
        Format::Elementary => bare(input, &mut budgeter, &mut sink).map(|()| Pid(0))?,
        Format::Program => {
            return Err(Error::Inconvertible(Inconvertible::ProgramStream));
        }
    };
    if budgeter.report.frames == 0 {
        return Err(Error::Inconvertible(Inconvertible::NoPictures));
    }
    sink.stream.flush().map_err(Error::Write)?;
    sink.report.streams.insert(pid, budgeter.report);
    Ok(sink.report)
}

fn bare(input: impl Read, budgeter: &mut Budgeter, sink: &mut Sink) -> Result<(), Error> {
    let mut transcoder = None;
    for event in Reader::open(input)?.map(Some).chain([None]) {
        let frames = match event {
            Some(Event::Failed(error)) => return Err(Error::Read(error)),
            Some(Event::Batch(batch)) => {
                sink.report.bytes_in += batch.bytes.len() as u64;
                continue;
            }
            Some(Event::Frame(_, frame)) if frame.coded().is_some() => {
                let transcoder = transcoder.get_or_insert_with(|| budgeter.transcoder(frame.codec));
                budgeter.convert(transcoder, Input::Coded(&frame))
            }
            Some(Event::Frame(_, frame)) => {
                refuse_if_exempt(&frame)?;
                continue;
            }
            None => transcoder.as_mut().map(|transcoder| budgeter.convert(transcoder, Input::End)).unwrap_or_default(),
        };
        frames.iter().try_for_each(|frame| sink.write(&frame.bytes))?;
    }
    Ok(())
}

fn refuse_if_exempt(frame: &SourceFrame) -> Result<(), Error> {
    match frame.obstacle() {
        Some(reason) if frame.is_exempt() => Err(Error::Inconvertible(Inconvertible::Unreadable(reason))),
        _ => Ok(()),
    }
}

/// Returns the PID of the video. It is the one that a live channel would adapt.
fn transport(mut input: impl Read, format: Format, budgeter: &mut Budgeter, sink: &mut Sink) -> Result<Pid, Error> {
    let mut scanner = Scanner::new(format);
    let mut ingest = Ingest::new(0);
    let mut converted: Option<ConvertedVideo> = None;
    // A file's units are cut by their pictures alone, so time stands still.
    let now = Instant::now();
    let mut is_over = false;
    while !is_over {
        let mut chunk = Vec::new();
        let count = input.by_ref().take(128 << 10).read_to_end(&mut chunk).map_err(Error::Read)?;
        is_over = count == 0;
        sink.report.bytes_in += count as u64;
        scanner.push(&chunk);
        let mut units = Vec::new();
        while let Some((piece, _)) = scanner.next(is_over) {
            if let Piece::Transport(packet) = piece {
                ingest.push(packet, now, &mut units);
            }
        }
        if is_over {
            ingest.flush(now, &mut units);
        }
        if let Some(video) = ingest.video.filter(|video| engines::exists(video.codec)) {
            let pid = video.stream.pid;
            let own = converted.get_or_insert_with(|| {
                let transcoder = budgeter.transcoder(video.codec);
                ConvertedVideo {
                    pid,
                    substitute: Substitute::new(pid, transcoder.converter.recipe.coding()),
                    transcoder,
                }
            });
            if own.pid != pid {
                return Err(Error::Inconvertible(Inconvertible::PidChanged));
            }
        }
        let Some(video) = &mut converted else {
            units.iter().try_for_each(|unit| sink.write(&unit.packets))?;
            continue;
        };
        for unit in units.iter().map(Some).chain(is_over.then_some(None)) {
            sink.write(&video.convert(unit, budgeter)?)?;
        }
    }
    Ok(converted.map_or(Pid(0), |video| video.pid))
}

impl ConvertedVideo {
    /// The packets to write for a unit, or with none, for the end of the stream.
    fn convert(&mut self, unit: Option<&Unit>, budgeter: &mut Budgeter) -> Result<Vec<u8>, Error> {
        let mut packets = Vec::new();
        let input = match unit {
            Some(unit) => {
                Packet::all(&unit.packets).for_each(|packet| self.substitute.pass(packet, &mut packets));
                let Some(picture) = &unit.picture else { return Ok(packets) };
                refuse_if_exempt(&picture.frame)?;
                Input::Coded(&picture.frame)
            }
            None => Input::End,
        };
        for frame in budgeter.convert(&mut self.transcoder, input) {
            self.substitute.write(&frame, &mut packets);
        }
        Ok(packets)
    }
}
