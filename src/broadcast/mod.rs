//! What a broadcast says of itself: its programmes' names and numbers, and its guide. No I/O.
//!
//! `Reader` gathers the tables of DVB (ETSI EN 300 468) and of ATSC (A/65) from a stream's packets. All text that leaves here is
//! bounded, and free of control characters.

mod atsc;
mod atsc_text;
mod dvb;
mod dvb_text;
mod huffman;
mod huffman_tables;
mod reader;
mod section;
#[cfg(test)]
mod tests;
mod text;

pub use reader::{Reader, Scope};
#[cfg(any(test, fuzzing))]
pub use section::sealed;
pub use section::{Descriptor, descriptors};

use serde::{Deserialize, Serialize};

/// Seconds since 1970, in UTC.
pub type UnixTime = i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ServiceKind {
    Television,
    Radio,
    Data,
}

impl ServiceKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Television => "television",
            Self::Radio => "radio",
            Self::Data => "data",
        }
    }
}

/// What is known of one programme of a multiplex.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Service {
    pub programme: u16,
    pub name: Option<String>,
    pub provider: Option<String>,
    /// The one that a television lists it under, like `101` or `7.2`.
    pub number: Option<String>,
    /// None while it has neither picture nor sound, and no table calls it data.
    pub kind: Option<ServiceKind>,
}

/// An entry of the guide.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Event {
    pub id: u16,
    pub start: UnixTime,
    pub stop: UnixTime,
    /// There is at least one.
    pub titles: Vec<Wording>,
    pub descriptions: Vec<Wording>,
    pub category: Option<String>,
    /// It is from DVB's table of present and following events, which follows late changes better than the schedule.
    pub is_running_order: bool,
}

/// A text in one language.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Wording {
    /// Its code in ISO 639-2.
    pub language: Option<String>,
    pub text: String,
}

#[derive(Debug, PartialEq, Eq)]
pub struct ProgrammeEvent {
    pub programme: u16,
    pub event: Event,
}
