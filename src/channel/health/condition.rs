//! The words for whether a channel plays.

use serde::Serialize;
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    /// No transport stream is coming.
    NoSignal,
    /// One is, without the channel's programme.
    WrongProgramme,
    /// It has no video that a player could show, and is not radio.
    NoPicture,
    Scrambled,
    OnBackup,
    /// It plays, but has lately been damaged.
    Errors,
    /// It has just been opened.
    Opening,
    AwaitingPublisher,
    /// It is closed, and has not been tried, or played when it last was.
    OnDemand,
    /// It has only sound, and should have no more.
    Radio,
    Healthy,
}

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// It does not play.
    Broken,
    /// It plays, but wants looking at.
    Impaired,
    Fine,
    /// It does not play, and nothing says that it should.
    Waiting,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    pub condition: Condition,
    /// None where there is no more to say.
    pub cause: Option<String>,
}

impl Condition {
    pub fn severity(self) -> Severity {
        match self {
            Self::NoSignal | Self::WrongProgramme | Self::NoPicture | Self::Scrambled => Severity::Broken,
            Self::OnBackup | Self::Errors => Severity::Impaired,
            Self::Radio | Self::Healthy => Severity::Fine,
            Self::Opening | Self::AwaitingPublisher | Self::OnDemand => Severity::Waiting,
        }
    }

    /// As the API spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoSignal => "no_signal",
            Self::WrongProgramme => "wrong_programme",
            Self::NoPicture => "no_picture",
            Self::Scrambled => "scrambled",
            Self::OnBackup => "on_backup",
            Self::Errors => "errors",
            Self::Opening => "opening",
            Self::AwaitingPublisher => "awaiting_publisher",
            Self::OnDemand => "on_demand",
            Self::Radio => "radio",
            Self::Healthy => "healthy",
        }
    }

    pub(super) fn alone(self) -> Health {
        Health { condition: self, cause: None }
    }

    pub(super) fn because(self, cause: impl Into<String>) -> Health {
        Health { condition: self, cause: Some(cause.into()) }
    }
}

impl Severity {
    /// As the API spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Broken => "broken",
            Self::Impaired => "impaired",
            Self::Fine => "fine",
            Self::Waiting => "waiting",
        }
    }
}
