//! Still pictures of what a channel shows, and of what a viewer is sent.

mod jpeg;
mod previews;
mod routes;

pub use jpeg::snapshot;
pub use previews::Previews;
pub use routes::routes;
