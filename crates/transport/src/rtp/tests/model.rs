//! A sender and a receiver on seeded models of paths, in virtual time.

use crate::Repairs;
use crate::rtp::{Budget, Class, Fec, Options, PACKETS, Port, Protocol, Receiver, Sender};
use containers::PACKET;
use fastrand::Rng;
use std::collections::VecDeque;
use std::ops::Range;

pub const SOURCE: f64 = 6e6;
pub const PAYLOAD_BITS: f64 = (8 * PACKETS * PACKET) as f64;
pub const OPTIONS: Options = Options {
    protocol: Protocol::Rtp,
    paths: 1,
    split: false,
    adapt: true,
    repeat: true,
    fec: Fec::Off,
    buffer: 1.0,
    epoch: 3.9e9,
};
const TICK: f64 = 0.002;
/// The last seconds only push out what came before them.
const FLUSH_SECONDS: usize = 3;
const UDP_AND_IP_BYTES: usize = 28;
/// What a packet of the stream says of itself.
const CLASS_AT: usize = 1;
const IS_COUNTED_AT: usize = 2;
const NUMBER_AT: Range<usize> = 3..7;

#[derive(Clone, Copy)]
pub struct Path {
    /// Over the source's rate, by time and path. Zero is an outage.
    pub rate: fn(f64, usize) -> f64,
    pub queue: f64,
    pub rtt: f64,
    pub loss: f64,
    /// The loss in the last 0.2 s of every two seconds.
    pub fade: f64,
    /// The receiver's reports that get back: one in this many.
    pub reports: u32,
}

pub const CLEAN: Path = Path { rate: |_, _| 9.0, queue: 0.2, rtt: 0.04, loss: 0.0, fade: 0.0, reports: 1 };

impl Path {
    fn loss_at(&self, now: f64) -> f64 {
        if now % 2.0 > 1.8 { self.fade.max(self.loss) } else { self.loss }
    }
}

/// As multiples of the source's rate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rates {
    /// What the first path carried, and what it had no room for.
    pub carried: f64,
    pub overflow: f64,
    /// What the sender took of the stream.
    pub stream: f64,
}

#[derive(Clone, Copy, Default)]
struct PacketCount {
    sent: usize,
    received: usize,
}

#[derive(Default)]
pub struct Outcome {
    pub seconds: Vec<Rates>,
    /// By class.
    packets: [PacketCount; 3],
    pub timeouts: u64,
    pub repairs: Repairs,
}

impl Outcome {
    pub fn mean(&self, seconds: Range<usize>) -> Rates {
        let part = &self.seconds[seconds];
        let mean = |rate: fn(&Rates) -> f64| part.iter().map(rate).sum::<f64>() / part.len() as f64;
        Rates { carried: mean(|own| own.carried), overflow: mean(|own| own.overflow), stream: mean(|own| own.stream) }
    }

    /// The share of each class's packets that never came out.
    pub fn missing(&self) -> [f64; 3] {
        self.packets.map(|count| 1.0 - count.received as f64 / count.sent as f64)
    }
}

struct InFlight {
    due: f64,
    path: usize,
    port: Port,
    datagram: Vec<u8>,
}

#[derive(Default)]
struct Bottleneck {
    free_at: f64,
    in_flight: VecDeque<InFlight>,
}

struct Simulation {
    path: Path,
    rng: Rng,
    sender: Sender,
    receiver: Receiver,
    outcome: Outcome,
    forward: Vec<Bottleneck>,
    back: VecDeque<InFlight>,
    /// What the source has ready.
    ready_bits: f64,
    payloads: u32,
    reports: u32,
    last_sequence: u16,
    received: Vec<u8>,
}

impl Simulation {
    fn produce(&mut self, now: f64, is_counted: bool) {
        const CLASSES: [Class; 5] =
            [Class::Essential, Class::Reference, Class::Reference, Class::Disposable, Class::Disposable];
        self.ready_bits = (self.ready_bits + SOURCE * TICK).min(0.04 * SOURCE);
        while self.ready_bits >= PAYLOAD_BITS && self.sender.queued_bits() < 0.1 * self.sender.rate {
            let class = CLASSES[self.payloads as usize / 4 % CLASSES.len()];
            let mut packet = [0x47; PACKET];
            packet[CLASS_AT] = class as u8;
            packet[IS_COUNTED_AT] = is_counted.into();
            packet[NUMBER_AT].copy_from_slice(&self.payloads.to_be_bytes());
            for _ in 0..PACKETS {
                self.sender.push(&packet, class);
            }
            self.ready_bits -= PAYLOAD_BITS;
            self.payloads += 1;
            self.outcome.seconds[now as usize].stream += PAYLOAD_BITS / SOURCE;
            self.outcome.packets[class as usize].sent += PACKETS * usize::from(is_counted);
        }
    }

    fn send(&mut self, now: f64, cap: f64) {
        let model = self.path;
        let second = &mut self.outcome.seconds[now as usize];
        self.sender.poll(now, Budget { source: SOURCE, cap, retraction: 0.25 }, |path, port, datagram| {
            let bits = 8.0 * (datagram.len() + UDP_AND_IP_BYTES) as f64;
            let rate = (model.rate)(now, path) * SOURCE;
            let bottleneck = &mut self.forward[path];
            let fits = rate > 0.0 && bottleneck.free_at - now <= model.queue;
            match (path, fits) {
                (0, true) => second.carried += bits / SOURCE,
                (0, false) => second.overflow += bits / SOURCE,
                _ => {}
            }
            if port == Port::Media {
                self.last_sequence = u16::from_be_bytes([datagram[2], datagram[3]]);
            }
            if !fits {
                return;
            }
            bottleneck.free_at = bottleneck.free_at.max(now) + bits / rate;
            if self.rng.f64() >= model.loss_at(now) || now < 0.1 {
                let due = bottleneck.free_at + model.rtt / 2.0;
                bottleneck.in_flight.push_back(InFlight { due, path, port, datagram: datagram.to_vec() });
            }
        });
    }

    fn receive(&mut self, now: f64) {
        for bottleneck in &mut self.forward {
            while let Some(arrival) = bottleneck.in_flight.pop_front_if(|each| each.due <= now) {
                match arrival.port {
                    Port::Media => assert!(self.receiver.media(now, &arrival.datagram)),
                    Port::Rtcp => assert!(self.receiver.control(now, arrival.path, &arrival.datagram)),
                    Port::Columns | Port::Rows => self.receiver.parity(&arrival.datagram),
                    Port::Layers => panic!("RTP has no layers"),
                }
            }
        }
        self.receiver.drain(now, &mut self.received);
    }

    fn report(&mut self, now: f64) {
        let model = self.path;
        self.receiver.report(now, |path, datagram| {
            self.reports += 1;
            let survives = (model.rate)(now, path) > 0.0 && self.rng.f64() >= model.loss_at(now);
            if survives && self.reports.is_multiple_of(model.reports) {
                let due = now + model.rtt / 2.0;
                self.back.push_back(InFlight { due, path, port: Port::Rtcp, datagram: datagram.to_vec() });
            }
        });
        while let Some(arrival) = self.back.pop_front_if(|each| each.due <= now) {
            assert!(self.sender.control(now, arrival.path, &arrival.datagram));
        }
    }

    fn finish(mut self) -> Outcome {
        assert!(self.received.chunks(PACKET).map(|packet| &packet[NUMBER_AT]).is_sorted());
        for packet in self.received.chunks(PACKET) {
            self.outcome.packets[usize::from(packet[CLASS_AT])].received += usize::from(packet[IS_COUNTED_AT]);
        }
        Outcome { timeouts: self.sender.timeouts(), repairs: self.sender.repairs, ..self.outcome }
    }
}

/// The stream is as fast as the sender takes it, up to the source's rate. `after_tick` is given the time and the last
/// sequence number, and may send RTCP of its own.
pub fn run(
    options: Options,
    path: Path,
    cap: f64,
    seconds: usize,
    mut after_tick: impl FnMut(f64, u16, &mut Sender),
) -> Outcome {
    let mut rng = Rng::with_seed(7);
    let mut simulation = Simulation {
        path,
        sender: Sender::new(options, &mut rng),
        receiver: Receiver::new(options.protocol, options.paths, Some(options.buffer), 1),
        rng,
        outcome: Outcome { seconds: vec![Rates::default(); seconds + FLUSH_SECONDS], ..Outcome::default() },
        forward: (0..options.paths).map(|_| Bottleneck::default()).collect(),
        back: VecDeque::new(),
        ready_bits: 0.0,
        payloads: 0,
        reports: 0,
        last_sequence: 0,
        received: Vec::new(),
    };
    for tick in 1..((seconds + FLUSH_SECONDS) as f64 / TICK) as u32 {
        let now = f64::from(tick) * TICK;
        simulation.produce(now, now < seconds as f64);
        simulation.send(now, cap);
        simulation.receive(now);
        simulation.report(now);
        after_tick(now, simulation.last_sequence, &mut simulation.sender);
    }
    simulation.finish()
}

pub fn plain(options: Options, path: Path, seconds: usize) -> Outcome {
    run(options, path, f64::MAX, seconds, |_, _, _| {})
}
