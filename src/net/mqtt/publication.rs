//! A message on a topic.

use bytes::Bytes;

#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    pub topic: String,
    pub payload: Bytes,
    /// The broker is to keep it for later subscribers. Of one that came: it was so kept, and is of any age.
    pub is_retained: bool,
}

impl Publication {
    pub fn retained(topic: String, payload: impl Into<Bytes>) -> Self {
        Self { topic, payload: payload.into(), is_retained: true }
    }

    /// Makes the broker forget what it retains.
    pub fn erasing(topic: String) -> Self {
        Self::retained(topic, Bytes::new())
    }
}
