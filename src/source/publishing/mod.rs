//! Where a publisher's connection meets its channel, whatever the protocol.
//!
//! A protocol's server asks the `Gate` to admit a publisher, and sends its stream to the `Publication` that it gets. The
//! channel reads that from its `Inlet`, as it would any source.

mod gate;
mod inlet;
mod publication;
#[cfg(test)]
mod tests;

pub use gate::{Credential, Gate, PublishRefusal, PublishRequest};
pub use inlet::{Inlet, PublishedSource};
pub use publication::{Publication, PublisherOptions};
