//! The first stage: finds the container and its video streams, and cuts those into frames.

use super::Error;
use crate::stages::{Cutter, Reading, SourceFrame, engines};
use containers::{Batch, Codec, Format, Owner, Packet, PesHeader, Pid, Piece, Scanner, Stream, Tables};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};

const CHUNK: usize = 128 << 10;
/// Video streams past this many pass untouched.
const MOST_STREAMS: usize = 32;
/// A frame is ended once this many bytes of input have come since it began: everything after it waits for it.
const LONGEST_WAIT: u64 = 8 << 20;
/// `has_open_loop` reads no more than this many bytes ahead, and H.264 frames wait no longer for the tables.
const LONGEST_PEEK: u64 = 4 << 20;
const PADDING_STREAM: u8 = 0xBE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamId {
    /// In order of appearance.
    pub index: usize,
    /// In a program stream, the `stream_id`.
    pub pid: Pid,
}

/// Why a video stream is left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exemption {
    /// With the name of its codec.
    NoEngine(&'static str),
    Scrambled,
    TooManyStreams,
    /// An SVC or MVC sub-bitstream on another PID predicts from it.
    BaseLayer,
    /// It is such a sub-bitstream.
    FurtherLayer,
}

impl Exemption {
    /// What the stream is, for a warning. A further layer has none, since its base has.
    pub fn description(self) -> Option<&'static str> {
        match self {
            Self::NoEngine(codec) => Some(codec),
            Self::Scrambled => Some("scrambled"),
            Self::TooManyStreams => Some("past the limit of 32 video streams"),
            Self::BaseLayer => Some("the base of further layers or views (SVC or MVC)"),
            Self::FurtherLayer => None,
        }
    }
}

pub enum Event {
    Batch(Batch),
    Frame(StreamId, Box<SourceFrame>),
    Failed(io::Error),
}

struct VideoTrack {
    id: StreamId,
    cutter: Cutter,
    frames: Vec<SourceFrame>,
    /// The frame in hand, and how much input there had been when it was first seen.
    waiting: (Option<u64>, u64),
}

#[derive(Default)]
struct Demuxer {
    tables: Tables,
    videos: Vec<VideoTrack>,
    others: BTreeMap<Pid, Exemption>,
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
                break found.map_err(|foreign| Error::NotMpeg(foreign.description()))?;
            }
        };
        let mut scanner = Scanner::new(format);
        scanner.push(&start);
        Ok(Self {
            format,
            input: Some(input),
            chunk: vec![0; CHUNK],
            scanner,
            demuxer: Demuxer::default(),
            events: VecDeque::new(),
        })
    }

    /// Whether the engine of the first readable frame has an open loop. If no such frame comes soon, it is taken to.
    pub fn has_open_loop(&mut self) -> bool {
        let verdict = |event: &Event| match event {
            Event::Frame(_, frame) => match &frame.reading {
                Reading::Coded(coded) => Some(coded.description().engine.has_open_loop),
                Reading::OtherCodec => Some(true),
                Reading::Unreadable(_) => None,
            },
            Event::Batch(_) | Event::Failed(_) => None,
        };
        let mut seen = 0;
        loop {
            if let Some(verdict) = self.events.range(seen..).find_map(verdict) {
                return verdict;
            }
            if self.input.is_none() || self.demuxer.bytes >= LONGEST_PEEK {
                return true;
            }
            seen = self.events.len();
            self.read_more();
        }
    }

    /// The video streams that were left alone, and why.
    pub fn other_videos(&self) -> BTreeMap<Pid, Exemption> {
        self.demuxer.others.clone()
    }

    fn read_more(&mut self) {
        match self.refill() {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                self.input = None;
                self.events.push_back(Event::Failed(error));
            }
            _ => {}
        }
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
        if count == 0 || !self.demuxer.awaits_tables() {
            self.events.extend(self.demuxer.frames.drain(..));
        }
        self.input.take_if(|_| count == 0);
        Ok(())
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while self.events.is_empty() && self.input.is_some() {
            self.read_more();
        }
        self.events.pop_front()
    }
}

impl VideoTrack {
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
        self.at += 1;
        self.bytes += bytes.len() as u64;
        if self.bytes / CHUNK as u64 != before / CHUNK as u64 {
            self.end_overdue_frames();
        }
        owner
    }

    /// Only the tables can say that H.264 video must pass as a base layer, so its first frames are held for them.
    fn awaits_tables(&self) -> bool {
        self.bytes < LONGEST_PEEK && self.videos.iter().any(|video| video.cutter.is_unlisted_h264())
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
        let at = self.at;
        let pid = packet.pid();
        let tables_changed = self.tables.push(packet);
        if tables_changed {
            self.note_exemptions();
            self.spare_layers();
        }
        let has_engine = |stream: Stream| stream.pid == pid && engines::exists(stream.codec());
        if packet.starts() && packet.is_scrambled() && self.tables.streams().any(has_engine) {
            self.others.insert(pid, Exemption::Scrambled);
        }
        let begins =
            packet.starts() && PesHeader::is_video(packet.payload()) && !packet.is_scrambled() && !packet.has_error();
        let codec = if begins { self.listed_codec(pid) } else { None };
        let (index, video) = self.video(pid, begins && codec.is_none_or(engines::exists))?;
        if begins {
            video.cutter.expect(codec, at, &mut video.frames);
        }
        video.cutter.push_packet(at, packet, &mut video.frames);
        Some(index)
    }

    /// A base layer counts as a codec that has no engine.
    fn listed_codec(&self, pid: Pid) -> Option<Codec> {
        if self.tables.is_base_layer(pid) { Some(Codec::OtherVideo) } else { self.tables.video_codec(pid) }
    }

    fn note_exemptions(&mut self) {
        for programme in self.tables.programmes.values() {
            let has_base = programme.base_layers().next().is_some();
            for stream in &programme.streams {
                let exemption = match stream.codec() {
                    Codec::NotVideo => continue,
                    Codec::H264 if has_base => Exemption::BaseLayer,
                    _ if has_base && stream.is_further_layer() => Exemption::FurtherLayer,
                    codec if engines::exists(codec) => continue,
                    _ => Exemption::NoEngine(stream.name()),
                };
                self.others.insert(stream.pid, exemption);
            }
        }
    }

    /// Takes back the frames that were read before the tables said that they are one layer of several.
    fn spare_layers(&mut self) {
        if !self.awaits_tables() {
            return;
        }
        for video in &mut self.videos {
            let is_layer =
                matches!(self.others.get(&video.id.pid), Some(Exemption::BaseLayer | Exemption::FurtherLayer));
            if !is_layer || !video.cutter.is_unlisted_h264() {
                continue;
            }
            video.cutter.expect(Some(Codec::OtherVideo), self.at, &mut video.frames);
            self.frames.extend(video.take_frames());
            for event in &mut self.frames {
                if let Event::Frame(id, frame) = event
                    && *id == video.id
                {
                    frame.reading = Reading::OtherCodec;
                }
            }
        }
    }

    /// `may_begin` says that the piece in hand opens a PES packet of video that may have an engine.
    fn video(&mut self, pid: Pid, may_begin: bool) -> Option<(usize, &mut VideoTrack)> {
        if may_begin && self.videos.iter().all(|video| video.id.pid != pid) {
            if self.videos.len() < MOST_STREAMS {
                let id = StreamId { index: self.videos.len(), pid };
                self.videos.push(VideoTrack {
                    id,
                    cutter: Cutter::by_content(),
                    frames: Vec::new(),
                    waiting: (None, 0),
                });
            } else {
                self.others.insert(pid, Exemption::TooManyStreams);
            }
        }
        self.videos.iter_mut().enumerate().find(|(_, video)| video.id.pid == pid)
    }
}
