//! `avtd transrate`.

use super::output::{self, Output};
use super::{say, transrate_mux};
use anyhow::{Result, anyhow, bail};
use codecs::Effort;
use containers::{Bitrate, Codec};
use indicatif::{ProgressBar, ProgressStyle};
use std::fmt::Display;
use std::fs::{File, Metadata};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Instant;
use transrate::convert::Scale;
use transrate::file::{self, Conversion, Error, Goal, Options, Outputs, Report, StreamReport};
use transrate::focus::{Area, HIGHEST_LEVEL, MOST_AREAS, Script};
use transrate::mux::{FileError, FileOptions, MOST_RATE, remultiplex};
use transrate::rate::Schedule;
use transrate::stages::KeyInterval;

const MEGABITS_PER_BYTE: f64 = 8e-6;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("goal").required(true))]
pub struct Arguments {
    /// A transport stream, a program stream or bare video; - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The result, of the input's kind; - for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Video bytes out over video bytes in: above 0, up to 1
    #[arg(long, value_name = "R", group = "goal", value_parser = ratio, allow_negative_numbers = true)]
    ratio: Option<f64>,
    /// The rate of each video stream, like 3M or 800k
    #[arg(long, group = "goal")]
    rate: Option<Bitrate>,
    /// A file with a time and a rate on each line, like "10 2.5M"
    #[arg(long, value_name = "FILE", group = "goal")]
    schedule: Option<PathBuf>,
    /// The constant rate of the whole transport stream, like 20M. Its programmes share that, and shrink as far as it takes
    #[arg(long, value_name = "RATE", group = "goal",
          conflicts_with_all = ["focus", "focus_file", "auto_focus", "size", "codec", "key_interval", "stats"])]
    mux_rate: Option<Bitrate>,
    /// Keep this area sharp: corners in percent of the picture, and a level from 0 to 8. May be repeated
    #[arg(long, value_name = "X0,Y0,X1,Y1,LEVEL", allow_hyphen_values = true)]
    focus: Vec<Area>,
    /// A file of areas that change with time: the API's JSON bodies, each with a "time" in seconds
    #[arg(long, value_name = "FILE", conflicts_with = "focus")]
    focus_file: Option<PathBuf>,
    /// Where no area is given, keep sharp what moves against the background, at this level [default: 4]
    #[arg(long, value_name = "LEVEL", num_args = 0..=1, require_equals = true, default_missing_value = "4",
          value_parser = clap::value_parser!(u8).range(..=i64::from(HIGHEST_LEVEL)))]
    auto_focus: Option<u8>,
    /// half codes every picture anew, at half the width and height
    #[arg(long, value_enum, ignore_case = true, default_value = "full")]
    size: Size,
    /// h264 codes every picture anew, as progressive H.264
    #[arg(long, value_enum, ignore_case = true, default_value = "source")]
    codec: Format,
    /// fast, balanced or best
    #[arg(long, default_value = "balanced")]
    effort: Effort,
    /// The longest time between key pictures, like 10s. Others become P pictures, which gives a better picture
    #[arg(long, value_name = "TIME", default_value = "source")]
    key_interval: KeyInterval,
    /// Threads to use at most; the output is the same for any number [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Write a CSV row for each picture, with its sizes and PSNR
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Size {
    Full,
    Half,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Source,
    H264,
}

#[derive(Debug, thiserror::Error)]
#[error("a ratio is above 0 and at most 1, like 0.5")]
struct RatioError;

fn ratio(text: &str) -> Result<f64, RatioError> {
    let number =
        text.trim().strip_suffix('%').map_or(text.trim().parse(), |percent| percent.parse().map(|p: f64| p / 100.0));
    number.ok().filter(|&ratio| ratio > 0.0 && ratio <= 1.0).ok_or(RatioError)
}

fn read<T: std::str::FromStr<Err: Display>>(path: &Path) -> Result<T> {
    crate::text::read(path)?.parse().map_err(|fault| anyhow!("{}: {fault}", path.display()))
}

fn unreadable(path: &Path, error: io::Error) -> anyhow::Error {
    anyhow!("cannot read {}: {error}", path.display())
}

fn unwritable(path: &Path, error: io::Error) -> anyhow::Error {
    anyhow!("cannot write {}: {error}", path.display())
}

struct OutputFiles {
    stream: Output,
    stats: Option<BufWriter<Output>>,
}

impl Arguments {
    fn conversion(&self) -> Result<Option<Conversion>> {
        let scale = if self.size == Size::Half { Scale::Half } else { Scale::Full };
        let codec = (self.codec == Format::H264).then_some(Codec::H264);
        let is_wanted = scale == Scale::Half || codec.is_some();
        if is_wanted && self.stats.is_some() {
            bail!("--stats cannot go with --size half or --codec h264");
        }
        Ok(is_wanted.then_some(Conversion { scale, codec }))
    }

    /// Refuses to overwrite any of the files that are read.
    fn create_outputs(&self, input: &Metadata) -> Result<OutputFiles> {
        if output::is_standard(&self.output) && io::stdout().is_terminal() {
            bail!("standard output is a terminal; pipe it to a player, or give -o a file");
        }
        let mut inputs = vec![input.clone()];
        inputs.extend(self.schedule.iter().chain(&self.focus_file).filter_map(|path| path.metadata().ok()));
        let create = |path: &PathBuf| {
            if inputs.iter().any(|input| output::overwrites(path, input)) {
                bail!("{} is the input; refusing to overwrite it", path.display());
            }
            Output::create(path).map_err(|error| unwritable(path, error))
        };
        let stream = create(&self.output)?;
        let stats = self.stats.as_ref().map(create).transpose()?;
        let share_file =
            stats.as_ref().and_then(Output::destination).is_some_and(|path| stream.destination() == Some(path));
        let share_pipe = output::is_standard(&self.output) && self.stats.as_deref().is_some_and(output::is_standard);
        if share_file || share_pipe {
            bail!("--stats and --output name the same file");
        }
        Ok(OutputFiles { stream, stats: stats.map(BufWriter::new) })
    }

    fn explain(&self, fault: FileError) -> anyhow::Error {
        match fault {
            FileError::Read(error) => unreadable(&self.input, error),
            FileError::Write(error) => unwritable(&self.output, error),
            fault => anyhow!("{}: {fault}", self.input.display()),
        }
    }

    fn options(&self) -> Result<Options> {
        if let Some(rate) = self.mux_rate.filter(|&rate| rate > MOST_RATE) {
            bail!("--mux-rate is {rate}; the limit is {MOST_RATE}");
        }
        if self.focus.len() > MOST_AREAS {
            bail!("--focus is given {} times; the limit is {MOST_AREAS}", self.focus.len());
        }
        let goal = match (self.rate, &self.schedule) {
            (Some(rate), _) => Goal::Rates(Schedule::constant(rate)),
            (_, Some(path)) => Goal::Rates(read(path)?),
            _ => Goal::Ratio(self.ratio.unwrap_or(1.0)),
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Options {
            goal,
            areas: self.focus_file.as_deref().map_or(Ok(Script::constant(self.focus.clone())), read)?,
            auto_focus: self.auto_focus,
            effort: self.effort,
            key_interval: self.key_interval,
            threads: self.threads.map_or_else(cores, usize::from),
        })
    }
}

pub fn open(path: &Path) -> Result<File> {
    let file = match output::is_standard(path) {
        true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        false => File::open(path),
    };
    file.map_err(|error| unreadable(path, error))
}

pub fn run(arguments: Arguments) -> Result<()> {
    output::clean_up_on_signals();
    let conversion = arguments.conversion()?;
    let options = arguments.options()?;
    let input = open(&arguments.input)?;
    let started = Instant::now();
    let metadata = input.metadata().map_err(|error| unreadable(&arguments.input, error))?;
    let OutputFiles { mut stream, mut stats } = arguments.create_outputs(&metadata)?;

    let bar = progress_bar(metadata.is_file().then_some(metadata.len()));
    if let Some(rate) = arguments.mux_rate {
        let options =
            FileOptions { rate, effort: options.effort, threads: options.threads, is_finite: metadata.is_file() };
        let outcome = remultiplex(bar.wrap_read(input), &mut stream, options);
        bar.finish_and_clear();
        let report = outcome.map_err(|fault| arguments.explain(fault))?;
        stream.finish().map_err(|error| unwritable(&arguments.output, error))?;
        transrate_mux::warnings(&report).iter().for_each(|warning| say(format_args!("warning: {warning}")));
        say(format_args!("{}", transrate_mux::summary(&report, rate, started.elapsed().as_secs_f64())));
        return Ok(());
    }
    let outputs =
        Outputs { stream: &mut stream, stats: stats.as_mut().map(|out| out as &mut dyn Write), observer: None };
    let outcome = match conversion {
        Some(conversion) => file::convert(bar.wrap_read(input), outputs.stream, conversion, &options),
        None => file::transrate(bar.wrap_read(input), outputs, &options),
    };
    bar.finish_and_clear();
    let stats_path = arguments.stats.as_deref().unwrap_or(Path::new(""));
    let report = outcome.map_err(|fault| match fault {
        Error::NotMpeg(_) | Error::Inconvertible(_) => anyhow!("{}: {fault}", arguments.input.display()),
        Error::Read(error) => unreadable(&arguments.input, error),
        Error::Write(error) => unwritable(&arguments.output, error),
        Error::Stats(error) => unwritable(stats_path, error),
    })?;
    if let Some(stats) = stats {
        stats
            .into_inner()
            .map_err(io::Error::from)
            .and_then(Output::finish)
            .map_err(|error| unwritable(stats_path, error))?;
    }
    stream.finish().map_err(|error| unwritable(&arguments.output, error))?;
    report.warnings().iter().for_each(|warning| say(format_args!("warning: {warning}")));
    say(format_args!("{}", summary(&report, started.elapsed().as_secs_f64())));
    Ok(())
}

/// It draws nothing unless standard error is a terminal.
fn progress_bar(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{wide_bar} {percent:>3}%  {decimal_bytes_per_sec}  {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {decimal_bytes}  {decimal_bytes_per_sec}"),
    };
    bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
}

fn summary(report: &Report, elapsed: f64) -> String {
    let total = |part: fn(&StreamReport) -> u64| report.videos().map(part).sum::<u64>();
    let sizes = format!("{:.2} MB to {:.2} MB", report.bytes_in as f64 / 1e6, report.bytes_out as f64 / 1e6);
    let Some(seconds) = report.videos().map(|video| video.seconds).reduce(f64::max) else {
        return format!("no frames to shrink, {sizes}");
    };
    let before = total(|video| video.bytes_in) as f64;
    let after = total(|video| video.bytes_out) as f64;
    let repeats = Some(total(|video| video.repeats)).filter(|&count| count > 0);
    let passed = Some(total(|video| video.lacking_references)).filter(|&count| count > 0);
    let notes = [
        repeats.map(|count| format!("{count} as repeats")),
        passed.map(|count| format!("{count} untouched for want of references")),
    ];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    format!(
        "{} frames{}, {sizes}; video {:.2} to {:.2} Mbit/s (ratio {:.3}) in {elapsed:.2} s, {:.1}x real time",
        total(|video| video.frames),
        if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) },
        before * MEGABITS_PER_BYTE / seconds,
        after * MEGABITS_PER_BYTE / seconds,
        after / before,
        seconds / elapsed,
    )
}
