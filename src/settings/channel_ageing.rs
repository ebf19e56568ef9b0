//! How each channel's recording ages, by its own settings and the node's.

use super::ageing::{ShrinkAfter, ShrinkRatio};
use super::{ChannelSettings, Settings};
use std::time::Duration;

/// How one channel's recording ages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AgeingSettings {
    pub after: Duration,
    pub ratio: f64,
}

impl Settings {
    /// None if the channel is not recorded, or its recording stays as it is.
    pub fn ageing_of(&self, channel: &ChannelSettings) -> Option<AgeingSettings> {
        self.timeshift_of(channel)?;
        let ShrinkAfter(after) = *channel.shrink_after.unwrap_or(self.shrink_after);
        let ShrinkRatio(ratio) = *channel.shrink_ratio.unwrap_or(self.shrink_ratio);
        Some(AgeingSettings { after: after?, ratio })
    }

    pub(super) fn ageing_warnings(&self) -> Vec<String> {
        let is_set = |after: &ShrinkAfter| after.0.is_some();
        let has_own = |channel: &ChannelSettings| channel.shrink_after.as_deref().is_some_and(is_set);
        if self.store.is_none() {
            let is_wanted = is_set(&self.shrink_after) || self.channels.iter().any(has_own);
            return is_wanted.then(|| "shrink_after is set, but store is not".into()).into_iter().collect();
        }
        let is_recorded = |channel: &ChannelSettings| self.timeshift_of(channel).is_some();
        let wants_it =
            |channel| has_own(channel) || (is_set(&self.shrink_after) && !self.channels.iter().any(is_recorded));
        let is_too_late = |channel| {
            self.ageing_of(channel).zip(self.timeshift_of(channel)).is_some_and(|(ageing, kept)| ageing.after >= kept)
        };
        let lacks_time = |channel: &ChannelSettings| {
            channel.shrink_ratio.is_some() && channel.shrink_after.is_none() && !is_set(&self.shrink_after)
        };
        [
            self.warning("shrink_after is set, but timeshift is not", |own| !is_recorded(own) && wants_it(own)),
            self.warning(
                "shrink_after is no shorter than timeshift, so recordings go before they are shrunk",
                is_too_late,
            ),
            self.warning("shrink_ratio is set, but shrink_after is not", lacks_time),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// One line for all the channels that it is true of, since a playlist may have thousands.
    fn warning<'a>(&'a self, fault: &str, is_true_of: impl Fn(&'a ChannelSettings) -> bool) -> Option<String> {
        let mut channels = self.channels.iter().filter(|channel| is_true_of(channel));
        let first = channels.next()?.name.as_str();
        Some(match channels.count() {
            0 => format!("channel {first:?}: {fault}"),
            others => format!("channel {first:?} and {others} more: {fault}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::values::Timeshift;
    use crate::settings::{Text, Textual};

    #[test]
    fn a_channel_overrides_the_node_and_settings_that_come_to_nothing_are_warned_of() {
        let after = |text| Text(ShrinkAfter::read(text).unwrap());
        let channel = |name, shrink_after: Option<&'static str>| ChannelSettings {
            shrink_after: shrink_after.map(after),
            ..ChannelSettings::new(name, "udp://127.0.0.1:5000".parse().unwrap())
        };
        let settings = Settings {
            store: Some("store".into()),
            timeshift: Text(Timeshift(Duration::from_hours(2))),
            shrink_after: after("1h"),
            channels: vec![channel("a", None), channel("b", Some("off")), channel("c", Some("2h"))],
            ..Settings::default()
        };
        let hours = |channel| settings.ageing_of(channel).map(|ageing| ageing.after.as_secs() / 3600);
        assert_eq!(settings.channels.iter().map(hours).collect::<Vec<_>>(), [Some(1), None, Some(2)]);
        assert_eq!(
            settings.ageing_warnings(),
            ["channel \"c\": shrink_after is no shorter than timeshift, so recordings go before they are shrunk"]
        );
        let unrecorded = Settings { timeshift: Text::default(), ..settings };
        assert_eq!(
            unrecorded.ageing_warnings(),
            ["channel \"a\" and 2 more: shrink_after is set, but timeshift is not"]
        );
    }
}
