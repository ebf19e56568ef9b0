//! A connection to an MQTT 3.1.1 broker: a clean session, in which every message is sent at most once.

mod broker;
mod client;
mod connection;
mod error;
mod frames;
mod publication;
mod subscriptions;
mod tls;

pub use broker::Broker;
pub use client::{Client, Incoming};
pub use connection::BrokerConnection;
pub use error::MqttError;
#[cfg(any(test, fuzzing))]
pub use frames::Frames;
pub use publication::Publication;
pub use subscriptions::Access;
pub use tls::{KeyError, TlsFileError, TlsFiles};
