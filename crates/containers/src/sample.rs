//! A piece of an elementary stream with its times, apart from any container.

use super::packet::{Pid, room, write_packet};
use super::pes::{PesHeader, Times};

/// What a sample is coded in: its `stream_type` (H.222.0 table 2-34, and ATSC A/52 annex A).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coding(pub u8);

impl Coding {
    pub const MPEG2_VIDEO: Self = Self(0x02);
    pub const MPEG_AUDIO: Self = Self(0x03);
    /// At the lower sampling rates of MPEG-2.
    pub const MPEG2_AUDIO: Self = Self(0x04);
    pub const ADTS: Self = Self(0x0F);
    pub const LATM: Self = Self(0x11);
    pub const H264: Self = Self(0x1B);
    pub const HEVC: Self = Self(0x24);
    pub const AC3: Self = Self(0x81);
    pub const EAC3: Self = Self(0x87);

    pub fn is_video(self) -> bool {
        matches!(self.0, 0x01 | 0x02 | 0x10 | 0x1B | 0x24)
    }
}

/// An access unit of video as a byte stream has it, or some whole frames of audio.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    pub coding: Coding,
    /// None where it only goes on with the sample before.
    pub times: Option<Times>,
    /// Decoding can start here.
    pub is_key: bool,
    pub bytes: Vec<u8>,
}

impl Sample {
    /// Appends its transport packets, the first with this adaptation field. `counter` is that of the PID's last packet.
    pub(super) fn write(&self, pid: Pid, counter: &mut u8, field: &[u8], out: &mut Vec<u8>) {
        /// What a PES packet of a stated length can hold beside its header.
        const LONGEST_AUDIO: usize = 65_000;
        let is_video = self.coding.is_video();
        let stream_id = match self.coding {
            _ if is_video => 0xE0,
            Coding::AC3 | Coding::EAC3 => 0xBD,
            _ => 0xC0,
        };
        for (index, bytes) in self.bytes.chunks(if is_video { usize::MAX } else { LONGEST_AUDIO }).enumerate() {
            let mut field = if index == 0 { field } else { &[] };
            let mut pes = Vec::with_capacity(bytes.len() + 19);
            let header = PesHeader::new(stream_id, self.times.filter(|_| index == 0));
            header.write(&mut pes, (!is_video).then_some(bytes.len()));
            pes.extend_from_slice(bytes);
            let mut rest = &pes[..];
            while !rest.is_empty() {
                let (payload, after) = rest.split_at(room(field).min(rest.len()));
                *counter = counter.wrapping_add(1);
                write_packet(out, pid, rest.len() == pes.len(), *counter, field, payload);
                rest = after;
                field = &[];
            }
        }
    }
}
