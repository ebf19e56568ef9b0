//! The node's CPU and connections, and what gives way when they run out.

pub(super) mod governor;
pub(super) mod seats;
pub(super) mod workers;
