//! RTMP's messages (6.1), and the commands among them (7.1.1).

use super::amf::{self, Value};
use super::error::RtmpError;

/// The types of message (5.4, 6.2 and 7.1).
pub mod kind {
    pub const SET_CHUNK_SIZE: u8 = 1;
    pub const ABORT: u8 = 2;
    pub const ACKNOWLEDGEMENT: u8 = 3;
    pub const USER_CONTROL: u8 = 4;
    pub const WINDOW_SIZE: u8 = 5;
    pub const PEER_BANDWIDTH: u8 = 6;
    pub const AUDIO: u8 = 8;
    pub const VIDEO: u8 = 9;
    pub const AMF3_COMMAND: u8 = 17;
    pub const DATA: u8 = 18;
    pub const COMMAND: u8 = 20;
    pub const AGGREGATE: u8 = 22;
}

/// The events of user control messages (7.1.7).
pub mod event {
    pub const STREAM_BEGIN: u16 = 0;
    pub const PING_REQUEST: u16 = 6;
    pub const PING_RESPONSE: u16 = 7;
}

/// The message stream of the connection itself.
pub const CONTROL_STREAM: u32 = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: u8,
    pub stream: u32,
    pub milliseconds: u32,
    pub body: Vec<u8>,
}

/// A URL as a client splits it. Any part may hold the stream key, so it has no `Debug`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct StreamAddress {
    /// The URL up to the end of `app`.
    pub tc_url: String,
    pub app: String,
    pub name: String,
}

pub struct Command {
    pub name: String,
    /// The answer repeats it. Zero asks for none.
    pub transaction: f64,
    /// The first is the command object, which is mostly null.
    pub arguments: Vec<Value>,
}

impl Command {
    pub fn new(name: &str, transaction: f64, arguments: impl Into<Vec<Value>>) -> Self {
        Self { name: name.to_owned(), transaction, arguments: arguments.into() }
    }

    /// None for a message of another type.
    pub fn read(message: &Message) -> Result<Option<Self>, RtmpError> {
        let body = match message.kind {
            kind::COMMAND => &message.body[..],
            // A zero says that its values are in AMF 0 all the same.
            kind::AMF3_COMMAND => message.body.strip_prefix(&[0]).unwrap_or(&message.body),
            _ => return Ok(None),
        };
        let mut values = amf::read_all(body).into_iter();
        let Some(Value::String(name)) = values.next() else { return Err(RtmpError::Damaged(message.kind)) };
        let transaction = values.next().and_then(|value| value.number()).unwrap_or(0.0);
        Ok(Some(Self { name, transaction, arguments: values.collect() }))
    }

    pub fn into_message(self, stream: u32) -> Message {
        let values = [vec![Value::String(self.name), Value::Number(self.transaction)], self.arguments].concat();
        Message { kind: kind::COMMAND, stream, milliseconds: 0, body: amf::write_all(&values) }
    }

    /// The first text that any of its objects has under this name.
    pub fn property(&self, name: &str) -> Option<&str> {
        self.arguments.iter().find_map(|argument| argument.property(name)?.text())
    }
}
