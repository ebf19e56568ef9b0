//! Sets of areas with their times, from a file.

use super::area::Area;
use super::set::{AreaSet, AreaSetError};
use crate::duration::{DurationError, parse_seconds};
use serde_json::Value;
use std::str::FromStr;

/// Keeps a sum of frame times from falling just short of the second that it means.
const MARGIN_SECONDS: f64 = 1e-4;

/// Each set of areas holds from its time until the next.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Script(Vec<Cue>);

#[derive(Clone, Debug, PartialEq)]
struct Cue {
    /// Of video.
    from_seconds: f64,
    areas: Vec<Area>,
}

/// Sets are numbered from 1.
#[derive(Debug, thiserror::Error)]
pub enum ScriptError {
    #[error("it is not JSON: {0}")]
    Syntax(serde_json::Error),
    #[error("set {number}: time: {cause}")]
    Time { number: usize, cause: DurationError },
    #[error("set {number}: its \"time\" is not later than the one before")]
    OutOfOrder { number: usize },
    #[error("set {number}: {field}: {cause}", field = .cause.field().unwrap_or("not an object".into()))]
    Areas { number: usize, cause: AreaSetError },
    #[error("it has no set of areas, like {{\"time\": 2.5, \"areas\": [...]}}")]
    Empty,
}

impl Script {
    pub fn constant(areas: Vec<Area>) -> Self {
        Self(vec![Cue { from_seconds: 0.0, areas }])
    }

    /// How many sets have begun.
    pub fn begun(&self, seconds: f64) -> usize {
        self.0.partition_point(|cue| cue.from_seconds <= seconds + MARGIN_SECONDS)
    }

    pub(crate) fn at(&self, seconds: f64) -> &[Area] {
        self.0[..self.begun(seconds)].last().map_or(&[], |cue| &cue.areas)
    }
}

/// Bodies as the API takes them, each with a `time` that is 0 unless given: in a list, or one after another.
impl FromStr for Script {
    type Err = ScriptError;

    fn from_str(text: &str) -> Result<Self, ScriptError> {
        let values = serde_json::Deserializer::from_str(text).into_iter();
        let values: Vec<Value> = values.collect::<Result<_, _>>().map_err(ScriptError::Syntax)?;
        let bodies = values.into_iter().flat_map(|value| if let Value::Array(all) = value { all } else { vec![value] });
        let mut cues = Vec::<Cue>::new();
        let mut last_time = None;
        for (number, mut body) in (1..).zip(bodies) {
            let time = body.as_object_mut().and_then(|set| set.remove("time")).unwrap_or(0.into());
            let time = parse_seconds(time.as_str().unwrap_or(&time.to_string()))
                .map_err(|cause| ScriptError::Time { number, cause })?
                .as_secs_f64();
            if last_time.is_some_and(|last| last >= time) {
                return Err(ScriptError::OutOfOrder { number });
            }
            last_time = Some(time);
            let set = AreaSet::from_value(body).map_err(|cause| ScriptError::Areas { number, cause })?;
            // The set before is replaced, so it no longer expires.
            cues.pop_if(|expiry| expiry.from_seconds >= time);
            cues.push(Cue { from_seconds: time, areas: set.areas });
            cues.extend(set.ttl_ms.map(|ttl| Cue { from_seconds: time + ttl as f64 / 1e3, areas: Vec::new() }));
        }
        if cues.is_empty() { Err(ScriptError::Empty) } else { Ok(Self(cues)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_begin_and_expire_at_their_times() {
        let areas = r#""areas": [{"x0": 0, "y0": 0, "x1": 9, "y1": 9}]"#;
        let sets = [
            format!(r#"{{{areas}, "ttl_ms": 5000}}"#),
            format!(r#"{{"time": "1500ms", {areas}, "ttl_ms": 500}}"#),
            format!(r#"{{"time": 3, {areas}}}"#),
        ];
        for text in [sets.join("\r\n"), format!("[{}]", sets.join(","))] {
            let steps: Vec<_> =
                text.parse::<Script>().unwrap().0.into_iter().map(|cue| (cue.from_seconds, cue.areas.len())).collect();
            assert_eq!(steps, [(0.0, 1), (1.5, 1), (2.0, 0), (3.0, 1)]);
        }
        assert!(sets[2].repeat(2).parse::<Script>().unwrap_err().to_string().starts_with("set 2: "));
    }
}
