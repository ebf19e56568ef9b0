//! Why a connection to a broker could not be opened, or has ended. No message repeats the broker's URL or password.

use rumqttc::ConnectReturnCode;
use std::io;

#[derive(Debug, thiserror::Error)]
pub enum MqttError {
    /// Of the socket or of TLS.
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the broker does not answer")]
    NoAnswer,
    /// Its first packet is something else.
    #[error("it speaks no MQTT")]
    NoConnAck,
    #[error("it speaks no MQTT: {0}")]
    MalformedPacket(#[source] rumqttc::Error),
    #[error("it speaks no MQTT: a length has no end")]
    MalformedLength,
    #[error("the broker refuses the user and password")]
    LoginRefused,
    #[error("the broker refuses the connection: {0:?}")]
    ConnectionRefused(ConnectReturnCode),
    #[error("the broker refuses a subscription; see its access list")]
    SubscriptionRefused,
    #[error("the broker does not read what it is sent")]
    SendQueueFull,
    #[error("the broker closed the connection")]
    Closed,
    #[error("the broker has fallen silent")]
    Silent,
}
