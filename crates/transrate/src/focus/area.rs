//! A focal rectangle, as users give it.

use serde::{Deserialize, Serialize};
use std::str::FromStr;

/// In one set.
pub const MOST_AREAS: usize = 64;
pub const HIGHEST_LEVEL: u8 = 8;

/// Corners are percent of the displayed picture, from its top left.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Area {
    /// The client's own mark.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    pub x0: f64,
    pub y0: f64,
    pub x1: f64,
    pub y1: f64,
    /// From 0 to 8. About three levels halve the quantiser step.
    #[serde(default = "default_level")]
    #[schema(default = 4, maximum = 8)]
    pub level: u8,
    /// Move with what is inside it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub follow: bool,
}

/// The message is about `field`, and does not name it.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AreaError {
    #[error("must be a percentage from 0 to 100, not {value}")]
    NotAPercentage { field: &'static str, value: f64 },
    #[error("must be greater than {opposite}")]
    Empty { field: &'static str, opposite: &'static str },
    #[error("must be from 0 to {HIGHEST_LEVEL}, not {0}")]
    Level(u8),
}

impl AreaError {
    pub fn field(&self) -> &'static str {
        match self {
            Self::NotAPercentage { field, .. } | Self::Empty { field, .. } => field,
            Self::Level(_) => "level",
        }
    }
}

/// Of an area on the command line.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ParseAreaError {
    #[error("expected X0,Y0,X1,Y1,LEVEL, like 35,10,70,60,6")]
    Form,
    #[error("level must be a whole number from 0 to {HIGHEST_LEVEL}, not {0:?}")]
    Level(String),
    #[error("{0:?} is not a number")]
    Corner(String),
    #[error("{field} {0}", field = .0.field())]
    Invalid(AreaError),
}

fn default_level() -> u8 {
    4
}

impl Area {
    /// In square percent.
    pub(super) fn size(&self) -> f64 {
        (self.x1 - self.x0) * (self.y1 - self.y0)
    }

    /// Whether the gap to the other is under so many percent, both across and down.
    pub(super) fn is_within(&self, gap: f64, other: &Self) -> bool {
        let across = self.x0.max(other.x0) - self.x1.min(other.x1);
        let down = self.y0.max(other.y0) - self.y1.min(other.y1);
        across < gap && down < gap
    }

    pub fn check(&self) -> Result<(), AreaError> {
        for (field, value) in [("x0", self.x0), ("y0", self.y0), ("x1", self.x1), ("y1", self.y1)] {
            if !(0.0..=100.0).contains(&value) {
                return Err(AreaError::NotAPercentage { field, value });
            }
        }
        if self.x1 <= self.x0 {
            return Err(AreaError::Empty { field: "x1", opposite: "x0" });
        } else if self.y1 <= self.y0 {
            return Err(AreaError::Empty { field: "y1", opposite: "y0" });
        } else if self.level > HIGHEST_LEVEL {
            return Err(AreaError::Level(self.level));
        }
        Ok(())
    }
}

/// `X0,Y0,X1,Y1`, and `,LEVEL` if wanted.
impl FromStr for Area {
    type Err = ParseAreaError;

    fn from_str(text: &str) -> Result<Self, ParseAreaError> {
        let parts: Vec<_> = text.split(',').map(str::trim).collect();
        let level = match parts[..] {
            [_, _, _, _] => default_level(),
            [_, _, _, _, level] => level.parse().map_err(|_| ParseAreaError::Level(level.into()))?,
            _ => return Err(ParseAreaError::Form),
        };
        let percent = |part: &str| part.trim_end_matches('%').parse().map_err(|_| ParseAreaError::Corner(part.into()));
        let area = Self {
            id: None,
            x0: percent(parts[0])?,
            y0: percent(parts[1])?,
            x1: percent(parts[2])?,
            y1: percent(parts[3])?,
            level,
            follow: false,
        };
        area.check().map_err(ParseAreaError::Invalid)?;
        Ok(area)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_field_is_named() {
        for (text, field) in [("0,0,101,9", "x1"), ("5,9,6,9", "y1"), ("nan,0,9,9", "x0"), ("0,0,9,9,9", "level")] {
            assert!(text.parse::<Area>().unwrap_err().to_string().starts_with(field), "{text}");
        }
        assert_eq!(
            " 1, 2.5%,3,4 ".parse(),
            Ok(Area { id: None, x0: 1.0, y0: 2.5, x1: 3.0, y1: 4.0, level: 4, follow: false })
        );
    }
}
