//! Which subscriptions a broker has yet to answer, and which it has refused (MQTT 3.1.1, 3.9.3). No I/O.

use std::collections::{BTreeMap, BTreeSet};

/// A change in what the broker allows, with the topic filter.
#[derive(Debug, PartialEq, Eq)]
pub enum Access {
    Refused(String),
    /// After it was refused.
    Granted(String),
}

#[derive(Default)]
pub struct Subscriptions {
    /// The filters, by the identifiers of the packets that asked for them.
    unanswered: BTreeMap<u16, String>,
    refused: BTreeSet<String>,
}

impl Subscriptions {
    pub fn note_asked(&mut self, packet_id: u16, filter: String) {
        self.unanswered.insert(packet_id, filter);
    }

    pub fn forget(&mut self, filter: &str) {
        self.unanswered.retain(|_, own| own != filter);
        self.refused.remove(filter);
    }

    /// None if the answer changes nothing.
    pub fn hear_answer(&mut self, packet_id: u16, is_granted: bool) -> Option<Access> {
        let filter = self.unanswered.remove(&packet_id)?;
        if is_granted {
            self.refused.take(&filter).map(Access::Granted)
        } else {
            let is_news = self.refused.insert(filter.clone());
            is_news.then_some(Access::Refused(filter))
        }
    }

    pub fn refused(&self) -> impl ExactSizeIterator<Item = &String> {
        self.refused.iter()
    }

    pub fn first_unanswered(&self) -> Option<&String> {
        self.unanswered.values().next()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_told_once_and_so_is_its_end() {
        let mut subscriptions = Subscriptions::default();
        let mut answer = |packet_id, filter: &str, is_granted| {
            subscriptions.note_asked(packet_id, filter.into());
            subscriptions.hear_answer(packet_id, is_granted)
        };
        assert_eq!(answer(1, "a", true), None);
        assert_eq!(answer(2, "b", false), Some(Access::Refused("b".into())));
        assert_eq!(answer(3, "b", false), None);
        assert_eq!(answer(4, "b", true), Some(Access::Granted("b".into())));
    }

    #[test]
    fn one_that_is_no_longer_wanted_is_not_asked_for_again() {
        let mut subscriptions = Subscriptions::default();
        subscriptions.note_asked(1, "a".into());
        subscriptions.hear_answer(1, false);
        subscriptions.note_asked(2, "a".into());
        subscriptions.forget("a");
        assert_eq!((subscriptions.hear_answer(2, false), subscriptions.refused().len()), (None, 0));
    }
}
