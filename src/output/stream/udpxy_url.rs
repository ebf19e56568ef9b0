//! Reads the group in a URL, as udpxy, msd_lite and rtp2httpd do: `[source@]group[:port]`, and then anything.

use crate::net::Endpoint;
use percent_encoding::percent_decode_str;

/// udpxy takes any of these before a port.
const SEPARATORS: [char; 6] = [':', '%', '~', '+', '-', '^'];

/// An address at the start of some text.
struct Place<'a> {
    host: &'a str,
    /// Its digits.
    port: Option<&'a str>,
    rest: &'a str,
}

impl<'a> Place<'a> {
    fn read(text: &'a str) -> Self {
        let split =
            |text: &'a str, is_part: fn(char) -> bool| text.split_at(text.find(|c| !is_part(c)).unwrap_or(text.len()));
        let (host, rest) = match text.find(']').filter(|_| text.starts_with('[')) {
            Some(end) => text.split_at(end + 1),
            None => split(text, |c| c.is_ascii_digit() || c == '.'),
        };
        match rest.strip_prefix(SEPARATORS).map(|after| split(after, |c| c.is_ascii_digit())) {
            Some((port, rest)) => Self { host, port: Some(port), rest },
            None => Self { host, port: None, rest },
        }
    }
}

/// Whether the text can follow an address and not be more of it: `$HD`, `/name.ts`, `.ts`, `|User-Agent=…`.
fn is_tail(text: &str) -> bool {
    let goes_on = |c: char| c.is_ascii_alphanumeric();
    let is_number = text.strip_prefix('.').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    !text.starts_with(goes_on) && !is_number
}

fn read(text: &str) -> Option<Endpoint> {
    let first = Place::read(text);
    // A source's port means nothing to a subscription.
    let (source, group) = match first.rest.strip_prefix('@') {
        Some(rest) => (first.host, Place::read(rest)),
        None => ("", first),
    };
    // Nothing in brackets may pass for an option of ours.
    if group.host.is_empty() || !is_tail(group.rest) || source.contains('?') || group.host.contains('?') {
        return None;
    }
    let port = group.port.map_or(String::new(), |port| format!(":{port}"));
    format!("{source}@{}{port}", group.host).parse().ok()
}

/// From the path after `/udp/` or `/rtp/`, as it came.
pub fn endpoint(path: &str) -> Option<Endpoint> {
    // A percent sign may be the separator, or begin an escape. The raw text is tried first, as udpxy reads only that.
    read(path).or_else(|| read(&percent_decode_str(path).decode_utf8_lossy()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(path: &str) -> Option<String> {
        endpoint(path).map(|endpoint| endpoint.to_string())
    }

    #[test]
    fn every_separator_and_every_tail_gives_the_same_group() {
        for source in ["10.0.0.1@", "10.0.0.1%40", "10.0.0.1:9@"] {
            for separator in [":", "%", "~", "+", "-", "^", "%3A", "%5e", "%25"] {
                for tail in
                    ["", "$HD", "%24HD", "$4K-50:1@a/b", "$%E9%AB%98", "/one.ts", ".ts", "|A=b", "%20", "%3Fbuffer=1"]
                {
                    let path = format!("{source}232.1.1.1{separator}5000{tail}");
                    // Escapes beside a bare percent sign are nobody's spelling.
                    if separator != "%" || !source.contains('%') {
                        assert_eq!(shown(&path).as_deref(), Some("10.0.0.1@232.1.1.1:5000"), "{path}");
                    }
                }
            }
        }
    }

    #[test]
    fn vlcs_form_a_missing_port_and_ipv6_are_read() {
        for (path, group) in [
            ("@239.1.1.1:5000", "239.1.1.1:5000"),
            ("239.1.1.1", "239.1.1.1:1234"),
            ("239.1.1.1%24HD", "239.1.1.1:1234"),
            ("239.1.1.1%3Finterface=eth0&source=10.0.0.1:5", "239.1.1.1:1234"),
            ("[fd00::1]@[ff35::1]-5000$HD", "[fd00::1]@[ff35::1]:5000"),
            ("%5Bff15::1%5D:5000", "[ff15::1]:5000"),
        ] {
            assert_eq!(shown(path).as_deref(), Some(group), "{path}");
        }
    }

    #[test]
    fn what_is_no_address_and_port_is_refused() {
        for path in [
            "",
            "$HD",
            "239.1.1:5000",
            "239.1.1.1:",
            "239.1.1.1:0",
            "239.1.1.1:65536",
            "239.1.1.1:12a4",
            "[ff15::1?interface=]",
        ] {
            assert_eq!(shown(path), None, "{path}");
        }
    }
}
