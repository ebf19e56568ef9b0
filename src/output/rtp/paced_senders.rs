//! The senders of one viewer's RTP streams, and what they may spend.

use transport::rtp::{Budget, Port, Sender};

/// The next picture is made once every sender's queue is down to this many seconds.
const SHORT_QUEUE_SECONDS: f64 = 0.1;

pub struct PacedSenders {
    /// One for each RTP stream.
    pub senders: Vec<Sender>,
    /// The place of a sound track. Sound cannot be shrunk, so a cap would only pile it up.
    sound: Option<usize>,
    pub budget: Budget,
}

impl PacedSenders {
    pub fn new(senders: Vec<Sender>, sound: Option<usize>) -> Self {
        Self { senders, sound, budget: Budget { source: 0.0, cap: f64::MAX, retraction: 1.0 } }
    }

    /// Gives each of a stream's datagrams that is due, with its path and port.
    pub fn poll(&mut self, stream: usize, now: f64, send: impl FnMut(usize, Port, &[u8])) {
        let cap = if self.sound == Some(stream) { f64::MAX } else { self.budget.cap };
        self.senders[stream].poll(now, Budget { cap, ..self.budget }, send);
    }

    pub fn has_room(&self) -> bool {
        self.senders.iter().all(|sender| sender.queued_bits() <= SHORT_QUEUE_SECONDS * sender.rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use transport::rtp::{Class, Fec, Options, Payload, Protocol, StreamIdentity};

    #[test]
    fn sound_outruns_a_cap_below_its_rate_and_any_long_queue_holds_the_next_picture_back() {
        let options = Options {
            protocol: Protocol::Rtp,
            paths: 1,
            split: false,
            adapt: false,
            repeat: true,
            fec: Fec::Off,
            buffer: 1.0,
            epoch: 0.0,
        };
        let sender = |kind| Sender::of_track(options, StreamIdentity::random(kind, &mut fastrand::Rng::with_seed(1)));
        let mut paced = PacedSenders::new([96, 97].map(sender).into(), Some(1));
        paced.budget = Budget { source: 1e6, cap: 100e3, retraction: 1.0 };
        let payload = |length| Payload { timestamp: 0, marker: true, bytes: vec![0; length] };
        // Ten seconds of sound at 320 kbit/s.
        for tick in 1..=1000 {
            paced.senders[1].push_payload(payload(400), Class::Essential);
            (0..2).for_each(|stream| paced.poll(stream, 0.01 * f64::from(tick), |_, _, _| {}));
            assert!(paced.has_room());
        }
        assert_eq!((paced.senders[0].rate, paced.senders[1].released_bytes), (100e3, 400_000));
        paced.senders[1].push_payload(payload(60_000), Class::Essential);
        assert!(!paced.has_room());
    }
}
