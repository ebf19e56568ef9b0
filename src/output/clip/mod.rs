//! A stretch of a recording as a plain MP4 file, with its index first.
//!
//! The index states the size of every sample, so the whole clip is made before any of it is sent. An `Assembler` makes the
//! samples and the index, and the samples wait in a `Spool` on disk.

mod assembler;
mod error;
mod gops;
mod making;
mod routes;
mod spool;

#[cfg(any(test, fuzzing))]
pub use assembler::Assembler;
pub use routes::routes;
