//! The sending end of layered links.

mod encoding;
mod sending;

pub use sending::send;
