//! avtd, the Active Video Transcoder daemon. Its interfaces are its command line and its HTTP routes.

mod cli;
mod container;
mod control;
mod demo;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod exercise;
mod focus;
mod http;
mod mpeg2;
mod net;
mod node;
mod pipeline;
mod rate;
mod rtsp;
mod settings;
#[cfg(test)]
mod testing;
mod text;

mod units;

pub use cli::run;

/// For the kernels' benchmarks. Like all of the `internals` feature, it may change at any time.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod kernels {
    pub use crate::mpeg2::dsp::*;
    pub use crate::mpeg2::{Chroma, Coefficient};
}
