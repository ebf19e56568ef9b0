//! The rate at which to send datagrams down a path, from its receiver's reports.
//!
//! A standing queue shows the path's limit, and the rate at which packets get through is then its capacity. Without
//! one, the rate probes upward. Loss is congestion only if the queue is long, or if sending less cures it: radio loss
//! does neither, and is left to repair.
//!
//! Times are in seconds, and rates in bits a second.

mod reports;
mod tfrc;
mod tuning;

pub use reports::Report;

use reports::{ReportHistory, Throughput, TimedReport};
use tfrc::Tfrc;
use tuning::*;

/// A try at sending less, to see whether loss falls.
struct Trial {
    until: f64,
    loss_before: f64,
    rate_before: f64,
}

/// What the reports show, as of the latest.
struct Conditions {
    now: f64,
    /// Since the report before.
    elapsed: f64,
    queue_delay: f64,
    throughput: Throughput,
    /// Over a longer time than the throughput's.
    steady_loss: f64,
}

#[derive(Default)]
pub struct PathControl {
    /// None until something limits it.
    limit: Option<f64>,
    /// The last rate given out.
    rate: f64,
    reports: ReportHistory,
    /// The usual time between reports.
    report_interval: f64,
    min_rtt: Option<f64>,
    pub rtt: f64,
    /// The share of packets that is lost when nothing is congested.
    pub random_loss: f64,
    saturated_at: f64,
    long_queue_since: Option<f64>,
    lossy_since: Option<f64>,
    trial: Option<Trial>,
    excused_until: f64,
    tfrc: Tfrc,
    /// When reports were last found to have stopped, if they have not come again.
    timed_out_at: Option<f64>,
    pub timeouts: u64,
}

impl PathControl {
    /// Whether reports came, and have stopped.
    pub fn is_silent(&self) -> bool {
        self.timed_out_at.is_some()
    }

    pub fn has_reports(&self) -> bool {
        self.reports.count() > 0
    }

    /// The rate to send at, up to `most`. Each timeout retracts it, as on a TCP connection.
    pub fn rate(&mut self, now: f64, most: f64, source: f64, retraction: f64) -> f64 {
        let waiting_since = self.timed_out_at.or(self.reports.last().map(|last| last.at));
        if waiting_since.is_some_and(|since| now - since > self.timeout()) {
            self.limit = Some((self.rate / 2.0).min(retraction * source));
            self.timed_out_at = Some(now);
            self.timeouts += 1;
        }
        self.limit = self.limit.map(|limit| limit.max(FLOOR_SHARE * source));
        self.limit.take_if(|limit| *limit >= NEEDLESS_LIMIT * most);
        self.rate = self.limit.map_or(most, |limit| limit.min(most));
        self.rate
    }

    fn timeout(&self) -> f64 {
        if self.reports.count() < 2 {
            return FIRST_TIMEOUT_SECONDS;
        }
        (TIMEOUT_INTERVALS * self.report_interval).max(LEAST_TIMEOUT_SECONDS) + TIMEOUT_RTTS * self.rtt
    }

    /// It is back after a silence, beside another path that has carried this rate meanwhile.
    pub fn resume_at(&mut self, rate: f64) {
        self.limit = Some(rate);
    }

    /// Forgets the losses so far, and those yet to be reported: they were another path's.
    pub fn excuse(&mut self, now: f64) {
        if let Some(trial) = self.trial.take() {
            self.limit = Some(trial.rate_before);
        }
        self.excused_until = now + FEEDBACK_LOOPS * (self.rtt + self.report_interval);
    }

    pub fn report(&mut self, now: f64, report: Report) {
        let previous = self.reports.last().unwrap_or(TimedReport { at: now, report });
        let elapsed = now - previous.at;
        if self.is_silent() {
            self.end_outage(now, report);
        } else if elapsed < LEAST_REPORT_GAP_SECONDS && self.has_reports() {
            return;
        } else {
            let smoothed = OLD_INTERVAL_WEIGHT * self.report_interval + NEW_INTERVAL_WEIGHT * elapsed;
            self.report_interval = elapsed.max(smoothed.min(self.report_interval));
        }
        if previous.at < self.excused_until {
            self.reports.clear();
        }
        self.reports.push(now, report);
        if let Some(rtt) = report.rtt {
            self.rtt = rtt;
            self.min_rtt = Some(self.min_rtt.map_or(rtt, |least| least.min(rtt)));
        }
        if let Some(conditions) = self.conditions(now, elapsed) {
            self.note_congestion(&conditions, report, previous);
            let friendly_rate = self.tfrc.rate(now, report.packets, self.rtt.max(LEAST_RTT_SECONDS));
            let rate = self.next_rate(&conditions, friendly_rate.is_some());
            self.limit = Some(rate.min(friendly_rate.unwrap_or(rate)));
        }
    }

    /// What was lost in the outage says nothing about the path now.
    fn end_outage(&mut self, now: f64, report: Report) {
        self.timed_out_at = None;
        self.reports.clear();
        self.reports.push(now - self.report_interval, report);
        self.trial = None;
        self.saturated_at = 0.0;
    }

    /// None until the reports show that something was sent.
    fn conditions(&self, now: f64, elapsed: f64) -> Option<Conditions> {
        Some(Conditions {
            now,
            elapsed,
            queue_delay: self.rtt - self.min_rtt.unwrap_or(self.rtt),
            throughput: self.reports.throughput(QUICK_WINDOW_SECONDS).filter(|throughput| throughput.rate > 0.0)?,
            steady_loss: self.reports.throughput(STEADY_WINDOW_SECONDS)?.loss,
        })
    }

    fn note_congestion(&mut self, conditions: &Conditions, report: Report, previous: TimedReport) {
        let Conditions { now, queue_delay, throughput, .. } = *conditions;
        let is_queue_long = queue_delay > LONG_QUEUE_SECONDS;
        self.long_queue_since = is_queue_long.then_some(self.long_queue_since.unwrap_or(now));
        let has_lost_more = report.lost > previous.report.lost;
        if is_queue_long && has_lost_more && throughput.loss > CONGESTED_LOSS_FACTOR * self.random_loss {
            self.tfrc.note_loss(now, report.packets, self.rtt, throughput.received_rate());
        }
        let is_lossy = throughput.loss > UNUSUAL_LOSS_FACTOR * self.random_loss + LOSSY_MARGIN;
        self.lossy_since = is_lossy.then_some(self.lossy_since.unwrap_or(previous.at));
    }

    fn next_rate(&mut self, conditions: &Conditions, has_loss_events: bool) -> f64 {
        let rate = self.limit.unwrap_or(self.rate);
        let shared_after = SHARED_AFTER_SECONDS + FEEDBACK_LOOPS * self.report_interval;
        let is_queue_shared = self.long_queue_since.is_some_and(|since| conditions.now - since > shared_after);
        if is_queue_shared && has_loss_events {
            Self::compete(conditions, rate)
        } else if conditions.queue_delay > VISIBLE_QUEUE_SECONDS {
            self.follow_queue(conditions, rate)
        } else if self.trial.is_some() {
            self.continue_trial(conditions, rate)
        } else if conditions.steady_loss > UNUSUAL_LOSS_FACTOR * self.random_loss + TRIAL_LOSS_MARGIN {
            self.suspect_loss(conditions, rate)
        } else {
            self.probe(conditions, rate)
        }
    }

    /// Yielding to a queue that others keep full would never end.
    fn compete(conditions: &Conditions, rate: f64) -> f64 {
        let grown = rate * (COMPETING_GROWTH * conditions.elapsed.min(LONGEST_COMPETING_STEP_SECONDS)).exp();
        grown.min(MOST_RECEIVED_RATES * conditions.throughput.received_rate())
    }

    /// Sends at the capacity, corrected toward the wanted queue.
    fn follow_queue(&mut self, conditions: &Conditions, rate: f64) -> f64 {
        let Conditions { now, queue_delay, throughput, .. } = *conditions;
        self.saturated_at = now;
        self.trial = None;
        let overflow =
            if queue_delay > LONG_QUEUE_SECONDS { (throughput.loss - self.random_loss).max(0.0) } else { 0.0 };
        let response_time = RESPONSE_SECONDS + FEEDBACK_LOOPS * (self.rtt - queue_delay + self.report_interval);
        let share = (1.0 + (WANTED_QUEUE_SECONDS - queue_delay) / response_time).max(LEAST_DRAINING_SHARE);
        let fitting = throughput.rate * (1.0 - overflow) * share;
        if queue_delay < WANTED_QUEUE_SECONDS { fitting.max(SHORT_QUEUE_KEPT_SHARE * rate) } else { fitting }
    }

    /// Starts a trial once unusual loss has outlasted a fade.
    fn suspect_loss(&mut self, conditions: &Conditions, rate: f64) -> f64 {
        if self.lossy_since.is_none_or(|since| conditions.now - since <= LONGEST_FADE_SECONDS) {
            return rate;
        }
        let loss = conditions.steady_loss.max(conditions.throughput.loss);
        let until = conditions.now + TRIAL_SECONDS + self.rtt + self.report_interval;
        self.trial = Some(Trial { until, loss_before: loss, rate_before: rate });
        TRIAL_SHARE * conditions.throughput.rate * (1.0 - loss)
    }

    /// At its end, the lower rate stays if it has cured half of the unusual loss. Otherwise that loss is random.
    fn continue_trial(&mut self, conditions: &Conditions, rate: f64) -> f64 {
        let Some(trial) = self.trial.take_if(|trial| conditions.now >= trial.until) else { return rate };
        if conditions.steady_loss < (trial.loss_before + self.random_loss) / 2.0 {
            self.saturated_at = conditions.now + POLICED_SECONDS;
            rate
        } else {
            self.random_loss = conditions.steady_loss;
            trial.rate_before
        }
    }

    /// Nothing is congested, so the rate grows, and what loss there is is random.
    fn probe(&mut self, conditions: &Conditions, rate: f64) -> f64 {
        let weight = (conditions.elapsed / RANDOM_LOSS_SECONDS).min(GREATEST_LOSS_WEIGHT);
        self.random_loss += (conditions.steady_loss - self.random_loss) * weight;
        let idle_seconds = conditions.now - self.saturated_at - PROBE_DELAY_SECONDS;
        let growth = (PROBE_ACCELERATION * idle_seconds).clamp(SLOWEST_PROBE_GROWTH, FASTEST_PROBE_GROWTH);
        rate * (growth * conditions.elapsed.min(LONGEST_PROBE_STEP_SECONDS)).exp()
    }
}
