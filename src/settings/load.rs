//! Completes the settings with the channels of the flags and the playlist, and checks them all together.

use super::channel::ChannelError;
use super::error::{Place, SettingsError};
use super::layers::{Flags, Loaded, anchor, variables};
use super::playlist::Playlist;
use super::validate::InvalidSetting;
use super::{ChannelSettings, MOST_CHANNELS, Settings, account, budget, clashes, mux, playlist};
use crate::net::mqtt::TlsFileError;
use crate::source::SourceUrl;
use crate::text::GuessedText;
use containers::Format;
use std::collections::{BTreeMap, HashSet};
use std::io::Read;
use std::path::Path;

impl Flags {
    pub fn load(&self) -> Result<Loaded, SettingsError> {
        self.load_with(variables())
    }

    pub(super) fn load_with(&self, variables: BTreeMap<String, String>) -> Result<Loaded, SettingsError> {
        let Loaded { mut settings, mut warnings } = self.load_layers(variables)?;
        check_bus_files(&settings)?;
        let flagged = self.channel.iter().map(|flag| channel_flag(flag)).collect::<Result<Vec<_>, _>>()?;
        settings.channels.retain(|channel| flagged.iter().all(|flagged| flagged.name != channel.name));
        settings.channels.extend(flagged);
        for channel in &settings.channels {
            check_files(channel).map_err(|cause| SettingsError::in_channel(channel, cause))?;
        }
        if let Some(path) = &settings.playlist {
            let playlist = listed(path, &settings.channels)?;
            settings.channels.extend(playlist.channels);
            settings.listed_guides = playlist.guides;
            warnings.extend(playlist.skipped);
        }
        check_channels(settings.channels.iter())?;
        account::check(&settings)?;
        budget::check(&settings.budgets)?;
        mux::check(&settings)?;
        warnings.extend(store_warning(&settings).map(String::from));
        warnings.extend(settings.ageing_warnings());
        warnings.extend(publishing_warning(&settings));
        warnings.extend(bus_warnings(&settings));
        Ok(Loaded { settings, warnings })
    }
}

fn check_bus_files(settings: &Settings) -> Result<(), SettingsError> {
    if settings.bus_ca.is_none() && settings.bus_certificate.is_none() {
        return Ok(());
    }
    settings.bus_tls().load().map(drop).map_err(|error| match error {
        TlsFileError::Certificates(cause) => cause.into(),
        TlsFileError::Key(cause) => {
            let cause = InvalidSetting::BusKey(cause);
            SettingsError::Invalid { place: Box::new(Place::Unknown { key: cause.key().into() }), cause }
        }
    })
}

fn store_warning(settings: &Settings) -> Option<&'static str> {
    let mut times = settings.channels.iter().filter_map(|channel| channel.timeshift).chain([settings.timeshift]);
    match (settings.store.is_some(), times.any(|time| !time.0.0.is_zero())) {
        (true, false) => Some("nothing is recorded: store is set, but timeshift is not"),
        (false, true) => Some("nothing is recorded: timeshift is set, but store is not"),
        _ => None,
    }
}

fn publishing_warning(settings: &Settings) -> Option<String> {
    let has_port = settings.rtmp_listen.or(settings.srt_listen).or(settings.rtsp_listen).is_some();
    let channel = settings.channels.iter().find(|channel| channel.publish_key.is_some() && !has_port)?;
    Some(format!("channel {:?}: no publisher can reach it; set rtmp_listen, srt_listen or rtsp_listen", *channel.name))
}

fn bus_warnings(settings: &Settings) -> Vec<String> {
    let has_frigate = settings.channels.iter().any(|channel| channel.frigate_camera.is_some());
    let has_bus = settings.bus.is_some();
    let has_fleet = settings.fleet.is_some();
    let is_idle = has_bus && !has_fleet && !has_frigate && !settings.home_assistant;
    let warnings = [
        (has_fleet && !has_bus, "fleet is set, but bus is not, so the node is alone"),
        (has_frigate && !has_bus, "frigate_camera is set, but bus is not, so nothing is heard from Frigate"),
        (settings.home_assistant && !has_bus, "home_assistant is set, but bus is not"),
        (is_idle, "bus is set, but none of fleet, frigate_camera and home_assistant, so it is not used"),
    ];
    warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.into()).collect()
}

fn channel_flag(flag: &str) -> Result<ChannelSettings, SettingsError> {
    let parts = flag.split_once('=').filter(|(name, _)| !name.contains("://"));
    let (name, url) = parts.ok_or(SettingsError::ChannelFlag)?;
    let name = name.trim();
    let source = url.parse().map_err(|cause| SettingsError::ChannelFlagUrl { name: name.into(), cause })?;
    Ok(ChannelSettings::new(name, source))
}

/// A playlist with no channel is most likely half written.
fn listed(path: &Path, others: &[ChannelSettings]) -> Result<Playlist, SettingsError> {
    let GuessedText { text, warning } = crate::text::read_guessing(path)?;
    let Playlist { channels: entries, mut skipped, guides } =
        playlist::read(&text, others).map_err(|cause| SettingsError::Playlist { path: path.into(), cause })?;
    let mut channels = Vec::new();
    for mut channel in entries {
        anchor(&mut channel, path.parent().unwrap_or(Path::new("")));
        match channel.check().and_then(|()| check_files(&channel)) {
            Ok(()) => channels.push(channel),
            Err(fault) => skipped.push(format!("channel {:?} is skipped: {fault}", *channel.name)),
        }
    }
    if channels.is_empty() {
        return Err(match skipped.into_iter().next() {
            Some(first_warning) => SettingsError::AllEntriesSkipped { path: path.into(), first_warning },
            None => SettingsError::EmptyPlaylist { path: path.into() },
        });
    }
    let skipped = warning.into_iter().chain(skipped).map(|line| format!("{}, {line}", path.display())).collect();
    Ok(Playlist { channels, skipped, guides })
}

/// Whether they can all run side by side.
pub fn check_channels<'a>(channels: impl Iterator<Item = &'a ChannelSettings> + Clone) -> Result<(), SettingsError> {
    let count = channels.clone().count();
    if count > MOST_CHANNELS {
        return Err(SettingsError::TooManyChannels(count));
    }
    let mut names = HashSet::new();
    for channel in channels.clone() {
        channel.check().map_err(|cause| SettingsError::in_channel(channel, cause))?;
        if !names.insert(&channel.name.0) {
            return Err(SettingsError::in_channel(channel, ChannelError::DuplicateName));
        }
    }
    Ok(clashes::check_sources(channels)?)
}

pub fn check_files(channel: &ChannelSettings) -> Result<(), ChannelError> {
    channel.sources().try_for_each(|source| match source {
        SourceUrl::File(path) => {
            check_file(path).map_err(|cause| ChannelError::UnplayableFile { path: path.clone(), cause })
        }
        _ => Ok(()),
    })
}

fn check_file(path: &Path) -> std::io::Result<()> {
    if !path.metadata()?.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut start = Vec::new();
    std::fs::File::open(path)?.take(Format::SAMPLE as u64).read_to_end(&mut start)?;
    containers::Framing::detect(&start).map(drop).map_err(std::io::Error::other)
}
