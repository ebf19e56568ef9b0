//! Puts programmes in one transport stream of constant rate, and shrinks their video as far as that takes. No I/O.
//!
//! ```text
//! packets ─▶ source ─┬─ sound and data, each packet with its time ─────────────┬─▶ schedule ─▶ packets
//!                    └─ pictures, which wait as look-ahead ─▶ share ─▶ `Job` ───┘
//! ```
//!
//! `source` gives each packet a time on the multiplex's clock. `share` finds the steps at which all pictures meet their
//! decoding times. `schedule` fills each place in the stream, within H.222.0's model of the decoders' buffers. `Multiplex`
//! joins them, and `remultiplex` runs one over a file. Times are seconds from the multiplex's creation.

mod admission;
mod clock_line;
mod file;
mod job;
mod lineup;
mod meter;
mod multiplex;
mod schedule;
mod share;
mod source;
mod status;

pub use admission::Shortfall;
pub use file::{FileError, FileOptions, FileReport, remultiplex};
pub use job::{Finished, Haste, Job, Ticket};
pub use lineup::MOST_INPUTS;
pub use multiplex::{MOST_RATE, Multiplex};
pub use source::{Delay, Listing};
pub use status::{ProgrammeState, ProgrammeStatus, Status};
