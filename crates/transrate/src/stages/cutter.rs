//! Cuts one video stream's packets into frames, and reads their headers.

use super::engines::{self, ReaderSlot};
use super::source::{Reading, SourceFrame};
use super::timing::Timing;
use codecs::{FrameReader, OutlinedFrame, References, Undecodable, Unreadable};
use containers::{Codec, Packet, Sniffer, Timed, Track};
use std::sync::Arc;

/// A frame that no engine reads is ended at this many bytes.
const LARGEST_UNREAD: usize = 6 << 20;

/// How a stream's codec is known.
enum Evidence {
    Tables,
    /// No table gives it, and its content has yet to.
    Awaited(Sniffer),
    Content,
}

pub struct Cutter {
    track: Track,
    codec: Codec,
    evidence: Evidence,
    /// Without an engine, frames are cut where PES packets with a timestamp begin.
    uses_engine: bool,
    slot: ReaderSlot,
    /// The frame in hand, while no engine is used.
    unread: Vec<u8>,
    timing: Timing,
}

/// In each method, `at` counts the pieces of the input before this one, and whole frames go to `out`.
impl Cutter {
    /// With the codec's engine, if there is one.
    pub fn new(codec: Codec) -> Self {
        Self { uses_engine: engines::exists(codec), ..Self::without_engine(codec) }
    }

    /// With any reader that the codec has, even one that only outlines its frames.
    pub fn outlining(codec: Codec) -> Self {
        Self { uses_engine: engines::reader(codec).is_some(), ..Self::without_engine(codec) }
    }

    fn without_engine(codec: Codec) -> Self {
        Self {
            track: Track::default(),
            codec,
            evidence: Evidence::Tables,
            uses_engine: false,
            slot: ReaderSlot::default(),
            unread: Vec::new(),
            timing: Timing::default(),
        }
    }

    /// For video whose codec no table gives. Until its content tells, it is cut as MPEG-1/2 video.
    pub fn by_content() -> Self {
        Self { evidence: Evidence::Awaited(Sniffer::default()), ..Self::new(Codec::Mpeg) }
    }

    /// Whether the video is taken for H.264 with no table's word for it.
    pub fn is_unlisted_h264(&self) -> bool {
        self.codec == Codec::H264 && matches!(self.evidence, Evidence::Content)
    }

    /// Says which codec the tables give the video from here on, if any.
    pub fn expect(&mut self, codec: Option<Codec>, at: u64, out: &mut Vec<SourceFrame>) {
        match (codec, &self.evidence) {
            (Some(codec), Evidence::Awaited(_)) if engines::exists(codec) => self.reconsider(codec),
            (Some(codec), _) => self.switch(codec, at, out),
            (None, Evidence::Tables) if !self.uses_engine => self.switch(Codec::Mpeg, at, out),
            (None, Evidence::Tables) => {}
            (None, Evidence::Awaited(_) | Evidence::Content) => return,
        }
        self.evidence = if codec.is_some() { Evidence::Tables } else { Evidence::Awaited(Sniffer::default()) };
    }

    /// The bytes in hand were of this codec all along.
    fn reconsider(&mut self, codec: Codec) {
        if self.codec != codec {
            let bytes = self.take_all();
            self.codec = codec;
            if let Some(reader) = self.reader() {
                reader.push(&bytes);
            }
        }
    }

    /// The bytes in hand are the last of their codec.
    fn switch(&mut self, codec: Codec, at: u64, out: &mut Vec<SourceFrame>) {
        if self.codec != codec {
            self.flush(at, out);
            self.codec = codec;
            self.uses_engine = engines::exists(codec);
        }
    }

    pub fn push_packet(&mut self, at: u64, packet: Packet, out: &mut Vec<SourceFrame>) {
        let is_timed = || packet.starts() && matches!(packet.payload(), [0, 0, 1, _, _, _, _, 0x80..=0xFF, ..]);
        if self.track.changes_scrambling(packet) || (!self.uses_engine && is_timed()) {
            self.flush(at, out);
        }
        let bytes = self.track.push_packet(at, packet);
        self.push(at, bytes, out);
    }

    /// Returns false if the packet is no use, and is left to the caller.
    pub fn push_pes(&mut self, at: u64, packet: &[u8], out: &mut Vec<SourceFrame>) -> bool {
        let Some(bytes) = self.track.push_pes(at, packet) else { return false };
        self.push(at, bytes, out);
        true
    }

    pub fn push_bare(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        let bytes = self.track.push_bare(at, bytes);
        self.push(at, bytes, out);
    }

    /// Ends the frame in hand, whole or not.
    pub fn flush(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        if self.track.oldest().is_none() {
            return;
        }
        if let Some(reader) = self.reader()
            && let Some(length) = reader.frame_length_at_end()
        {
            let bytes = reader.take(length);
            out.push(self.frame(bytes, at));
        }
        let bytes = self.take_all();
        out.push(self.frame(bytes, at));
        self.timing.was_cut_early = true;
    }

    /// Ends the frame in hand, though more of it may come. Recoding only a part of it would break the slice that is cut.
    pub fn interrupt(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        let before = out.len();
        self.flush(at, out);
        let Some(frame) = out[before..].last_mut() else { return };
        let Some(coded) = frame.coded().cloned() else { return };
        if coded.parse(&frame.bytes, &References::default()).findings().damaged_slices > 0 {
            frame.reading = Reading::Unreadable(Unreadable::Interrupted);
            if let Some(reader) = self.reader() {
                reader.withdraw();
            }
        }
    }

    /// Puts parameter sets in force that came before the stream's first packet.
    pub fn prime(&mut self, sets: &[u8]) {
        if let Some(reader) = self.reader() {
            _ = reader.read(sets);
        }
    }

    /// The first piece of the frame in hand.
    pub fn oldest(&self) -> Option<u64> {
        self.track.oldest()
    }

    fn reader(&mut self) -> Option<&mut dyn FrameReader> {
        if self.uses_engine { self.slot.reader(self.codec) } else { None }
    }

    fn push(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        if let Evidence::Awaited(sniffer) = &mut self.evidence
            && let Some(codec) = sniffer.push(bytes)
        {
            self.evidence = Evidence::Content;
            self.reconsider(codec);
        }
        match self.reader() {
            Some(reader) => reader.push(bytes),
            None => self.unread.extend_from_slice(bytes),
        }
        while let Some(bytes) = self.take_whole_frame() {
            out.push(self.frame(bytes, at + 1));
        }
        let is_overlong = match self.reader() {
            Some(reader) => reader.pending().len() > reader.largest_frame(),
            None => self.unread.len() > LARGEST_UNREAD,
        };
        if is_overlong {
            self.flush(at + 1, out);
        }
    }

    fn take_all(&mut self) -> Vec<u8> {
        match self.reader() {
            Some(reader) => reader.take(reader.pending().len()),
            None => std::mem::take(&mut self.unread),
        }
    }

    fn take_whole_frame(&mut self) -> Option<Vec<u8>> {
        let mut length = self.reader()?.frame_length()?;
        // ffmpeg ends each PES packet of HEVC with the next start code's zero byte. As a part of the next frame, that byte
        // would take a transport packet of its own.
        if self.codec == Codec::Hevc && self.track.has_header_at(length + 1) {
            length += usize::from(self.reader()?.pending()[length..].starts_with(&[0, 0, 0, 1]));
        }
        Some(self.reader()?.take(length))
    }

    fn frame(&mut self, bytes: Vec<u8>, now: u64) -> SourceFrame {
        let has_access_units = match self.codec {
            Codec::H264 | Codec::Hevc => true,
            Codec::Mpeg | Codec::OtherVideo | Codec::NotVideo => false,
        };
        let timed = if has_access_units { Timed::AccessUnit } else { Timed::PictureHeader };
        let carriage = self.track.cut(&bytes, timed, now);
        let read = self.reader().filter(|_| !carriage.scrambled).map(|reader| reader.read(&bytes));
        let outlined = match &read {
            Some(Ok(coded)) => Some(coded.clone() as Arc<dyn OutlinedFrame>),
            Some(Err(Undecodable { outlined, .. })) => outlined.clone(),
            None => None,
        };
        let reading = match read {
            Some(Ok(coded)) => Reading::Coded(coded),
            Some(Err(Undecodable { reason, .. })) => Reading::Unreadable(reason),
            None if carriage.scrambled => Reading::Unreadable(Unreadable::Scrambled),
            None => Reading::OtherCodec,
        };
        let measured_seconds = match outlined.as_ref().filter(|_| has_access_units) {
            Some(frame) => Some(self.timing.measure(frame.outline().seconds, carriage.dts(), carriage.next_dts)),
            None => {
                self.timing.skip(carriage.next_dts);
                None
            }
        };
        SourceFrame { bytes, carriage, codec: self.codec, reading, outlined, measured_seconds }
    }
}
