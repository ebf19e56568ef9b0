//! Cuts the messages of one chunk stream into chunks (5.3).

use super::chunk_reader::{EXTENDED, format};
use super::message::Message;
use bytes::BufMut;

/// Ours, which we set before any message that is longer than the first size. It is what OBS uses, so servers take it.
pub const CHUNK_SIZE: usize = 4096;

/// The chunk streams that we send on.
#[derive(Clone, Copy)]
pub enum ChunkStreamId {
    Control = 2,
    Commands = 3,
    Audio = 4,
    Metadata = 5,
    Video = 6,
}

pub struct ChunkWriter {
    id: ChunkStreamId,
    /// The time of the last message, on a chunk stream whose messages are all of one message stream.
    last_milliseconds: Option<u32>,
}

impl ChunkWriter {
    pub fn new(id: ChunkStreamId) -> Self {
        Self { id, last_milliseconds: None }
    }

    /// Times go as steps, since servers disagree about the extended field that a time past 4.6 hours would need.
    pub fn write(&mut self, message: &Message, out: &mut Vec<u8>) {
        let step = self.last_milliseconds.map(|last| message.milliseconds.wrapping_sub(last));
        let step = step.filter(|&step| step < EXTENDED);
        self.last_milliseconds = Some(message.milliseconds);
        let stamp = step.unwrap_or(message.milliseconds);
        let first_format = if step.is_some() { format::SAME_STREAM } else { format::WHOLE };
        out.put_u8(first_format << 6 | self.id as u8);
        out.put_uint(stamp.min(EXTENDED).into(), 3);
        out.put_uint(message.body.len() as u64, 3);
        out.put_u8(message.kind);
        if step.is_none() {
            out.put_u32_le(message.stream);
        }
        let extension = if stamp >= EXTENDED { &stamp.to_be_bytes()[..] } else { &[] };
        out.put_slice(extension);
        for (index, payload) in message.body.chunks(CHUNK_SIZE).enumerate() {
            if index > 0 {
                out.put_u8(format::SAME_STEP << 6 | self.id as u8);
                out.put_slice(extension);
            }
            out.put_slice(payload);
        }
    }
}
