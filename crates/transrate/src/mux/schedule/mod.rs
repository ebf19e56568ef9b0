//! Fills each place of a constant-rate stream: with a PCR or a table that is due, else with sound, else with the packet whose
//! deadline is nearest, and else with a null packet. No packet goes before its decoder has room for it.

mod carousel;
mod pcr;
mod queue;

pub use carousel::{Carousel, Table, TableName, TableSet};
pub use pcr::{ClockChange, Clocks};
pub use queue::{Carriage, Class, LONGEST_STAY_SECONDS, Queued};

use super::meter::{Meter, PACKET_BITS, Span};
use containers::{Bitrate, PACKET, Packet, Pid, edit};
use queue::{Queue, TransportBuffer};
use std::collections::BTreeMap;

/// The tables share one transport buffer, which empties at this rate (H.222.0 2.4.2.4).
const SYSTEM_LEAK: Bitrate = Bitrate(1e6);
/// Those below it go through that buffer. A guide, on one of DVB's, may take more than that rate.
const FIRST_STREAM_PID: Pid = Pid(0x04);
/// A stream that has not been asked for in so many seconds has a pause, and no burst to make up for that.
const LONGEST_CATCH_UP_SECONDS: f64 = 2.0;

/// The places since the stream began, or since its rate changed.
#[derive(Clone, Copy)]
struct Run {
    began: f64,
    places: u64,
}

pub struct Scheduler {
    rate: Bitrate,
    /// None while nothing is sent.
    run: Option<Run>,
    on_air_since: f64,
    /// No stream goes before the tables that name it.
    is_introduced: bool,
    pub carousel: Carousel,
    pub clocks: Clocks,
    queues: BTreeMap<Pid, Queue>,
    system_buffer: TransportBuffer,
    /// By PID.
    counters: Vec<u8>,
    nulls: Meter,
    /// Packets of sound or pictures that went after their decoding time.
    pub late_packets: u64,
}

impl Scheduler {
    pub fn new(rate: Bitrate) -> Self {
        Self {
            rate,
            run: None,
            on_air_since: 0.0,
            is_introduced: false,
            carousel: Carousel::default(),
            clocks: Clocks::default(),
            queues: BTreeMap::new(),
            system_buffer: TransportBuffer::default(),
            counters: vec![0; usize::from(Pid::NULL.0) + 1],
            nulls: Meter::default(),
            late_packets: 0,
        }
    }

    pub fn rate(&self) -> Bitrate {
        self.rate
    }

    pub fn set_rate(&mut self, rate: Bitrate) {
        self.run = self.time().map(|began| Run { began, places: 0 });
        self.rate = rate;
    }

    /// What the tables and the PCRs take.
    pub fn overhead(&self) -> Bitrate {
        Bitrate(self.carousel.rate().0 + self.clocks.count() as f64 * Clocks::RATE.0)
    }

    /// Of the next place. None while nothing is sent.
    pub fn time(&self) -> Option<f64> {
        self.run.map(|run| run.began + run.places as f64 * PACKET_BITS / self.rate.0)
    }

    pub fn start(&mut self, time: f64) {
        self.run = Some(Run { began: time, places: 0 });
        self.on_air_since = time;
    }

    pub fn stop(&mut self) {
        if self.run.take().is_some() {
            self.clocks.note_pause();
        }
    }

    pub fn enqueue(&mut self, pid: Pid, carriage: Carriage, packets: impl IntoIterator<Item = Queued>) {
        let queue = self.queues.entry(pid).or_default();
        queue.carriage = carriage;
        queue.packets.extend(packets);
    }

    /// With whatever it has yet to send.
    pub fn remove(&mut self, pid: Pid) {
        self.queues.remove(&pid);
    }

    pub fn first_deadline(&self, pid: Pid) -> Option<f64> {
        Some(self.queues.get(&pid)?.packets.front()?.deadline)
    }

    pub fn is_drained(&self) -> bool {
        self.queues.values().all(|queue| queue.packets.is_empty())
    }

    /// Pictures count up to the first time, and all else up to the second.
    pub fn bits_due(&self, pictures_by: f64, others_by: f64) -> f64 {
        let by = |queue: &Queue| if queue.carriage.class == Class::Pictures { pictures_by } else { others_by };
        self.queues.values().map(|queue| queue.bits_due_by(by(queue))).sum()
    }

    pub fn queued_bits(&self, pid: Pid) -> f64 {
        self.queues.get(&pid).map_or(0.0, |queue| queue.bits_due_by(f64::INFINITY))
    }

    /// Over the last few seconds.
    pub fn sent_rate(&self, pid: Pid) -> Bitrate {
        let meter = if pid == Pid::NULL { Some(&self.nulls) } else { self.queues.get(&pid).map(|queue| &queue.sent) };
        let measure = meter.zip(self.time()).map(|(meter, until)| meter.rate(Span { began: self.on_air_since, until }));
        measure.unwrap_or_default()
    }

    /// Appends the packets whose places come before that time.
    pub fn send_until(&mut self, until: f64, out: &mut Vec<u8>) {
        let has_paused = self.time().is_some_and(|time| until - time > LONGEST_CATCH_UP_SECONDS);
        if has_paused {
            self.stop();
        }
        if self.run.is_none() {
            self.carousel.advance(f64::MAX);
            self.clocks.advance(until);
            self.queues.values_mut().for_each(|queue| queue.drop_before(until));
        }
        if has_paused {
            self.start(until);
        }
        let null = edit::null_packet();
        while let Some(time) = self.time().filter(|&time| time < until) {
            match self.choose(time) {
                Some(bytes) => out.extend(self.finish(bytes, time)),
                None => {
                    self.nulls.count_packet(time);
                    out.extend(null);
                }
            }
            self.run.iter_mut().for_each(|run| run.places += 1);
        }
    }

    fn choose(&mut self, time: f64) -> Option<[u8; PACKET]> {
        self.carousel.advance(time);
        self.clocks.advance(time);
        self.is_introduced |= self.carousel.has_come_round();
        if let Some(pid) = self.clocks.most_pressing(time, PACKET_BITS / self.rate.0).filter(|_| self.is_introduced) {
            return Some(edit::pcr_packet(pid));
        }
        let has_system_room = self.system_buffer.has_room(time, SYSTEM_LEAK);
        if let Some(table) = has_system_room.then(|| self.carousel.next(time)).flatten() {
            self.system_buffer.add_packet(time, SYSTEM_LEAK);
            return Some(table);
        } else if !self.is_introduced {
            return None;
        }
        let open = self.queues.iter_mut().filter(|(pid, _)| has_system_room || **pid >= FIRST_STREAM_PID);
        let ready = open.filter_map(|(&pid, queue)| Some((queue.ready(time)?, pid, queue)));
        let can_wait = |queue: &Queue| queue.carriage.class != Class::Urgent;
        let (_, pid, queue) = ready.min_by(|a, b| can_wait(a.2).cmp(&can_wait(b.2)).then(a.0.total_cmp(&b.0)))?;
        if pid < FIRST_STREAM_PID {
            self.system_buffer.add_packet(time, SYSTEM_LEAK);
        }
        let next = queue.take(time)?;
        self.late_packets += u64::from(time > next.deadline && next.removal >= next.deadline);
        Some(next.bytes)
    }

    fn finish(&mut self, mut bytes: [u8; PACKET], time: f64) -> [u8; PACKET] {
        let packet = Packet(&bytes);
        if let Some(queue) = self.queues.get_mut(&packet.pid()) {
            queue.transport_buffer.add_packet(time, queue.carriage.leak);
            queue.sent.count_packet(time);
        }
        let counter = &mut self.counters[usize::from(packet.pid().0)];
        *counter = counter.wrapping_add(packet.has_payload().into());
        edit::set_counter(&mut bytes, *counter);
        self.clocks.stamp(&mut bytes, time);
        bytes
    }
}
