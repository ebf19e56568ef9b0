//! Sockets and sources: everything that touches the network but HTTP's routes.

mod back_off;
mod inbox;
mod locator;
pub mod rtp;
mod source;
pub mod system;
mod tcp;
mod udp;

pub use back_off::BackOff;
pub use locator::{Endpoint, Locator};
pub use source::{Connection, Surroundings, Trouble};
pub use tcp::{TcpProbe, accept, listen};
pub use udp::{Outlet, is_local};
