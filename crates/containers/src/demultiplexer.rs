//! Takes the first video and the first audio stream out of a transport stream that comes in segments.

use super::audio_tracks::PRIVATE_PES;
use super::packet::{Packet, Pid, flag};
use super::pes::{PesHeader, Start, Times};
use super::sample::{Coding, Sample};
use super::tables::Tables;
use crate::programme::Stream;

/// The other stream has fewer PES packets than this between two transport packets of this one.
const MOST_PES_BETWEEN: usize = 1024;

#[derive(Default)]
pub struct Demultiplexer {
    tables: Tables,
}

/// A PES packet as it is gathered.
struct GatheredPes {
    stream: Stream,
    starts: bool,
    is_key: bool,
    bytes: Vec<u8>,
}

impl GatheredPes {
    fn sample(mut self) -> Option<Sample> {
        let mut times = None;
        if self.starts {
            let Start::Header { length } = PesHeader::measure(&self.bytes) else { return None };
            let header = PesHeader(self.bytes.drain(..length).collect());
            times = header.pts().zip(header.dts()).map(|(pts, dts)| Times { pts, dts });
        }
        let coding = match (self.stream.stream_type, &self.bytes[..]) {
            (PRIVATE_PES, [0x0B, 0x77, _, _, _, version, ..]) if version >> 3 > 10 => Coding::EAC3,
            (PRIVATE_PES, [0x0B, 0x77, ..]) => Coding::AC3,
            (PRIVATE_PES, _) => return None,
            (stream_type, _) => Coding(stream_type),
        };
        Some(Sample { coding, times, is_key: self.is_key, bytes: self.bytes })
    }
}

/// The one PES packet of H.264 that these packets have on a PID.
pub fn video_sample(packets: &[u8], pid: Pid) -> Option<Sample> {
    let own = Packet::all(packets).filter(|packet| packet.pid() == pid && packet.has_payload());
    let mut bytes = Vec::with_capacity(packets.len());
    own.for_each(|packet| bytes.extend_from_slice(packet.payload()));
    GatheredPes { stream: Stream { pid, stream_type: Coding::H264.0 }, starts: true, is_key: false, bytes }.sample()
}

impl Demultiplexer {
    /// A sample for each PES packet, in the order in which they begin.
    pub fn segment(&mut self, packets: &[u8]) -> Vec<Sample> {
        let mut all: Vec<GatheredPes> = Vec::new();
        for packet in Packet::all(packets) {
            self.tables.push(packet);
            let Some(stream) = self.chosen(packet.pid()).filter(|_| packet.has_payload()) else { continue };
            let open = all.iter_mut().rev().take(MOST_PES_BETWEEN).find(|pes| pes.stream == stream);
            match open.filter(|_| !packet.starts()) {
                Some(pes) => pes.bytes.extend_from_slice(packet.payload()),
                None => {
                    let is_key = packet.field().first().is_some_and(|flags| flags & flag::RANDOM_ACCESS != 0);
                    all.push(GatheredPes { stream, starts: packet.starts(), is_key, bytes: packet.payload().to_vec() });
                }
            }
        }
        all.into_iter().filter_map(GatheredPes::sample).collect()
    }

    fn chosen(&self, pid: Pid) -> Option<Stream> {
        let video = self.tables.streams().find(|stream| Coding(stream.stream_type).is_video());
        let audio = self.tables.streams().find(|stream| stream.is_audio());
        let audio = audio.or_else(|| self.tables.streams().find(|stream| stream.stream_type == PRIVATE_PES));
        video.into_iter().chain(audio).find(|stream| stream.pid == pid)
    }
}
