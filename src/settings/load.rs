//! Gathers the settings from the file, then `AVTD_*` variables, then flags, and says where a fault is.

use super::file::{in_plain_words, keys, read_file};
use super::playlist::Playlist;
use super::values::suggestion;
use super::{ChannelSettings, MOST_CHANNELS, Secret, Settings, Text, Textual, clashes, playlist};
use crate::source::SourceUrl;
use containers::Format;
use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Variables that are no setting of the file's.
const OTHER_VARIABLES: [&str; 2] = ["AVTD_CONFIG", "AVTD_SIMD"];
const LISTS: [&str; 2] = ["udpxy_allow", "viewer_tokens"];

#[derive(Clone, Default, clap::Args)]
pub struct Flags {
    /// A TOML file of settings [env: AVTD_CONFIG]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Where to serve HTTP [default: 127.0.0.1:8040]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,
    /// A channel, like tv=udp://@239.1.1.1:1234 or film=file:///srv/film.ts. May be repeated
    #[arg(long, value_name = "NAME=URL")]
    pub channel: Vec<String>,
    /// Where to serve RTSP, like 0.0.0.0:8554 [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pub rtsp_listen: Option<String>,
    /// Serve udpxy's URLs for these multicast groups, like 239.0.0.0/8. May be repeated
    #[arg(long, value_name = "CIDR")]
    pub udpxy_allow: Vec<String>,
    /// The folder for the generated admin token and the guide numbers [default: in $STATE_DIRECTORY, or else
    /// ~/.local/state/avtd/PORT]
    #[arg(long, value_name = "FOLDER")]
    pub state: Option<String>,
}

pub struct Loaded {
    pub settings: Settings,
    /// What was left out, and why.
    pub warnings: Vec<String>,
}

/// Those of this process.
pub fn variables() -> BTreeMap<String, String> {
    let readable =
        |(name, value): (OsString, OsString)| Some((name.into_string().ok()?, value.to_string_lossy().into()));
    std::env::vars_os().filter_map(readable).collect()
}

impl Flags {
    pub fn load(&self) -> Result<Loaded, String> {
        self.load_with(variables())
    }

    pub(super) fn load_with(&self, variables: BTreeMap<String, String>) -> Result<Loaded, String> {
        let Loaded { mut settings, mut warnings } = self.load_layers(variables)?;
        if let Some(authority) = &settings.bus_ca {
            crate::net::tls::trust(Some(authority))?;
        }
        let flagged = self.channel.iter().map(|flag| channel_flag(flag)).collect::<Result<Vec<_>, _>>()?;
        settings.channels.retain(|channel| flagged.iter().all(|flagged| flagged.name != channel.name));
        settings.channels.extend(flagged);
        settings.channels.iter().try_for_each(|channel| check_files(channel).map_err(|fault| of(channel, &fault)))?;
        if let Some(path) = &settings.playlist {
            let playlist = listed(path, &settings.channels)?;
            settings.channels.extend(playlist.channels);
            settings.listed_guides = playlist.guides;
            warnings.extend(playlist.skipped);
        }
        check_channels(&settings.channels)?;
        warnings.extend(store_warning(&settings).map(String::from));
        warnings.extend(bus_warnings(&settings));
        Ok(Loaded { settings, warnings })
    }

    /// The file, the variables and the flags, with the admin token's file. No playlist is read, and no channel checked.
    pub fn load_layers(&self, mut variables: BTreeMap<String, String>) -> Result<Loaded, String> {
        variables.retain(|name, value| name.starts_with("AVTD_") && !value.trim().is_empty());
        let path = self.config.clone().or(variables.get("AVTD_CONFIG").map(PathBuf::from));
        let text =
            path.as_deref().map_or(Ok(String::new()), crate::text::read)?.replace("\r\n", "\n").replace('\r', "\n");
        let file = path.as_ref().map_or(String::new(), |path| path.display().to_string());
        // The file is read alone first, since only then does a fault have a line.
        let mut from_file = read_file(&text).map_err(|fault| format!("{file}, {fault}"))?;
        let (mut warnings, keys) = (Vec::new(), keys());

        let mut overrides = BTreeMap::new();
        for (name, value) in variables.iter().filter(|(name, _)| !OTHER_VARIABLES.contains(&name.as_str())) {
            match keys.iter().find(|key| key.eq_ignore_ascii_case(&name[5..])) {
                Some(key) => _ = overrides.insert(key.as_str(), (name.clone(), value.trim().to_owned())),
                None => {
                    let names: Vec<_> = keys.iter().map(|key| format!("AVTD_{}", key.to_uppercase())).collect();
                    let hint = suggestion(name, names.iter().map(String::as_str));
                    warnings.push(format!(
                        "{name} is not a setting{}",
                        hint.map_or(String::new(), |hint| format!("; {hint}"))
                    ));
                }
            }
        }
        let flags = [
            ("listen", self.listen.clone()),
            ("state", self.state.clone()),
            ("rtsp_listen", self.rtsp_listen.clone()),
            ("udpxy_allow", Some(self.udpxy_allow.join(",")).filter(|all| !all.is_empty())),
        ];
        overrides.extend(
            flags.into_iter().filter_map(|(key, value)| Some((key, (format!("--{}", key.replace('_', "-")), value?)))),
        );
        let place = |key: &str| match (
            overrides.get(key),
            text.lines().position(|line| line.split('=').next().is_some_and(|own| own.trim() == key)),
        ) {
            (Some((origin, _)), _) => origin.clone(),
            (None, Some(line)) => format!("{file}, line {}: {key}", line + 1),
            (None, None) => key.into(),
        };

        let mut settings = layer(&text, &overrides).map_err(|(key, fault)| format!("{}: {fault}", place(&key)))?;
        settings.check().map_err(|(key, fault)| format!("{}: {fault}", place(key)))?;
        let folder = path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        for (key, path) in [
            ("playlist", &mut settings.playlist),
            ("admin_token_file", &mut settings.admin_token_file),
            ("tls_certificate", &mut settings.tls_certificate),
            ("tls_key", &mut settings.tls_key),
            ("store", &mut settings.store),
            ("state", &mut settings.state),
            ("bus_ca", &mut settings.bus_ca),
        ] {
            path.iter_mut().filter(|_| !overrides.contains_key(key)).for_each(|path| *path = folder.join(&path));
        }
        if let Some(path) = settings.admin_token_file.as_ref().filter(|_| !overrides.contains_key("admin_token")) {
            let token = crate::text::read(path).and_then(|token| Secret::read(token.trim()));
            settings.admin_token =
                Some(Text(token.map_err(|fault| format!("{}: {fault}", place("admin_token_file")))?));
        }
        from_file.channels.iter_mut().for_each(|channel| anchor(channel, folder));
        settings.channels = from_file.channels;
        Ok(Loaded { settings, warnings })
    }
}

fn store_warning(settings: &Settings) -> Option<&'static str> {
    let mut times = settings.channels.iter().filter_map(|channel| channel.timeshift).chain([settings.timeshift]);
    match (settings.store.is_some(), times.any(|time| !time.0.0.is_zero())) {
        (true, false) => Some("nothing is recorded: store is set, but timeshift is not"),
        (false, true) => Some("nothing is recorded: timeshift is set, but store is not"),
        _ => None,
    }
}

fn bus_warnings(settings: &Settings) -> Vec<String> {
    let has_frigate = settings.channels.iter().any(|channel| channel.frigate_camera.is_some());
    let (has_bus, has_fleet) = (settings.bus.is_some(), settings.fleet.is_some());
    let is_idle = has_bus && !has_fleet && !has_frigate && !settings.home_assistant;
    let warnings = [
        (has_fleet && !has_bus, "fleet is set, but bus is not, so the node is alone"),
        (has_frigate && !has_bus, "frigate_camera is set, but bus is not, so nothing is heard from Frigate"),
        (settings.home_assistant && !has_bus, "home_assistant is set, but bus is not"),
        (is_idle, "bus is set, but none of fleet, frigate_camera and home_assistant, so it is not used"),
    ];
    warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.into()).collect()
}

/// The error has the key that is at fault.
fn layer(text: &str, overrides: &BTreeMap<&str, (String, String)>) -> Result<Settings, (String, String)> {
    let mut builder = Ok(config::Config::builder().add_source(config::File::from_str(text, config::FileFormat::Toml)));
    for (key, (_, value)) in overrides {
        let items = || value.split(',').map(str::trim).filter(|item| !item.is_empty()).collect::<Vec<_>>();
        let value: config::Value = if LISTS.contains(key) { items().into() } else { value.as_str().into() };
        builder = builder.and_then(|builder| builder.set_override(key, value));
    }
    let layered = builder.and_then(|builder| builder.build()).map_err(|fault| (String::new(), fault.to_string()))?;
    serde_path_to_error::deserialize(layered).map_err(|fault| {
        let key = fault.path().iter().next().map(ToString::to_string).unwrap_or_default();
        let message = fault.inner().to_string();
        let message = in_plain_words(&key, message.split(" for key").next().unwrap_or_default());
        (key, message.replace("is text, but ", ""))
    })
}

fn channel_flag(flag: &str) -> Result<ChannelSettings, String> {
    let parts = flag.split_once('=').filter(|(name, _)| !name.contains("://"));
    let (name, url) = parts.ok_or("--channel takes NAME=URL, like tv=udp://@239.1.1.1:1234")?;
    Ok(ChannelSettings::new(name.trim(), url.parse().map_err(|fault| format!("--channel {:?}: {fault}", name.trim()))?))
}

/// Makes a channel's files relative to the file that names them.
fn anchor(channel: &mut ChannelSettings, folder: &Path) {
    for Text(url) in channel.backup.iter_mut().chain([&mut channel.source]) {
        if let SourceUrl::File(path) = url {
            *path = folder.join(&path);
        }
    }
}

/// A playlist with no channel is most likely half written.
fn listed(path: &Path, others: &[ChannelSettings]) -> Result<Playlist, String> {
    let faulty = |fault| format!("{}, {fault}", path.display());
    let (text, guess) = crate::text::read_guessing(path)?;
    let Playlist { mut channels, mut skipped, guides } = playlist::read(&text, others).map_err(faulty)?;
    channels.retain_mut(|channel| {
        anchor(channel, path.parent().unwrap_or(Path::new("")));
        let checked = check_files(channel);
        checked.map_err(|fault| skipped.push(format!("channel {:?} is skipped: {fault}", *channel.name))).is_ok()
    });
    match skipped.first() {
        _ if !channels.is_empty() => {
            Ok(Playlist { channels, skipped: guess.into_iter().chain(skipped).map(faulty).collect(), guides })
        }
        Some(first) => Err(faulty(format!("{first}, and no other gives a channel"))),
        None => Err(format!("{} has no channels", path.display())),
    }
}

fn of(channel: &ChannelSettings, fault: &str) -> String {
    format!("channel {:?}: {fault}", channel.name.chars().take(140).collect::<String>())
}

fn check_channels(channels: &[ChannelSettings]) -> Result<(), String> {
    if channels.len() > MOST_CHANNELS {
        return Err(format!("there are {} channels; the limit is {MOST_CHANNELS}", channels.len()));
    }
    let mut names = HashSet::new();
    for channel in channels {
        channel.check().map_err(|fault| of(channel, &fault))?;
        if !names.insert(&channel.name.0) {
            return Err(of(channel, "there are two of this name"));
        }
    }
    clashes::check_sources(channels)
}

fn check_files(channel: &ChannelSettings) -> Result<(), String> {
    channel.sources().try_for_each(|source| match source {
        SourceUrl::File(path) => check_file(path).map_err(|fault| format!("cannot play {}: {fault}", path.display())),
        _ => Ok(()),
    })
}

fn check_file(path: &Path) -> std::io::Result<()> {
    if !path.metadata()?.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut start = Vec::new();
    std::fs::File::open(path)?.take(Format::SAMPLE as u64).read_to_end(&mut start)?;
    Format::detect_transport(&start).map(drop).map_err(std::io::Error::other)
}
