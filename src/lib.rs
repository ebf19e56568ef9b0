//! avtd, the Active Video Transcoder daemon. Its interfaces are its command line and its HTTP routes.

mod accounts;
mod api;
mod broadcast;
mod bus;
mod channel;
mod channel_api;
mod cli;
mod configuration;
mod demo;
mod fleet;
mod folder;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod guide;
mod http;
mod integrations;
mod metrics;
mod net;
mod node;
mod output;
mod resources;
mod settings;
mod source;
mod state;
mod subtitles;
mod television;
mod text;
mod timeshift;
mod viewer;

pub use cli::run;

// For `bench/reverse.rs`. They are no stable API.
pub use timeshift::playback::{Missing, Picker, REVERSE_STEP, Reverser, Spot, Tape, Ways, code_reverse, pieces};
pub use timeshift::store::reverse::plan as plan_reverse;
pub use timeshift::store::{Moment, Store};
