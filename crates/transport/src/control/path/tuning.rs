//! The numbers of the rate control for datagrams. A growth is the exponent by which a rate rises in a second.

/// The least rate, as a share of the source's.
pub const FLOOR_SHARE: f64 = 0.05;
/// A limit of so many times what the sender wants is dropped.
pub const NEEDLESS_LIMIT: f64 = 1.1;

// Reports.

/// A report sooner than this after the last only brings a NACK, and is too close to measure by.
pub const LEAST_REPORT_GAP_SECONDS: f64 = 0.02;
/// The weights with which the usual interval between reports falls toward a shorter one. It rises at once.
pub const OLD_INTERVAL_WEIGHT: f64 = 0.9;
pub const NEW_INTERVAL_WEIGHT: f64 = 0.1;
/// The spans over which throughput is measured: to react, and to judge loss.
pub const QUICK_WINDOW_SECONDS: f64 = 0.25;
pub const STEADY_WINDOW_SECONDS: f64 = 1.0;
/// Reports have stopped after so many intervals, or this least time, and so many round trips besides.
pub const TIMEOUT_INTERVALS: f64 = 4.0;
pub const LEAST_TIMEOUT_SECONDS: f64 = 0.5;
pub const TIMEOUT_RTTS: f64 = 2.0;
/// Until the interval is known, it may be several seconds (RFC 3550 6.2).
pub const FIRST_TIMEOUT_SECONDS: f64 = 15.0;
/// So many round trips and report intervals pass before the reports show all the effect of a change.
pub const FEEDBACK_LOOPS: f64 = 2.0;

// Following a queue.

/// The queue that shows the path's limit, the one to keep, and the one at which loss is congestion.
pub const VISIBLE_QUEUE_SECONDS: f64 = 0.012;
pub const WANTED_QUEUE_SECONDS: f64 = 0.03;
pub const LONG_QUEUE_SECONDS: f64 = 0.045;
/// The time over which a wrong queue is put right, besides the wait for feedback.
pub const RESPONSE_SECONDS: f64 = 0.35;
/// The least share of the throughput that is sent while a queue drains.
pub const LEAST_DRAINING_SHARE: f64 = 0.5;
/// With a short queue the throughput may be only our own rate, so each report keeps this share of the limit.
pub const SHORT_QUEUE_KEPT_SHARE: f64 = 0.97;

// Competing with other flows.

/// A long queue that we cannot drain in this time is shared with other flows.
pub const SHARED_AFTER_SECONDS: f64 = 2.5;
/// The rate then grows until TFRC stops it, by no more than this time's worth for one report.
pub const COMPETING_GROWTH: f64 = 0.3;
pub const LONGEST_COMPETING_STEP_SECONDS: f64 = 0.5;
/// It stays within so many times the received rate (RFC 5348 4.3).
pub const MOST_RECEIVED_RATES: f64 = 2.0;
/// With a long queue, so many times the random loss is a loss event for TFRC.
pub const CONGESTED_LOSS_FACTOR: f64 = 1.5;
/// TFRC's equation divides by the round trip.
pub const LEAST_RTT_SECONDS: f64 = 1e-3;

// Loss without a queue.

/// Loss is unusual above so many times the random loss and a margin: one that starts the clock, and one for a trial.
pub const UNUSUAL_LOSS_FACTOR: f64 = 2.0;
pub const LOSSY_MARGIN: f64 = 0.03;
pub const TRIAL_LOSS_MARGIN: f64 = 0.05;
/// Loss that passes within this time was a fade, which sending less would only seem to have cured.
pub const LONGEST_FADE_SECONDS: f64 = 0.9;
/// A trial sends this share of the received rate, for long enough to fill the steady window.
pub const TRIAL_SHARE: f64 = 0.92;
pub const TRIAL_SECONDS: f64 = 1.2;
/// A limit with no queue before it gives no warning, so probes stay at their slowest for this long.
pub const POLICED_SECONDS: f64 = 5.0;
/// The time constant of the mean random loss, and the most that one report weighs in it.
pub const RANDOM_LOSS_SECONDS: f64 = 8.0;
pub const GREATEST_LOSS_WEIGHT: f64 = 0.5;

// Probing.

/// From this long after a queue was last seen, each second adds so much to the growth, within these bounds.
pub const PROBE_DELAY_SECONDS: f64 = 0.2;
pub const PROBE_ACCELERATION: f64 = 1.5;
pub const SLOWEST_PROBE_GROWTH: f64 = 0.03;
pub const FASTEST_PROBE_GROWTH: f64 = 1.0;
/// One report brings no more than this time's worth of growth.
pub const LONGEST_PROBE_STEP_SECONDS: f64 = 0.25;
