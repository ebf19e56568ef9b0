//! WebRTC viewers, who come by WHEP (draft-ietf-wish-whep) and share one UDP port.
//!
//! `routes` takes an offer, `admission` finds what to send, and `negotiation` answers. A `session` then sends the viewer's
//! feed: `packer` takes the frames out of that, `tracks` times and paces their packets, and `connection` has str0m encrypt
//! and repeat them.

mod admission;
mod connection;
mod crypto;
mod endpoint;
mod negotiation;
mod packer;
mod port;
mod routes;
mod session;
mod sound;
mod tracks;

pub use endpoint::WebRtc;
pub use routes::routes;
