//! The node's CPU, memory and connections, and what gives way when they run out.

pub(super) mod governor;
pub(super) mod memory;
pub(super) mod quota;
pub(super) mod seats;
pub(super) mod workers;
