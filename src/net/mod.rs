//! What sources and outputs have in common: addresses, sockets, TLS, and clients of HTTP and MQTT.

mod back_off;
mod destination;
mod endpoint;
mod failure;
pub mod ffmpeg;
mod headers;
mod login;
pub mod mqtt;
mod reach;
mod rtmp_url;
pub mod server_socket;
mod server_url;
pub mod srt;
mod srt_url;
pub mod system;
mod tcp;
pub mod tls;
pub mod tls_client;
pub mod udp;
mod web;

pub use back_off::BackOff;
pub use destination::{DatagramUrl, DestinationUrl};
pub use endpoint::{Endpoint, EndpointError, layered_endpoint};
pub use failure::{Failure, FailureKind, word};
pub use headers::{HeaderError, HeaderValueError, Headers};
pub use login::Login;
pub use reach::Reach;
pub use rtmp_url::RtmpUrl;
pub use server_url::{ServerUrlError, server_url};
pub use srt_url::{SrtUrl, SrtUrlError};
pub use tcp::{TcpProbe, accept, listen};
pub use udp::{Outlet, RECEIVE_BUFFER, interface_index, is_local, plain};
pub use web::{Answer, Clients, Link, MOST_REDIRECTS, Web, WebOptions};
