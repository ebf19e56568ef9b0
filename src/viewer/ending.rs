//! Why a viewer's stream ends.

use std::io;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EndReason {
    /// It closed its connection, or its player stopped fetching.
    Left,
    /// By a newer stream of its account, or of its player.
    Replaced,
    /// By the operator.
    Disconnected,
    AccountEnded,
    AccountExpired,
    /// Its account has another token, or no longer allows this stream.
    AccountChanged,
    /// The node no longer takes its viewer token, or has begun to want one.
    TokenRevoked,
    SourceGone,
    /// The source brings another kind of stream than its output was set up for.
    SourceChanged,
    /// Or given another source.
    ChannelRemoved,
    /// It stopped answering or reading.
    TimedOut,
    NodeStopping,
    /// A clip was sent to its end.
    Finished,
    /// Its channel turned out not to fit in a budget.
    OverBudget,
    /// Its channel cannot be shrunk, and takes more than its account's `max_rate`.
    OverRate,
    /// A recording could not be played, or the peer broke its protocol. Also any reason of a later version.
    #[serde(other)]
    Failed,
}

impl EndReason {
    /// For a viewer whose connection has failed so.
    pub fn of_connection(error: &io::Error) -> Self {
        if error.kind() == io::ErrorKind::TimedOut { Self::TimedOut } else { Self::Left }
    }

    /// As the API has it.
    pub fn code(self) -> String {
        serde_json::to_value(self).ok().and_then(|value| value.as_str().map(String::from)).unwrap_or_default()
    }
}
