//! How fleets, nodes and channels are named on the bus. Each type checks what comes from there.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;
use url::{Host, Url};

const LONGEST_NAME: usize = 128;
const LONGEST_URL: usize = 512;

/// A fleet's or a node's.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Name(String);

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As one level of a topic, in which no character is a separator or a wildcard.
    pub fn level(&self) -> String {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        utf8_percent_encode(&self.0, RESERVED).to_string()
    }

    /// A node's, where it is given none.
    pub fn of_host(host: &str, port: u16) -> Self {
        let host: String = host.chars().filter(char::is_ascii_graphic).take(LONGEST_NAME / 2).collect();
        Self(format!("{host}-{port}"))
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a name is 1 to {LONGEST_NAME} bytes, without control characters")]
pub struct NameError;

impl TryFrom<String> for Name {
    type Error = NameError;

    fn try_from(text: String) -> Result<Self, NameError> {
        if !(1..=LONGEST_NAME).contains(&text.len()) || text.chars().any(char::is_control) {
            return Err(NameError);
        }
        Ok(Self(text))
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// Where viewers reach a node, with no slash at the end. Nodes pass it on to viewers, and never open it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct NodeUrl(String);

impl NodeUrl {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn of_address(address: SocketAddr) -> Self {
        const HTTP_PORT: &str = ":80";
        let plain = SocketAddr::new(address.ip(), address.port()).to_string();
        Self(format!("http://{}", plain.strip_suffix(HTTP_PORT).unwrap_or(&plain)))
    }

    pub fn is_loopback(&self) -> bool {
        Url::parse(&self.0).is_ok_and(|url| match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            name => name == Some(Host::Domain("localhost")),
        })
    }

    /// As a browser's `Origin` header has it.
    pub fn origin(&self) -> &str {
        let path = self.0.match_indices('/').nth(2);
        &self.0[..path.map_or(self.0.len(), |(at, _)| at)]
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be an http(s) URL of up to {LONGEST_URL} bytes, with no user, ? or #")]
pub struct NodeUrlError;

impl TryFrom<String> for NodeUrl {
    type Error = NodeUrlError;

    fn try_from(text: String) -> Result<Self, NodeUrlError> {
        let is_plain = |url: &Url| {
            let has_login = !url.username().is_empty() || url.password().is_some();
            let has_tail = url.query().is_some() || url.fragment().is_some();
            matches!(url.scheme(), "http" | "https") && !has_login && !has_tail && url.as_str().len() <= LONGEST_URL
        };
        let url = Url::parse(&text).ok().filter(is_plain);
        url.map(|url| Self(url.as_str().trim_end_matches('/').into())).ok_or(NodeUrlError)
    }
}

/// The first 48 bits of the SHA-256 of a channel's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub struct ChannelTag(u64);

impl ChannelTag {
    pub fn of(name: &str) -> Self {
        let hash = digest(&SHA256, name.as_bytes());
        Self(hash.as_ref().iter().take(6).fold(0, |tag, &byte| tag << 8 | u64::from(byte)))
    }

    pub fn value(self) -> u64 {
        self.0
    }
}

impl fmt::Display for ChannelTag {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:012x}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_within_its_level_of_a_topic() {
        assert_eq!("a/+ #é".parse::<Name>().unwrap().level(), "a%2F%2B%20%23%C3%A9");
        assert!("a\nb".parse::<Name>().is_err() && "".parse::<Name>().is_err());
    }

    #[test]
    fn a_nodes_url_is_plain_http_and_fit_for_a_header() {
        let url = NodeUrl::try_from("HTTPS://Edge.example:443/t\r\nv é/".to_owned()).unwrap();
        assert_eq!((url.as_str(), url.origin()), ("https://edge.example/tv%20%C3%A9", "https://edge.example"));
        for wrong in ["javascript:alert(1)", "file:///etc/passwd", "//edge", "http://a@edge", "http://edge/?a"] {
            assert!(NodeUrl::try_from(wrong.to_owned()).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_tag_is_the_start_of_the_sha_256() {
        assert_eq!(ChannelTag::of("abc").to_string(), "ba7816bf8f01");
    }
}
