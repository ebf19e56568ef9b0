//! RTMP (Adobe's Real-Time Messaging Protocol 1.0, and Veovera's Enhanced RTMP), as far as publishing takes it.
//!
//! A `Server` takes one publisher, and a `Client` is one. Each is given the bytes that have come, and gives events and the
//! bytes to send. The pictures and the sound are FLV's tags (`containers::flv`). Clauses are those of RTMP 1.0.

mod aggregate;
mod amf;
mod chunk_reader;
mod chunk_writer;
mod client;
mod connection;
mod error;
mod handshake;
mod media_writer;
mod message;
mod server;
#[cfg(test)]
mod tests;

pub use client::Client;
pub use error::RtmpError;
pub use media_writer::{MediaWriter, Metadata, VideoMetadata};
pub use message::StreamAddress;
pub use server::{Server, ServerEvent};
