//! The messages within an aggregate message (7.1.6), which lie there as an FLV file's tags do.

use super::chunk_reader::read_number;
use super::message::Message;

const BACK_POINTER_BYTES: usize = 4;

pub struct Aggregate {
    whole: Message,
    read_bytes: usize,
    /// The time that its first part states, which stands for its own.
    origin: Option<u32>,
}

impl Aggregate {
    pub fn new(whole: Message) -> Self {
        Self { whole, read_bytes: 0, origin: None }
    }
}

impl Iterator for Aggregate {
    type Item = Message;

    /// A part that is cut short ends it.
    fn next(&mut self) -> Option<Message> {
        let rest = &mut self.whole.body.get(self.read_bytes..)?;
        let kind = *rest.split_off_first()?;
        let length = read_number(rest, 3)?;
        // Its highest byte comes last.
        let stated = read_number(rest, 4)?.rotate_right(8);
        let _stream = read_number(rest, 3)?;
        let body = rest.split_off(..length as usize)?.to_vec();
        self.read_bytes = self.whole.body.len() - rest.len() + BACK_POINTER_BYTES;
        let origin = *self.origin.get_or_insert(stated);
        let milliseconds = self.whole.milliseconds.wrapping_add(stated.wrapping_sub(origin));
        Some(Message { kind, stream: self.whole.stream, milliseconds, body })
    }
}
