//! `avtd token`: prints the admin token of a node. It never makes one.

use crate::settings::{Flags, Secret, variables};
use crate::state;
use anyhow::{Context, Result, anyhow};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// As systemd/avtd.service has them.
const SERVICE_CONFIG: &str = "/etc/avtd/avtd.toml";
const SERVICE_ENVIRONMENT: &str = "/etc/avtd/environment";
const SERVICE_STATE: &str = "/var/lib/avtd/state";
/// It is there while the service runs.
const SERVICE_RUNTIME: &str = "/run/avtd";
/// These say which node is meant.
const TELLING_VARIABLES: [&str; 6] =
    ["AVTD_CONFIG", "AVTD_LISTEN", "AVTD_STATE", "AVTD_ADMIN_TOKEN", "AVTD_ADMIN_TOKEN_FILE", "STATE_DIRECTORY"];

fn stored_in(folder: Option<PathBuf>) -> Result<Secret> {
    let folder = folder.context("no admin token is set, and there is no state folder")?;
    let stored = state::stored_admin_token(&folder)?;
    stored.ok_or_else(|| anyhow!("no admin token is set, and no node has made one in {} yet", folder.display()))
}

fn own_token(flags: &Flags) -> Result<Secret> {
    let settings = flags.load_layers(variables())?.settings;
    settings.admin_token.as_deref().cloned().map_or_else(|| stored_in(state::location(&settings)), Ok)
}

/// The `NAME=value` lines of systemd's `EnvironmentFile`.
fn read_environment(text: &str) -> BTreeMap<String, String> {
    let unquoted = |value: &str| {
        let inner = ['"', '\''].into_iter().find_map(|quote| value.strip_prefix(quote)?.strip_suffix(quote));
        inner.unwrap_or(value).to_owned()
    };
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    pairs.map(|(name, value)| (name.trim().into(), unquoted(value.trim()))).collect()
}

fn service_token() -> Result<Secret> {
    let environment = Some(Path::new(SERVICE_ENVIRONMENT)).filter(|path| path.exists()).map(crate::text::read);
    let variables = read_environment(&environment.transpose()?.unwrap_or_default());
    let settings = Flags { config: Some(SERVICE_CONFIG.into()), ..Flags::default() }.load_layers(variables)?.settings;
    let folder = settings.state.unwrap_or(SERVICE_STATE.into());
    settings.admin_token.map_or_else(|| stored_in(Some(folder)), |token| Ok(token.0))
}

fn find(flags: &Flags) -> Result<Secret> {
    let names_service = flags.config.as_deref() == Some(Path::new(SERVICE_CONFIG));
    let is_told = (flags.config.is_some() && !names_service)
        || flags.listen.is_some()
        || flags.state.is_some()
        || variables().keys().any(|name| TELLING_VARIABLES.contains(&name.as_str()));
    if is_told || !Path::new(SERVICE_CONFIG).parent().is_some_and(Path::exists) {
        return own_token(flags);
    }
    match (service_token(), own_token(flags)) {
        (Ok(service), _) if Path::new(SERVICE_RUNTIME).exists() => Ok(service),
        (_, Ok(token)) | (Ok(token), _) => Ok(token),
        (Err(service), Err(own)) => Err(anyhow!("{own}. For the service's, which only root may read: {service}")),
    }
}

pub fn run(flags: &Flags) -> Result<()> {
    super::print(format!("{}\n", find(flags)?.reveal()).as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_in_the_services_environment_may_be_quoted_and_one_that_is_commented_out_is_no_setting() {
        let variables = read_environment("#AVTD_ADMIN_TOKEN=old\r\n AVTD_ADMIN_TOKEN = \"a=$b c\"\r\nAVTD_STATE=/s\n");
        assert_eq!([&variables["AVTD_ADMIN_TOKEN"], &variables["AVTD_STATE"]], ["a=$b c", "/s"]);
    }
}
