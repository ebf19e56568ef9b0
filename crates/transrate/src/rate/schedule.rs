//! A rate that changes with time.

use crate::duration::{DurationError, parse_seconds};
use containers::{Bitrate, BitrateError};
use std::str::FromStr;

/// Keeps a sum of frame times from falling just short of the second that it means.
const MARGIN_SECONDS: f64 = 1e-4;

/// Each rate holds from its time until the next. The first holds from the start.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule(Vec<Step>);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Step {
    /// Of video.
    from_seconds: f64,
    rate: Bitrate,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScheduleError {
    #[error("line {line}: {cause}")]
    Step { line: usize, cause: StepError },
    #[error("it has no line of time and rate, like \"10 2.5M\"")]
    Empty,
}

/// What is wrong with one line of a schedule.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum StepError {
    #[error("expected a time and a rate, like \"10 2.5M\", not {0:?}")]
    Form(String),
    #[error(transparent)]
    Time(#[from] DurationError),
    #[error(transparent)]
    Rate(#[from] BitrateError),
    #[error("its time is not later than the one before")]
    OutOfOrder,
}

impl Schedule {
    pub fn constant(rate: Bitrate) -> Self {
        Self(vec![Step { from_seconds: 0.0, rate }])
    }

    pub fn at(&self, seconds: f64) -> Bitrate {
        let begun = self.0.partition_point(|step| step.from_seconds <= seconds + MARGIN_SECONDS);
        self.0[begun.saturating_sub(1)].rate
    }
}

/// A time and a rate on each line, apart by spaces, a comma or a semicolon. `#` starts a comment.
impl FromStr for Schedule {
    type Err = ScheduleError;

    fn from_str(text: &str) -> Result<Self, ScheduleError> {
        let mut steps = Vec::<Step>::new();
        let mut is_first = true;
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            let line = line.split('#').next().unwrap_or_default().replace('"', "");
            let line = line.trim().trim_end_matches([',', ';']);
            let is_heading = is_first && line.to_ascii_lowercase().contains("rate");
            is_first &= line.is_empty();
            if line.is_empty() || is_heading {
                continue;
            }
            let in_line = |cause| ScheduleError::Step { line: number, cause };
            let step = read_step(line).map_err(in_line)?;
            if steps.last().is_some_and(|last| last.from_seconds >= step.from_seconds) {
                return Err(in_line(StepError::OutOfOrder));
            }
            steps.push(step);
        }
        if steps.is_empty() { Err(ScheduleError::Empty) } else { Ok(Self(steps)) }
    }
}

fn read_step(line: &str) -> Result<Step, StepError> {
    let is_gap = |c: char| c.is_whitespace() || c == ',' || c == ';';
    let rate_at = line
        .match_indices(is_gap)
        .map(|(at, gap)| at + gap.len())
        .find(|&at| line[at..].starts_with(|c: char| !is_gap(c) && !c.is_alphabetic()));
    let (time, rate) = line.split_at(rate_at.ok_or_else(|| StepError::Form(line.into()))?);
    Ok(Step { from_seconds: parse_seconds(time.trim_end_matches(is_gap))?.as_secs_f64(), rate: rate.parse()? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rate_holds_until_the_next() {
        for text in
            ["1 4M\n2.5 800k", "Time,Rate\r\n\"1\",\"4M\"\r\n\r\n2500 ms; 800 kbit/s # slow\r\n", "1s\t4M\r2.5 s 0.8M"]
        {
            let schedule: Schedule = text.parse().unwrap();
            assert_eq!([0.0, 2.4, 2.5, 99.0].map(|time| schedule.at(time).0), [4e6, 4e6, 8e5, 8e5], "{text}");
        }
    }

    #[test]
    fn a_bad_line_is_named() {
        for text in ["0 1M\n5", "0 1M\n0 2M", "0 1M\nsoon 2M", "0 1M\n5 -2M"] {
            assert!(text.parse::<Schedule>().unwrap_err().to_string().starts_with("line 2: "), "{text}");
        }
    }
}
