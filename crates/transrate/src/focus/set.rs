//! A set of areas in JSON.

use super::area::{Area, AreaError, MOST_AREAS};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A day.
const LONGEST_TTL_MS: u64 = 86_400_000;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AreaSet {
    /// At most 64. Where they overlap, the highest level wins.
    pub areas: Vec<Area>,
    /// The areas go after this many milliseconds, unless they are replaced first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ttl_ms: Option<u64>,
}

/// The message is about `field`, and does not name it.
#[derive(Debug, thiserror::Error)]
pub enum AreaSetError {
    #[error(transparent)]
    Syntax(#[from] serde_json::Error),
    #[error("it is some other value")]
    NotAnObject,
    #[error("must be an object with x0, y0, x1 and y1")]
    NotAnArea { index: usize },
    /// A field is missing, unknown or of the wrong type. The message is serde's.
    #[error("{message}")]
    Schema { path: String, message: String },
    #[error("there are {0}; the limit is {MOST_AREAS}")]
    TooManyAreas(usize),
    #[error("must be from 1 to {LONGEST_TTL_MS}")]
    Ttl,
    #[error("{cause}")]
    Area { index: usize, cause: AreaError },
}

impl AreaSetError {
    /// The path of the field that is at fault. None if it is the whole body.
    pub fn field(&self) -> Option<String> {
        match self {
            Self::Syntax(_) | Self::NotAnObject => None,
            Self::NotAnArea { index } => Some(format!("areas[{index}]")),
            Self::Schema { path, .. } => Some(path.clone()),
            Self::TooManyAreas(_) => Some("areas".into()),
            Self::Ttl => Some("ttl_ms".into()),
            Self::Area { index, cause } => Some(format!("areas[{index}].{}", cause.field())),
        }
    }

    /// Puts the name of a missing field into the path, and plain words for Rust's types into the message.
    fn of_schema(fault: &serde_path_to_error::Error<serde_json::Error>) -> Self {
        let mut path = fault.path().to_string();
        let mut message = fault.inner().to_string();
        if let Some(name) = message.strip_prefix("missing field `") {
            path = format!("{path}.{}", name.trim_end_matches('`'));
        }
        for (rust, plain) in [("u64", "a whole number"), ("u8", "a whole number from 0 to 8"), ("f64", "a number")] {
            message = message.replace(&format!("expected {rust}"), &format!("expected {plain}"));
        }
        Self::Schema { path: path.trim_start_matches('.').into(), message }
    }
}

impl AreaSet {
    pub fn from_json(text: &str) -> Result<Self, AreaSetError> {
        Self::from_value(serde_json::from_str(text)?)
    }

    pub fn from_value(mut value: Value) -> Result<Self, AreaSetError> {
        drop_zero_fractions(&mut value);
        // What a channel answers a GET with may be posted back.
        if let Some(fields) = value.as_object_mut() {
            fields.remove("detected");
        }
        // Serde would take a list for a structure, with its fields in order.
        let loose = value["areas"].as_array().and_then(|areas| areas.iter().position(|area| !area.is_object()));
        if !value.is_object() {
            return Err(AreaSetError::NotAnObject);
        } else if let Some(index) = loose {
            return Err(AreaSetError::NotAnArea { index });
        }
        let set: Self = serde_path_to_error::deserialize(value).map_err(|fault| AreaSetError::of_schema(&fault))?;
        if set.areas.len() > MOST_AREAS {
            return Err(AreaSetError::TooManyAreas(set.areas.len()));
        } else if set.ttl_ms.is_some_and(|ttl| !(1..=LONGEST_TTL_MS).contains(&ttl)) {
            return Err(AreaSetError::Ttl);
        }
        for (index, area) in set.areas.iter().enumerate() {
            area.check().map_err(|cause| AreaSetError::Area { index, cause })?;
        }
        Ok(set)
    }
}

/// JSON has one kind of number, and some writers spell a whole one `6.0`.
fn drop_zero_fractions(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_zero_fractions),
        Value::Object(fields) => fields.values_mut().for_each(drop_zero_fractions),
        _ => {
            if let Some(whole) = value.as_f64().filter(|&number| number == f64::from(number as u32)) {
                *value = (whole as u32).into();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_may_have_a_point() {
        let body = |level| {
            format!(r#"{{"areas": [{{"x0": 0.5, "y0": 0, "x1": 9, "y1": 9, "level": {level}}}], "ttl_ms": 2e3}}"#)
        };
        let set = AreaSet::from_json(&body("6.0")).unwrap();
        assert_eq!((set.areas[0].x0, set.areas[0].level, set.ttl_ms), (0.5, 6, Some(2000)));
        assert_eq!(AreaSet::from_json(&body("6.5")).unwrap_err().field().as_deref(), Some("areas[0].level"));
    }

    #[test]
    fn the_field_at_fault_is_named() {
        for (text, field) in [
            (r#"{}"#, "areas"),
            (r#"{"areas": 3}"#, "areas"),
            (r#"{"areas": [[1, 2, 3, 4, 5]]}"#, "areas[0]"),
            (r#"{"areas": [{"x0": 0, "y0": 0, "x1": 9}]}"#, "areas[0].y1"),
            (r#"{"areas": [{"x0": "0", "y0": 0, "x1": 9, "y1": 9}]}"#, "areas[0].x0"),
            (r#"{"areas": [{"x0": 0, "y0": 0, "x1": 9, "y1": 9, "level": 300}]}"#, "areas[0].level"),
            (r#"{"areas": [{"x0": 0, "y0": 0, "x1": 9, "y1": 9, "levle": 3}]}"#, "areas[0].levle"),
            (r#"{"areas": [], "ttl_ms": -1}"#, "ttl_ms"),
        ] {
            assert_eq!(AreaSet::from_json(text).unwrap_err().field().as_deref(), Some(field), "{text}");
        }
    }
}
