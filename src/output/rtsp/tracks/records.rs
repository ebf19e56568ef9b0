//! A feed gives bytes, so payloads pass through it as records. Each is about as long as its packet, so caps count true.

use bytes::{Buf, BufMut, Bytes};
use transport::rtp::Payload;

pub struct Record {
    /// Its place among the tracks that the client has set up.
    pub track: usize,
    pub payload: Payload,
}

impl Record {
    pub fn write(&self, records: &mut Vec<u8>) {
        records.put_u32(self.track as u32);
        records.put_u32(self.payload.marker.into());
        records.put_u32(self.payload.timestamp);
        records.put_u32(self.payload.bytes.len() as u32);
        records.put_slice(&self.payload.bytes);
    }
}

pub fn unpack(mut records: Bytes) -> impl Iterator<Item = Record> {
    std::iter::from_fn(move || {
        let track = records.try_get_u32().ok()? as usize;
        let marker = records.get_u32() != 0;
        let timestamp = records.get_u32();
        let length = records.get_u32() as usize;
        Some(Record { track, payload: Payload { timestamp, marker, bytes: records.split_to(length).to_vec() } })
    })
}
