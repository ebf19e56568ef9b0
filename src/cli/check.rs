//! `avtd check`: names what is wrong in the settings, and what would fail on this machine once they ran.

use super::say;
use crate::net::{ffmpeg, interface_index, is_local};
use crate::settings::{Flags, Loaded, Settings};
use crate::timeshift::store;
use crate::{channel_api, folder, state};
use anyhow::{Result, anyhow, bail};
use std::collections::BTreeMap;

pub fn run(flags: &Flags, quiet: bool) -> Result<()> {
    let Loaded { settings, warnings } = flags.load()?;
    let all = warnings.into_iter().chain(machine_warnings(&settings)).chain(address_warnings(&settings));
    all.chain(state_warning(&settings)).for_each(|warning| say(format_args!("warning: {}", inert(&warning))));
    settings.tls()?;
    check_folders(&settings)?;
    if settings.ffmpeg != Settings::default().ffmpeg && lacks_ffmpeg(&settings) {
        bail!("ffmpeg: there is no program {:?}", *settings.ffmpeg);
    }
    if quiet {
        return Ok(());
    }
    super::print(toml::to_string(&settings)?.as_bytes())
}

/// A warning may quote users' text, which must not steer a terminal or begin a line of a log.
pub fn inert(warning: &str) -> String {
    warning.chars().map(|c| if c.is_control() { c.escape_debug().collect() } else { c.to_string() }).collect()
}

/// Those that a node would not start with.
fn check_folders(settings: &Settings) -> Result<()> {
    if let Some(path) = &settings.store {
        store::check_folder(path).map_err(|error| anyhow!("store: cannot write in {}: {error}", path.display()))?;
    }
    match state::location(settings).map(|path| (folder::check_writable(&path), path)) {
        Some((Ok(()), path)) => {
            state::check_contents(&path)?;
            channel_api::check_folder(&path)?;
            Ok(crate::accounts::check_folder(&path)?)
        }
        Some((Err(error), path)) if settings.state.is_some() => {
            Err(anyhow!("state: cannot write in {}: {error}", path.display()))
        }
        _ => Ok(()),
    }
}

fn state_warning(settings: &Settings) -> Option<String> {
    let is_usable = state::location(settings).is_some_and(|path| folder::check_writable(&path).is_ok());
    let warning =
        "state: the default folder cannot be written, so no admin token or guide number would be kept; set state";
    (settings.state.is_none() && !is_usable).then(|| warning.into())
}

fn lacks_ffmpeg(settings: &Settings) -> bool {
    !settings.ffmpeg.is_empty() && ffmpeg::find(&settings.ffmpeg).is_none()
}

/// What is missing on this machine now. A node runs without it, and uses it once it is there.
pub fn machine_warnings(settings: &Settings) -> Vec<String> {
    // Each interface once, with the first that needs it.
    let mut users = BTreeMap::new();
    users.extend(settings.udpxy_interface.as_deref().map(|name| (name, "udpxy_interface".to_owned())));
    for channel in &settings.channels {
        let pushes = channel.pushes.iter().flat_map(|push| push.datagram_urls()).map(|url| &url.endpoint);
        for name in channel
            .sources()
            .filter_map(|url| url.endpoint())
            .chain(pushes)
            .filter_map(|endpoint| endpoint.interface.as_ref())
        {
            users.entry(name).or_insert_with(|| format!("channel {:?}", *channel.name));
        }
    }
    for mux in &settings.muxes {
        let urls = mux.pushes.iter().flat_map(|push| push.datagram_urls());
        for name in urls.filter_map(|url| url.endpoint.interface.as_ref()) {
            users.entry(name).or_insert_with(|| format!("mux {:?}", *mux.name));
        }
    }
    let absent = users.into_iter().filter_map(|(name, user)| Some((user, interface_index(Some(name)).err()?)));
    let mut warnings: Vec<_> = absent.map(|(user, error)| format!("{user}: {error} on this machine")).collect();
    if lacks_ffmpeg(settings) && !settings.channels.is_empty() {
        warnings.push(format!(
            "ffmpeg: there is no program {:?}, so browsers get no HEVC, and no sound but AAC; install it, or set ffmpeg = \"\"",
            *settings.ffmpeg
        ));
    }
    warnings
}

/// Of addresses to listen on that are not this machine's. A node that starts says so itself.
fn address_warnings(settings: &Settings) -> Vec<String> {
    let ports = [
        ("listen", Some(settings.listen)),
        ("rtsp_listen", settings.rtsp_listen),
        ("rtmp_listen", settings.rtmp_listen),
        ("srt_listen", settings.srt_listen),
        ("tls_listen", settings.tls_listen),
    ];
    let of_webrtc =
        settings.webrtc_listen.and_then(|listen| Some(("webrtc_listen".to_owned(), listen.address()?.ip())));
    let of_node = ports.into_iter().filter_map(|(key, address)| Some((key.to_owned(), address?.ip()))).chain(of_webrtc);
    let of_sources = settings.channels.iter().flat_map(|channel| {
        let addresses = channel.sources().filter_map(|source| source.listens_on());
        addresses.map(|address| (format!("channel {:?}", *channel.name), address.ip()))
    });
    let foreign =
        of_node.chain(of_sources).filter(|(_, ip)| !ip.is_unspecified() && !ip.is_multicast() && !is_local(*ip));
    foreign.map(|(user, ip)| format!("{user}: {ip} is not an address of this machine")).collect()
}
