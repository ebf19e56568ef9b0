//! A rate that changes with time.

use crate::duration::parse_seconds;
use containers::Bitrate;
use std::str::FromStr;

/// Each rate holds from its time, in seconds of video, until the next. The first holds from the start.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule(Vec<(f64, Bitrate)>);

impl Schedule {
    pub fn constant(rate: Bitrate) -> Self {
        Self(vec![(0.0, rate)])
    }

    pub fn at(&self, seconds: f64) -> Bitrate {
        // The margin keeps a sum of frame times from falling just short of the second that it means.
        self.0[self.0.partition_point(|&(from, _)| from <= seconds + 1e-4).saturating_sub(1)].1
    }
}

/// A time and a rate on each line, apart by spaces, a comma or a semicolon. `#` starts a comment.
impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut steps, mut first) = (Vec::<(f64, Bitrate)>::new(), true);
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            let line = line.split('#').next().unwrap_or_default().replace('"', "");
            let line = line.trim().trim_end_matches([',', ';']);
            let is_heading = first && line.to_ascii_lowercase().contains("rate");
            first &= line.is_empty();
            if !line.is_empty() && !is_heading {
                let step = step(line).map_err(|fault| format!("line {number}: {fault}"))?;
                if steps.last().is_some_and(|last| last.0 >= step.0) {
                    return Err(format!("line {number}: its time is not later than the one before"));
                }
                steps.push(step);
            }
        }
        if steps.is_empty() { Err("it has no line of time and rate, like \"10 2.5M\"".into()) } else { Ok(Self(steps)) }
    }
}

fn step(line: &str) -> Result<(f64, Bitrate), String> {
    let is_gap = |c: char| c.is_whitespace() || c == ',' || c == ';';
    let rate_at = line
        .match_indices(is_gap)
        .map(|(at, gap)| at + gap.len())
        .find(|&at| line[at..].starts_with(|c: char| !is_gap(c) && !c.is_alphabetic()));
    let (time, rate) =
        line.split_at(rate_at.ok_or(format!("expected a time and a rate, like \"10 2.5M\", not {line:?}"))?);
    Ok((parse_seconds(time.trim_end_matches(is_gap))?.as_secs_f64(), rate.parse()?))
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
            assert!(text.parse::<Schedule>().unwrap_err().starts_with("line 2: "), "{text}");
        }
    }
}
