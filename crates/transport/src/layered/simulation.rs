//! A link on virtual time, for tests and benchmarks.

use super::{Lane, Options, Parity, Picture, Receiver, Sender};
use std::collections::VecDeque;

const TICK_SECONDS: f64 = 0.002;
const UDP_AND_IP_BYTES: usize = 28;
/// What a bottleneck holds before it drops.
const QUEUE_SECONDS: f64 = 0.2;
/// How far apart the datagrams of a capture are played, and how long is waited after the last.
const CAPTURE_STEP_SECONDS: f64 = 0.005;
const CAPTURE_FLUSH_SECONDS: f64 = 10.0;

/// The Gilbert-Elliott model of loss. The state changes from packet to packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weather {
    pub good_loss: f64,
    pub bad_loss: f64,
    /// The chances of turning bad, and of staying so.
    pub turning: f64,
    pub staying: f64,
}

impl Weather {
    pub fn random(loss: f64) -> Self {
        Self { good_loss: loss, ..Self::default() }
    }
}

pub struct InFlight {
    pub arrives: f64,
    pub path: usize,
    pub lane: Lane,
    pub bytes: Vec<u8>,
}

/// One path's loss and bottleneck.
pub struct PathModel {
    pub weather: Weather,
    /// In bits a second.
    pub capacity: f64,
    is_bad: bool,
    busy_until: f64,
    /// With UDP's and IPv4's headers.
    pub bytes_offered: usize,
}

impl PathModel {
    fn loses(&mut self, rng: &mut fastrand::Rng) -> bool {
        self.is_bad = rng.f64() < if self.is_bad { self.weather.staying } else { self.weather.turning };
        rng.f64() < if self.is_bad { self.weather.bad_loss } else { self.weather.good_loss }
    }

    /// When the datagram leaves the bottleneck, if it does.
    fn carry(&mut self, now: f64, bytes: usize, rng: &mut fastrand::Rng) -> Option<f64> {
        self.bytes_offered += bytes;
        if self.busy_until > now + QUEUE_SECONDS {
            return None;
        }
        self.busy_until = self.busy_until.max(now) + 8.0 * bytes as f64 / self.capacity;
        let is_lost = self.loses(rng);
        (!is_lost).then_some(self.busy_until)
    }
}

pub struct Link {
    pub now: f64,
    pub sender: Sender,
    pub receiver: Receiver,
    /// One for each path.
    pub airs: Vec<PathModel>,
    /// Each way, in seconds.
    pub delay: f64,
    /// With some, it keeps each datagram that arrives.
    pub capture: Option<Vec<InFlight>>,
    forward: Vec<InFlight>,
    back: VecDeque<InFlight>,
    rng: fastrand::Rng,
}

impl Options {
    /// One path, with parity and no repeats.
    pub fn capped(cap: f64) -> Self {
        Self {
            paths: 1,
            has_descriptions: true,
            adapt: true,
            repeat: false,
            parity: Parity::Measured,
            buffer: 1.0,
            cap,
            retraction: 0.25,
            overhead: UDP_AND_IP_BYTES,
        }
    }
}

impl Link {
    pub fn new(options: Options, weather: Weather, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let path = |_| PathModel { weather, capacity: f64::MAX, is_bad: false, busy_until: 0.0, bytes_offered: 0 };
        let mut sender = Sender::new(options, &mut rng);
        sender.set_source_rate(0.0, options.cap);
        Self {
            now: 0.0,
            sender,
            receiver: Receiver::new(options.paths, options.buffer),
            airs: (0..options.paths).map(path).collect(),
            delay: 0.05,
            capture: None,
            forward: Vec::new(),
            back: VecDeque::new(),
            rng,
        }
    }

    /// Returns the pictures that came meanwhile.
    pub fn run(&mut self, seconds: f64) -> Vec<Picture> {
        let mut pictures = Vec::new();
        for _ in 0..(seconds / TICK_SECONDS).round() as usize {
            self.now += TICK_SECONDS;
            let Self { now, delay, .. } = *self;
            self.sender.poll(now, |path, lane, bytes| {
                if let Some(leaves) = self.airs[path].carry(now, bytes.len() + UDP_AND_IP_BYTES, &mut self.rng) {
                    self.forward.push(InFlight { arrives: leaves + delay, path, lane, bytes: bytes.into() });
                }
            });
            for flight in self.forward.extract_if(.., |flight| flight.arrives <= now) {
                self.receiver.push(now, flight.path, [(flight.lane, &flight.bytes[..])]);
                if let Some(capture) = &mut self.capture {
                    capture.push(flight);
                }
            }
            self.receiver.drain(now, &mut pictures);
            self.receiver.report(now, |path, bytes| {
                if !self.airs[path].loses(&mut self.rng) {
                    self.back.push_back(InFlight {
                        arrives: now + delay,
                        path,
                        lane: Lane::Layers,
                        bytes: bytes.into(),
                    });
                }
            });
            while let Some(flight) = self.back.pop_front_if(|flight| flight.arrives <= now) {
                _ = self.sender.report(now, flight.path, &flight.bytes);
            }
        }
        pictures
    }
}

/// A capture's datagrams. Each comes after a byte for its lane and two for its length.
pub fn datagrams(mut capture: &[u8]) -> impl Iterator<Item = (Lane, &[u8])> {
    std::iter::from_fn(move || {
        let (&[lane, high, low], rest) = capture.split_first_chunk()?;
        let (datagram, later) = rest.split_at(rest.len().min(u16::from_be_bytes([high, low]).into()));
        capture = later;
        Some((if lane % 2 == 0 { Lane::Base } else { Lane::Layers }, datagram))
    })
}

/// What a receiver makes of a capture.
pub fn receive(capture: &[u8], receiver: &mut Receiver) -> Vec<Picture> {
    let mut pictures = Vec::new();
    let mut now = 0.0;
    for (lane, datagram) in datagrams(capture) {
        now += CAPTURE_STEP_SECONDS;
        receiver.push(now, 0, [(lane, datagram)]);
        receiver.drain(now, &mut pictures);
        receiver.report(now, |_, _| {});
    }
    receiver.drain(now + CAPTURE_FLUSH_SECONDS, &mut pictures);
    pictures
}
