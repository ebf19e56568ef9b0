//! An `rtmp://` or `rtmps://` URL. Its path and its query hold the stream key, so only its server shows.

use super::server_url::{ServerUrlError, server_url};
use std::fmt;
use transport::rtmp::StreamAddress;
use url::{Position, Url};

const PLAIN_PORT: u16 = 1935;
const TLS_PORT: u16 = 443;

#[derive(Clone, PartialEq, Eq)]
pub struct RtmpUrl(Url);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RtmpUrlError {
    #[error(transparent)]
    Server(#[from] ServerUrlError),
    #[error("an RTMP URL needs a path: the service's URL, a slash, and the stream key, like rtmp://server/live/KEY")]
    NoPath,
    #[error("RTMP has no login before the server's name; servers take one in the query, like ?user=NAME&pass=WORD")]
    Login,
}

impl RtmpUrl {
    /// `rest` is what follows `://`.
    pub fn read(is_tls: bool, rest: &str) -> Result<Self, RtmpUrlError> {
        let url = server_url(if is_tls { "rtmps" } else { "rtmp" }, rest)?;
        if !url.username().is_empty() || url.password().is_some() {
            Err(RtmpUrlError::Login)
        } else if url.path().trim_matches('/').is_empty() {
            Err(RtmpUrlError::NoPath)
        } else {
            Ok(Self(url))
        }
    }

    pub fn is_tls(&self) -> bool {
        self.0.scheme() == "rtmps"
    }

    /// An IPv6 address has no brackets.
    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default().trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.0.port().unwrap_or(if self.is_tls() { TLS_PORT } else { PLAIN_PORT })
    }

    /// The stream's name is the last part of the path, with the query. A path of one part is the application, and a name may
    /// follow its query, as in YouTube's `live2?backup=1/KEY`.
    pub fn address(&self) -> StreamAddress {
        let path = self.0.path().trim_matches('/');
        let query = &self.0[Position::AfterPath..];
        let (app, name) = match path.rsplit_once('/') {
            Some((app, name)) => (app.trim_end_matches('/').to_owned(), format!("{name}{query}")),
            None => {
                let (query, name) = query.split_once('/').unwrap_or((query, ""));
                (format!("{path}{query}"), name.to_owned())
            }
        };
        StreamAddress { tc_url: format!("{}/{app}", &self.0[..Position::AfterPort]), app, name }
    }
}

impl fmt::Display for RtmpUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/...", &self.0[..Position::AfterPort])
    }
}

impl fmt::Debug for RtmpUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_split_as_encoders_split_it_and_only_its_server_shows() {
        for (rest, expected) in [
            ("a.example/live2/KEY", ["rtmp://a.example/live2", "live2", "KEY"]),
            ("a.example/live2//KEY", ["rtmp://a.example/live2", "live2", "KEY"]),
            ("a:1/app/one/tv?key=a/b#c", ["rtmp://a:1/app/one", "app/one", "tv?key=a/b#c"]),
            ("b.example/live2?backup=1/KEY", ["rtmp://b.example/live2?backup=1", "live2?backup=1", "KEY"]),
            ("a/tv?user=me", ["rtmp://a/tv?user=me", "tv?user=me", ""]),
        ] {
            let address = RtmpUrl::read(false, rest).unwrap().address();
            assert_eq!([address.tc_url, address.app, address.name], expected);
        }
        let url = RtmpUrl::read(true, "[::1]/live/KEY").unwrap();
        assert_eq!((url.host(), url.port(), &*format!("{url:?}")), ("::1", 443, "rtmps://[::1]/..."));
        assert_eq!(RtmpUrl::read(false, "a/"), Err(RtmpUrlError::NoPath));
        assert_eq!(RtmpUrl::read(false, "me:word@a/live/tv"), Err(RtmpUrlError::Login));
    }
}
