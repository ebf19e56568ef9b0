//! Channels that are made by the API.
