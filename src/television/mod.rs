//! The node as a television head-end: a channel for each programme of a multiplex, the guide's upkeep, and the tuner that media
//! servers find on the network.

mod device;
mod discovery;
mod following;
mod lineup;
mod lineups;
mod past;
mod scans;
mod survey;

pub use device::{Device, MODEL, TUNERS};
pub use discovery::serve as serve_discovery;
#[cfg(any(test, fuzzing))]
pub use discovery::{hdhomerun_reply, ssdp_replies};
pub use following::Television;
pub use lineups::{Lineups, is_listed_as_radio};
pub use survey::{Survey, survey};
