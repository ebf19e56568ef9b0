//! Channels and the guide from a broadcast, and discovery.
