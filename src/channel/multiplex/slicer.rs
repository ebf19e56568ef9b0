//! Cuts a multiplex into units of whole datagrams.

use containers::{Bitrate, PACKET, Packet, Pid};
use std::time::{Duration, Instant};
use transrate::live::Unit;

const DATAGRAM_BYTES: usize = 7 * PACKET;
/// The time constant of the rate of a multiplex that has no null packets.
const MEMORY_SECONDS: f64 = 1.0;

pub struct Slicer {
    keeps_nulls: bool,
    number: u64,
    /// Too few for a datagram.
    rest: Vec<u8>,
    mean_rate: Option<Bitrate>,
}

impl Slicer {
    /// Its first unit has this number.
    pub fn new(number: u64, keeps_nulls: bool) -> Self {
        Self { keeps_nulls, number, rest: Vec::new(), mean_rate: None }
    }

    /// For packets at that rate, the last of which ends at `end`. A unit is due when its first packet is.
    pub fn slice(&mut self, packets: &[u8], rate: Bitrate, end: Instant) -> Option<Unit> {
        let mut seconds = 8.0 * packets.len() as f64 / rate.0;
        let before = self.rest.len();
        self.rest.extend(
            Packet::all(packets).filter(|own| self.keeps_nulls || own.pid() != Pid::NULL).flat_map(|own| own.0),
        );
        let mean_rate = self.mean_rate.get_or_insert(rate);
        let kept_rate = rate.0 * (self.rest.len() - before) as f64 / packets.len().max(1) as f64;
        mean_rate.0 += (seconds / MEMORY_SECONDS).min(1.0) * (kept_rate - mean_rate.0);
        let rest = self.rest.split_off(self.rest.len() / DATAGRAM_BYTES * DATAGRAM_BYTES);
        let whole = std::mem::replace(&mut self.rest, rest);
        let mut age = seconds;
        if self.keeps_nulls {
            *mean_rate = rate;
            seconds = 8.0 * whole.len() as f64 / rate.0;
            age = 8.0 * (whole.len() + self.rest.len()) as f64 / rate.0;
        }
        if whole.is_empty() {
            return None;
        }
        let due = end.checked_sub(Duration::from_secs_f64(age)).unwrap_or(end);
        self.number += 1;
        Some(Unit::of_multiplex(self.number - 1, whole.into(), due, seconds, *mean_rate))
    }
}
