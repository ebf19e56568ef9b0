//! Token buckets that spread a sender's datagrams evenly, and keep its retransmissions to a share of the rate.

/// No more than this time's worth of the rate goes out at once.
const BURST_SECONDS: f64 = 0.012;
/// Retransmissions take at most this share of the rate, so that a flood of NACKs cannot stop the stream.
const REPEAT_SHARE: f64 = 0.35;
/// They may save up this time's worth of the rate, since losses come in bursts.
const REPEAT_BURST_SECONDS: f64 = 0.1;

#[derive(Default)]
pub struct Pacer {
    /// What may go now: in all, and as retransmissions. A datagram may overdraw either.
    allowed_bytes: f64,
    allowed_repeat_bytes: f64,
    refilled_at: f64,
    spent_bytes: u64,
}

impl Pacer {
    /// `now` is in seconds, and `rate` in bits a second.
    pub fn refill(&mut self, now: f64, rate: f64) {
        let byte_rate = rate / 8.0;
        let earned = byte_rate * (now - self.refilled_at);
        self.refilled_at = now;
        self.allowed_bytes = (self.allowed_bytes + earned).min(byte_rate * BURST_SECONDS);
        self.allowed_repeat_bytes =
            (self.allowed_repeat_bytes + REPEAT_SHARE * earned).min(byte_rate * REPEAT_BURST_SECONDS);
    }

    pub fn may_send(&self) -> bool {
        self.allowed_bytes > 0.0
    }

    pub fn may_repeat(&self) -> bool {
        self.allowed_repeat_bytes > 0.0
    }

    /// For every datagram.
    pub fn spend(&mut self, bytes: usize) {
        self.allowed_bytes -= bytes as f64;
        self.spent_bytes += bytes as u64;
    }

    /// For a retransmission, besides `spend`.
    pub fn spend_on_repeat(&mut self, bytes: usize) {
        self.allowed_repeat_bytes -= bytes as f64;
    }

    /// So far, on each path.
    pub fn spent_bytes(&self) -> u64 {
        self.spent_bytes
    }
}
