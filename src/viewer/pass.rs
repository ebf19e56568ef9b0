//! By what right a viewer watches, and what a change of the settings does to that.

use super::ending::EndReason;
use crate::channel::Channel;
use crate::settings::{Account, Settings};
use containers::Bitrate;
use std::sync::Arc;
use transrate::live::Handling;

/// A channel's rate is judged over a short time, so it may seem this much higher than it is.
const RATE_TOLERANCE: f64 = 1.25;

/// It lasts as long as the settings grant it.
#[derive(Clone)]
pub enum Pass {
    /// The settings themselves name the viewer.
    Configured,
    /// With the token that it gave, if any.
    Visitor(Option<String>),
}

/// An output that forgets to say gets the least rights.
impl Default for Pass {
    fn default() -> Self {
        Self::Visitor(None)
    }
}

impl Pass {
    pub fn holds(&self, settings: &Settings) -> bool {
        match self {
            Self::Configured => true,
            Self::Visitor(token) => settings.admits_viewer(token.as_deref()),
        }
    }

    /// The one that its token is of.
    pub fn account(&self, settings: &Settings) -> Option<Arc<Account>> {
        let Self::Visitor(Some(token)) = self else { return None };
        settings.accounts_in_force.with_token(token).cloned()
    }

    /// For a viewer of that channel who came by the account `earlier`, or by none. Returns that account as it is now.
    pub(super) fn review(
        &self,
        earlier: Option<&Account>,
        channel: &Channel,
        settings: &Settings,
    ) -> Result<Option<Arc<Account>>, EndReason> {
        let account = self.account(settings);
        let Some(earlier) = earlier else {
            return if self.holds(settings) && account.is_none() { Ok(None) } else { Err(EndReason::TokenRevoked) };
        };
        match account.filter(|account| account.name == earlier.name) {
            Some(_) if !self.holds(settings) => Err(EndReason::AccountExpired),
            Some(account) if grants(&account, channel, settings) => Ok(Some(account)),
            _ if settings.accounts_in_force.named(&earlier.name).is_some() => Err(EndReason::AccountChanged),
            _ => Err(EndReason::AccountEnded),
        }
    }
}

/// For a channel of any kind.
pub(super) fn grants(account: &Account, channel: &Channel, settings: &Settings) -> bool {
    let root = channel.root();
    if root.has_constant_rate() {
        // One that the settings no longer have is about to stop.
        let name = root.settings.name.strip_prefix("mux/").unwrap_or(&root.settings.name);
        settings.muxes.iter().find(|mux| *mux.name == name).is_none_or(|mux| account.grants_mux(mux, settings))
    } else {
        account.grants(&root.settings)
    }
}

/// Whether its video can only be passed on as it is, and that takes more.
pub(super) fn cannot_keep_to(channel: &Channel, cap: Bitrate) -> bool {
    let is_over = channel.timeline.newest().is_some_and(|unit| unit.rates.whole.0 > RATE_TOLERANCE * cap.0);
    let video = || channel.root().status().video;
    is_over && video().is_some_and(|video| video.scrambled || matches!(video.handling, Handling::Relay(_)))
}
