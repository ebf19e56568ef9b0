//! A channel as one endless HTTP response, and the lists of channels that lead players to it.

mod answer;
mod groups;
pub mod hdhomerun;
pub mod m3u;
pub mod mux;
pub mod routes;
mod socket;
pub mod udpxy;
mod udpxy_url;

pub use groups::Groups;
