//! The pipeline for a live channel. No I/O.
//!
//! `Ingest` cuts the source into units, a picture each, and a `Timeline` keeps the last few seconds of them. Nothing
//! more happens until a viewer's `Rendition` asks for a unit at some rate. Then that unit is parsed, decoded and recoded,
//! and each result stays with it for a while. So viewers who ask for the same thing share the work, and one who asks for
//! something else simply goes on from the state that they shared.

mod analysis;
mod history;
mod ingest;
mod monitor;
mod outlook;
mod rendition;
mod shedder;
#[cfg(test)]
mod tests;
mod timeline;
mod unit;
mod weave;

pub use analysis::{analyse, parsed};
pub use ingest::{Ingest, Video};
pub use monitor::{Monitor, Sent};
pub use rendition::{Progress, Rendition, Request, Spent};
pub use timeline::Timeline;
pub use unit::Unit;
