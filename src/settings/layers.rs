//! Gathers the settings from the file, then `AVTD_*` variables, then flags, and says where a fault is.

use super::error::{Place, SettingsError};
use super::file::{in_plain_words, keys, read_file};
use super::textual::hint;
use super::validate::validate;
use super::{ChannelSettings, Secret, Settings, Text, Textual};
use crate::source::SourceUrl;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

const PREFIX: &str = "AVTD_";
/// Variables that are no setting of the file's.
const OTHER_VARIABLES: [&str; 2] = ["AVTD_CONFIG", "AVTD_SIMD"];
const LISTS: [&str; 3] = ["udpxy_allow", "viewer_tokens", "webrtc_addresses"];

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
    /// Where to take publishers and viewers by RTSP, like 0.0.0.0:8554 [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pub rtsp_listen: Option<String>,
    /// Where to take publishers by RTMP, like 0.0.0.0:1935 [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pub rtmp_listen: Option<String>,
    /// Where to take publishers and viewers by SRT, like 0.0.0.0:8890 [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pub srt_listen: Option<String>,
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

/// A value that a variable or a flag gives to a setting.
struct Override {
    /// The variable's or the flag's.
    name: String,
    value: String,
}

/// All that was written.
struct Layers {
    /// Empty, as its text is, if there is no file.
    path: PathBuf,
    text: String,
    /// By the keys of their settings.
    overrides: BTreeMap<String, Override>,
}

impl Flags {
    /// The file, the variables and the flags, with the admin token's file. No playlist is read, and no channel checked.
    pub fn load_layers(&self, mut variables: BTreeMap<String, String>) -> Result<Loaded, SettingsError> {
        variables.retain(|name, value| name.starts_with(PREFIX) && !value.trim().is_empty());
        let mut layers = Layers::of_file(self.config.clone().or(variables.get("AVTD_CONFIG").map(PathBuf::from)))?;
        // The file is read alone first, since only then does a fault have a line.
        let from_file =
            read_file(&layers.text).map_err(|cause| SettingsError::File { path: layers.path.clone(), cause })?;
        let warnings = layers.add_variables(&variables);
        layers.add_flags(self);

        let mut settings = layers.merge()?;
        validate(&settings)
            .map_err(|cause| SettingsError::Invalid { place: Box::new(layers.place_of(cause.key())), cause })?;
        settings.accounts = from_file.accounts;
        settings.budgets = from_file.budgets;
        settings.muxes = from_file.muxes;
        settings.channels = from_file.channels;
        layers.anchor_paths(&mut settings);
        layers.read_admin_token(&mut settings)?;
        Ok(Loaded { settings, warnings })
    }
}

impl Layers {
    fn of_file(path: Option<PathBuf>) -> Result<Self, SettingsError> {
        let text = path.as_deref().map(crate::text::read).transpose()?.unwrap_or_default();
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { path: path.unwrap_or_default(), text, overrides: BTreeMap::new() })
    }

    /// Returns a warning for each that is no setting.
    fn add_variables(&mut self, variables: &BTreeMap<String, String>) -> Vec<String> {
        let keys = keys();
        let mut warnings = Vec::new();
        for (name, value) in variables.iter().filter(|(name, _)| !OTHER_VARIABLES.contains(&name.as_str())) {
            if let Some(key) = keys.iter().find(|key| key.eq_ignore_ascii_case(&name[PREFIX.len()..])) {
                self.overrides.insert(key.clone(), Override { name: name.clone(), value: value.trim().into() });
            } else {
                let names: Vec<_> = keys.iter().map(|key| format!("{PREFIX}{}", key.to_uppercase())).collect();
                warnings.push(format!("{name} is not a setting{}", hint(name, names.iter().map(String::as_str))));
            }
        }
        warnings
    }

    fn add_flags(&mut self, flags: &Flags) {
        for (key, value) in [
            ("listen", flags.listen.clone()),
            ("state", flags.state.clone()),
            ("rtsp_listen", flags.rtsp_listen.clone()),
            ("rtmp_listen", flags.rtmp_listen.clone()),
            ("srt_listen", flags.srt_listen.clone()),
            ("udpxy_allow", Some(flags.udpxy_allow.join(",")).filter(|all| !all.is_empty())),
        ] {
            if let Some(value) = value {
                self.overrides.insert(key.into(), Override { name: format!("--{}", key.replace('_', "-")), value });
            }
        }
    }

    fn place_of(&self, key: &str) -> Place {
        if let Some(given) = self.overrides.get(key) {
            return Place::Override(given.name.clone());
        }
        match self.text.lines().position(|line| line.split('=').next().is_some_and(|own| own.trim() == key)) {
            Some(index) => Place::File { path: self.path.clone(), line: index + 1, key: key.into() },
            None => Place::Unknown { key: key.into() },
        }
    }

    fn merge(&self) -> Result<Settings, SettingsError> {
        let file = config::File::from_str(&self.text, config::FileFormat::Toml);
        let mut builder = Ok(config::Config::builder().add_source(file));
        for (key, Override { value, .. }) in &self.overrides {
            let items = || value.split(',').map(str::trim).filter(|item| !item.is_empty()).collect::<Vec<_>>();
            let value: config::Value =
                if LISTS.contains(&key.as_str()) { items().into() } else { value.as_str().into() };
            builder = builder.and_then(|builder| builder.set_override(key, value));
        }
        let merged = builder
            .and_then(|builder| builder.build())
            .map_err(|fault| SettingsError::Override { place: self.place_of(""), message: fault.to_string() })?;
        serde_path_to_error::deserialize(merged).map_err(|fault| {
            let key = fault.path().iter().next().map(ToString::to_string).unwrap_or_default();
            let message = fault.inner().to_string();
            let message = in_plain_words(&key, message.split(" for key").next().unwrap_or_default());
            // A variable is always text.
            SettingsError::Override { place: self.place_of(&key), message: message.replace("is text, but ", "") }
        })
    }

    /// Makes the paths that the file gives relative to the file.
    fn anchor_paths(&self, settings: &mut Settings) {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        for (key, path) in [
            ("playlist", &mut settings.playlist),
            ("admin_token_file", &mut settings.admin_token_file),
            ("tls_certificate", &mut settings.tls_certificate),
            ("tls_key", &mut settings.tls_key),
            ("store", &mut settings.store),
            ("state", &mut settings.state),
            ("bus_ca", &mut settings.bus_ca),
            ("bus_certificate", &mut settings.bus_certificate),
            ("bus_key", &mut settings.bus_key),
        ] {
            if let Some(path) = path.as_mut().filter(|_| !self.overrides.contains_key(key)) {
                *path = folder.join(&path);
            }
        }
        settings.channels.iter_mut().for_each(|channel| anchor(channel, folder));
    }

    /// A token in a variable wins over the one in `admin_token_file`.
    fn read_admin_token(&self, settings: &mut Settings) -> Result<(), SettingsError> {
        if let Some(path) = settings.admin_token_file.as_ref().filter(|_| !self.overrides.contains_key("admin_token")) {
            let place = || self.place_of("admin_token_file");
            let text =
                crate::text::read(path).map_err(|cause| SettingsError::UnreadableToken { place: place(), cause })?;
            let token =
                Secret::read(text.trim()).map_err(|cause| SettingsError::InvalidToken { place: place(), cause })?;
            settings.admin_token = Some(Text(token));
        }
        Ok(())
    }
}

/// Makes a channel's files relative to the file that names them.
pub fn anchor(channel: &mut ChannelSettings, folder: &Path) {
    for Text(url) in channel.backup.iter_mut().chain([&mut channel.source]) {
        if let SourceUrl::File(path) = url {
            *path = folder.join(&path);
        }
    }
}
