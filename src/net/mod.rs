//! Sockets and sources: everything that touches the network but the routes that we serve.

mod back_off;
mod failure;
pub mod ffmpeg;
mod headers;
pub mod hls;
mod inbox;
mod locator;
mod login;
pub mod mqtt;
mod reach;
pub mod rtp;
pub mod rtsp;
mod source;
pub mod srt;
pub mod system;
mod tcp;
pub mod tls;
mod udp;
mod web;

pub use back_off::BackOff;
pub use failure::{Failure, Prospect};
pub use headers::Headers;
pub use locator::{Endpoint, Locator, Server};
pub use source::{Chunk, Connection, Haul, LayeredListener, Surroundings, Trouble};
pub use tcp::{TcpProbe, accept, listen};
pub use udp::{Outlet, interface_index, is_local};
pub use web::{Answer, Clients, Web};
