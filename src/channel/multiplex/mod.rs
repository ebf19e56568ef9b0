//! Makes a channel that is a constant-rate multiplex of others. Its units have no pictures, so its viewers take them as they
//! are.
//!
//! `registry` keeps those of the settings. A conversion makes one of a whole multiplex, to hold a viewer's cap.

mod member;
mod metrics;
mod registry;
mod report;
mod running;
mod slicer;

pub use member::Member;
pub use registry::Muxes;
pub use report::{MultiplexReport, MultiplexReports};
pub use running::{Composition, run};
