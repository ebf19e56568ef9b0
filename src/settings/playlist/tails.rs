//! What lists append to a URL for their players: headers after a bar, a label after a dollar sign, and other relays'
//! options.

use crate::net::Endpoint;
use percent_encoding::percent_decode_str;
use std::net::SocketAddr;

/// `name=value&…`, as Kodi writes headers.
pub fn header_pairs(text: &str) -> impl Iterator<Item = (String, String)> {
    let plain = |text: &str| percent_decode_str(text.trim().trim_matches('"')).decode_utf8_lossy().into_owned();
    let mut pairs: Vec<(String, String)> = Vec::new();
    for part in text.split(['&', '|']) {
        match (part.split_once('='), pairs.last_mut()) {
            (Some((name, value)), _) => pairs.push((plain(name).trim_start_matches('!').into(), plain(value))),
            (None, Some((_, value))) if !part.is_empty() => *value += &format!("&{}", plain(part)),
            (None, _) => {}
        }
    }
    pairs.into_iter()
}

/// What follows a bar, less the options that Kodi takes there for itself.
pub fn headers_after_bar(text: &str) -> impl Iterator<Item = (String, String)> {
    const OPTIONS: [&str; 12] = [
        "acceptencoding",
        "auth",
        "connection-timeout",
        "encoding",
        "failonerror",
        "noshout",
        "reconnect_at_eof",
        "reconnect_delay_max",
        "reconnect_streamed",
        "redirect-limit",
        "seekable",
        "verifypeer",
    ];
    header_pairs(text).filter(|(name, _)| !OPTIONS.contains(&&*name.to_ascii_lowercase()))
}

/// VLC lets a scheme name its demultiplexer: `udp/ts://`.
fn without_demultiplexer(line: &str) -> String {
    let is_word = |text: &str| text.chars().all(|c| c.is_ascii_alphanumeric());
    let parts = line.split_once("://").and_then(|(access, rest)| Some((access.split_once('/')?, rest)));
    match parts {
        Some(((scheme, demultiplexer), rest)) if is_word(scheme) && is_word(demultiplexer) => {
            format!("{scheme}://{rest}")
        }
        _ => line.into(),
    }
}

/// A dollar sign may also be part of a path or a token, so it begins a label only after what plainly ends a URL.
fn without_label(url: &str) -> &str {
    let Some((before, label)) = url.rsplit_once('$').filter(|(_, label)| !label.contains('@')) else { return url };
    let last_part = before.trim_end_matches('/').rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    let is_path = !before.contains('?');
    let ends_in_port = last_part.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let ends_in_type = [".m3u8", ".ts", ".sdp", ".smil"].iter().any(|extension| last_part.ends_with(extension));
    let last_value = before.rsplit('=').next().unwrap_or_default();
    let ends_in_address = last_value.parse::<SocketAddr>().is_ok();
    let has_ended = if is_path { ends_in_port || ends_in_type } else { ends_in_address };
    if !label.is_ascii() || label.contains(' ') || has_ended { before } else { url }
}

/// The URL alone, and what followed a bar.
pub fn part(line: &str) -> (String, &str) {
    let (url, headers) = without_tails(line);
    (without_demultiplexer(&url), headers)
}

fn without_tails(line: &str) -> (String, &str) {
    let scheme = line.split_once("://").map_or(String::new(), |(scheme, _)| scheme.to_ascii_lowercase());
    let scheme = scheme.split('/').next().unwrap_or_default();
    if matches!(scheme, "file" | "srt") {
        return (line.into(), "");
    }
    let (url, headers) =
        line.split_once('|').filter(|(_, tail)| tail.is_empty() || tail.contains('=')).unwrap_or((line, ""));
    if !matches!(scheme, "udp" | "rtp" | "rist" | "layered") {
        return (without_label(url).trim().into(), headers);
    }
    let url = url.split(['$', '#', ' ', '|']).next().unwrap_or(url);
    let (place, options) = url.split_once('?').unwrap_or((url, ""));
    let (access, address) = place.split_once("://").unwrap_or_default();
    let address = address.split('/').next().unwrap_or(address);
    let options = options
        .split('&')
        .filter(|option| option.split_once('=').is_some_and(|(name, _)| Endpoint::takes_option(name)));
    (format!("{access}://{address}?{}", options.collect::<Vec<_>>().join("&")), "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_go_and_what_belongs_to_the_url_stays() {
        for (line, url) in [
            ("rtp://239.1.1.1:1234$HD", "rtp://239.1.1.1:1234?"),
            (
                "udp://@239.1.1.1:1234/one?fcc=10.0.0.1:8027&interface=eth1&fec=1#x",
                "udp://@239.1.1.1:1234?interface=eth1",
            ),
            ("udp/ts://@239.1.1.1:1234/one$HD", "udp://@239.1.1.1:1234?"),
            ("http/ts://tv/a?from=b/c://d", "http://tv/a?from=b/c://d"),
            (
                "http://relay:4022/rtp/239.1.1.1:1234?fcc=10.0.0.1:8027$HD",
                "http://relay:4022/rtp/239.1.1.1:1234?fcc=10.0.0.1:8027",
            ),
            ("http://relay:4022/rtp/239.1.1.1:1234$HD", "http://relay:4022/rtp/239.1.1.1:1234"),
            ("http://tv/a.m3u8$HD|User-Agent=Box", "http://tv/a.m3u8"),
            ("http://tv/a?key=1$高清", "http://tv/a?key=1"),
            ("http://tv/a.ts?key=a$b|c", "http://tv/a.ts?key=a$b|c"),
            ("http://me:1$x@tv/a$b", "http://me:1$x@tv/a$b"),
        ] {
            assert_eq!(part(line).0, url);
        }
    }
}
