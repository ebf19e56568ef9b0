//! Why a source gives nothing. No cause repeats a URL, or more than a word of the source's own text.

use std::{fmt, io};

/// In characters.
const LONGEST_WORD: usize = 40;

/// Whether trying again may help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    Passing,
    /// The source has said no, or sends what cannot be played.
    Refused,
    /// It has been played to its end.
    Ended,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    pub kind: FailureKind,
    pub cause: String,
}

impl Failure {
    pub fn passing(cause: impl fmt::Display) -> Self {
        Self { kind: FailureKind::Passing, cause: cause.to_string() }
    }

    pub fn refused(cause: impl fmt::Display) -> Self {
        Self { kind: FailureKind::Refused, cause: cause.to_string() }
    }

    /// Of an HTTP or RTSP status. Providers answer 403 and others while they still count an earlier connection.
    pub fn of_status(status: u16, reason: Option<&str>) -> Self {
        let cause = format!("the server answered {status} {}", reason.unwrap_or_default()).trim_end().to_owned();
        if matches!(status, 401 | 404 | 410) { Self::refused(cause) } else { Self::passing(cause) }
    }

    /// Says which of a source's parts failed.
    pub fn within(self, part: &str) -> Self {
        Self { cause: format!("{part}: {}", self.cause), ..self }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::passing(error)
    }
}

/// A source's name for a codec or a method, made fit for a message.
pub fn word(text: &str) -> String {
    text.chars().filter(|c| c.is_ascii_alphanumeric() || "-_.".contains(*c)).take(LONGEST_WORD).collect()
}
