//! Takes a WebRTC viewer's frames out of its rendition. A feed gives bytes, so they pass through it as records: a time, a
//! length, and the frame.

use bytes::{Buf, BufMut, Bytes};
use containers::{Pts, Sample};
use std::sync::Arc;
use transrate::live::{AccessUnit, Packer, Rendered, Unit};

/// No time has so many bits.
const NO_TIME: u64 = u64::MAX;

pub struct FramePacker;

#[derive(Debug, PartialEq)]
pub struct Frame {
    /// None where the source left it out.
    pub pts: Option<Pts>,
    /// In the byte stream format.
    pub bytes: Bytes,
}

fn pack<'a>(access_units: impl Iterator<Item = AccessUnit<'a>>) -> Bytes {
    let mut records = Vec::new();
    for AccessUnit { bytes, times } in access_units {
        records.put_u64(times.map_or(NO_TIME, |times| times.pts.0));
        records.put_u32(bytes.len() as u32);
        records.put_slice(&bytes);
    }
    records.into()
}

pub fn unpack(mut records: Bytes) -> Vec<Frame> {
    let mut frames = Vec::new();
    while records.has_remaining() {
        let time = records.get_u64();
        let length = records.get_u32();
        frames.push(Frame { pts: (time != NO_TIME).then_some(Pts(time)), bytes: records.split_to(length as usize) });
    }
    frames
}

impl Packer for FramePacker {
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        pack(rendered.access_units())
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        pack(frames.iter().map(AccessUnit::of_authored))
    }

    fn interrupt(&mut self, _: &[Arc<Unit>]) -> Bytes {
        Bytes::new()
    }
}
