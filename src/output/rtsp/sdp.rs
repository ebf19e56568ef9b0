//! Writes a description as SDP (RFC 8866, and RFC 2326 appendix C).

use super::description::Description;
use super::target::track_url;
use super::tracks::TrackFormat;
use rtsp_types::Url;
use std::net::IpAddr;
use transport::rtp::MP2T;

struct Media {
    is_video: bool,
    payload_type: u8,
    encoding: String,
    parameters: Vec<String>,
    control: Url,
}

impl Media {
    fn of_transport_stream(control: Url) -> Self {
        Self { is_video: true, payload_type: MP2T, encoding: "MP2T/90000".into(), parameters: Vec::new(), control }
    }

    fn of_track(format: &TrackFormat, control: Url) -> Self {
        Self {
            is_video: format.is_video(),
            payload_type: format.payload_type(),
            encoding: format.encoding(),
            parameters: format.parameters(),
            control,
        }
    }

    fn write(self, lines: &mut Vec<String>) {
        let Self { is_video, payload_type, encoding, parameters, control } = self;
        lines.push(format!("m={} 0 RTP/AVP {payload_type}", if is_video { "video" } else { "audio" }));
        lines.push(format!("a=rtpmap:{payload_type} {encoding}"));
        if !parameters.is_empty() {
            lines.push(format!("a=fmtp:{payload_type} {}", parameters.join(";")));
        }
        lines.push(format!("a=rtcp-fb:{payload_type} nack"));
        if is_video {
            lines.push(format!("a=rtcp-fb:{payload_type} nack pli"));
        }
        lines.push(format!("a=control:{control}"));
    }
}

/// `own` is the address that the client reached.
pub fn sdp(description: &Description, own: IpAddr) -> String {
    let Description { url, version, tracks, .. } = description;
    let (family, any) = if own.is_ipv4() { ("IP4", "0.0.0.0") } else { ("IP6", "::") };
    let mut lines =
        vec!["v=0".into(), format!("o=- 0 0 IN {family} {own}"), format!("s={}", *version.channel.settings.name)];
    lines.extend(version.notice.map(|notice| format!("i={notice}")));
    lines.push(format!("c=IN {family} {any}"));
    lines.extend(["t=0 0", "a=range:npt=now-", "a=control:*"].map(String::from));
    match tracks {
        None => Media::of_transport_stream(url.clone()).write(&mut lines),
        Some(tracks) => {
            for (track, format) in tracks.formats.iter().enumerate() {
                Media::of_track(format, track_url(url, track)).write(&mut lines);
            }
        }
    }
    lines.join("\r\n") + "\r\n"
}
