//! Gathers messages from their chunks (5.3). It holds only what has come, and no more than its limit.

use super::error::RtmpError;
use super::message::{Message, kind};
use bytes::{Buf, BytesMut};
use std::collections::BTreeMap;

/// Until a side sets another (5.4.1).
pub const FIRST_CHUNK_SIZE: usize = 128;
/// In a header's 24 bits, it says that the value follows in 32 (5.3.1.3).
pub const EXTENDED: u32 = 0xFF_FFFF;
/// Encoders use up to six.
const MOST_CHUNK_STREAMS: usize = 64;
/// Of a message that is not picture or sound, in bytes.
const LONGEST_TEXT: usize = 64 << 10;

/// The formats of a chunk's header (5.3.1.2). Each leaves more to be taken from the one before.
pub mod format {
    pub const WHOLE: u8 = 0;
    pub const SAME_STREAM: u8 = 1;
    pub const SAME_LENGTH: u8 = 2;
    pub const SAME_STEP: u8 = 3;
}

#[derive(Clone, Copy, Default)]
struct Header {
    milliseconds: u32,
    /// The last timestamp field: a time in a whole header, and else a step.
    stamp: u32,
    is_extended: bool,
    length: usize,
    kind: u8,
    stream: u32,
}

#[derive(Default)]
struct ChunkStream {
    header: Header,
    /// The message so far, while one is open.
    body: Option<Vec<u8>>,
}

impl ChunkStream {
    /// The room doubles, but never past the stated length, which is what the limit counts.
    fn gather(&mut self, payload: &[u8]) {
        let body = self.body.get_or_insert_default();
        let needed = body.len() + payload.len();
        if needed > body.capacity() {
            body.reserve_exact((2 * needed).min(self.header.length) - body.len());
        }
        body.extend_from_slice(payload);
    }
}

/// The chunk whose payload is coming.
struct OpenChunk {
    id: u32,
    missing_bytes: usize,
}

/// A chunk's header, with what it leaves out filled in.
struct Opening {
    id: u32,
    header: Header,
    header_bytes: usize,
}

pub struct ChunkReader {
    pub chunk_size: usize,
    /// For the stated lengths of all open messages together, in bytes.
    pub most_held: usize,
    streams: BTreeMap<u32, ChunkStream>,
    open: Option<OpenChunk>,
}

/// Of so many bytes, the high one first.
pub fn read_number(bytes: &mut &[u8], length: usize) -> Option<u32> {
    Some(bytes.split_off(..length)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
}

/// The format and the chunk stream's id (5.3.1.1).
fn read_basic_header(bytes: &mut &[u8]) -> Option<(u8, u32)> {
    const FIRST_LONG_ID: u32 = 64;
    let first = *bytes.split_off_first()?;
    let id = match first & 63 {
        0 => FIRST_LONG_ID + read_number(bytes, 1)?,
        1 => FIRST_LONG_ID + read_number(bytes, 1)? + (read_number(bytes, 1)? << 8),
        id => id.into(),
    };
    Some((first >> 6, id))
}

impl Header {
    /// The header that follows this one. None until all of it has come.
    fn read_next(self, bytes: &mut &[u8], format: u8, continues: bool) -> Option<Self> {
        let mut next = self;
        if format <= format::SAME_LENGTH {
            next.stamp = read_number(bytes, 3)?;
            next.is_extended = next.stamp == EXTENDED;
        }
        if format <= format::SAME_STREAM {
            next.length = read_number(bytes, 3)? as usize;
            next.kind = *bytes.split_off_first()?;
        }
        if format == format::WHOLE {
            next.stream = read_number(bytes, 4)?.swap_bytes();
        }
        if next.is_extended && continues && format == format::SAME_STEP {
            // Not every encoder repeats the extended field in a message's later chunks.
            let mut rest = *bytes;
            if [self.stamp, self.milliseconds].contains(&read_number(&mut rest, 4)?) {
                *bytes = rest;
            }
        } else if next.is_extended {
            next.stamp = read_number(bytes, 4)?;
        }
        if !continues {
            let origin = if format == format::WHOLE { 0 } else { self.milliseconds };
            next.milliseconds = origin.wrapping_add(next.stamp);
        }
        Some(next)
    }
}

impl ChunkReader {
    pub fn new(most_held: usize) -> Self {
        Self { chunk_size: FIRST_CHUNK_SIZE, most_held, streams: BTreeMap::new(), open: None }
    }

    /// Drops the open message of a chunk stream (5.4.2).
    pub fn abort(&mut self, id: u32) {
        if let Some(stream) = self.streams.get_mut(&id) {
            stream.body = None;
        }
    }

    /// Takes bytes from `input`, up to the end of the next message.
    pub fn next_message(&mut self, input: &mut BytesMut) -> Result<Option<Message>, RtmpError> {
        loop {
            let mut chunk = match self.open.take() {
                Some(chunk) => chunk,
                None => {
                    let Some(opening) = self.read_opening(input)? else { return Ok(None) };
                    input.advance(opening.header_bytes);
                    self.begin_chunk(&opening)?
                }
            };
            let stream = self.streams.entry(chunk.id).or_default();
            let payload = input.split_to(chunk.missing_bytes.min(input.len()));
            stream.gather(&payload);
            chunk.missing_bytes -= payload.len();
            if chunk.missing_bytes > 0 {
                self.open = Some(chunk);
                return Ok(None);
            }
            let header = stream.header;
            if let Some(body) = stream.body.take_if(|body| body.len() == header.length) {
                let Header { kind, stream, milliseconds, .. } = header;
                return Ok(Some(Message { kind, stream, milliseconds, body }));
            }
        }
    }

    fn read_opening(&self, input: &[u8]) -> Result<Option<Opening>, RtmpError> {
        let mut rest = input;
        let Some((format, id)) = read_basic_header(&mut rest) else { return Ok(None) };
        let stream = self.streams.get(&id);
        // librtmp opens a chunk stream of the connection's own without naming its message stream.
        if stream.is_none() && format > format::SAME_STREAM {
            return Err(RtmpError::MissingHeader(id));
        }
        let last = stream.map(|stream| stream.header).unwrap_or_default();
        let continues = stream.is_some_and(|stream| stream.body.is_some());
        let Some(header) = last.read_next(&mut rest, format, continues) else { return Ok(None) };
        if continues && (header.length != last.length || header.kind != last.kind) {
            return Err(RtmpError::InterruptedMessage(id));
        }
        Ok(Some(Opening { id, header, header_bytes: input.len() - rest.len() }))
    }

    fn begin_chunk(&mut self, &Opening { id, header, .. }: &Opening) -> Result<OpenChunk, RtmpError> {
        let stream = self.streams.entry(id).or_default();
        stream.header = header;
        let gathered = stream.body.get_or_insert_default().len();
        if gathered == 0 {
            self.check_limits(header)?;
        }
        Ok(OpenChunk { id, missing_bytes: (header.length - gathered).min(self.chunk_size) })
    }

    fn check_limits(&self, newest: Header) -> Result<(), RtmpError> {
        let open = self.streams.values().filter(|stream| stream.body.is_some());
        let held: usize = open.map(|stream| stream.header.length).sum();
        let is_media = matches!(newest.kind, kind::AUDIO | kind::VIDEO | kind::AGGREGATE);
        if self.streams.len() > MOST_CHUNK_STREAMS {
            Err(RtmpError::TooManyChunkStreams(MOST_CHUNK_STREAMS))
        } else if held > self.most_held {
            Err(RtmpError::TooLarge { length: held, limit: self.most_held })
        } else if !is_media && newest.length > LONGEST_TEXT {
            Err(RtmpError::TooLarge { length: newest.length, limit: LONGEST_TEXT })
        } else {
            Ok(())
        }
    }
}
