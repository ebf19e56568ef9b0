//! Finds the channel and the key in `rtmp://node/live/NAME?key=KEY`, wherever an encoder has split that.

use percent_encoding::percent_decode_str;
use transport::rtmp::StreamAddress;

/// The application that is documented. Some encoders have another that cannot be changed, so any is taken.
const APPLICATION: &str = "live";

/// It has no `Debug`: either part may hold the key.
pub struct Destination {
    pub channel: String,
    /// Empty if none was given.
    pub key: String,
}

fn path(text: &str) -> &str {
    text.split_once('?').map_or(text, |(path, _)| path)
}

fn key_parameter(text: &str) -> Option<&str> {
    let (_, query) = text.split_once('?')?;
    // An encoder may put a slash between the server's URL and an empty stream key.
    query.trim_end_matches('/').split('&').find_map(|pair| pair.strip_prefix("key="))
}

impl Destination {
    pub fn of(address: &StreamAddress) -> Self {
        let parts = [path(&address.app), path(&address.name)];
        let mut segments: Vec<_> =
            parts.iter().flat_map(|part| part.split('/')).filter(|own| !own.is_empty()).collect();
        if segments.len() > 1 && segments[0] == APPLICATION {
            segments.remove(0);
        }
        let stated = [&address.name, &address.app, &address.tc_url].into_iter().find_map(|part| key_parameter(part));
        // An encoder with a field for a stream key may be given the key alone there, and the channel in the server's URL.
        let key = stated.or_else(|| if segments.len() > 1 { segments.pop() } else { None });
        let decoded =
            |text: Option<&str>| percent_decode_str(text.unwrap_or_default()).decode_utf8_lossy().into_owned();
        Self { channel: decoded(segments.pop()), key: decoded(key) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(tc_url: &str, app: &str, name: &str) -> [String; 2] {
        let Destination { channel, key } =
            Destination::of(&StreamAddress { tc_url: tc_url.into(), app: app.into(), name: name.into() });
        [channel, key]
    }

    #[test]
    fn the_url_may_be_split_anywhere() {
        for (app, name) in [
            ("live", "tv?key=a+b"),
            ("live/", "/tv?token=1&key=a%2Bb"),
            ("live/tv?key=a+b", ""),
            ("live/tv?key=a+b/", ""),
            ("live/tv", "?key=a+b"),
            ("live/tv", "a+b"),
            ("live?key=a+b", "tv"),
            ("", "live/tv?key=a+b"),
            ("tv?key=a+b", ""),
            ("app", "t%76?key=a+b"),
        ] {
            assert_eq!(read("rtmp://node/live", app, name), ["tv", "a+b"], "{app} {name}");
        }
        assert_eq!(read("rtmp://node/live?key=k", "live", "tv"), ["tv", "k"]);
        assert_eq!(read("", "live", "live?key=k"), ["live", "k"]);
        assert_eq!(read("", "live", "tv"), ["tv", ""]);
        assert_eq!(read("", "", ""), ["", ""]);
    }
}
