//! The settings of a multiplex.

use super::{PushSettings, Settings, Text};
use containers::Bitrate;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct MuxSettings {
    pub name: Text<String>,
    pub rate: Text<Bitrate>,
    pub channels: Vec<Text<String>>,
    #[serde(default, rename = "push", skip_serializing_if = "Vec::is_empty")]
    pub pushes: Vec<PushSettings>,
}

#[derive(Debug, thiserror::Error)]
pub enum MuxError {
    #[error("mux {0:?}: it has no channels")]
    Empty(String),
}

pub(super) fn check(settings: &Settings) -> Result<(), MuxError> {
    let empty = settings.muxes.iter().find(|mux| mux.channels.is_empty());
    empty.map_or(Ok(()), |mux| Err(MuxError::Empty(mux.name.0.clone())))
}
