//! What a viewer's account allows it now, and how its stream is ended.

use super::ending::EndReason;
use super::{Transfer, Viewer};
use crate::settings::{Name, Settings};
use containers::Bitrate;

impl Viewer {
    /// The name of the account that it watches by.
    pub fn account(&self) -> Option<String> {
        self.options.account.as_ref().map(|account| account.name.to_string())
    }

    /// The account whose `max_streams` it counts toward.
    pub(super) fn counted_account(&self) -> Option<&Name> {
        let account = self.options.account.as_ref()?;
        (self.transfer.is_stream() && !self.ended.is_cancelled()).then_some(&account.name)
    }

    /// The lower of its own and its account's, which may change.
    pub fn max_rate(&self) -> Option<Bitrate> {
        *self.max_rate.lock()
    }

    pub fn account_cap(&self) -> Option<Bitrate> {
        self.account.lock().as_ref()?.cap()
    }

    /// Ends it unless the settings still let it watch, and gives it its account's new cap.
    pub(super) fn review(&self, settings: &Settings) {
        let mut account = self.account.lock();
        let reviewed = match self.options.pass.review(account.as_deref(), &self.channel, settings) {
            Ok(reviewed) => reviewed,
            Err(reason) => return self.end(reason),
        };
        let earlier_cap = account.as_ref().and_then(|account| account.cap());
        *account = reviewed;
        let cap = account.as_ref().and_then(|account| account.cap());
        if cap == earlier_cap || self.options.player.only_listens {
            return;
        }
        // A feed shrinks only one programme. Asked again, the node finds a version of the whole that fits, or says why not.
        let is_whole = self.channel.has_constant_rate() || self.channel.is_multiplex() == Some(true);
        let rate = self.channel.timeline.newest().map(|unit| unit.rates.whole).unwrap_or_default();
        if is_whole && self.transfer == Transfer::Feed && cap.is_some_and(|cap| cap < rate) {
            self.end(EndReason::AccountChanged);
        } else if !self.channel.has_constant_rate() {
            *self.max_rate.lock() = self.options.asked_rate.into_iter().chain(cap).reduce(Bitrate::min);
        }
    }

    /// Ends its stream. The first reason is the one that counts.
    pub fn end(&self, reason: EndReason) {
        _ = self.end_reason.set(self.end_reason().unwrap_or(reason));
        self.ended.cancel();
    }

    /// None while it goes on.
    pub fn end_reason(&self) -> Option<EndReason> {
        if let Some(&given) = self.end_reason.get() {
            Some(given)
        } else if !self.ended.is_cancelled() {
            None
        } else if self.channel.resources().stopping.is_cancelled() {
            Some(EndReason::NodeStopping)
        } else if self.channel.root().stopped.is_cancelled() {
            Some(EndReason::ChannelRemoved)
        } else {
            Some(EndReason::SourceChanged)
        }
    }
}
