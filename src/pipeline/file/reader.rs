//! The first stage: finds the container and its video streams, and cuts those into frames.

use super::Error;
use crate::container::{Batch, Codec, Format, Owner, Packet, PesHeader, Pid, Piece, Scanner, Stream, Tables};
use crate::pipeline::{Cutter, SourceFrame};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};

const CHUNK: usize = 128 << 10;
/// Video streams past this many pass untouched.
const MOST_STREAMS: usize = 32;
/// A frame is ended once this many bytes of input have come since it began: everything after it waits for it.
const LONGEST_WAIT: u64 = 8 << 20;
const PADDING_STREAM: u8 = 0xBE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamId {
    /// In order of appearance.
    pub index: usize,
    /// In a program stream, the `stream_id`.
    pub pid: Pid,
}

pub enum Event {
    Batch(Batch),
    Frame(StreamId, Box<SourceFrame>),
    Failed(io::Error),
}

struct Video {
    id: StreamId,
    cutter: Cutter,
    frames: Vec<SourceFrame>,
    /// The frame in hand, and how much input there had been when it was first seen.
    waiting: (Option<u64>, u64),
}

#[derive(Default)]
struct Demuxer {
    tables: Tables,
    videos: Vec<Video>,
    others: BTreeMap<Pid, &'static str>,
    /// The pieces so far, and their bytes.
    at: u64,
    bytes: u64,
    /// In the order in which they ended, so that nothing depends on how the input was cut into reads.
    frames: Vec<Event>,
}

pub struct Reader<R> {
    pub format: Format,
    input: Option<R>,
    chunk: Vec<u8>,
    scanner: Scanner,
    demuxer: Demuxer,
    events: VecDeque<Event>,
}

impl<R: Read> Reader<R> {
    pub fn open(mut input: R) -> Result<Self, Error> {
        let mut start = Vec::new();
        let format = loop {
            let count = input.by_ref().take(16 << 10).read_to_end(&mut start).map_err(Error::Read)?;
            let found = Format::detect(&start);
            // A transport stream may be live, so it does not wait for the whole sample.
            if count == 0 || start.len() >= Format::SAMPLE || matches!(found, Ok(Format::Transport(_))) {
                break found.map_err(Error::NotMpeg)?;
            }
        };
        let mut scanner = Scanner::new(format);
        scanner.push(&start);
        let (demuxer, events) = Default::default();
        Ok(Self { format, input: Some(input), chunk: vec![0; CHUNK], scanner, demuxer, events })
    }

    /// The video streams that were left alone, and what they are.
    pub fn other_videos(&self) -> BTreeMap<Pid, &'static str> {
        self.demuxer.others.clone()
    }

    fn refill(&mut self) -> io::Result<()> {
        let Some(input) = &mut self.input else { return Ok(()) };
        let count = input.read(&mut self.chunk)?;
        self.scanner.push(&self.chunk[..count]);
        let mut batch = Batch::default();
        batch.bytes.reserve(count + 256);
        while let Some((piece, bytes)) = self.scanner.next(count == 0) {
            batch.push(bytes, self.demuxer.push(piece, bytes));
        }
        if count == 0 {
            self.demuxer.finish();
        }
        self.events.push_back(Event::Batch(batch));
        self.events.extend(self.demuxer.frames.drain(..));
        self.input.take_if(|_| count == 0);
        Ok(())
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while self.events.is_empty() && self.input.is_some() {
            if let Some(error) = self.refill().err().filter(|error| error.kind() != io::ErrorKind::Interrupted) {
                self.input = None;
                return Some(Event::Failed(error));
            }
        }
        self.events.pop_front()
    }
}

impl Video {
    fn take_frames(&mut self) -> impl Iterator<Item = Event> {
        self.frames.drain(..).map(|frame| Event::Frame(self.id, Box::new(frame)))
    }
}

impl Demuxer {
    fn push(&mut self, piece: Piece, bytes: &[u8]) -> Owner {
        let owner = self.sort(piece, bytes);
        if let Owner::Track(index) = owner
            && !self.videos[index].frames.is_empty()
        {
            self.frames.extend(self.videos[index].take_frames());
        }
        let before = self.bytes;
        (self.at, self.bytes) = (self.at + 1, self.bytes + bytes.len() as u64);
        if self.bytes / CHUNK as u64 != before / CHUNK as u64 {
            self.end_overdue_frames();
        }
        owner
    }

    fn end_overdue_frames(&mut self) {
        for video in &mut self.videos {
            if video.waiting.0 != video.cutter.oldest() {
                video.waiting = (video.cutter.oldest(), self.bytes);
            } else if self.bytes - video.waiting.1 > LONGEST_WAIT {
                video.cutter.interrupt(self.at, &mut video.frames);
                self.frames.extend(video.take_frames());
            }
        }
    }

    fn finish(&mut self) {
        for video in &mut self.videos {
            video.cutter.flush(self.at, &mut video.frames);
            self.frames.extend(video.take_frames());
        }
    }

    fn sort(&mut self, piece: Piece, bytes: &[u8]) -> Owner {
        let at = self.at;
        let taken = match piece {
            Piece::Transport(packet) if packet.pid() == Pid::NULL => return Owner::Padding,
            Piece::Pes(PADDING_STREAM) => return Owner::Padding,
            Piece::PackHeader => return Owner::PackHeader,
            Piece::Transport(packet) => self.transport(packet),
            Piece::Pes(id @ 0xE0..=0xEF) => self
                .video(Pid(id.into()), true)
                .and_then(|(index, video)| video.cutter.push_pes(at, bytes, &mut video.frames).then_some(index)),
            Piece::Video => self.video(Pid(0), true).map(|(index, video)| {
                video.cutter.push_bare(at, bytes, &mut video.frames);
                index
            }),
            Piece::Pes(_) | Piece::Junk => None,
        };
        taken.map_or(Owner::Other, Owner::Track)
    }

    fn transport(&mut self, packet: Packet) -> Option<usize> {
        let (at, pid) = (self.at, packet.pid());
        if self.tables.push(packet) {
            let foreign = |stream: &Stream| !matches!(stream.codec(), Codec::Mpeg | Codec::NotVideo);
            self.others.extend(self.tables.streams().filter(foreign).map(|stream| (stream.pid, stream.name())));
        }
        let is_mpeg = |stream: Stream| stream.pid == pid && stream.codec() == Codec::Mpeg;
        if packet.starts() && packet.is_scrambled() && self.tables.streams().any(is_mpeg) {
            self.others.insert(pid, "scrambled");
        }
        let begins = packet.starts() && PesHeader::is_video(packet.payload()) && !packet.is_scrambled();
        let allowed = (begins && !packet.has_error()).then(|| self.tables.allows_mpeg(pid));
        let (index, video) = self.video(pid, allowed == Some(true))?;
        if let Some(allowed) = allowed {
            video.cutter.expect(!allowed, at, &mut video.frames);
        }
        video.cutter.push_packet(at, packet, &mut video.frames);
        Some(index)
    }

    fn video(&mut self, pid: Pid, may_begin: bool) -> Option<(usize, &mut Video)> {
        if may_begin && self.videos.iter().all(|video| video.id.pid != pid) {
            if self.videos.len() < MOST_STREAMS {
                let id = StreamId { index: self.videos.len(), pid };
                self.videos.push(Video { id, cutter: Cutter::default(), frames: Vec::new(), waiting: (None, 0) });
            } else {
                self.others.insert(pid, "past the limit of 32 video streams");
            }
        }
        self.videos.iter_mut().enumerate().find(|(_, video)| video.id.pid == pid)
    }
}
