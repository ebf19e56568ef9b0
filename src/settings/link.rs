//! Settings that may be URLs with a provider's password in them. Only their servers show.

use super::textual::{Textual, ValueError};
use std::fmt;
use url::Url;

/// Whether some text is, or holds, what may be a URL. A secret in one cannot be recognised.
pub fn may_be_url(text: &str) -> bool {
    let has_query = text.split_once('?').is_some_and(|(_, query)| query.contains('='));
    text.contains("://") || text.starts_with("//") || has_query
}

/// None unless it is an `http://` or `https://` URL.
pub fn web_url(text: &str) -> Option<Url> {
    match text.parse() {
        Ok(crate::source::SourceUrl::Http(url)) => Some(url),
        _ => None,
    }
}

fn server_of(url: &Url) -> String {
    format!("{}/...", url.origin().ascii_serialization())
}

/// The addresses of programme guides, which are written with commas between.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct GuideUrls(pub Vec<Url>);

impl GuideUrls {
    pub const MOST: usize = 64;
}

impl Textual for GuideUrls {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        const LONGEST: usize = 16 << 10;
        if text.len() > LONGEST {
            return Err(ValueError::LongText { limit: LONGEST });
        }
        // A URL may have commas of its own.
        let mut texts: Vec<String> = Vec::new();
        for part in text.split(',').filter(|part| !part.trim().is_empty()) {
            match texts.last_mut().filter(|_| web_url(part).is_none()) {
                Some(last) => *last += &format!(",{part}"),
                None => texts.push(part.into()),
            }
        }
        if texts.len() > Self::MOST {
            return Err(ValueError::TooManyGuides { count: texts.len(), limit: Self::MOST });
        }
        let urls = texts.iter().map(|text| web_url(text)).collect::<Option<_>>();
        urls.map(Self).ok_or(ValueError::NotAGuideUrl)
    }

    fn show(&self) -> String {
        self.0.iter().map(server_of).collect::<Vec<_>>().join(",")
    }
}

impl fmt::Debug for GuideUrls {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.show())
    }
}

/// A channel's logo, or the value of another of its attributes in a playlist.
#[derive(Clone, PartialEq, Eq)]
pub struct Attribute(String);

impl Attribute {
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Whether an attribute of that name is the address of an image.
    pub fn is_image(name: &str) -> bool {
        name.contains("logo") || name == "tvc-guide-art"
    }
}

impl Textual for Attribute {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        String::read(text).map(Self)
    }

    fn show(&self) -> String {
        match web_url(&self.0) {
            Some(url) => server_of(&url),
            None if may_be_url(&self.0) => "(hidden)".into(),
            None => self.0.clone(),
        }
    }
}

impl fmt::Debug for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.show())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guides_are_told_apart_at_the_commas_before_their_schemes() {
        let GuideUrls(urls) = GuideUrls::read("http://a/?ids=1,2, https://me:p#ss@b/g.xml.gz,").unwrap();
        assert_eq!(
            urls.iter().map(Url::as_str).collect::<Vec<_>>(),
            ["http://a/?ids=1,2", "https://me:p%23ss@b/g.xml.gz"]
        );
        assert_eq!(GuideUrls(urls).show(), "http://a/...,https://b/...");
        assert!(GuideUrls::read("").unwrap().0.is_empty() && GuideUrls::read("file:///etc/passwd").is_err());
    }
}
