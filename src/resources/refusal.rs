//! Why a node does not take a viewer, or a piece of work.

use super::quota::Shortage;
use containers::Bitrate;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the node is out of CPU, and this would need some; try again soon")]
    Overloaded,
    #[error("the node is shutting down")]
    Draining,
    #[error("the node has {0} viewers, which is its limit")]
    Full(usize),
    #[error("the node, or your address, has as many HLS players as it may")]
    TooManyPlayers,
    #[error("{0} multicast groups are open, which is the limit")]
    TooManyGroups(usize),
    #[error("the node has {0} connections, which is its limit")]
    TooManyConnections(usize),
    #[error("your address has {0} connections, which is the limit")]
    TooManyFromAddress(usize),
    /// With the setting's name.
    #[error("{who} {0}", who = match .1 {
        Shortage::InAll => "the node has reached its",
        Shortage::ForAddress => "your address has its share of the node's",
    })]
    Limit(&'static str, Shortage),
    #[error(
        "{whose} is full: this stream needs at least {floor}, and only {left} is left with all others at their floors",
        whose = if *.is_egress { "the node's budget, max_egress," } else { "the budget of your network" }
    )]
    OverBudget { is_egress: bool, floor: Bitrate, left: Bitrate },
    #[error("the group has {0} streams, which is the limit")]
    FullGroup(usize),
    #[error("the channel cannot be shrunk, and takes more than your account's max_rate of {0}")]
    OverAccountRate(Bitrate),
    #[error("your account is watching elsewhere, and may have no more streams at once")]
    AccountBusy,
}

impl Refusal {
    /// The `reason` that it counts under in `avtd_refusals_total`.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Overloaded | Self::Draining => "overload",
            Self::Full(_) | Self::TooManyPlayers => "viewers",
            Self::TooManyConnections(_) | Self::TooManyGroups(_) => "connections",
            Self::TooManyFromAddress(_) => "connections_per_address",
            Self::Limit(setting, _) => setting.trim_start_matches("max_"),
            Self::OverBudget { .. } => "budget",
            Self::FullGroup(_) => "group",
            Self::OverAccountRate(_) | Self::AccountBusy => "token",
        }
    }
}
