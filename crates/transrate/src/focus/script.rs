//! Sets of areas with their times, from a file.

use super::area::Area;
use super::set::AreaSet;
use crate::duration::parse_seconds;
use serde_json::Value;
use std::str::FromStr;

/// From each time on, in seconds of video, these areas.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Script(pub Vec<(f64, Vec<Area>)>);

impl Script {
    pub fn constant(areas: Vec<Area>) -> Self {
        Self(vec![(0.0, areas)])
    }

    /// How many sets have begun.
    pub fn begun(&self, seconds: f64) -> usize {
        self.0.partition_point(|(from, _)| *from <= seconds + 1e-4)
    }

    pub(crate) fn at(&self, seconds: f64) -> &[Area] {
        self.0[..self.begun(seconds)].last().map_or(&[], |(_, areas)| areas)
    }
}

/// Bodies as the API takes them, each with a `time` that is 0 unless given: in a list, or one after another.
impl FromStr for Script {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let values: Vec<Value> = serde_json::Deserializer::from_str(text)
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|fault| format!("it is not JSON: {fault}"))?;
        let (mut steps, mut last) = (Vec::<(f64, Vec<Area>)>::new(), None);
        for (number, mut value) in (1..)
            .zip(values.into_iter().flat_map(|value| if let Value::Array(all) = value { all } else { vec![value] }))
        {
            let time = value.as_object_mut().and_then(|set| set.remove("time")).unwrap_or(0.into());
            let time = parse_seconds(time.as_str().unwrap_or(&time.to_string()))
                .map_err(|fault| format!("set {number}: time: {fault}"))?
                .as_secs_f64();
            if last.replace(time).is_some_and(|last| last >= time) {
                return Err(format!("set {number}: its \"time\" is not later than the one before"));
            }
            let set = AreaSet::from_value(value).map_err(|(field, fault)| {
                format!("set {number}: {}: {fault}", field.unwrap_or("not an object".into()))
            })?;
            steps.pop_if(|(expiry, _)| *expiry >= time);
            steps.push((time, set.areas));
            steps.extend(set.ttl_ms.map(|ttl| (time + ttl as f64 / 1e3, Vec::new())));
        }
        if steps.is_empty() {
            Err("it has no set of areas, like {\"time\": 2.5, \"areas\": [...]}".into())
        } else {
            Ok(Self(steps))
        }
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
                text.parse::<Script>().unwrap().0.into_iter().map(|(time, areas)| (time, areas.len())).collect();
            assert_eq!(steps, [(0.0, 1), (1.5, 1), (2.0, 0), (3.0, 1)]);
        }
        assert!(sets[2].repeat(2).parse::<Script>().unwrap_err().starts_with("set 2: "));
    }
}
