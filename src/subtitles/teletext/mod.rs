//! Decodes one page of teletext (EN 300 706, level 1.5), as DVB carries it (EN 300 472). Mosaics are left out.

mod characters;
mod decoder;
mod hamming;
mod page;

pub use decoder::TeletextDecoder;
