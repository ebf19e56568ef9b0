//! Warns of a push's failure once, however often it is tried again.

use crate::channel::Channel;
use std::fmt::Display;

pub struct FailureLog<'a> {
    channel: &'a Channel,
    destination: String,
    reported: String,
}

impl<'a> FailureLog<'a> {
    pub fn new(channel: &'a Channel, destination: &impl Display) -> Self {
        Self { channel, destination: destination.to_string(), reported: String::new() }
    }

    pub fn report(&mut self, error: &impl Display) {
        if error.to_string() != self.reported {
            self.reported = error.to_string();
            let channel = &*self.channel.settings.name;
            tracing::warn!(channel, to = self.destination, %error, "cannot push; trying again");
        }
    }

    /// The push has worked, so its next failure is news.
    pub fn clear(&mut self) {
        self.reported.clear();
    }
}
