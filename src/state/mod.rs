//! The state folder: what the node makes itself, and must find again after a restart. `docs/state-format.md` has its files.

mod numbers;

use crate::settings::{Secret, Settings, Text, Textual, ValueError};
use crate::text::DecodeError;
use numbers::GuideNumbers;
use parking_lot::Mutex;
use ring::rand::SystemRandom;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::HashMap;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;
use tracing::warn;

const VERSION: u32 = 1;
const VERSION_FILE: &str = "state.version";
const ADMIN_TOKEN_FILE: &str = "admin-token";
const IMAGE_KEY_FILE: &str = "image-key";
/// Of a file until it is whole.
const UNFINISHED_PREFIX: &str = ".avtd-unfinished-";
const NUMBERS_FILE: &str = "guide-numbers.json";

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("state: cannot use {path}: {source}")]
    Io { path: PathBuf, source: io::Error },
    #[error("state: {0} is of version {1}, and this avtd knows only version {VERSION}; it is left as it is")]
    Newer(PathBuf, u32),
    #[error("state: {0} is damaged: {1}. Mend it or restore it; docs/state-format.md says what deleting it would lose")]
    Damaged(PathBuf, Damage),
    #[error("the system gives no random numbers")]
    NoRandomness,
    #[error("the change was interrupted")]
    Interrupted,
    #[error(
        "this node has no state folder that is sure to last, so it keeps nothing that the API makes; set state to a folder"
    )]
    NotLasting,
}

/// What is wrong with the contents of a file.
#[derive(Debug, thiserror::Error)]
pub enum Damage {
    #[error(transparent)]
    Encoding(#[from] DecodeError),
    #[error(transparent)]
    Secret(#[from] ValueError),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
}

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// The folder that the settings or the service name.
fn lasting_location(settings: &Settings) -> Option<PathBuf> {
    // The time-shift store may be in systemd's folder too.
    let of_service = || Some(std::env::split_paths(&variable("STATE_DIRECTORY")?).next()?.join("state"));
    settings.state.clone().or_else(of_service)
}

/// Where the state of a node with these settings is. None if it names no folder, and its user has no home.
pub fn location(settings: &Settings) -> Option<PathBuf> {
    lasting_location(settings).or_else(|| {
        let base = variable("XDG_STATE_HOME").or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
        Some(base.join("avtd").join(settings.listen.port().to_string()))
    })
}

/// None if there is no such file.
fn read(path: &Path) -> Result<Option<String>, StateError> {
    match fs::read(path) {
        Ok(bytes) => {
            crate::text::decode(&bytes).map(Some).map_err(|fault| StateError::Damaged(path.into(), fault.into()))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(source) => Err(StateError::Io { path: path.into(), source }),
    }
}

fn read_secret(path: &Path) -> Result<Option<Secret>, StateError> {
    let secret = read(path)?.map(|text| Secret::read(text.trim())).transpose();
    secret.map_err(|fault| StateError::Damaged(path.into(), fault.into()))
}

/// The admin token that a node has made there, if any.
pub fn stored_admin_token(folder: &Path) -> Result<Option<Secret>, StateError> {
    read_secret(&folder.join(ADMIN_TOKEN_FILE))
}

/// Fails for a folder that a node would refuse. It changes nothing.
pub fn check_contents(folder: &Path) -> Result<(), StateError> {
    let stated = read(&folder.join(VERSION_FILE))?.and_then(|text| text.trim().parse().ok());
    if let Some(version) = stated.filter(|&version| version > VERSION) {
        return Err(StateError::Newer(folder.into(), version));
    }
    stored_admin_token(folder)?;
    read_json::<GuideNumbers>(&folder.join(NUMBERS_FILE)).map(drop)
}

/// The default, if there is no such file.
pub fn read_json<T: DeserializeOwned + Default>(path: &Path) -> Result<T, StateError> {
    let value = read(path)?.map(|text| serde_json::from_str(&text)).transpose();
    value.map(Option::unwrap_or_default).map_err(|fault| StateError::Damaged(path.into(), fault.into()))
}

/// Replaces a file whole, readable by this user alone. A crash at any moment leaves the old one or the new.
fn replace(folder: &Path, name: &str, text: &str) -> io::Result<()> {
    let mut file = NamedTempFile::with_prefix_in(UNFINISHED_PREFIX, folder)?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(folder.join(name)).map_err(|fault| fault.error)?;
    File::open(folder)?.sync_all()
}

/// A crash leaves them, and they may hold the secrets of what has been deleted since.
fn remove_unfinished(folder: &Path) {
    let files = fs::read_dir(folder).into_iter().flatten().flatten();
    for file in files.filter(|file| file.file_name().to_string_lossy().starts_with(UNFINISHED_PREFIX)) {
        _ = fs::remove_file(file.path());
    }
}

/// Without a folder, it lasts as long as the process.
#[derive(Default)]
pub struct State {
    folder: Option<PathBuf>,
    /// The folder is not one that a change of port would lose.
    is_lasting: bool,
    numbers: Mutex<GuideNumbers>,
    /// Those that could not be written, by their files' names.
    unsaved_secrets: Mutex<HashMap<&'static str, Secret>>,
}

impl State {
    /// A folder that the settings or the service name must be usable, since it may hold accounts. Where the user's own is not,
    /// the node runs without.
    pub fn open(settings: &Settings) -> Result<Self, StateError> {
        let usable = |folder: PathBuf| {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
            match made.and_then(|()| fs::read_dir(&folder)) {
                Ok(_) => Ok(folder),
                Err(source) => Err(StateError::Io { path: folder, source }),
            }
        };
        let folder = match location(settings).map(usable) {
            Some(Ok(folder)) => folder,
            Some(Err(fault)) if lasting_location(settings).is_some() => return Err(fault),
            unusable => {
                let cause = unusable.and_then(Result::err).map(|fault| fault.to_string());
                warn!(cause, "there is no state folder, so nothing is kept across a restart; set state");
                return Ok(Self::default());
            }
        };
        check_contents(&folder)?;
        let is_lasting = lasting_location(settings).is_some();
        if is_lasting {
            remove_unfinished(&folder);
        }
        let numbers = Mutex::new(read_json(&folder.join(NUMBERS_FILE))?);
        let state = Self { numbers, folder: Some(folder), is_lasting, ..Self::default() };
        if state.path(VERSION_FILE).is_some_and(|path| !path.exists()) {
            state.save(VERSION_FILE, &format!("{VERSION}\n"));
        }
        Ok(state)
    }

    /// Where large temporary files go. The system's folder for those may be in memory.
    pub fn scratch_folder(&self) -> PathBuf {
        self.folder.clone().unwrap_or_else(std::env::temp_dir)
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(name))
    }

    /// Returns whether it could: a full disk must not stop the node.
    fn save(&self, name: &str, text: &str) -> bool {
        let Some(folder) = &self.folder else { return false };
        let outcome = replace(folder, name, text);
        outcome.inspect_err(|error| warn!(?folder, file = name, %error, "the state cannot be saved")).is_ok()
    }

    /// What `store` or `cache` has put in that file, or else the default.
    pub fn load<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, StateError> {
        self.path(name).map_or_else(|| Ok(T::default()), |path| read_json(&path))
    }

    /// For what a user has made. It waits for the disk, and fails unless that will be found again.
    pub fn store(&self, name: &str, value: &impl Serialize) -> Result<(), StateError> {
        let folder = self.folder.as_ref().filter(|_| self.is_lasting).ok_or(StateError::NotLasting)?;
        let text = serde_json::to_string_pretty(value).map_err(io::Error::from);
        let outcome = text.and_then(|text| replace(folder, name, &text));
        outcome.map_err(|source| StateError::Io { path: folder.join(name), source })
    }

    /// For what the node could find out again. It waits for the disk, unless the file is so already.
    pub fn cache(&self, name: &str, value: &impl Serialize) {
        let text = serde_json::to_string_pretty(value).unwrap_or_default();
        if self.path(name).is_some_and(|path| fs::read(path).ok().as_deref() != Some(text.as_bytes())) {
            self.save(name, &text);
        }
    }

    /// The one in that file, or else a new one.
    fn secret(&self, name: &'static str) -> Result<Secret, StateError> {
        if let Some(path) = self.path(name)
            && let Some(stored) = read_secret(&path)?
        {
            // A copy from a backup may have come back open to all. On a read-only disk it stays as it is.
            _ = fs::set_permissions(&path, Permissions::from_mode(0o600));
            return Ok(stored);
        }
        let mut unsaved = self.unsaved_secrets.lock();
        let secret = unsaved.remove(name).map_or_else(fresh_secret, Ok)?;
        if !self.save(name, &format!("{}\n", secret.reveal())) {
            unsaved.insert(name, secret.clone());
        }
        Ok(secret)
    }

    /// What the addresses of images are encrypted with.
    pub fn image_key(&self) -> Result<Secret, StateError> {
        self.secret(IMAGE_KEY_FILE)
    }

    /// Gives the settings an admin token if they have none, and each channel its guide number.
    pub fn complete(&self, settings: &mut Settings) -> Result<(), StateError> {
        if settings.admin_token.is_none() {
            settings.admin_token = Some(Text(self.secret(ADMIN_TOKEN_FILE)?));
        }
        let mut numbers = self.numbers.lock();
        numbers.assign(&mut settings.channels);
        self.cache(NUMBERS_FILE, &*numbers);
        Ok(())
    }
}

pub fn fresh_secret() -> Result<Secret, StateError> {
    let random = ring::rand::generate(&SystemRandom::new()).map_err(|_| StateError::NoRandomness)?;
    Ok(Secret::of_bits(u128::from_be_bytes(random.expose())))
}
