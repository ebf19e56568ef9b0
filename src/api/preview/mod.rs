//! Still pictures of what a channel shows, and of what a viewer is sent.

mod jpeg;
mod looking;
mod routes;

pub use jpeg::side_by_side;
pub use looking::Previews;
pub use routes::routes;
