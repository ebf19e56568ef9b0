//! HEVC (ITU-T H.265), as far as it takes to shed pictures: access units, parameter sets, and what depends on what.

mod glance;
mod header;
mod reader;
mod sets;
mod splitter;

pub use glance::glance;
pub use reader::Reader;
