//! A URL that a server may have named, and what its references lead to.

use crate::net::Failure;
use crate::net::reach::{OutOfReach, Reach};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use url::{Host, Url};

const LONGEST_URL: usize = 16 << 10;

/// A URL, and how far whoever named it may lead.
#[derive(Clone, PartialEq, Eq)]
pub struct Link {
    pub url: Url,
    pub reach: Reach,
}

impl Link {
    /// Text that has references in it. Bytes that are not UTF-8 are escaped, so that their server gets them back.
    pub fn text_of(bytes: &[u8]) -> String {
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(percent_encode(chunk.invalid(), NON_ALPHANUMERIC));
        }
        text
    }

    /// What a reference in this link's answer leads to.
    pub fn join(&self, reference: &str) -> Result<Self, Failure> {
        if reference.len() > LONGEST_URL {
            return Err(Failure::refused(format!("it names a URL of more than {} KiB", LONGEST_URL >> 10)));
        }
        let url = self.url.join(reference).map_err(|fault| Failure::refused(format!("it names a bad URL: {fault}")))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Failure::refused("it leads to a URL that is not http:// or https://"));
        }
        Ok(Self { url, reach: self.reach })
    }

    /// A name is checked when it is resolved.
    pub(super) fn check_address(&self) -> Result<(), OutOfReach> {
        match self.url.host() {
            Some(Host::Ipv4(ip)) => self.reach.admit(ip.into()),
            Some(Host::Ipv6(ip)) => self.reach.admit(ip.into()),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_leads_to_no_other_scheme_and_no_inner_address_in_any_spelling() {
        let base = Link { url: "https://tv.example/a/list.m3u8?key".parse().unwrap(), reach: Reach::Public };
        assert_eq!(base.join("../b/1.ts").unwrap().url.as_str(), "https://tv.example/b/1.ts");
        for reference in ["file:///etc/passwd", " FILE:/etc/passwd", "udp://@:5000", "data:,x", "rtsp://tv.example/"] {
            assert!(base.join(reference).is_err(), "{reference}");
        }
        for reference in
            ["//127.1/", "http://0x7F000001/", "http://2130706433/", "http://[::ffff:a00:1]/", "\\\\10.0.0.1"]
        {
            assert!(base.join(reference).unwrap().check_address().is_err(), "{reference}");
        }
    }

    #[test]
    fn a_reference_in_another_encoding_keeps_its_bytes() {
        let base = Link { url: "http://tv.example/".parse().unwrap(), reach: Reach::Public };
        let link = base.join(&Link::text_of(b"caf\xE9 caf\xC3\xA9.ts")).unwrap();
        assert_eq!(link.url.path(), "/caf%E9%20caf%C3%A9.ts");
    }
}
