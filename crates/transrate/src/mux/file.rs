//! Runs a multiplex over a file or a pipe, on the time of the stream's own clock.

use super::admission::Shortfall;
use super::job::{Finished, Job};
use super::multiplex::Multiplex;
use super::source::Delay;
use super::status::Status;
use codecs::Effort;
use containers::{Bitrate, Clock, Format, PACKET, Packet, Pid, Piece, Scanner, Tables};
use std::io::{self, Read, Write};

const CHUNK_BYTES: usize = 64 << 10;
const TICK_SECONDS: f64 = 0.02;
/// The maps are waited for no longer than this, once there is one. TR 101 290 allows them half of it.
const TABLES_SECONDS: f64 = 1.0;
/// An input that goes on for so many bytes with no tables, or with its clock still, has none.
const MOST_UNTIMED_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug)]
pub struct FileOptions {
    pub rate: Bitrate,
    pub effort: Effort,
    pub threads: usize,
    /// The input has an end. If the rate is refused, all of it is read to find the one that would do.
    pub is_finite: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("a multiplex is made from a transport stream, and this is not one")]
    NotTransportStream,
    #[error("it has no programme: no PAT and PMT were found")]
    NoProgramme,
    #[error("it has neither PCRs nor timestamps to go by")]
    NoClock,
    #[error(transparent)]
    TooNarrow(Shortfall),
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(io::Error),
}

#[derive(Debug)]
pub struct FileReport {
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub null_bytes: u64,
    /// At its end.
    pub status: Status,
}

/// Cuts an input into packets of 188 bytes.
struct PacketReader<R> {
    input: R,
    scanner: Scanner,
    bytes: u64,
    has_ended: bool,
}

impl<R: Read> PacketReader<R> {
    fn open(mut input: R) -> Result<Self, FileError> {
        let mut start = Vec::new();
        input.by_ref().take(Format::SAMPLE as u64).read_to_end(&mut start).map_err(FileError::Read)?;
        let Ok(format @ Format::Transport(_)) = Format::detect(&start) else {
            return Err(FileError::NotTransportStream);
        };
        let mut scanner = Scanner::new(format);
        scanner.push(&start);
        Ok(Self { input, scanner, bytes: start.len() as u64, has_ended: false })
    }

    fn next(&mut self) -> Result<Option<[u8; PACKET]>, FileError> {
        loop {
            match self.scanner.next(self.has_ended) {
                Some((Piece::Transport(packet), _)) => return Ok(Some(*packet.0)),
                Some(_) => {}
                None if self.has_ended => return Ok(None),
                None => self.refill()?,
            }
        }
    }

    fn refill(&mut self) -> Result<(), FileError> {
        let mut chunk = vec![0; CHUNK_BYTES];
        match self.input.read(&mut chunk) {
            Ok(count) => {
                self.scanner.push(&chunk[..count]);
                self.bytes += count as u64;
                self.has_ended = count == 0;
                Ok(())
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
            Err(error) => Err(FileError::Read(error)),
        }
    }

    /// The packets up to where the first tables are whole, and those tables as packets.
    fn opening(&mut self) -> Result<Opening, FileError> {
        let mut packets = Vec::new();
        let mut tables = Tables::default();
        let mut clock = Clock::default();
        let mapped =
            |tables: &Tables| tables.programmes.values().filter(|programme| programme.pcr_pid.is_some()).count();
        while let Some(bytes) = self.next()? {
            packets.extend(bytes);
            tables.push(Packet(&bytes));
            clock.push(Packet(&bytes));
            let is_over = mapped(&tables) == tables.programmes.len() || clock.seconds() > TABLES_SECONDS;
            if (mapped(&tables) > 0 && is_over) || packets.len() > MOST_UNTIMED_BYTES {
                break;
            }
        }
        if mapped(&tables) == 0 {
            Err(FileError::NoProgramme)
        } else {
            Ok(Opening { packets, tables: tables.packets() })
        }
    }
}

struct Opening {
    packets: Vec<u8>,
    tables: Vec<u8>,
}

struct Run<'a> {
    multiplex: Multiplex,
    options: FileOptions,
    output: &'a mut dyn Write,
    clock: Clock,
    untimed_bytes: usize,
    ticks: u64,
    /// The greatest so far. Once there is one, nothing more is coded or written.
    shortfall: Option<Shortfall>,
    bytes_out: u64,
    null_bytes: u64,
}

impl Run<'_> {
    fn push(&mut self, packet: Packet) -> Result<(), FileError> {
        self.untimed_bytes = if self.clock.push(packet) > 0 { 0 } else { self.untimed_bytes + PACKET };
        if self.untimed_bytes > MOST_UNTIMED_BYTES {
            return Err(FileError::NoClock);
        }
        while (self.ticks + 1) as f64 * TICK_SECONDS <= self.clock.seconds() {
            self.tick()?;
        }
        self.multiplex.push(0, packet.0, self.clock.seconds());
        Ok(())
    }

    fn tick(&mut self) -> Result<(), FileError> {
        self.ticks += 1;
        self.multiplex.advance(self.ticks as f64 * TICK_SECONDS);
        self.note_shortfall()?;
        loop {
            let jobs: Vec<_> = std::iter::from_fn(|| self.multiplex.next_job()).collect();
            if jobs.is_empty() {
                break;
            }
            run_all(jobs, self.options).into_iter().for_each(|finished| self.multiplex.finish(finished));
        }
        let mut packets = Vec::new();
        self.multiplex.send(&mut packets);
        self.bytes_out += packets.len() as u64;
        self.null_bytes += (PACKET * Packet::all(&packets).filter(|packet| packet.pid() == Pid::NULL).count()) as u64;
        self.output.write_all(&packets).map_err(FileError::Write)
    }

    fn note_shortfall(&mut self) -> Result<(), FileError> {
        let Some(Shortfall { enough, .. }) = self.multiplex.shortfall() else { return Ok(()) };
        let enough = Bitrate(self.shortfall.map_or(0.0, |known| known.enough.0).max(enough.0));
        let shortfall = *self.shortfall.insert(Shortfall { rate: self.options.rate, enough });
        // With no rate at all it stays off the air, and goes on measuring.
        self.multiplex.set_rate(Bitrate(1.0));
        if self.options.is_finite { Ok(()) } else { Err(FileError::TooNarrow(shortfall)) }
    }

    fn end(&mut self) -> Result<(), FileError> {
        self.multiplex.end();
        // A scrap with no clock can only go all at once.
        if self.clock.seconds() == 0.0 && self.multiplex.shortfall().is_some() {
            return Err(FileError::NoClock);
        }
        self.note_shortfall()?;
        self.shortfall.map_or(Ok(()), |shortfall| Err(FileError::TooNarrow(shortfall)))?;
        while !self.multiplex.is_drained() {
            self.tick()?;
        }
        self.output.flush().map_err(FileError::Write)
    }
}

/// The results do not depend on who runs which.
fn run_all(jobs: Vec<Job>, FileOptions { effort, threads, .. }: FileOptions) -> Vec<Finished> {
    let helpers = jobs.iter().filter(|job| !job.is_light()).count().min(threads).saturating_sub(1);
    let (sender, queue) = crossbeam_channel::unbounded();
    jobs.into_iter().for_each(|job| _ = sender.send(job));
    let work = || queue.try_iter().map(|job: Job| job.run(effort)).collect::<Vec<_>>();
    std::thread::scope(|scope| {
        let helpers: Vec<_> = (0..helpers).map(|_| scope.spawn(work)).collect();
        let mut finished = work();
        for helper in helpers {
            finished.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        finished
    })
}

/// Writes a transport stream again at a constant rate, with its own PIDs and tables.
pub fn remultiplex(input: impl Read, output: &mut dyn Write, options: FileOptions) -> Result<FileReport, FileError> {
    let mut reader = PacketReader::open(input)?;
    let opening = reader.opening()?;
    let mut multiplex = Multiplex::new(options.rate, Delay::FILE);
    multiplex.set_input(0, None);
    multiplex.read_tables(0, &opening.tables);
    let clock = Clock::default();
    let mut run = Run {
        multiplex,
        options,
        output,
        clock,
        untimed_bytes: 0,
        ticks: 0,
        shortfall: None,
        bytes_out: 0,
        null_bytes: 0,
    };
    Packet::all(&opening.packets).try_for_each(|packet| run.push(packet))?;
    drop(opening);
    while let Some(bytes) = reader.next()? {
        run.push(Packet(&bytes))?;
    }
    run.end()?;
    let status = run.multiplex.status();
    Ok(FileReport { bytes_in: reader.bytes, bytes_out: run.bytes_out, null_bytes: run.null_bytes, status })
}
