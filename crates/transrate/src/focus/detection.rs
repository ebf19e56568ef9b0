//! What a detector says of an object, whichever detector it is.

use super::area::HIGHEST_LEVEL;
use std::collections::BTreeMap;
use std::time::Duration;

/// Of a detected object, unless its label is given another.
pub const DETECTED_LEVEL: u8 = 7;
const MOST_LABELS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObjectId(pub u32);

impl ObjectId {
    /// A number stays itself.
    pub fn of(name: &str) -> Self {
        static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
        Self(name.parse().unwrap_or_else(|_| CRC.checksum(name.as_bytes())))
    }
}

/// In percent of the displayed picture, from its top left. It may reach past the picture's edges.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Bounds {
    /// From any two opposite corners, each across and down.
    pub fn between([x0, y0]: [f64; 2], [x1, y1]: [f64; 2]) -> Self {
        Self { left: x0.min(x1), top: y0.min(y1), right: x0.max(x1), bottom: y0.max(y1) }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sighting {
    pub object: ObjectId,
    /// In lower case. Empty if the detector gives none.
    pub label: String,
    pub bounds: Bounds,
    /// How long ago the object was there.
    pub delay: Duration,
    /// How long it counts without another.
    pub lifetime: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Detection {
    Seen(Sighting),
    /// It has gone, or come to rest.
    Ended(ObjectId),
}

/// The labels that get areas, with their levels. `*` stands for all others. With none, all get the usual level.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
pub struct Labels(BTreeMap<String, u8>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LabelError {
    #[error("the level of {label:?} must be from 0 to {HIGHEST_LEVEL}")]
    Level { label: String },
    #[error("a label is empty")]
    Empty,
    #[error("there are more than {MOST_LABELS} labels, which is the limit")]
    TooMany,
}

impl Labels {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, label: &str, level: i64) -> Result<(), LabelError> {
        let level = u8::try_from(level).ok().filter(|&level| level <= HIGHEST_LEVEL);
        let level = level.ok_or_else(|| LabelError::Level { label: label.into() })?;
        if label.trim().is_empty() {
            return Err(LabelError::Empty);
        } else if self.0.len() >= MOST_LABELS {
            return Err(LabelError::TooMany);
        }
        self.0.insert(label.trim().to_lowercase(), level);
        Ok(())
    }

    /// None for a label that gets no area.
    pub fn level(&self, label: &str) -> Option<u8> {
        let stated = self.0.get(label).or(self.0.get("*")).copied();
        stated.or(self.0.is_empty().then_some(DETECTED_LEVEL)).filter(|&level| level > 0)
    }
}
