//! Makes a channel of a URL and the lines before it, in the spellings of VLC, Kodi, TiviMate and their like.

use super::attributes::Attributes;
use super::tails;
use crate::net::{HeaderError, Headers};
use crate::settings::channel::{ChannelSettings, LONGEST_NAME, MOST_ATTRIBUTES, is_attribute_name};
use crate::settings::link::{Attribute, may_be_url, web_url};
use crate::settings::textual::{Text, Textual};
use crate::settings::values::HeaderTable;
use crate::source::rtsp::Transport;
use crate::source::{SourceUrl, SourceUrlError};
use std::collections::BTreeMap;
use url::Url;

/// More than `Headers` takes, so that it is what refuses.
const MOST_HEADER_LINES: usize = 256;
/// The bytes of a name that are left for the number that tells namesakes apart.
const SUFFIX_ROOM: usize = 8;

/// Why an entry gives no channel.
#[derive(Debug, thiserror::Error)]
pub enum EntryError {
    #[error("no URL follows it")]
    NoUrl,
    #[error("it is protected by DRM, which avtd cannot play")]
    Drm,
    #[error("its program is not a number up to 65535")]
    Programme,
    #[error(transparent)]
    Url(#[from] SourceUrlError),
    #[error(transparent)]
    Header(#[from] HeaderError),
}

#[derive(Default)]
pub struct PlaylistEntry {
    attributes: Attributes,
    /// From `#EXTGRP`.
    group: Option<String>,
    /// From a line of its own.
    logo: Option<String>,
    programme: Option<String>,
    user: Option<String>,
    password: Option<String>,
    /// In the order given. A later one wins.
    headers: Vec<(String, String)>,
    rtsp_transport: Option<Transport>,
    has_drm: bool,
}

/// The header that an attribute or one of VLC's options stands for.
fn header_for(option: &str) -> Option<&'static str> {
    match option.strip_prefix("http-").unwrap_or(option) {
        "user-agent" | "user_agent" | "useragent" => Some("user-agent"),
        "referrer" | "referer" => Some("referer"),
        "origin" => Some("origin"),
        "cookie" | "cookies" => Some("cookie"),
        _ => None,
    }
}

/// Whether an attribute is for a player's guide and lists. Others, such as `catchup-source`, lead to the provider.
fn is_for_guide(name: &str) -> bool {
    const NAMES: [&str; 7] =
        ["radio", "channel-id", "channel-number", "group-logo", "audio-track", "aspect-ratio", "parent-code"];
    let is_prefixed = name.starts_with("tvg-") || name.starts_with("tvc-");
    is_attribute_name(name) && (NAMES.contains(&name) || is_prefixed) && name != "tvg-rec"
}

/// Whether a value cannot give a provider's password away. The node fetches an image's URL itself, and hides it.
fn is_safe(name: &str, value: &str) -> bool {
    const INLINE: [&str; 4] = ["data:image/png", "data:image/jpeg", "data:image/gif", "data:image/webp"];
    if !Attribute::is_image(name) {
        return !may_be_url(value) && !name.contains("url");
    }
    // Kodi looks for a bare file name in a folder of its own.
    let is_file_name = !value.contains(['/', '\\', '?', ':']);
    is_file_name || web_url(value).is_some() || INLINE.iter().any(|start| value.starts_with(start))
}

/// A name for URLs.
fn slug(text: &str) -> String {
    let text = text.to_lowercase().replace('+', " plus ");
    let words =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    words[..words.floor_char_boundary(LONGEST_NAME - SUFFIX_ROOM)].into()
}

impl PlaylistEntry {
    pub fn describe(&mut self, attributes: Attributes) {
        self.attributes = attributes;
    }

    pub fn has_group(&self) -> bool {
        self.group.is_some() || self.attributes.get("group-title").is_some()
    }

    /// A guide of this channel's own.
    pub fn guide(&self) -> Option<Url> {
        web_url(self.attributes.get("tvg-url")?)
    }

    /// Takes any other line. `tag` is in capitals.
    pub fn add_line(&mut self, tag: &str, rest: &str) {
        let (name, value) = rest.split_once('=').unwrap_or((rest, ""));
        let name = name.trim().trim_start_matches(['-', ':']).to_ascii_lowercase();
        let value = value.trim().trim_matches('"');
        match (tag, &*name) {
            ("#EXTGRP", _) => self.group = Some(rest.trim().to_owned()).filter(|group| !group.is_empty()),
            ("#EXTIMG" | "#EXTALBUMARTURL", _) => self.logo = Some(rest.trim().into()),
            ("#EXTVLCOPT", "program") | ("#KODIPROP", "inputstream.ffmpegdirect.program_number") => {
                self.programme = Some(value.into());
            }
            ("#EXTVLCOPT", "http-user" | "rtsp-user") => self.user = Some(value.into()),
            ("#EXTVLCOPT", "http-pwd" | "rtsp-pwd") => self.password = Some(value.into()),
            ("#EXTVLCOPT", "rtsp-tcp") => self.rtsp_transport = Some(Transport::Tcp),
            ("#EXTVLCOPT", "http-header") => {
                self.headers.extend(value.split_once([':', '=']).map(|(name, value)| (name.into(), value.into())))
            }
            ("#EXTVLCOPT", option) => self.headers.extend(header_for(option).map(|name| (name.into(), value.into()))),
            ("#KODIPROP", name) if [".drm", "drm_legacy", "license_type"].iter().any(|end| name.ends_with(end)) => {
                self.has_drm = true
            }
            ("#KODIPROP", name)
                if ["stream_headers", "manifest_headers", "common_headers"].iter().any(|end| name.ends_with(end)) =>
            {
                self.headers.extend(tails::header_pairs(value));
            }
            ("#EXTHTTP", _) => {
                let table: BTreeMap<String, serde_json::Value> = serde_json::from_str(rest).unwrap_or_default();
                self.headers.extend(table.into_iter().filter_map(|(name, value)| Some((name, value.as_str()?.into()))));
            }
            _ => {}
        }
        self.headers.truncate(MOST_HEADER_LINES);
    }

    fn request_headers(&self, list: &Attributes, tail: &str) -> Result<Headers, HeaderError> {
        let attributes = list.values.iter().chain(&self.attributes.values);
        let stated = attributes.filter_map(|(name, value)| Some((header_for(name)?.to_owned(), value.clone())));
        let mut headers = Headers::default();
        for (name, value) in stated.chain(self.headers.iter().cloned()).chain(tails::headers_after_bar(tail)) {
            if !value.trim().is_empty() && !Headers::is_reserved(&name) {
                headers.insert(header_for(&name.trim().to_ascii_lowercase()).unwrap_or(&name), &value)?;
            }
        }
        Ok(headers)
    }

    /// A login in the URL itself wins, as in VLC.
    fn source(&self, url: &str) -> Result<SourceUrl, SourceUrlError> {
        let mut source = url.parse()?;
        if let (SourceUrl::Http(url) | SourceUrl::Rtsp(url), Some(user)) = (&mut source, &self.user)
            && url.username().is_empty()
        {
            // The setters escape all else. They fail only for a URL that has no host.
            let escaped = |text: &str| text.replace('%', "%25");
            _ = url.set_username(&escaped(user));
            _ = url.set_password(self.password.as_deref().map(escaped).as_deref());
        }
        Ok(source)
    }

    /// Fills in the attributes that it has only under other names.
    fn unify_spellings(&mut self) {
        const OTHER_NAMES: [(&str, &[&str]); 2] =
            [("tvg-chno", &["ch-number", "channel-number"]), ("tvg-logo", &["logo"])];
        let values = &mut self.attributes.values;
        for (name, others) in OTHER_NAMES {
            if let Some(value) = others.iter().find_map(|&other| values.get(other)).cloned() {
                values.entry(name.into()).or_insert(value);
            }
        }
        if let Some(logo) = self.logo.take().filter(|logo| !logo.is_empty()) {
            values.entry("tvg-logo".into()).or_insert(logo);
        }
    }

    /// `list` has the attributes of `#EXTM3U`. The channel's name may still be another's too.
    pub fn channel(mut self, line: &str, list: &Attributes) -> Result<ChannelSettings, EntryError> {
        if self.has_drm {
            return Err(EntryError::Drm);
        }
        let (url, tail) = tails::part(line);
        let source = self.source(&url)?;
        self.unify_spellings();
        let mut headers = self.request_headers(list, tail)?;
        let programme = self.programme.map(|number| number.parse::<u16>()).transpose();
        // To VLC, programme 0 is no choice.
        let programme = programme.map_err(|_| EntryError::Programme)?.filter(|&number| number > 0);

        let shift = list.values.get_key_value("tvg-shift");
        let stated = shift.into_iter().chain(&self.attributes.values).filter(|(name, value)| is_safe(name, value));
        let mut attributes: BTreeMap<_, _> =
            stated.filter_map(|(name, value)| Some((name.clone(), Text(Attribute::read(value).ok()?)))).collect();
        // Some programs write an entry's URL as its title.
        let text = |value: &str| String::read(value).ok().filter(|text| !may_be_url(text)).map(Text);
        let logo = attributes.remove("tvg-logo");
        let [number, tvg_id, group] =
            ["tvg-chno", "tvg-id", "group-title"].map(|name| text(attributes.remove(name)?.reveal()));
        let guide_name = attributes.get("tvg-name").and_then(|name| text(name.reveal()));
        let title = self.attributes.title.as_deref().and_then(text).or(guide_name.clone());
        attributes.retain(|name, _| is_for_guide(name) && (name != "tvg-name" || title != guide_name));

        let name = title.iter().chain(&tvg_id).map(|text| slug(text)).find(|slug| !slug.is_empty());
        let name = name.unwrap_or(source.endpoint().map_or("channel".into(), |own| slug(&own.address.to_string())));
        Ok(ChannelSettings {
            programme,
            // A sender that cannot be asked to start has its port kept open.
            on_demand: source.listens_on().is_none_or(|address| address.ip().is_multicast()),
            user_agent: headers.remove("user-agent").map(Text),
            headers: HeaderTable(headers),
            rtsp_transport: self.rtsp_transport.map(Text),
            title,
            number,
            tvg_id,
            logo,
            group: group.or(self.group.as_deref().and_then(text)),
            attributes: attributes.into_iter().take(MOST_ATTRIBUTES).collect(),
            is_listed: true,
            ..ChannelSettings::new(&name, source)
        })
    }
}
