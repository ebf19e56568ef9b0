//! Makes a file's video half its size, or H.264, on one thread.

use super::report::StreamReport;
use super::{Error, Event, Goal, Options, Reader, Report};
use crate::convert::{Budget, Converter, DisplayOrderDecoder, Recipe, Scale, Shown, Translator};
use crate::focus::{Guide, Layout, Motions};
use crate::live::{Ingest, Unit};
use crate::stages::engines;
use containers::{Codec, Format, Pid, Piece, Sample, Scanner};
use std::io::{Read, Write};
use std::time::Instant;

/// Under a ratio, what the source's recent rate has misjudged is made up over so many seconds.
const RECKONING: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct Conversion {
    pub scale: Scale,
    /// None keeps the source's.
    pub codec: Option<Codec>,
}

/// Gives each picture its budget, and keeps count.
struct Steward<'a> {
    conversion: Conversion,
    options: &'a Options,
    guide: Guide,
    /// How many of the script's sets have begun.
    begun: usize,
    granted_bits: f64,
    report: StreamReport,
}

impl Steward<'_> {
    fn recipe(&self, source: Codec) -> Recipe {
        let Conversion { scale, codec } = self.conversion;
        Recipe { codec: codec.unwrap_or(source), scale, keeps_field_rate: true, effort: self.options.effort }
    }

    fn rate(&mut self, shown: &Shown) -> f64 {
        let (rate, allowed_bits) = match &self.options.goal {
            Goal::Ratio(ratio) => {
                let usual = ratio * shown.source_rate;
                let owed = 8.0 * self.report.allowed_bytes - self.granted_bits;
                ((usual + owed / RECKONING).max(usual / 2.0), ratio * shown.source_bits)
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

    fn convert(&mut self, converter: &mut Converter, pictures: &[Shown]) -> Vec<Sample> {
        let mut frames = Vec::new();
        for shown in pictures {
            if let Some(parsed) = shown.parsed.as_deref().filter(|parsed| parsed.description().is_reference)
                && (self.guide.is_following() || self.guide.is_finding())
            {
                self.guide.advance(Layout::of(&shown.format), Motions::of(parsed).as_ref());
            }
            let begun = self.options.areas.begun(self.report.seconds);
            if begun != self.begun {
                self.begun = begun;
                self.guide.set(self.options.areas.at(self.report.seconds));
            }
            let focus = self.guide.map(Layout::of_canvas(&converter.recipe.canvas(&shown.format)));
            let budget = Budget { bits_per_second: self.rate(shown), finest_step: 0.0, focus: focus.as_deref() };
            converter.push(shown, &budget, &mut frames);
            self.report.frames += 1;
            self.report.seconds += shown.seconds;
            self.report.bytes_in += shown.source_bits as u64 / 8;
        }
        self.report.bytes_out += frames.iter().map(|frame| frame.bytes.len() as u64).sum::<u64>();
        frames
    }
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
    let format = Format::detect(&start).map_err(Error::NotMpeg)?;
    let input = start.chain(input);
    let guide = Guide::new(options.auto_focus);
    let mut steward =
        Steward { conversion, options, guide, begun: 0, granted_bits: 0.0, report: StreamReport::default() };
    let mut sink = Sink { stream, report: Report::default() };
    let pid = match format {
        Format::Transport(_) => transport(input, format, &mut steward, &mut sink)?,
        Format::Elementary => bare(input, &mut steward, &mut sink).map(|()| Pid(0))?,
        Format::Program => {
            return Err(Error::Inconvertible("it is a program stream; make a transport stream of it first".into()));
        }
    };
    if steward.report.frames == 0 {
        return Err(Error::Inconvertible("it has no MPEG-1, MPEG-2 or H.264 picture that can be decoded".into()));
    }
    sink.stream.flush().map_err(Error::Write)?;
    sink.report.streams.insert(pid, steward.report);
    Ok(sink.report)
}

fn bare(input: impl Read, steward: &mut Steward, sink: &mut Sink) -> Result<(), Error> {
    let mut projector = DisplayOrderDecoder::default();
    let mut converter = None;
    for event in Reader::open(input)?.map(Some).chain([None]) {
        let mut shown = Vec::new();
        match event {
            Some(Event::Failed(error)) => return Err(Error::Read(error)),
            Some(Event::Batch(batch)) => sink.report.bytes_in += batch.bytes.len() as u64,
            Some(Event::Frame(_, frame)) if frame.coded().is_some() => {
                converter.get_or_insert_with(|| {
                    Converter::new(steward.recipe(frame.codec)).with_key_interval(steward.options.key_interval)
                });
                projector.push(&frame, &mut shown);
            }
            Some(Event::Frame(_, frame)) => frame.obstacle().filter(|_| frame.is_exempt()).map_or(Ok(()), refuse)?,
            None => projector.flush(&mut shown),
        }
        if let Some(converter) = &mut converter {
            steward.convert(converter, &shown).iter().try_for_each(|frame| sink.write(&frame.bytes))?;
        }
    }
    Ok(())
}

fn refuse(reason: impl ToString) -> Result<(), Error> {
    Err(Error::Inconvertible(reason.to_string()))
}

/// Returns the PID of the video. It is the one that a live channel would adapt.
fn transport(mut input: impl Read, format: Format, steward: &mut Steward, sink: &mut Sink) -> Result<Pid, Error> {
    let mut scanner = Scanner::new(format);
    let mut ingest = Ingest::new(0);
    let mut translating: Option<(Pid, Translator)> = None;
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
            if translating.get_or_insert_with(|| (pid, Translator::new(pid, steward.recipe(video.codec)))).0 != pid {
                refuse("its video moves to another PID")?;
            }
        }
        let Some((_, translator)) = &mut translating else {
            units.iter().try_for_each(|unit| sink.write(&unit.packets))?;
            continue;
        };
        for unit in units.iter().map(Some).chain(is_over.then_some(None)) {
            translate(unit, translator, steward, sink)?;
        }
    }
    Ok(translating.map_or(Pid(0), |(pid, _)| pid))
}

fn translate(
    unit: Option<&Unit>,
    translator: &mut Translator,
    steward: &mut Steward,
    sink: &mut Sink,
) -> Result<(), Error> {
    let mut packets = Vec::new();
    if let Some(unit) = unit {
        let exempt = unit.picture.as_ref().map(|picture| &picture.frame).filter(|frame| frame.is_exempt());
        exempt.and_then(|frame| frame.obstacle()).map_or(Ok(()), refuse)?;
        translator.pass(&unit.packets, &mut packets);
    }
    let shown = translator.decode(unit);
    let frames = steward.convert(&mut translator.converter, &shown);
    translator.write(&frames, &mut packets);
    sink.write(&packets)
}
