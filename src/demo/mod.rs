//! The demo's built-in viewer, on a simulated link, and the routes that narrow that link.

mod link;
mod routes;

pub use link::{Demo, SimulatedLink};
pub use routes::routes;
