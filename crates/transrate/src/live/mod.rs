//! The pipeline for a live channel. No I/O.
//!
//! `Ingest` cuts the source into units, a picture each, and a `Timeline` keeps the last few seconds of them. Nothing
//! more happens until a viewer's `Rendition` asks for a unit at some rate. Then that unit is parsed, decoded and recoded,
//! and each result stays with it for a while. So viewers who ask for the same thing share the work, and one who asks for
//! something else simply goes on from the state that they shared.

mod analyser;
mod analysis;
mod backlog;
mod cadence;
mod checkpoints;
mod continuity;
mod cut;
mod flaw;
mod history;
mod ingest;
mod job;
mod key_pictures;
mod mender;
mod mirror;
mod monitor;
mod outlook;
mod packer;
mod picture;
mod rates;
pub(crate) mod reassembly;
mod recoded_unit;
mod reencoder;
mod rendition;
mod request;
mod run;
mod shared_decoder;
mod shared_packets;
mod sharing_key;
mod shedder;
mod sizer;
mod steady_outlook;
#[cfg(test)]
mod tests;
mod timeline;
mod trace;
mod ts_packer;
mod unit;
mod way_back;

pub use analyser::{Analyser, Decoding, WorkDone};
pub use backlog::Backlog;
pub use flaw::{Flaw, Inspection};
pub use ingest::{Ingest, units_of};
pub(crate) use job::picture_overhead;
pub use job::{ENCODING_OVER_DECODING, RecodeJob};
pub use mender::Mender;
pub use mirror::Mirror;
pub use monitor::{Monitor, Sent};
pub use packer::{AccessUnit, Packer, Rendered};
pub use picture::{Handling, Video};
pub use recoded_unit::RecodedUnit;
pub use reencoder::{Reencoder, allows_return};
pub use rendition::{Progress, Rendition};
pub use request::Request;
pub use shared_decoder::SharedDecoder;
pub use sizer::Sizer;
pub use timeline::Timeline;
pub use unit::Unit;
