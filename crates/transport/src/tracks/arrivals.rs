//! Tells the congestion controller of a datagram link as if it were a reliable one, from the receiver's transport-wide
//! feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01), which has the time at which each packet arrived.
//!
//! Reports come only 4 to 20 times a second. So each is played back as the acknowledgements that would have come if every
//! packet had had its own.

use super::burst_meter::BurstMeter;
use crate::control::DeliverySample;
use crate::windowed_minimum::WindowedMinimum;
use containers::Bitrate;
use std::collections::VecDeque;
use std::time::Duration;

/// Acknowledgements within so many seconds make one sample.
const SAMPLE_SECONDS: f64 = 0.01;
/// Receivers report at least every 0.25 s. After a longer silence, what is unreported is overdue.
const SILENCE_SECONDS: f64 = 0.4;
/// Half of what the sequence numbers can tell apart.
const MOST_UNREPORTED: usize = 1 << 15;
/// A receiver that has not asked for a packet within this time never will.
const REPAIR_SECONDS: f64 = 1.0;
/// Repeats have failed where so many packets are still missing after this time and a round trip. A browser would wait 3 s
/// before it asked for a key picture.
const HOPELESS_LOSSES: usize = 4;
const HOPELESS_SECONDS: f64 = 0.3;
/// A policer drops without delaying. It is known by this share of loss over about so many packets, with a shorter queue.
const HEAVY_LOSS: f64 = 0.2;
const LOSS_MEMORY_PACKETS: f64 = 40.0;
const POLICED_QUEUE_SECONDS: f64 = 0.03;
/// For so long after that, what is lost counts as if it waited in a queue.
const POLICED_SECONDS: f64 = 10.0;
/// A link is out when so many packets have had no answer. Fewer may be the lost end of a picture.
const LEAST_UNANSWERED: usize = 10;
/// That counts as a timeout, at most so often.
const TIMEOUT_SECONDS: f64 = 1.0;
/// Packets go so much faster than the link was seen to take them, so that it can show that it takes more.
const PACE_GAIN: f64 = 1.5;
/// A packet is part of a burst if it left no more than this later than the pace allowed.
const TIMER_SLACK_SECONDS: f64 = 0.003;
const LOWEST_PACE: Bitrate = Bitrate(200e3);

/// What a packet carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cargo {
    Video,
    /// Video that was lost before.
    Repeat,
    /// The controller does not count it, but its delay is as telling as any.
    Sound,
}

/// What a report says of one packet.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub sequence_number: u16,
    /// On the receiver's clock. None if it has not come.
    pub at: Option<f64>,
}

struct SentPacket {
    sequence_number: u16,
    at: f64,
    bytes: usize,
    cargo: Cargo,
    is_in_burst: bool,
}

/// Video that went missing, and has yet to arrive again.
struct Loss {
    reported_at: f64,
    bytes: usize,
}

struct TimedSample {
    at: f64,
    sample: DeliverySample,
}

#[derive(Default)]
pub struct Arrivals {
    unreported: VecDeque<SentPacket>,
    last_sent_at: f64,
    sent_bytes: u64,
    delivered_bytes: u64,
    losses: VecDeque<Loss>,
    loss_share: f64,
    policed_until: f64,
    least_round_trip: WindowedMinimum,
    /// It includes the difference between the two clocks.
    least_one_way: WindowedMinimum,
    queue_seconds: f64,
    bursts: BurstMeter,
    /// On the receiver's clock. None if the last packet that was reported has not come.
    last_arrival: Option<f64>,
    reported_at: Option<f64>,
    timeouts: u64,
    timed_out_at: f64,
    /// Those that the controller has yet to get.
    samples: VecDeque<TimedSample>,
    sampled_at: f64,
    /// What the pictures are made to fit.
    pub media_rate: Bitrate,
}

impl Arrivals {
    /// Whether the receiver has ever reported. Until it does, all is taken to arrive at once.
    pub fn has_feedback(&self) -> bool {
        self.reported_at.is_some()
    }

    /// Whether only a key picture can set the receiver right. It then waits for none of the packets that were lost so far.
    pub fn give_up_repair(&mut self, now: f64) -> bool {
        let patience = HOPELESS_SECONDS + self.least_round_trip.get();
        let is_hopeless = self.losses.get(HOPELESS_LOSSES - 1).is_some_and(|loss| now - loss.reported_at > patience);
        if is_hopeless {
            let lost_bytes: usize = self.losses.drain(..).map(|loss| loss.bytes).sum();
            self.delivered_bytes += lost_bytes as u64;
        }
        is_hopeless
    }

    /// How fast to send a picture's packets.
    pub fn pace(&self) -> Bitrate {
        Bitrate((PACE_GAIN * self.bursts.rate().0.max(self.media_rate.0)).max(LOWEST_PACE.0))
    }

    /// Packets come in the order of their numbers. One has none if the receiver does not know them.
    pub fn sent(&mut self, now: f64, sequence_number: Option<u16>, bytes: usize, cargo: Cargo) {
        if cargo == Cargo::Video {
            self.sent_bytes += bytes as u64;
        }
        let is_in_burst = now - self.last_sent_at <= 8.0 * bytes as f64 / self.pace().0 + TIMER_SLACK_SECONDS;
        self.last_sent_at = now;
        let Some(sequence_number) = sequence_number else { return };
        self.unreported.push_back(SentPacket { sequence_number, at: now, bytes, cargo, is_in_burst });
        if self.unreported.len() > MOST_UNREPORTED
            && let Some(oldest) = self.unreported.pop_front()
        {
            self.deliver(&oldest);
        }
    }

    /// The arrivals are in the order of their numbers.
    pub fn report(&mut self, now: f64, arrivals: &[Arrival]) {
        for arrival in arrivals {
            let sent_at = self.position(arrival).map(|position| self.unreported[position].at);
            if let Some((sent_at, arrived_at)) = sent_at.zip(arrival.at) {
                self.least_round_trip.note(now, now - sent_at);
                self.least_one_way.note(now, arrived_at - sent_at);
            }
        }
        if self.least_round_trip.get().is_infinite() {
            return;
        }
        self.reported_at = Some(now);
        for arrival in arrivals {
            let Some(position) = self.position(arrival) else { continue };
            let packets: Vec<_> = self.unreported.drain(..=position).collect();
            // The report on those before it was lost.
            for packet in &packets[..position] {
                self.acknowledge(now, packet);
                self.last_arrival = None;
            }
            self.settle(now, &packets[position], arrival.at);
        }
        while let Some(loss) = self.losses.pop_front_if(|loss| now - loss.reported_at > REPAIR_SECONDS) {
            self.delivered_bytes += loss.bytes as u64;
        }
        if self.loss_share > HEAVY_LOSS && self.queue_seconds < POLICED_QUEUE_SECONDS {
            self.policed_until = now + POLICED_SECONDS;
        }
        self.take_sample(now);
    }

    /// Wants a call before `sample_times`, so that the controller hears of a link that reports nothing.
    pub fn tick(&mut self, now: f64) {
        let Some(reported_at) = self.reported_at else { return self.take_sample(now) };
        let Some(oldest) = self.unreported.front() else { return self.take_sample(now) };
        let silent_since = reported_at.max(oldest.at + self.least_round_trip.get());
        if now - silent_since > SILENCE_SECONDS && self.unreported.len() >= LEAST_UNANSWERED {
            self.time_out(now);
            self.take_sample(now);
        }
    }

    /// Of the samples that the controller has yet to get.
    pub fn sample_times(&self) -> Vec<f64> {
        self.samples.iter().map(|next| next.at).collect()
    }

    pub fn next_sample(&mut self) -> Option<DeliverySample> {
        self.samples.pop_front().map(|next| next.sample)
    }

    /// Among the unreported. None if it has been reported already, or was never sent.
    fn position(&self, arrival: &Arrival) -> Option<usize> {
        let position = usize::from(arrival.sequence_number.wrapping_sub(self.unreported.front()?.sequence_number));
        self.unreported.get(position).filter(|own| own.sequence_number == arrival.sequence_number).map(|_| position)
    }

    fn settle(&mut self, now: f64, packet: &SentPacket, arrived_at: Option<f64>) {
        let lost = if arrived_at.is_none() { 1.0 } else { 0.0 };
        self.loss_share += (lost - self.loss_share) / LOSS_MEMORY_PACKETS;
        let before = std::mem::replace(&mut self.last_arrival, arrived_at);
        let Some(arrived_at) = arrived_at else {
            if packet.cargo == Cargo::Video {
                self.losses.push_back(Loss { reported_at: now, bytes: packet.bytes });
            }
            return;
        };
        if let Some(before) = before.filter(|_| packet.is_in_burst) {
            self.bursts.note(packet.bytes, arrived_at - before);
        }
        self.queue_seconds = (arrived_at - packet.at - self.least_one_way.get()).clamp(0.0, now - packet.at);
        self.acknowledge(now, packet);
    }

    fn acknowledge(&mut self, now: f64, packet: &SentPacket) {
        self.deliver(packet);
        let at = (packet.at + self.least_round_trip.get() + self.queue_seconds).min(now);
        self.take_sample(at);
    }

    /// A repeat makes up for the oldest loss. One that nobody needed counts for nothing.
    fn deliver(&mut self, packet: &SentPacket) {
        let bytes = match packet.cargo {
            Cargo::Video => packet.bytes,
            Cargo::Repeat => self.losses.pop_front().map_or(0, |loss| loss.bytes),
            Cargo::Sound => 0,
        };
        self.delivered_bytes += bytes as u64;
    }

    fn time_out(&mut self, now: f64) {
        if now - self.timed_out_at >= TIMEOUT_SECONDS {
            self.timed_out_at = now;
            self.timeouts += 1;
        }
    }

    fn take_sample(&mut self, at: f64) {
        let at = at.max(self.sampled_at);
        let slot = |at: f64| (at / SAMPLE_SECONDS).floor();
        self.samples.pop_back_if(|last| slot(last.at) == slot(at));
        self.sampled_at = at;
        let round_trip = if self.has_feedback() { self.least_round_trip.get() } else { 0.0 };
        let is_policed = at < self.policed_until;
        let sample = DeliverySample {
            delivered_bytes: if self.has_feedback() { self.delivered_bytes } else { self.sent_bytes },
            lost_bytes: if is_policed { 0 } else { self.losses.iter().map(|loss| loss.bytes as u64).sum() },
            min_rtt: Duration::from_secs_f64(round_trip),
            rtt: Duration::from_secs_f64(round_trip + self.queue_seconds),
            timeouts: self.timeouts,
            ..DeliverySample::default()
        };
        self.samples.push_back(TimedSample { at, sample });
    }
}
