//! Why the settings cannot be loaded, and where the fault was written. No error keeps a password or a token.

use super::MOST_CHANNELS;
use super::account::AccountError;
use super::budget::BudgetError;
use super::channel::{ChannelError, ChannelSettings};
use super::clashes::PortClash;
use super::file::FileError;
use super::mux::MuxError;
use super::playlist::PlaylistError;
use super::textual::ValueError;
use super::validate::InvalidSetting;
use crate::net::tls::TlsError;
use crate::source::SourceUrlError;
use crate::text::ReadError;
use std::fmt;
use std::path::PathBuf;

/// In characters. It is a little more than a name may have, since the name itself may be the fault.
const LONGEST_QUOTED_NAME: usize = 140;

#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error(transparent)]
    Unreadable(#[from] ReadError),
    #[error("{path}, {cause}")]
    File { path: PathBuf, cause: FileError },
    /// A variable or a flag does not read as its setting. The message is serde's, in plain words.
    #[error("{place}: {message}")]
    Override { place: Place, message: String },
    #[error("{place}: {cause}")]
    Invalid { place: Box<Place>, cause: InvalidSetting },
    #[error("{place}: {cause}")]
    UnreadableToken { place: Place, cause: ReadError },
    #[error("{place}: {cause}")]
    InvalidToken { place: Place, cause: ValueError },
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("--channel takes NAME=URL, like tv=udp://@239.1.1.1:1234")]
    ChannelFlag,
    #[error("--channel {name:?}: {cause}")]
    ChannelFlagUrl { name: String, cause: SourceUrlError },
    #[error("channel {name:?}: {cause}")]
    Channel { name: String, cause: ChannelError },
    #[error("there are {0} channels; the limit is {MOST_CHANNELS}")]
    TooManyChannels(usize),
    #[error(transparent)]
    Account(#[from] AccountError),
    #[error(transparent)]
    Budget(#[from] BudgetError),
    #[error(transparent)]
    Mux(#[from] MuxError),
    #[error(transparent)]
    PortClash(#[from] Box<PortClash>),
    #[error("{path}, {cause}")]
    Playlist { path: PathBuf, cause: PlaylistError },
    #[error("{path}, {first_warning}, and no other gives a channel")]
    AllEntriesSkipped { path: PathBuf, first_warning: String },
    #[error("{path} has no channels")]
    EmptyPlaylist { path: PathBuf },
}

impl SettingsError {
    pub(super) fn in_channel(channel: &ChannelSettings, cause: ChannelError) -> Self {
        Self::Channel { name: channel.name.chars().take(LONGEST_QUOTED_NAME).collect(), cause }
    }
}

/// Where a setting was given.
#[derive(Debug)]
pub enum Place {
    /// The name of a variable or a flag.
    Override(String),
    File {
        path: PathBuf,
        line: usize,
        key: String,
    },
    /// No line of the file begins with its key.
    Unknown {
        key: String,
    },
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Override(name) => out.write_str(name),
            Self::File { path, line, key } => write!(out, "{}, line {line}: {key}", path.display()),
            Self::Unknown { key } => out.write_str(key),
        }
    }
}
