//! Reads what a session description (RFC 8866) says of its media. No other line is looked at, since cameras garble them.

use crate::net::word;
use std::collections::HashMap;
use transport::rtp::MP2T;

/// Of the payload types that one medium lists.
const MOST_FORMATS: usize = 32;
/// Later ones are not read.
const MOST_MEDIA: usize = 64;

/// A medium, in one of its formats.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Media {
    /// `video`, `audio` or another.
    pub kind: String,
    pub payload_type: u8,
    /// In capitals.
    pub encoding: String,
    pub clock_rate: u32,
    pub channels: u32,
    /// Those of `a=fmtp`, by their names in lower case.
    parameters: HashMap<String, String>,
    pub control: Option<String>,
    /// By the session's `a=tool`.
    pub is_from_ffmpeg: bool,
    /// The formats that it lists after this one. The sender may use any.
    alternatives: Vec<Media>,
}

impl Media {
    /// From what follows `m=`.
    fn new(line: &str) -> Self {
        let mut words = line.split_whitespace();
        let kind = words.next().unwrap_or_default().to_ascii_lowercase();
        let mut formats = words.skip(2).take(MOST_FORMATS).map(|number| number.parse().unwrap_or(u8::MAX));
        let first = Self::of_type(&kind, formats.next().unwrap_or(u8::MAX));
        Self { alternatives: formats.map(|payload_type| Self::of_type(&kind, payload_type)).collect(), ..first }
    }

    /// The static payload types are those of RFC 3551, section 6, and the G.726 that RFC 1890 had.
    fn of_type(kind: &str, payload_type: u8) -> Self {
        let (encoding, clock_rate, channels) = match payload_type {
            0 => ("PCMU", 8000, 1),
            2 => ("G726-32", 8000, 1),
            8 => ("PCMA", 8000, 1),
            9 => ("G722", 8000, 1),
            10 => ("L16", 44_100, 2),
            11 => ("L16", 44_100, 1),
            13 => ("CN", 8000, 1),
            14 => ("MPA", 90_000, 1),
            18 => ("G729", 8000, 1),
            26 => ("JPEG", 90_000, 1),
            32 => ("MPV", 90_000, 1),
            MP2T => ("MP2T", 90_000, 1),
            _ => ("", 90_000, 1),
        };
        Self { kind: kind.into(), payload_type, encoding: encoding.into(), clock_rate, channels, ..Self::default() }
    }

    /// Those that it lists, in order.
    pub fn formats(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.alternatives)
    }

    /// What a packet's payload type stands for, if it is listed or static.
    pub fn format(&self, payload_type: u8) -> Option<Self> {
        let listed = self.formats().find(|format| format.payload_type == payload_type).cloned();
        listed.or_else(|| Some(Self::of_type(&self.kind, payload_type)).filter(|format| !format.encoding.is_empty()))
    }

    /// What a SAT>IP server sends, which it does not describe.
    pub fn transport_stream() -> Self {
        Self::new("video 0 RTP/AVP 33")
    }

    pub fn is_transport_stream(&self) -> bool {
        self.encoding == "MP2T"
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.parameter(name)?.parse().ok()
    }

    /// Takes an attribute that begins with a payload type. One for another type serves until the right one comes.
    fn describe(&mut self, name: &str, value: &str) {
        let (number, value) = value.split_once([' ', '\t']).unwrap_or((value, ""));
        let number = number.parse().ok();
        let is_own = number == Some(self.payload_type);
        match self.alternatives.iter_mut().find(|other| !is_own && number == Some(other.payload_type)) {
            Some(other) => other.take_attribute(name, value, true),
            None => self.take_attribute(name, value, is_own),
        }
    }

    fn take_attribute(&mut self, name: &str, value: &str, is_own: bool) {
        match name {
            "rtpmap" if is_own || self.encoding.is_empty() => {
                let mut parts = value.split('/').map(str::trim);
                self.encoding = word(parts.next().unwrap_or_default()).to_ascii_uppercase();
                let mut numbers = parts.map(|number| number.parse().ok().filter(|&number| number > 0));
                self.clock_rate = numbers.next().flatten().unwrap_or(self.clock_rate);
                self.channels = numbers.next().flatten().unwrap_or(1).min(8);
            }
            "fmtp" if is_own || self.parameters.is_empty() => {
                let pairs = value.split(';').filter_map(|pair| pair.split_once('='));
                self.parameters
                    .extend(pairs.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim().into())));
            }
            _ => {}
        }
    }
}

#[derive(Debug, Default)]
pub struct Description {
    pub control: Option<String>,
    pub media: Vec<Media>,
}

impl Description {
    pub fn read(bytes: &[u8]) -> Self {
        let mut description = Self::default();
        let mut is_from_ffmpeg = false;
        for line in String::from_utf8_lossy(bytes).split(['\n', '\r', '\0']).map(str::trim) {
            if let Some(media) = line.strip_prefix("m=") {
                if description.media.len() == MOST_MEDIA {
                    break;
                }
                description.media.push(Media { is_from_ffmpeg, ..Media::new(media) });
            }
            let Some((name, value)) = line.strip_prefix("a=").and_then(|attribute| attribute.split_once(':')) else {
                continue;
            };
            match (&*name.trim().to_ascii_lowercase(), description.media.last_mut()) {
                ("control", Some(media)) => media.control = Some(value.trim().into()),
                ("control", None) => description.control = Some(value.trim().into()),
                ("tool", None) => is_from_ffmpeg = value.trim().starts_with("libavformat"),
                (name, Some(media)) => media.describe(name, value.trim()),
                _ => {}
            }
        }
        description
    }
}

/// The URL that a control attribute stands for. Cameras expect a relative one to be appended, after a query too.
/// It only ever goes in a request on the connection in hand, whatever host it names.
pub fn control_url(base: &str, control: Option<&str>) -> String {
    let is_rtsp = |url: &str| {
        url.split_once("://").is_some_and(|(scheme, _)| matches!(&*scheme.to_ascii_lowercase(), "rtsp" | "rtsps"))
    };
    let url = match control.filter(|control| !matches!(*control, "" | "*")) {
        Some(control) if is_rtsp(control) => control.into(),
        Some(control) if !control.contains("://") => {
            format!("{}/{}", base.trim_end_matches('/'), control.trim_start_matches('/'))
        }
        _ => base.to_owned(),
    };
    const UNSAFE: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b' ').add(b'"');
    percent_encoding::utf8_percent_encode(&url, UNSAFE).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn garbled_lines_cost_nothing_but_themselves() {
        let description = Description::read(
            b"o=-2208991488 1.5 IN IP4 10.0.0.1:554\na=\nnonsense\xFF\ra=control:*\r\n\
              m=video 0/2 RTP/AVP 96 97\na=rtpmap:97 H265/90000\na=rtpmap:96 h264/90000 \n\
              a=fmtp:96 packetization-mode=1; Sprop-Parameter-Sets=Z0I=,aM4=;;flag\na=Control: track 1\n\
              m=audio 0 RTP/AVP 8\nm=audio 0 RTP/AVP 104\na=rtpmap:97 MPEG4-GENERIC/16000/2\0",
        );
        let found: Vec<_> =
            description.media.iter().map(|media| (&*media.encoding, media.clock_rate, media.channels)).collect();
        assert_eq!(found, [("H264", 90_000, 1), ("PCMA", 8000, 1), ("MPEG4-GENERIC", 16_000, 2)]);
        assert_eq!(description.media[0].parameter("sprop-parameter-sets"), Some("Z0I=,aM4="));
        assert_eq!(
            control_url("rtsp://cam/a?b=1", description.media[0].control.as_deref()),
            "rtsp://cam/a?b=1/track%201"
        );
    }

    #[test]
    fn a_control_url_has_no_other_scheme_and_no_line_break() {
        for control in ["file:///etc/passwd", "http://other/", "*"] {
            assert_eq!(control_url("rtsp://cam/a/", Some(control)), "rtsp://cam/a/");
        }
        assert_eq!(control_url("rtsp://cam/\rX: y", None), "rtsp://cam/%0DX:%20y");
    }
}
