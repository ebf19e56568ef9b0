//! A web site, as browsers name it.

use super::textual::{Textual, ValueError};
use std::fmt;

/// In the form of the `Origin` header, or `*` for every site.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(String);

impl Origin {
    pub fn admits(&self, offered: &str) -> bool {
        self.0 == "*" || self.0 == offered
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl Textual for Origin {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        if text == "*" {
            return Ok(Self(text.into()));
        }
        let is_bare =
            |url: &url::Url| matches!(url.scheme(), "http" | "https") && url.path() == "/" && url.query().is_none();
        let origin = url::Url::parse(text).ok().filter(is_bare).map(|url| url.origin().ascii_serialization());
        let origin = origin
            .filter(|origin| origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:/[]".contains(&byte)));
        origin.map(Self).ok_or_else(|| ValueError::NotAnOrigin(text.into()))
    }

    fn show(&self) -> String {
        self.0.clone()
    }
}
