//! Decodes one service of DVB subtitles (EN 300 743). Objects that are strings of characters are left out, as the
//! standard defines no font for them.

mod clut;
mod decoder;
mod object;
mod region;

pub use decoder::DvbDecoder;
