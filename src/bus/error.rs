//! Why a client's connection to the broker has failed.

use crate::net::mqtt::{MqttError, TlsFileError};
use tokio::task::JoinError;

#[derive(Debug, thiserror::Error)]
pub enum BusError {
    /// The certificates or the key cannot be loaded.
    #[error(transparent)]
    Certificates(#[from] Box<TlsFileError>),
    /// The task that loads them has not finished.
    #[error(transparent)]
    CertificateTask(#[from] JoinError),
    #[error(transparent)]
    Mqtt(#[from] MqttError),
    /// Retained messages were judged fresh or stale by the old time of day.
    #[error("the clock has been set, so what the broker retains is read again")]
    ClockStepped,
}
