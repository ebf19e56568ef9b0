//! `frigate_labels`, in the forms that people write it in.

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use transrate::focus::{DETECTED_LEVEL, LabelError, Labels};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct LabelTable(pub Labels);

#[derive(Debug, thiserror::Error)]
enum ItemError {
    #[error("the level in {0:?} is no whole number")]
    NotANumber(String),
    #[error(transparent)]
    Label(#[from] LabelError),
}

impl LabelTable {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes `person`, or `person:8`.
    fn add(&mut self, item: &str) -> Result<(), ItemError> {
        let Some((label, level)) = item.split_once([':', '=']) else {
            return self.insert(item, DETECTED_LEVEL.into());
        };
        self.insert(label, level.trim().parse().map_err(|_| ItemError::NotANumber(item.into()))?)
    }

    fn insert(&mut self, label: &str, level: i64) -> Result<(), ItemError> {
        Ok(self.0.insert(label, level)?)
    }
}

impl<'de> Deserialize<'de> for LabelTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a list like [\"person\"], or levels like {{ person = 8, car = 3 }}")]
        enum Written {
            Levels(BTreeMap<String, i64>),
            List(Vec<String>),
            Line(String),
        }
        let mut table = Self::default();
        let added = match Written::deserialize(deserializer)? {
            Written::Levels(levels) => levels.iter().try_for_each(|(label, &level)| table.insert(label, level)),
            Written::List(items) => items.iter().try_for_each(|item| table.add(item)),
            Written::Line(line) => line.split_terminator(',').try_for_each(|item| table.add(item)),
        };
        added.map(|()| table).map_err(de::Error::custom)
    }
}
