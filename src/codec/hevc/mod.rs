//! HEVC (ITU-T H.265), as far as it takes to shed pictures: access units, parameter sets, and what depends on what.

mod header;
mod reader;
mod sets;
mod splitter;

pub use reader::Reader;
