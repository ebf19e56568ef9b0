//! Where a channel is pushed to, as users write it.

use super::endpoint::{Endpoint, EndpointError, layered_endpoint};
use std::fmt;
use std::str::FromStr;
use transport::rtp::Protocol;

const SCHEMES: [(&str, Protocol); 4] =
    [("udp", Protocol::Udp), ("rtp", Protocol::Rtp), ("rist", Protocol::Rist), ("layered", Protocol::Layered)];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DestinationUrl {
    pub protocol: Protocol,
    pub endpoint: Endpoint,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DestinationUrlError {
    #[error("a push needs a udp://, rtp://, rist:// or layered:// URL with the receiver's address")]
    NoReceiver,
    #[error(transparent)]
    Endpoint(#[from] EndpointError),
}

impl DestinationUrl {
    pub fn scheme(&self) -> &'static str {
        SCHEMES.iter().find(|(_, protocol)| *protocol == self.protocol).map_or("", |(scheme, _)| scheme)
    }
}

impl FromStr for DestinationUrl {
    type Err = DestinationUrlError;

    fn from_str(text: &str) -> Result<Self, DestinationUrlError> {
        let (scheme, rest) = text.trim().split_once("://").ok_or(DestinationUrlError::NoReceiver)?;
        let (_, protocol) = SCHEMES
            .into_iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(scheme))
            .ok_or(DestinationUrlError::NoReceiver)?;
        let endpoint: Endpoint = if protocol == Protocol::Layered { layered_endpoint(rest)? } else { rest.parse()? };
        if endpoint.address.ip().is_unspecified() || endpoint.sender.is_some() {
            return Err(DestinationUrlError::NoReceiver);
        }
        Ok(Self { protocol, endpoint })
    }
}

impl fmt::Display for DestinationUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}://{}", self.scheme(), self.endpoint)
    }
}
