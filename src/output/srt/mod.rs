//! SRT going out: viewers who call the node's port, and pushes. That port also takes publishers, and hands them on.

mod admission;
mod port;
mod refusals;
mod sending;
mod server;

pub use admission::Admission;
pub use sending::push;
pub use server::serve;
