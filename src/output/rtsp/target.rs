//! Reads what a request names: a channel, perhaps one of its tracks, the viewer's options and its token.

use super::reply::RequestError;
use crate::channel::{Channel, Channels};
use crate::resources::Client;
use crate::settings::Settings;
use crate::viewer::{Packing, Pass, ViewerOptions};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode_str;
use rtsp_types::{Request, Url, headers};
use std::sync::Arc;

/// Between a channel's name and the number of a track. No name has a slash.
const TRACK: &str = "/trackID=";

/// How a stream is carried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Tracks, unless they would lose something.
    Auto,
    Tracks,
    TransportStream,
}

impl Format {
    /// None if the URL does not say.
    fn asked_in(url: &Url) -> Result<Option<Self>, RequestError> {
        let asked = url.query_pairs().filter(|(name, _)| name.eq_ignore_ascii_case("format")).last();
        let read = |value: &str| match &*value.trim().to_ascii_lowercase() {
            "tracks" => Ok(Self::Tracks),
            "ts" | "mpegts" => Ok(Self::TransportStream),
            _ => Err(RequestError::Format),
        };
        asked.map(|(_, value)| read(&value)).transpose()
    }
}

pub struct Target {
    /// The whole stream's, with no track and no password.
    pub url: Url,
    pub channel: Arc<Channel>,
    pub options: ViewerOptions,
    pub format: Format,
    /// The client is ffmpeg, or is built on it.
    pub is_ffmpeg: bool,
    /// Its place in the description.
    pub track: Option<usize>,
}

/// The password of Basic authentication (RFC 7617), or one that a client has left in its URL. Any user will do.
fn password(request: &Request<Vec<u8>>) -> Option<String> {
    let Some(header) = request.header(&headers::AUTHORIZATION) else {
        return Some(percent_decode_str(request.request_uri()?.password()?).decode_utf8().ok()?.into());
    };
    let (_, encoded) =
        header.as_str().trim().split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let credentials = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    Some(credentials.split_once(':')?.1.into())
}

/// With the token of its query, or else with its password.
pub fn pass_of(request: &Request<Vec<u8>>, settings: &Settings) -> Pass {
    let query = request.request_uri().and_then(|url| url.query_pairs().find(|(name, _)| name == "token"));
    let mut tokens = query.map(|(_, token)| token.into_owned()).into_iter().chain(password(request));
    Pass::Visitor(tokens.clone().find(|token| settings.admits_viewer(Some(token))).or_else(|| tokens.next()))
}

impl Target {
    /// For a request whose pass holds.
    pub fn read(
        request: &Request<Vec<u8>>,
        channels: &Channels,
        pass: Pass,
        client: Client,
        settings: &Settings,
    ) -> Result<Self, RequestError> {
        let asked = request.request_uri().ok_or(RequestError::NoUrl)?;
        let query = asked.query().unwrap_or_default();
        let options = ViewerOptions::from_query(query).map_err(RequestError::Query)?;
        if crate::timeshift::asks_for_recording(query) {
            return Err(RequestError::NotLive);
        }
        let mut options = options.of_visitor(pass, Some(client), settings);
        options.packing = Packing::Copied;
        options.player.accepts_hevc = false;

        let path = asked.path().trim_end_matches('/');
        let (path, track) = match path.rsplit_once(TRACK).filter(|(channel, _)| !channel.is_empty()) {
            Some((path, number)) => (path, Some(number.parse().map_err(|_| RequestError::UnknownTrack)?)),
            None => (path, None),
        };
        let name = percent_decode_str(path.trim_matches('/')).decode_utf8_lossy();
        let channel = channels.configured(&name).filter(|channel| options.may_watch(channel));
        let channel = channel.ok_or(RequestError::UnknownChannel)?;

        // Another node takes the stream as it is, and has no use for it in parts.
        let agent = request.header(&headers::USER_AGENT).map_or("", |agent| agent.as_str());
        let is_node = agent.starts_with("avtd/");
        let format = Format::asked_in(asked)?.unwrap_or(if is_node { Format::TransportStream } else { Format::Auto });

        let mut url = asked.clone();
        url.set_path(path);
        // These two would end the URL in an RTP-Info header.
        url.set_query(asked.query().map(|query| query.replace(',', "%2C").replace(';', "%3B")).as_deref());
        _ = url.set_password(None).and(url.set_username(""));
        Ok(Self { url, channel, options, format, is_ffmpeg: agent.starts_with("Lavf"), track })
    }

    /// For a SETUP. The whole stream's URL is that of MPEG-TS, which a client may set up without a DESCRIBE.
    pub fn for_set_up(self) -> Result<Self, RequestError> {
        match (self.track, self.format) {
            (None, Format::Tracks) | (Some(_), Format::TransportStream) => Err(RequestError::UnknownTrack),
            (None, _) => Ok(Self { format: Format::TransportStream, ..self }),
            (Some(_), _) => Ok(Self { format: Format::Tracks, ..self }),
        }
    }
}

/// The URL of one of a stream's tracks. It is a whole one, query and all, so that no client has anything to append.
pub fn track_url(stream: &Url, track: usize) -> Url {
    let mut url = stream.clone();
    url.set_path(&format!("{}{TRACK}{track}", stream.path()));
    url
}
