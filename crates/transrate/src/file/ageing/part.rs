//! A part of a recording: how it begins, and its frames and units.

use crate::focus::SeenArea;
use crate::live::{Ingest, Unit};
use crate::stages::SourceFrame;
use codecs::{Opening, Size};
use containers::{PACKET, Packet, Pid};
use std::sync::Arc;
use std::time::Instant;

/// The bytes of a PES header up to and with its `PES_header_data_length` (H.222.0 2.4.3.6).
const PES_FIXED_BYTES: usize = 9;

/// The areas that are in force from a picture on.
#[derive(Clone, Debug, PartialEq)]
pub struct AreaNote {
    /// So many of the part's packets come before it. The last of them is of that picture.
    pub packets_before: usize,
    pub areas: Vec<SeenArea>,
}

#[derive(Clone, Debug, Default)]
pub struct Part {
    /// Packets with the tables and parameter sets that are in force at its start.
    pub preamble: Vec<u8>,
    pub packets: Vec<u8>,
    pub notes: Vec<AreaNote>,
}

/// What a part needs of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// Nothing: it begins with a closed GOP, or has no pictures that can be read.
    Closed,
    /// The last GOP, for its first few pictures.
    Open,
    /// The last round of a gradual refresh.
    Refresh,
    /// All since the last key picture.
    MidGop,
    /// Its first packet of video goes on with a PES packet, or with a picture.
    MidPacket,
}

fn without_leading_zeros(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

impl Part {
    /// The first that has a picture.
    fn first_unit(&self) -> Option<Unit> {
        let mut ingest = Ingest::primed(&self.preamble);
        let mut units = Vec::new();
        let now = Instant::now();
        for packet in Packet::all(&self.packets) {
            ingest.push(packet, now, &mut units);
            if units.last().is_some_and(|unit| unit.picture.is_some()) {
                break;
            }
        }
        ingest.flush(now, &mut units);
        units.into_iter().find(|unit| unit.picture.is_some())
    }

    pub fn picture_size(&self) -> Option<Size> {
        self.first_unit()?.picture?.frame.outline()?.size
    }

    pub fn start(&self) -> Start {
        let Some(picture) = self.first_unit().and_then(|unit| unit.picture) else { return Start::Closed };
        if picture.is_opaque {
            return Start::Closed;
        }
        let first = Packet::all(&self.packets).find(|packet| packet.pid() == picture.pid && packet.has_payload());
        let opening_bytes = first.filter(|packet| packet.starts()).and_then(|packet| {
            let pes = packet.payload();
            pes.get(PES_FIXED_BYTES + usize::from(*pes.get(PES_FIXED_BYTES - 1)?)..)
        });
        let frame = without_leading_zeros(&picture.frame.bytes);
        if !opening_bytes.is_some_and(|bytes| without_leading_zeros(bytes).iter().zip(frame).all(|(a, b)| a == b)) {
            return Start::MidPacket;
        }
        match picture.frame.outline().map(|outline| (outline.opening, outline.refresh_limit)) {
            Some((Some(Opening::Closed), _)) => Start::Closed,
            Some((Some(Opening::Open | Opening::Loose), _)) => Start::Open,
            Some((Some(Opening::Refresh { .. }), _) | (None, Some(_))) => Start::Refresh,
            Some((None, None)) | None => Start::MidGop,
        }
    }
}

/// A unit whose frame has been taken out.
pub(super) struct Shell {
    pub unit: Unit,
    pub had_frame: bool,
    /// Of the part's frames before its own.
    seconds_before: f64,
}

pub(super) struct CutPart<'a> {
    pub source: &'a Part,
    pub shells: Vec<Shell>,
    pub frames: Vec<SourceFrame>,
    pub seconds: f64,
    /// Of its preamble, and of the packets that are neither video nor null.
    pub other_bytes: usize,
}

impl CutPart<'_> {
    /// Whether it begins with a closed GOP, and goes on with others.
    pub fn turns_open(&self) -> bool {
        let mut openings = self.frames.iter().filter_map(|frame| frame.outline()?.opening);
        openings.next() == Some(Opening::Closed) && openings.any(|opening| opening != Opening::Closed)
    }

    /// When the note's picture comes.
    pub fn seconds_before(&self, note: &AreaNote) -> f64 {
        let first = self.shells.first().map_or(0, |shell| shell.unit.first);
        let begun = self.shells.partition_point(|shell| shell.unit.first - first < note.packets_before as u64);
        self.shells[..begun].last().map_or(0.0, |shell| shell.seconds_before)
    }
}

/// One reader sees all parts, so that their frames can name each other.
pub(super) struct PartCutter(Ingest);

impl PartCutter {
    pub fn new(first: &Part) -> Self {
        Self(Ingest::primed(&first.preamble))
    }

    /// None if it must stay as it is: further layers or views may predict from it.
    pub fn video_pid(&self) -> Option<Pid> {
        self.0.video.map(|video| video.stream.pid).filter(|&pid| !self.0.tables.is_base_layer(pid))
    }

    /// For each part in turn.
    pub fn cut<'a>(&mut self, source: &'a Part) -> CutPart<'a> {
        let mut units = Vec::new();
        let now = Instant::now();
        Packet::all(&source.packets).for_each(|packet| self.0.push(packet, now, &mut units));
        self.0.flush(now, &mut units);

        let is_other = |packet: &Packet| packet.pid() != Pid::NULL && Some(packet.pid()) != self.video_pid();
        let other_bytes = source.preamble.len() + PACKET * Packet::all(&source.packets).filter(is_other).count();
        let mut part = CutPart { source, shells: Vec::new(), frames: Vec::new(), seconds: 0.0, other_bytes };
        for mut unit in units {
            let frame = unit.picture.take().and_then(Arc::into_inner).map(|picture| picture.frame);
            part.shells.push(Shell { unit, had_frame: frame.is_some(), seconds_before: part.seconds });
            part.seconds += frame.as_ref().map_or(0.0, SourceFrame::seconds);
            part.frames.extend(frame);
        }
        part
    }
}
