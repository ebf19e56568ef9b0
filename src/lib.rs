//! avtd, the Active Video Transcoder daemon. Its interfaces are its command line and its HTTP routes.

mod cli;
mod container;
mod control;
mod demo;
mod focus;
mod http;
mod mpeg2;
mod net;
mod node;
mod pipeline;
mod rate;
mod settings;
mod text;
mod tune;
mod units;

pub use cli::run;
