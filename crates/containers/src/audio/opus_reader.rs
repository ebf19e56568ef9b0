//! Takes Opus packets out of a transport stream, where each follows an `opus_control_header`.

use crate::sections::descriptors;
use crate::{Packet, Pid, Pts, Tables, Times};

const SAMPLE_RATE: f64 = 48_000.0;
/// A packet lasts at most 120 ms, in up to 48 frames of 1,275 bytes (RFC 6716, 3.2).
const MOST_SAMPLES: u32 = 5760;
const MOST_PENDING: usize = 64 << 10;

pub struct TimedOpus {
    pub pts: Pts,
    pub samples: u32,
    pub bytes: Vec<u8>,
}

/// What has come of a PES packet, and is not cut yet.
struct Pending {
    pts: Pts,
    bytes: Vec<u8>,
}

pub struct OpusReader {
    pid: Pid,
    pub is_stereo: bool,
    counter: u8,
    /// None while the start of a PES packet is missing.
    pending: Option<Pending>,
}

impl OpusReader {
    /// None unless the tables say that the PID has Opus in one or two channels. RTP carries no more (RFC 7587).
    pub fn new(tables: &Tables, pid: Pid) -> Option<Self> {
        const REGISTRATION: u8 = 0x05;
        /// DVB's extension descriptor, and the tag extension that is followed by `channel_config_code`.
        const EXTENSION: u8 = 0x7F;
        const CHANNELS: u8 = 0x80;
        let maps = tables.programmes.keys().filter_map(|&number| tables.map_section(number));
        let own: Vec<_> = maps.flat_map(|map| descriptors(map, pid)).collect();
        let is_opus = own.iter().any(|descriptor| descriptor.tag == REGISTRATION && descriptor.body == b"Opus");
        let channels = own.iter().find_map(|descriptor| match (descriptor.tag, descriptor.body) {
            (EXTENSION, &[CHANNELS, code]) => Some(code),
            _ => None,
        })?;
        (is_opus && matches!(channels, 1 | 2)).then_some(Self {
            pid,
            is_stereo: channels == 2,
            counter: 0,
            pending: None,
        })
    }

    pub fn push(&mut self, packet: Packet, out: &mut Vec<TimedOpus>) {
        if packet.pid() != self.pid || !packet.has_payload() || packet.is_scrambled() || packet.has_error() {
            return;
        }
        let goes_on = packet.counter() == (self.counter + 1) % 16;
        self.counter = packet.counter();
        let mut payload = packet.payload();
        if packet.starts() {
            self.pending = Times::of(packet).map(|times| Pending { pts: times.pts, bytes: Vec::new() });
            payload = payload.get(8).and_then(|&length| payload.get(9 + usize::from(length)..)).unwrap_or_default();
        }
        self.pending.take_if(|pending| !(goes_on || packet.starts()) || pending.bytes.len() > MOST_PENDING);
        let Some(Pending { pts, bytes }) = &mut self.pending else { return };
        bytes.extend_from_slice(payload);
        while let Some((opus, rest)) = cut(bytes) {
            if let Some(samples) = samples(opus) {
                out.push(TimedOpus { pts: *pts, samples, bytes: opus.into() });
                *pts = pts.plus(Pts::ticks(f64::from(samples) / SAMPLE_RATE));
            }
            let taken = bytes.len() - rest.len();
            bytes.drain(..taken);
        }
    }
}

/// The first Opus packet, once it is whole, and what follows it.
fn cut(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    const START_TRIM: u8 = 0x10;
    const END_TRIM: u8 = 0x08;
    const EXTENSION: u8 = 0x04;
    let (&[0x7F, flags @ 0xE0..=0xFF], mut rest) = bytes.split_first_chunk()? else { return None };
    let size_bytes = rest.split_off(..=rest.iter().position(|&byte| byte != u8::MAX)?)?;
    let size = size_bytes.iter().copied().map(usize::from).sum();
    rest = rest.get(2 * (flags & (START_TRIM | END_TRIM)).count_ones() as usize..)?;
    if flags & EXTENSION != 0 {
        rest = rest.get(1 + usize::from(*rest.first()?)..)?;
    }
    rest.split_at_checked(size)
}

/// By its table of contents (RFC 6716, 3.1).
fn samples(packet: &[u8]) -> Option<u32> {
    let contents = *packet.first()?;
    let frame_samples = match usize::from(contents >> 3) {
        silk @ ..12 => [480, 960, 1920, 2880][silk % 4],
        hybrid @ 12..16 => [480, 960][hybrid % 2],
        celt => [120, 240, 480, 960][celt % 4],
    };
    let frames = match contents & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => u32::from(packet.get(1)? & 0x3F),
    };
    Some(frames * frame_samples).filter(|samples| (1..=MOST_SAMPLES).contains(samples))
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    fn read(options: &str) -> Option<Vec<TimedOpus>> {
        let stream = media::clip(1.0, &format!("-vn -c:a libopus {options}"));
        let mut tables = Tables::default();
        Packet::all(&stream).for_each(|packet| _ = tables.push(packet));
        let mut reader = OpusReader::new(&tables, tables.streams().next()?.pid)?;
        let mut packets = Vec::new();
        Packet::all(&stream).for_each(|packet| reader.push(packet, &mut packets));
        Some(packets)
    }

    #[test]
    fn packets_of_every_length_follow_each_other_and_surround_sound_is_refused() {
        for (options, samples, look_ahead) in [
            ("-frame_duration 2.5", 120, 120_u32),
            ("-b:a 12k -application voip -frame_duration 60", 2880, 312),
            ("-ac 2 -b:a 200k -frame_duration 120", 5760, 312),
        ] {
            let packets = read(options).unwrap();
            assert!(packets.iter().all(|packet| packet.samples == samples), "{options}");
            assert_eq!(packets.len() as u32, (48_000 + look_ahead).div_ceil(samples), "{options}");
            let step = Pts::ticks(f64::from(samples) / SAMPLE_RATE);
            assert!(packets.windows(2).all(|two| (two[1].pts.since(two[0].pts) - step).abs() <= 1), "{options}");
        }
        assert!(read("-ac 6").is_none());
    }
}
