//! Headers that a source wants in each request. Their values may be secrets, so they never show.

use reqwest::header::{HeaderName, HeaderValue};
use std::collections::BTreeMap;
use std::fmt;

const MOST_HEADERS: usize = 32;
const LONGEST_NAME: usize = 128;
const LONGEST_VALUE: usize = 4096;
/// They say how a message is framed or where it belongs, which is ours to say.
const RESERVED: [&str; 10] = [
    "connection",
    "content-length",
    "transfer-encoding",
    "upgrade",
    "expect",
    "range",
    "accept-encoding",
    "cseq",
    "session",
    "transport",
];

/// They say which page and which kind of player a request comes from. Whichever server has the video checks them.
const PUBLIC: [&str; 4] = ["referer", "origin", "accept", "accept-language"];

/// By their names in lower case. None can add a line to a request.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Headers(BTreeMap<String, String>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeaderValueError {
    #[error("its value is past the limit of {LONGEST_VALUE} bytes")]
    TooLong,
    #[error("its value has a line break or another control character")]
    ControlCharacter,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    #[error("a header's name is 1 to {LONGEST_NAME} letters, digits and hyphens")]
    Name,
    #[error("the header {name} is set by avtd itself")]
    Reserved { name: String },
    #[error("there are more than {MOST_HEADERS} headers")]
    TooMany,
    #[error("the header {name}: {cause}")]
    Value { name: String, cause: HeaderValueError },
}

fn without_login(value: &str) -> String {
    let Some((scheme, rest)) = value.split_once("://") else { return value.into() };
    let authority = rest.split('/').next().unwrap_or(rest);
    let host_at = authority.rfind('@').map_or(0, |at| at + 1);
    format!("{scheme}://{}", &rest[host_at..])
}

impl Headers {
    /// The one to send: that given, or else one among these, or else our own. Unlike these, it goes to every server.
    pub fn take_user_agent(&mut self, given: Option<&str>) -> String {
        let listed = self.remove("user-agent");
        given.map(String::from).or(listed).unwrap_or(concat!("avtd/", env!("CARGO_PKG_VERSION")).into())
    }

    /// Those that may go to any server. A referrer goes without a login that it has (RFC 9110 10.1.3).
    pub fn public(&self) -> Self {
        let public = self.iter().filter(|(name, _)| PUBLIC.contains(name));
        Self(public.map(|(name, value)| (name.into(), without_login(value))).collect())
    }

    pub fn is_reserved(name: &str) -> bool {
        RESERVED.iter().any(|reserved| reserved.eq_ignore_ascii_case(name.trim()))
    }

    pub fn check_value(value: &str) -> Result<(), HeaderValueError> {
        if value.len() > LONGEST_VALUE {
            Err(HeaderValueError::TooLong)
        } else if value.chars().any(char::is_control) || HeaderValue::from_str(value).is_err() {
            Err(HeaderValueError::ControlCharacter)
        } else {
            Ok(())
        }
    }

    pub fn insert(&mut self, name: &str, value: &str) -> Result<(), HeaderError> {
        let name = name.trim().to_ascii_lowercase();
        if name.len() > LONGEST_NAME || HeaderName::from_bytes(name.as_bytes()).is_err() {
            return Err(HeaderError::Name);
        } else if Self::is_reserved(&name) {
            return Err(HeaderError::Reserved { name });
        } else if self.0.len() >= MOST_HEADERS && !self.0.contains_key(&name) {
            return Err(HeaderError::TooMany);
        }
        Self::check_value(value.trim()).map_err(|cause| HeaderError::Value { name: name.clone(), cause })?;
        self.0.insert(name, value.trim().into());
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> Option<String> {
        self.0.remove(name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}
