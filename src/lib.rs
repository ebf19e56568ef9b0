//! avtd, the Active Video Transcoder daemon. Its interfaces are its command line and its HTTP routes.

mod audio;
mod bus;
mod cli;
mod codec;
mod container;
mod control;
mod demo;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod exercise;
mod focus;
mod folder;
mod guide;
mod http;
mod layered;
mod net;
mod node;
mod pipeline;
mod rate;
mod rtsp;
mod settings;
mod state;
mod store;
#[cfg(test)]
mod testing;
mod text;
mod units;
mod video;

pub use cli::run;

/// For the kernels' benchmarks. Like all of the `internals` feature, it may change at any time.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod kernels {
    pub use crate::codec::mpeg2::Coefficient;
    pub use crate::codec::mpeg2::dsp::*;
    pub use crate::video::Chroma;

    pub mod h264 {
        pub use crate::codec::h264::dsp::*;
    }
}
