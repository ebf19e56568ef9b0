//! avtd, the Active Video Transcoder daemon. Its interfaces are its command line and its HTTP routes.

mod cli;
mod container;
mod focus;
mod mpeg2;
mod pipeline;
mod rate;
mod text;
mod tune;
mod units;

pub use cli::run;
