//! Still pictures of what a channel shows, and of what a viewer is sent.

mod jpeg;
mod previews;
mod routes;

pub use jpeg::side_by_side;
pub use previews::Previews;
pub use routes::routes;
