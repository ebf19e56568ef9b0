//! Keeps a camera's clock with ours. A sound one is left exactly as it is. All times are in seconds.

/// A packet's lag is its arrival less its time. The least in a window is free of the network's jitter.
const WINDOW: f64 = 2.0;
/// So much lag may be gained or lost before time is stretched, and the rest is then made up in about so long.
const TOLERANCE: f64 = 0.2;
const SETTLING: f64 = 8.0;
const MOST_SLEW: f64 = 0.2;
/// A clock that is off by more than this ratio in two windows in a row is not the one that the SDP says.
const WRONG_RATE: f64 = 1.15;

#[derive(Clone, Copy)]
struct Window {
    first_arrival: f64,
    first_time: f64,
    least_lag: f64,
}

pub struct Drift {
    window: Option<Window>,
    /// The least lag of the first window, and of the last.
    first_lag: Option<f64>,
    last_lag: Option<f64>,
    /// Our seconds for each of the camera's, as the last window had it, and as it is believed.
    last_rate: Option<f64>,
    rate: f64,
    slew: f64,
    /// The clock is left as it is, whatever the arrivals say.
    pub is_trusted: bool,
}

impl Default for Drift {
    fn default() -> Self {
        Self { window: None, first_lag: None, last_lag: None, last_rate: None, rate: 1.0, slew: 0.0, is_trusted: false }
    }
}

fn are_alike(one: f64, other: f64) -> bool {
    (1.0 / WRONG_RATE..WRONG_RATE).contains(&(one / other))
}

impl Drift {
    /// What to multiply the camera's steps by.
    pub fn scale(&self) -> f64 {
        if self.is_trusted { 1.0 } else { self.rate * (1.0 + self.slew) }
    }

    /// Whether the last window had the camera's clock far from ours, as when a recording is sent faster or slower.
    pub fn is_off_pace(&self) -> bool {
        self.last_rate.is_some_and(|rate| !are_alike(rate, 1.0))
    }

    /// The least of late.
    pub fn lag(&self) -> Option<f64> {
        self.last_lag.into_iter().chain(self.window.map(|window| window.least_lag)).reduce(f64::min)
    }

    pub fn note(&mut self, arrival: f64, time: f64) {
        let fresh = Window { first_arrival: arrival, first_time: time, least_lag: arrival - time };
        let window = self.window.get_or_insert(fresh);
        window.least_lag = window.least_lag.min(arrival - time);
        if arrival - window.first_arrival < WINDOW {
            return;
        }
        let ended = std::mem::replace(window, fresh);
        let measured = self.scale() * (arrival - ended.first_arrival) / (time - ended.first_time).max(1e-3);
        let is_wrong = !are_alike(measured, self.rate) && self.last_rate.is_some_and(|last| are_alike(measured, last));
        self.last_rate = Some(measured);
        self.last_lag = Some(ended.least_lag);
        if is_wrong {
            self.rate = measured.clamp(1e-3, 1e3);
            self.first_lag = None;
            self.slew = 0.0;
            return;
        }
        let gained = ended.least_lag - *self.first_lag.get_or_insert(ended.least_lag);
        self.slew = ((gained - gained.clamp(-TOLERANCE, TOLERANCE)) / SETTLING).clamp(-MOST_SLEW, MOST_SLEW);
    }
}
