//! Finds out how fast a camera's sound is truly sampled and stamped, since SDPs get both wrong. No I/O.

/// A rate that is measured is taken for one of these if it is this near, as a ratio.
const SAMPLE_RATES: [u32; 9] = [8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000];
const OTHER_CLOCK_RATES: [u32; 3] = [1000, 90_000, 1_000_000];
const NEAR: f64 = 1.06;
/// A rate is wrong if it is off by this ratio. `AudioClock` makes up for less.
const WRONG: f64 = 1.15;
/// The timestamps are held against the sound's own length, in so many spans in a row of so many seconds.
const CLOCK_SPANS: u32 = 2;
const CLOCK_SPAN_SECONDS: f64 = 0.25;
/// The samples are held against our clock, which takes longer, for the network's jitter.
const SAMPLING_SPANS: u32 = 3;
const SAMPLING_SPAN_SECONDS: f64 = 2.0;

/// A packet of sound, with none lost since the one before.
#[derive(Clone, Copy)]
pub struct Heard {
    pub stamp: u32,
    pub arrival: f64,
    pub samples: usize,
    /// By the sample rate that is believed.
    pub seconds: f64,
}

/// Some packets in a row, up to the start of the next.
struct Span {
    ticks: f64,
    elapsed: f64,
    samples: f64,
    seconds: f64,
}

fn ratio(one: f64, other: f64) -> f64 {
    (one / other).max(other / one)
}

fn nearest(rates: impl Iterator<Item = u32>, measured: f64) -> Option<u32> {
    let distance = |rate: &u32| ratio(f64::from(*rate), measured);
    rates.filter(|rate| distance(rate) < NEAR).min_by(|one, other| distance(one).total_cmp(&distance(other)))
}

/// Cuts packets into spans, and counts how many in a row show the same rate.
#[derive(Default)]
struct Meter {
    /// The span's first packet, with the samples and seconds of them all.
    open: Option<Heard>,
    shown: Option<u32>,
    spans: u32,
}

impl Meter {
    /// Returns the span that this packet follows, once that `is_long_enough`.
    fn push(&mut self, packet: Heard, is_long_enough: impl Fn(&Span) -> bool) -> Option<Span> {
        let Some(open) = &mut self.open else {
            self.open = Some(packet);
            return None;
        };
        let span = Span {
            ticks: packet.stamp.wrapping_sub(open.stamp).into(),
            elapsed: packet.arrival - open.arrival,
            samples: open.samples as f64,
            seconds: open.seconds,
        };
        if is_long_enough(&span) {
            *open = packet;
            return Some(span);
        }
        open.samples += packet.samples;
        open.seconds += packet.seconds;
        None
    }

    /// Returns the rate once so many spans in a row have shown it.
    fn agree(&mut self, shown: Option<u32>, needed: u32) -> Option<u32> {
        self.spans = if shown == self.shown { self.spans.saturating_add(1) } else { 1 };
        self.shown = shown;
        shown.filter(|_| self.spans >= needed)
    }
}

#[derive(Default)]
pub struct AudioRates {
    clock: Meter,
    sampling: Meter,
}

impl AudioRates {
    /// The next packet does not follow from the last.
    pub fn break_off(&mut self) {
        self.clock.open = None;
        self.sampling.open = None;
    }

    /// Returns the timestamps' ticks in a second, if that has turned out not to be what is `believed`.
    pub fn clock_rate(&mut self, packet: Heard, believed: f64) -> Option<u32> {
        let span = self.clock.push(packet, |span| span.seconds >= CLOCK_SPAN_SECONDS)?;
        let measured = span.ticks / span.seconds;
        // A sender that leaves its silences out has timestamps that run ahead of its sound, and so does time.
        let has_silences = measured > believed && span.elapsed > WRONG * span.seconds;
        let shown = nearest(SAMPLE_RATES.into_iter().chain(OTHER_CLOCK_RATES), measured);
        self.clock.agree(shown.filter(|_| !has_silences && ratio(measured, believed) > WRONG), CLOCK_SPANS)
    }

    /// Returns the samples in a second, if that has turned out not to be what is believed.
    pub fn sample_rate(&mut self, packet: Heard) -> Option<u32> {
        let span = self.sampling.push(packet, |span| span.elapsed >= SAMPLING_SPAN_SECONDS)?;
        let shown = nearest(SAMPLE_RATES.into_iter(), span.samples / span.elapsed);
        self.sampling.agree(shown.filter(|_| ratio(span.seconds, span.elapsed) > WRONG), SAMPLING_SPANS)
    }

    /// All of the stream comes too fast or too slowly, which says nothing of its sound.
    pub fn doubt_arrivals(&mut self) {
        self.sampling = Meter::default();
    }
}
