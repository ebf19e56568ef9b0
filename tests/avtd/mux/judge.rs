//! Judges a constant-rate stream: by the crate dvb-conformance for TR 101 290, and by a model of its own for what that leaves
//! out, which is the PCRs' accuracy and the decoders' buffers. It shares no code with the multiplexer.

use dvb_conformance::{ConformanceMonitor, Indicator, Priority};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

const PCR_PERIOD_SECONDS: f64 = (1u64 << 33) as f64 / 90e3;

#[derive(Debug, Default, serde::Serialize)]
pub struct Verdict {
    pub null_share: f64,
    /// From one PCR to the next, against their places. An announced jump does not count.
    pub pcr_error_ns: f64,
    pub longest_pcr_interval_ms: f64,
    /// How often the monitor raised each of the first and second priority, by its PID.
    pub faults: BTreeMap<String, usize>,
    /// How often each buffer ran over or dry.
    pub buffer_faults: BTreeMap<String, usize>,
    /// The least time by which a picture was whole before its decoding.
    pub least_lead_ms: Option<f64>,
}

struct Packet<'a> {
    bytes: &'a [u8],
    time: f64,
    pid: u16,
    starts: bool,
    field: &'a [u8],
    payload: &'a [u8],
}

impl Packet<'_> {
    fn pcr(&self) -> Option<f64> {
        let bytes = self.field.get(1..7).filter(|_| self.field[0] & 0x10 != 0)?;
        let bits = bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        Some(((bits >> 15) * 300 + (bits & 511)) as f64 / 27e6)
    }

    /// In seconds, if a PES packet with one begins here.
    fn decoding_time(&self) -> Option<f64> {
        let [0, 0, 1, _, _, _, _, flags @ 0x80..=0xFF, _, stamps @ ..] = self.payload else { return None };
        let stamp = stamps.chunks_exact(5).nth(usize::from(*flags >= 0xC0)).filter(|_| self.starts)?;
        let bits = stamp.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        Some(((bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF) as f64 / 90e3)
    }
}

fn wrapped(seconds: f64) -> f64 {
    seconds - (seconds / PCR_PERIOD_SECONDS).round() * PCR_PERIOD_SECONDS
}

struct Listed {
    stream_type: u8,
    pcr_pid: u16,
    map_pid: u16,
}

/// From the maps that fit one packet.
fn listed_streams(packets: &[Packet]) -> BTreeMap<u16, Listed> {
    let field = |bytes: &[u8], at: usize, mask: u16| u16::from_be_bytes([bytes[at], bytes[at + 1]]) & mask;
    let mut listed = BTreeMap::new();
    for packet in packets.iter().filter(|packet| packet.starts && packet.payload.starts_with(&[0, 2])) {
        let Some(map) = packet.payload.get(1..usize::from(field(packet.payload, 2, 0xFFF))) else { continue };
        let mut at = 12 + usize::from(field(map, 10, 0xFFF));
        while at + 5 <= map.len() {
            listed.insert(
                field(map, at + 1, 0x1FFF),
                Listed { stream_type: map[at], pcr_pid: field(map, 8, 0x1FFF), map_pid: packet.pid },
            );
            at += 5 + usize::from(field(map, at + 3, 0xFFF));
        }
    }
    listed
}

/// A stream's bytes without their PES headers, from its first timestamp on.
#[derive(Default)]
struct Elementary {
    bytes: Vec<u8>,
    /// For each packet: when it came, and how many bytes had by then.
    arrivals: Vec<(f64, usize)>,
    /// Where an access unit begins, and when it is decoded.
    units: Vec<(usize, f64)>,
}

impl Elementary {
    fn of(packets: &[Packet], pid: u16, pcr_pid: u16) -> Self {
        let mut stream = Self::default();
        let mut offset = None;
        for packet in packets {
            offset = packet.pcr().filter(|_| packet.pid == pcr_pid).map(|pcr| pcr - packet.time).or(offset);
            if packet.pid != pid {
                continue;
            }
            if let Some((dts, offset)) = packet.decoding_time().zip(offset) {
                stream.units.push((stream.bytes.len(), packet.time + wrapped(dts - offset - packet.time)));
            }
            let header = packet.payload.get(8).filter(|_| packet.starts).map_or(0, |&more| 9 + usize::from(more));
            if !stream.units.is_empty() {
                stream.bytes.extend(packet.payload.iter().skip(header));
                stream.arrivals.push((packet.time, stream.bytes.len()));
            }
        }
        stream
    }

    /// Makes each frame of layer II or ADTS an access unit, at 48 kHz.
    fn split_into_frames(&mut self) {
        const KILOBITS: [usize; 16] = [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0];
        let stamped = std::mem::take(&mut self.units);
        let ends = stamped.iter().skip(1).map(|unit| unit.0).chain([self.bytes.len()]);
        for (&(mut at, mut time), end) in stamped.iter().zip(ends) {
            while at < end {
                let (length, samples) = match self.bytes[at..] {
                    [0xFF, 0xFC | 0xFD, rates @ 0x10..0xF0, ..] if rates & 12 == 4 => {
                        (3 * KILOBITS[usize::from(rates >> 4)], 1152.0)
                    }
                    [0xFF, 0xF1 | 0xF9, rates, a, b, c, ..] if rates >> 2 & 15 == 3 => {
                        (usize::from(a & 3) << 11 | usize::from(b) << 3 | usize::from(c >> 5), 1024.0)
                    }
                    _ => {
                        at += 1;
                        continue;
                    }
                };
                self.units.push((at, time));
                at += length.max(1);
                time += samples / 48e3;
            }
        }
    }

    /// As an MPEG-2 sequence header states it. A token size stands for the level's.
    fn mpeg2_buffer_bytes(&self) -> Option<usize> {
        let header = self.bytes.windows(12).find(|bytes| bytes.starts_with(&[0, 0, 1, 0xB3]))?;
        Some(2048 * (usize::from(header[10] & 31) << 5 | usize::from(header[11] >> 3))).filter(|&bytes| bytes > 20_000)
    }
}

impl Verdict {
    fn note(&mut self, pid: u16, fault: &str, is_there: bool) {
        if is_there {
            *self.buffer_faults.entry(format!("{pid:#x} {fault}")).or_default() += 1;
        }
    }

    fn monitor<'a>(&mut self, packets: impl Iterator<Item = &'a Packet<'a>>, counts: impl Fn(Indicator) -> bool) {
        let mut monitor = ConformanceMonitor::new();
        // It reads nothing until it has seen five sync bytes.
        let null = [&[0x47, 0x1F, 0xFF, 0x10][..], &[0xFF; 184]].concat();
        (0..5).for_each(|_| _ = monitor.feed(&null, Duration::ZERO));
        for packet in packets {
            let events = monitor.feed(packet.bytes, Duration::from_secs_f64(packet.time));
            for event in events.iter().filter(|event| event.priority != Priority::Third && counts(event.indicator)) {
                let pid = event.pid.map(|pid| format!("{pid:#x} ")).unwrap_or_default();
                *self.faults.entry(format!("{pid}{}", event.indicator.name())).or_default() += 1;
            }
        }
    }

    /// At each map, the monitor forgets the streams of all other programmes. So those are judged a programme at a time.
    fn monitor_all(&mut self, packets: &[Packet], listed: &BTreeMap<u16, Listed>) {
        let is_of_stream = |indicator| matches!(indicator, Indicator::PtsError | Indicator::PidError);
        self.monitor(packets.iter().filter(|packet| packet.pid != 0x1FFF), |indicator| !is_of_stream(indicator));
        for map_pid in listed.values().map(|stream| stream.map_pid).collect::<BTreeSet<_>>() {
            let is_own = |pid| pid == 0 || pid == map_pid || listed.get(&pid).is_some_and(|own| own.map_pid == map_pid);
            let telling = packets.iter().filter(|packet| packet.bytes[1] & 0x40 != 0 || packet.bytes[3] & 0x80 != 0);
            self.monitor(telling.filter(|packet| is_own(packet.pid)), is_of_stream);
        }
    }

    fn judge_clocks(&mut self, packets: &[Packet]) {
        let mut last = BTreeMap::new();
        for (packet, pcr) in packets.iter().filter_map(|packet| Some((packet, packet.pcr()?))) {
            let Some((time, earlier)) = last.insert(packet.pid, (packet.time, pcr)) else { continue };
            self.longest_pcr_interval_ms = self.longest_pcr_interval_ms.max(1e3 * (packet.time - time));
            if packet.field[0] & 0x80 == 0 {
                self.pcr_error_ns = self.pcr_error_ns.max(1e9 * wrapped(pcr - earlier - (packet.time - time)).abs());
            }
        }
    }

    fn judge_transport_buffer(&mut self, packets: &[Packet], pid: u16, leak: f64, rate: f64) {
        let mut empty_at: f64 = 0.0;
        for packet in packets.iter().filter(|packet| packet.pid == pid) {
            empty_at = empty_at.max(packet.time) + 1504.0 / leak;
            self.note(pid, "transport buffer overflows", (empty_at - packet.time - 1504.0 / rate) * leak > 8.0 * 512.0);
        }
    }

    fn judge_decoder(&mut self, pid: u16, stream: &Elementary, size: Option<usize>, is_video: bool) {
        for pair in stream.units.windows(2).filter(|pair| pair[1].0 > pair[0].0) {
            let arrival = |byte: usize| stream.arrivals[stream.arrivals.partition_point(|own| own.1 <= byte)].0;
            let (start, decoding) = pair[0];
            let lead_ms = 1e3 * (decoding - arrival(pair[1].0 - 1));
            let come = stream.arrivals[..stream.arrivals.partition_point(|own| own.0 <= decoding)].last();
            let held = come.map_or(0, |own| own.1).saturating_sub(start);
            self.note(pid, "buffer runs dry", lead_ms < 0.0);
            self.note(pid, "data waits over a second", decoding - arrival(start) > 1.0);
            self.note(pid, "buffer overflows", size.is_some_and(|size| held > size));
            if is_video {
                self.least_lead_ms = Some(self.least_lead_ms.map_or(lead_ms, |least| least.min(lead_ms)));
            }
        }
    }
}

pub fn judge(stream: &[u8], rate: f64) -> Verdict {
    let mut verdict = Verdict::default();
    let mut packets = Vec::new();
    for (place, bytes) in stream.chunks_exact(188).enumerate() {
        let time = 1504.0 * place as f64 / rate;
        let start = if bytes[3] & 0x20 == 0 { 4 } else { (5 + usize::from(bytes[4])).min(188) };
        let is_clear = bytes[3] & 0x80 == 0;
        packets.push(Packet {
            bytes,
            time,
            pid: u16::from_be_bytes([bytes[1] & 0x1F, bytes[2]]),
            starts: bytes[1] & 0x40 != 0 && is_clear,
            field: bytes.get(5..start).unwrap_or_default(),
            payload: &bytes[start..],
        });
    }
    verdict.null_share = packets.iter().filter(|packet| packet.pid == 0x1FFF).count() as f64 / packets.len() as f64;
    verdict.judge_clocks(&packets);
    let listed = listed_streams(&packets);
    verdict.monitor_all(&packets, &listed);
    for (pid, Listed { stream_type, pcr_pid, .. }) in listed {
        let mut stream = Elementary::of(&packets, pid, pcr_pid);
        match stream_type {
            0x03 | 0x04 | 0x0F => {
                stream.split_into_frames();
                verdict.judge_transport_buffer(&packets, pid, 2e6, rate);
                verdict.judge_decoder(pid, &stream, Some(3584), false);
            }
            0x02 => {
                let is_main_level =
                    stream.bytes.windows(6).any(|bytes| matches!(bytes, [0, 0, 1, 0xB5, 0x14, 0x80..0x90]));
                verdict.judge_transport_buffer(&packets, pid, if is_main_level { 18e6 } else { 96e6 }, rate);
                verdict.judge_decoder(pid, &stream, stream.mpeg2_buffer_bytes(), true);
            }
            0x1B | 0x24 => verdict.judge_decoder(pid, &stream, None, true),
            _ => {}
        }
    }
    verdict
}
