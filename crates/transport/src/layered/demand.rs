//! What a link can take of the next picture. The encoder and the link's own cut both go by it.

/// Of a link's rate, the most that the base and its repair take. A base makes better use of bits than planes do, so the
/// rest is only what absorbs key pictures and a falling rate.
const BASE_SHARE: f64 = 0.8;
/// The planes make up for what was sent over or under the rate, within about so many seconds.
const REPAYMENT_SECONDS: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// Bits a second on each path, with all headers.
    pub rate: f64,
    /// The bits on a path for each bit of base.
    pub base_cost: f64,
    /// The bits of planes for each bit on a path. Two descriptions make it more than one.
    pub spread: f64,
    /// Bits that were sent over the rate.
    pub debt: f64,
    /// On the base rate, from the links that the receiver feeds.
    pub ceiling: Option<f64>,
    /// The share of the top planes that is lost.
    pub loss: f64,
    pub wants_key: bool,
    /// Nobody reports, so it may be an ordinary player, or be joined at any time.
    pub is_silent: bool,
    /// Reports came, and have stopped. It must not hold back the links that are there.
    pub is_lost: bool,
}

impl Demand {
    /// Of a link with a steady rate that loses nothing.
    pub fn plain(rate: f64) -> Self {
        Self {
            rate,
            base_cost: 1.0,
            spread: 1.0,
            debt: 0.0,
            ceiling: None,
            loss: 0.0,
            wants_key: false,
            is_silent: false,
            is_lost: false,
        }
    }

    /// The highest that suits it, in bits a second of transport stream.
    pub fn base_rate(&self) -> f64 {
        (BASE_SHARE * self.rate / self.base_cost).min(self.ceiling.unwrap_or(f64::MAX)).max(1.0)
    }

    /// For the fragments of a picture that lasts so many seconds, with their headers.
    pub fn enhancement_bytes(&self, base_rate: f64, seconds: f64) -> usize {
        let spare = self.rate - base_rate * self.base_cost - self.debt / REPAYMENT_SECONDS;
        (self.spread * spare * seconds / 8.0) as usize
    }
}
