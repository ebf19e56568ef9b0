//! The routes that say what is running and take focal areas, and the pages that use them.

pub mod console;
pub mod focus;
pub mod focus_socket;
pub mod lineup;
mod orders;
pub mod preview;
pub mod status;
mod tracks;
pub mod watch;

pub use orders::obey;
