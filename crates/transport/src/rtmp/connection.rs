//! What a client and a server do alike: the handshake, chunks, acknowledgements and pings (5.2 to 5.4, and 6.2).

use super::chunk_reader::{ChunkReader, read_number};
use super::chunk_writer::{CHUNK_SIZE, ChunkStreamId, ChunkWriter};
use super::error::RtmpError;
use super::handshake::{self, PACKET_BYTES};
use super::message::{CONTROL_STREAM, Command, Message, event, kind};
use bytes::{Buf, BytesMut};

/// The bytes between acknowledgements, unless the peer asks for another number. It gets no fewer than the second.
pub const WINDOW_BYTES: u32 = 2_500_000;
const SMALLEST_WINDOW_BYTES: u32 = 1024;
/// Of answers that wait to be sent.
const MOST_UNSENT_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Client,
    Server,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Opening,
    Echo,
    Chunks,
}

pub struct Connection {
    role: Role,
    awaited: Awaited,
    input: BytesMut,
    pub reader: ChunkReader,
    pub unsent: Vec<u8>,
    pub received_bytes: u64,
    acknowledged_bytes: u64,
    window_bytes: u32,
}

impl Connection {
    /// `most_held` is the reader's limit.
    pub fn new(role: Role, most_held: usize) -> Self {
        Self {
            role,
            awaited: Awaited::Opening,
            input: BytesMut::new(),
            reader: ChunkReader::new(most_held),
            unsent: if role == Role::Client { handshake::client_opening() } else { Vec::new() },
            received_bytes: 0,
            acknowledged_bytes: 0,
            window_bytes: WINDOW_BYTES,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
        self.received_bytes += bytes.len() as u64;
        if self.awaited == Awaited::Chunks && self.received_bytes - self.acknowledged_bytes >= self.window_bytes.into()
        {
            self.acknowledged_bytes = self.received_bytes;
            // The count wraps.
            self.send_control(kind::ACKNOWLEDGEMENT, &(self.received_bytes as u32).to_be_bytes());
        }
    }

    /// Returns whether the handshake is over.
    pub fn shake_hands(&mut self) -> Result<bool, RtmpError> {
        if self.awaited == Awaited::Opening
            && let Some(opening) = handshake::read_opening(&self.input)?
        {
            match self.role {
                Role::Client => self.unsent.extend_from_slice(opening),
                Role::Server => self.unsent.extend(handshake::server_answer(opening)),
            }
            self.input.advance(1 + PACKET_BYTES);
            self.awaited = Awaited::Echo;
        }
        // The echo proves nothing, and peers make it in many ways.
        if self.awaited == Awaited::Echo && self.input.len() >= PACKET_BYTES {
            self.input.advance(PACKET_BYTES);
            self.awaited = Awaited::Chunks;
        }
        Ok(self.awaited == Awaited::Chunks)
    }

    /// The next that is not about the connection itself.
    pub fn next_message(&mut self) -> Result<Option<Message>, RtmpError> {
        while self.shake_hands()?
            && let Some(message) = self.reader.next_message(&mut self.input)?
        {
            if self.unsent.len() > MOST_UNSENT_BYTES {
                return Err(RtmpError::AnswersUnread);
            }
            if !(kind::SET_CHUNK_SIZE..=kind::PEER_BANDWIDTH).contains(&message.kind) {
                return Ok(Some(message));
            }
            self.obey(&message)?;
        }
        Ok(None)
    }

    fn obey(&mut self, message: &Message) -> Result<(), RtmpError> {
        let number = read_number(&mut &message.body[..], 4).ok_or(RtmpError::Damaged(message.kind));
        match message.kind {
            kind::SET_CHUNK_SIZE => match number? {
                0 => return Err(RtmpError::ZeroChunkSize),
                size => self.reader.chunk_size = size as usize,
            },
            kind::ABORT => self.reader.abort(number?),
            kind::WINDOW_SIZE => self.window_bytes = number?.max(SMALLEST_WINDOW_BYTES),
            kind::USER_CONTROL => {
                let rest = &mut &message.body[..];
                if read_number(rest, 2) == Some(event::PING_REQUEST.into()) {
                    self.send_event(event::PING_RESPONSE, read_number(rest, 4).unwrap_or(0));
                }
            }
            // TCP paces a sender, and not every server sends the acknowledgements that its limit would need.
            _ => {}
        }
        Ok(())
    }

    pub fn send_control(&mut self, kind: u8, body: &[u8]) {
        let message = Message { kind, stream: CONTROL_STREAM, milliseconds: 0, body: body.to_vec() };
        ChunkWriter::new(ChunkStreamId::Control).write(&message, &mut self.unsent);
    }

    /// It must go before any command.
    pub fn send_chunk_size(&mut self) {
        self.send_control(kind::SET_CHUNK_SIZE, &(CHUNK_SIZE as u32).to_be_bytes());
    }

    pub fn send_event(&mut self, event: u16, value: u32) {
        self.send_control(kind::USER_CONTROL, &[&event.to_be_bytes()[..], &value.to_be_bytes()].concat());
    }

    pub fn send_command(&mut self, stream: u32, command: Command) {
        ChunkWriter::new(ChunkStreamId::Commands).write(&command.into_message(stream), &mut self.unsent);
    }
}
