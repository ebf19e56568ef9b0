//! Takes a source's transport stream apart, and gives each packet and picture its time in the multiplex.
//!
//! An `Input` sorts packets by its `Layout` into a `Service` for each clock. There a `Timebase` times them. Video goes on to
//! a `VideoTrack`, and all else to a `Companion`, which queues it at once: sound never waits for recoding.

mod companion;
mod input;
mod layout;
mod leap;
mod level;
mod look_ahead;
mod pictures;
mod reference;
mod service;
mod steering;
mod timebase;
mod video;

pub use input::Input;
pub use layout::Listing;
pub use service::Service;
pub use timebase::Delay;
pub use video::VideoTrack;
