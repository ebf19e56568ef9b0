//! Where an MQTT broker is, and how to log in to it.

use crate::net::server_url::{ServerUrlError, server_url};
use percent_encoding::percent_decode_str;
use std::fmt;
use std::str::FromStr;

const PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
const LONGEST_URL: usize = 4096;

/// It shows without its user and password.
#[derive(Clone, PartialEq, Eq)]
pub struct Broker {
    pub is_tls: bool,
    /// An IPv6 address has its brackets.
    pub(super) host: String,
    pub(super) port: u16,
    /// Empty for none.
    pub(super) user: String,
    pub(super) password: Option<Vec<u8>>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BrokerError {
    #[error("it is past the limit of {LONGEST_URL} bytes")]
    TooLong,
    #[error("must be a URL like mqtt://user:password@host:1883, or mqtts:// for TLS")]
    Scheme,
    #[error(transparent)]
    Url(#[from] ServerUrlError),
    #[error("the URL has something after its port; in a password, write / ? # as %2F %3F %23")]
    HasPath,
}

impl FromStr for Broker {
    type Err = BrokerError;

    fn from_str(text: &str) -> Result<Self, BrokerError> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        let is_tls = match scheme.as_str() {
            _ if text.len() > LONGEST_URL => return Err(BrokerError::TooLong),
            "mqtt" => false,
            "mqtts" => true,
            _ => return Err(BrokerError::Scheme),
        };
        let url = server_url(&scheme, rest)?;
        if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
            return Err(BrokerError::HasPath);
        }
        Ok(Self {
            is_tls,
            host: url.host_str().unwrap_or_default().into(),
            port: url.port().unwrap_or(if is_tls { TLS_PORT } else { PORT }),
            user: percent_decode_str(url.username()).decode_utf8_lossy().into(),
            password: url.password().map(|password| percent_decode_str(password).collect()),
        })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}://{}:{}", if self.is_tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

impl fmt::Debug for Broker {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_read_as_people_write_it_and_never_shows() {
        for (written, password) in [("p%40ss", "p@ss"), ("p@ss", "p@ss"), ("hush#1", "hush#1"), ("a/b:c", "a/b:c")] {
            let broker: Broker = format!("MQTTS://me:{written}@[::1]").parse().unwrap();
            assert_eq!(broker.password.as_deref(), Some(password.as_bytes()));
            assert_eq!(format!("{broker} {broker:?}"), "mqtts://[::1]:8883 mqtts://[::1]:8883");
        }
        for wrong in ["broker:1883", "http://me:hush@broker", "mqtt://", "mqtt://me:hush@broker/topic"] {
            let fault = wrong.parse::<Broker>().unwrap_err();
            assert!(!format!("{fault} {fault:?}").contains("hush"));
        }
    }
}
