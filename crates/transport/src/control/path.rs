//! The rate at which to send datagrams down a path, from its receiver's reports.
//!
//! A standing queue shows the path's limit, and the rate at which packets get through is then its capacity. Without one,
//! the rate probes upward. Loss is congestion only if the queue is long, or if sending less cures it: radio loss does
//! neither, and is left to repair.

use super::tfrc::Tfrc;
use std::collections::VecDeque;

/// In seconds: the queue that shows the limit, the one to keep, and the one at which loss is congestion.
const QUEUE_SEEN: f64 = 0.012;
const QUEUE_WANTED: f64 = 0.03;
const QUEUE_LONG: f64 = 0.045;
/// A long queue that we cannot drain in this many seconds is shared with other flows.
const SHARED_AFTER: f64 = 2.5;
/// Loss that passes within this many seconds was a fade, which sending less would only seem to have cured.
const LONGEST_BURST: f64 = 0.9;
/// Of the source's rate.
const FLOOR: f64 = 0.05;

/// What a receiver says. Counts are from the start, up to the highest packet that it has seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    pub rtt: Option<f64>,
    /// All that was sent by then, repair included.
    pub bytes: u64,
    pub packets: u64,
    pub lost: u64,
}

/// A try at sending less, to see whether loss falls.
struct Trial {
    until: f64,
    loss: f64,
    rate: f64,
}

#[derive(Default)]
pub struct PathControl {
    /// None until something limits it.
    limit: Option<f64>,
    /// The last rate given out.
    rate: f64,
    reports: VecDeque<(f64, Report)>,
    /// The usual time between reports.
    interval: f64,
    least_rtt: Option<f64>,
    pub rtt: f64,
    /// The share of packets that is lost when nothing is congested.
    pub random_loss: f64,
    saturated_at: f64,
    long_since: Option<f64>,
    lossy_since: Option<f64>,
    trial: Option<Trial>,
    excused_until: f64,
    tfrc: Tfrc,
    /// When reports were last found to have stopped, if they have not come again.
    timed_out: Option<f64>,
    pub timeouts: u64,
}

impl PathControl {
    /// Whether reports came, and have stopped.
    pub fn is_silent(&self) -> bool {
        self.timed_out.is_some()
    }

    pub fn has_reports(&self) -> bool {
        !self.reports.is_empty()
    }

    /// In bits a second, up to `most`. Each timeout retracts it, as on a TCP connection.
    pub fn rate(&mut self, now: f64, most: f64, source: f64, retraction: f64) -> f64 {
        let heard = self.timed_out.or(self.reports.back().map(|(at, _)| *at));
        // Until the interval is known, it may be several seconds.
        let patience = if self.reports.len() < 2 { 15.0 } else { (4.0 * self.interval).max(0.5) + 2.0 * self.rtt };
        if heard.is_some_and(|heard| now - heard > patience) {
            (self.limit, self.timed_out, self.timeouts) =
                (Some((self.rate / 2.0).min(retraction * source)), Some(now), self.timeouts + 1);
        }
        self.limit = self.limit.map(|limit| limit.max(FLOOR * source)).filter(|&limit| limit < 1.1 * most);
        self.rate = self.limit.map_or(most, |limit| limit.min(most));
        self.rate
    }

    /// It is back after a silence, beside another path that has carried this rate meanwhile.
    pub fn resume_at(&mut self, rate: f64) {
        self.limit = Some(rate);
    }

    /// Forgets the losses so far, and those yet to be reported: they were another path's.
    pub fn excuse(&mut self, now: f64) {
        self.limit = self.trial.take().map(|trial| trial.rate).or(self.limit);
        self.excused_until = now + 2.0 * (self.rtt + self.interval);
    }

    /// The rate that got through, losses included, and the share lost, over the last `seconds` or one report.
    fn over(&self, seconds: f64) -> Option<(f64, f64)> {
        let (now, last) = self.reports.back()?;
        let (then, first) = self
            .reports
            .iter()
            .rfind(|(at, _)| now - at >= seconds)
            .or(self.reports.front())
            .filter(|(at, _)| at < now)?;
        let loss =
            last.lost.saturating_sub(first.lost) as f64 / last.packets.saturating_sub(first.packets).max(1) as f64;
        Some((8.0 * last.bytes.saturating_sub(first.bytes) as f64 / (now - then), loss.min(0.9)))
    }

    pub fn report(&mut self, now: f64, report: Report) {
        let (then, before) = self.reports.back().copied().unwrap_or((now, report));
        let elapsed = now - then;
        if self.timed_out.take().is_some() {
            // What was lost in the outage says nothing about the path now.
            (self.reports, self.trial, self.saturated_at) = ([(now - self.interval, report)].into(), None, 0.0);
        } else if elapsed < 0.02 && self.has_reports() {
            return;
        } else {
            self.interval = elapsed.max(0.9 * self.interval + 0.1 * elapsed).min(elapsed.max(self.interval));
        }
        if then < self.excused_until {
            self.reports.clear();
        }
        self.reports.push_back((now, report));
        while self.reports.len() > 2 && self.reports.pop_front_if(|(at, _)| now - *at > 3.0).is_some() {}
        self.rtt = report.rtt.unwrap_or(self.rtt);
        self.least_rtt = self.least_rtt.into_iter().chain(report.rtt).reduce(f64::min);
        let (Some((through, loss)), Some((_, steady_loss))) =
            (self.over(0.25).filter(|(through, _)| *through > 0.0), self.over(1.0))
        else {
            return;
        };

        let (queue, received) = (self.rtt - self.least_rtt.unwrap_or(self.rtt), through * (1.0 - loss));
        self.long_since = self.long_since.or(Some(now)).filter(|_| queue > QUEUE_LONG);
        if queue > QUEUE_LONG && report.lost > before.lost && loss > 1.5 * self.random_loss {
            self.tfrc.lose(now, report.packets, self.rtt, received);
        }
        self.lossy_since = self.lossy_since.or(Some(then)).filter(|_| loss > 2.0 * self.random_loss + 0.03);

        let (friendly, mut rate) =
            (self.tfrc.rate(now, report.packets, self.rtt.max(1e-3)), self.limit.unwrap_or(self.rate));
        if self.long_since.is_some_and(|since| now - since > SHARED_AFTER + 2.0 * self.interval) && friendly.is_some() {
            rate = (rate * (0.3 * elapsed.min(0.5)).exp()).min(2.0 * received);
        } else if queue > QUEUE_SEEN {
            let overflow = if queue > QUEUE_LONG { (loss - self.random_loss).max(0.0) } else { 0.0 };
            let response = 0.35 + 2.0 * (self.rtt - queue + self.interval);
            let fitting = through * (1.0 - overflow) * (1.0 + (QUEUE_WANTED - queue) / response).max(0.5);
            (rate, self.saturated_at, self.trial) =
                (if queue < QUEUE_WANTED { fitting.max(0.97 * rate) } else { fitting }, now, None);
        } else if let Some(trial) = self.trial.take_if(|trial| now >= trial.until) {
            if steady_loss < (trial.loss + self.random_loss) / 2.0 {
                // There is a limit with no queue before it, so the next probes are slow.
                self.saturated_at = now + 5.0;
            } else {
                (rate, self.random_loss) = (trial.rate, steady_loss);
            }
        } else if self.trial.is_none() && steady_loss > 2.0 * self.random_loss + 0.05 {
            if self.lossy_since.is_some_and(|since| now - since > LONGEST_BURST) {
                let loss = steady_loss.max(loss);
                self.trial = Some(Trial { until: now + 1.2 + self.rtt + self.interval, loss, rate });
                rate = 0.92 * through * (1.0 - loss);
            }
        } else if self.trial.is_none() {
            let growth = (1.5 * (now - self.saturated_at - 0.2)).clamp(0.03, 1.0);
            rate *= (growth * elapsed.min(0.25)).exp();
            self.random_loss += (steady_loss - self.random_loss) * (elapsed / 8.0).min(0.5);
        }
        self.limit = Some(rate.min(friendly.unwrap_or(rate)));
    }
}
