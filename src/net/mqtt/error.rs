//! Why a connection to a broker could not be opened, or has ended. No message repeats the broker's URL or password.

use rumqttc::ConnectReturnCode;
use rustls::AlertDescription;
use std::io;

#[derive(Debug, thiserror::Error)]
pub enum MqttError {
    /// Of the socket or of TLS.
    #[error(transparent)]
    Io(io::Error),
    #[error("the broker wants a client certificate; set bus_certificate and bus_key")]
    CertificateWanted,
    #[error("the broker refuses the certificate in bus_certificate ({0:?})")]
    CertificateRefused(AlertDescription),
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
    #[error("the broker refuses a subscription to {0}; see its access list")]
    SubscriptionRefused(String),
    /// That is how some brokers refuse.
    #[error("the broker closed the connection and did not answer a subscription to {0}; see its access list")]
    ClosedAtSubscription(String),
    #[error("the broker does not read what it is sent")]
    SendQueueFull,
    #[error("the broker closed the connection")]
    Closed,
    #[error("the broker has fallen silent")]
    Silent,
}

impl MqttError {
    /// Names the subscription that the broker had yet to answer, if that may be the cause.
    pub(super) fn awaiting(self, filter: Option<&String>) -> Self {
        let is_closed = match &self {
            Self::Closed => true,
            Self::Io(error) => matches!(error.kind(), io::ErrorKind::ConnectionReset | io::ErrorKind::UnexpectedEof),
            _ => false,
        };
        filter.filter(|_| is_closed).map_or(self, |filter| Self::ClosedAtSubscription(filter.clone()))
    }
}

impl From<io::Error> for MqttError {
    fn from(error: io::Error) -> Self {
        let Some(&rustls::Error::AlertReceived(alert)) = error.get_ref().and_then(|cause| cause.downcast_ref()) else {
            return Self::Io(error);
        };
        match alert {
            AlertDescription::CertificateRequired => Self::CertificateWanted,
            AlertDescription::BadCertificate
            | AlertDescription::UnsupportedCertificate
            | AlertDescription::CertificateRevoked
            | AlertDescription::CertificateExpired
            | AlertDescription::CertificateUnknown
            | AlertDescription::UnknownCA => Self::CertificateRefused(alert),
            _ => Self::Io(error),
        }
    }
}
