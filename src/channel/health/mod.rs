//! Whether a channel plays, and if not, why. This file gathers the evidence, and `verdict` judges it.

mod condition;
mod verdict;

pub use condition::{Condition, Health, Severity};

use super::Channel;
use super::status::{SourceState, Status};
use crate::source::SourceUrl;
use containers::{Codec, Packet, Stream};
use std::time::{Duration, Instant};
use transrate::live::Timeline;
use verdict::{Content, Evidence, judge};

/// Video is missing after so many seconds without a picture. Some cameras send one only every few seconds.
const LONGEST_WITHOUT_PICTURE: f64 = 6.0;
/// So many of the newest units are searched for scrambled packets.
const UNITS_SEARCHED: usize = 16;

/// When a channel was last opened, and what came of that.
#[derive(Default)]
pub struct Tries {
    opened_at: Option<Instant>,
    last: Option<ClosedTry>,
}

struct ClosedTry {
    health: Health,
    closed_at: Instant,
}

impl ClosedTry {
    /// A channel that did not play counts as broken until it has.
    fn health(&self, now: Instant) -> Health {
        let ago = in_words(now.saturating_duration_since(self.closed_at));
        match &self.health {
            Health { condition, cause: Some(cause) } if condition.severity() == Severity::Broken => {
                condition.because(format!("when last tried, {ago} ago: {cause}"))
            }
            _ => Condition::OnDemand.because(format!("it played when last tried, {ago} ago")),
        }
    }
}

fn in_words(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}

/// Whether the newest units have packets of these streams, and all of them are scrambled.
fn are_scrambled(timeline: &Timeline, streams: &[Stream], is_wanted: fn(Stream) -> bool) -> bool {
    let mut has_scrambled = false;
    for unit in timeline.newest_first().take(UNITS_SEARCHED) {
        for packet in Packet::all(&unit.packets).filter(|packet| packet.has_payload()) {
            let stream = streams.iter().find(|stream| stream.pid == packet.pid());
            if packet.is_scrambled() {
                has_scrambled |= stream.is_some();
            } else if stream.is_some_and(|&stream| is_wanted(stream)) {
                return false;
            }
        }
    }
    has_scrambled
}

fn content(status: &Status, timeline: &Timeline, now: Instant) -> Content {
    let is_video = |stream: Stream| stream.codec() != Codec::NotVideo;
    let has_pictures = || {
        let mut recent = timeline.newest_first().take_while(|unit| unit.age(now) < LONGEST_WITHOUT_PICTURE);
        // The video's PID may go on with only the clock in it.
        recent.any(|unit| unit.picture.as_ref().is_some_and(|picture| !picture.frame.bytes.is_empty()))
    };
    let is_playable = |stream: Stream| stream.codec() != Codec::NotVideo || stream.is_audio();
    let is_all_scrambled = || are_scrambled(timeline, &status.streams, is_playable);
    match status.video {
        _ if status.streams.is_empty() => Content::Unlisted,
        _ if status.is_multiplex == Some(true) && !is_all_scrambled() => Content::Multiplex,
        Some(video) if video.scrambled => Content::Scrambled,
        Some(_) if !has_pictures() => Content::MissingVideo,
        Some(_) if timeline.last_entry().is_none_or(|entry| entry.picture.is_none()) => Content::NoKeyPicture,
        Some(_) => Content::Pictures,
        None if is_all_scrambled() => Content::Scrambled,
        None if status.streams.iter().copied().any(is_video) => Content::ForeignVideo,
        None => Content::Sound,
    }
}

impl Channel {
    pub fn health(&self, now: Instant) -> Health {
        if self.state() == SourceState::Idle {
            return self.health_while_closed(now);
        }
        let status = self.status();
        let opened_at = self.tries.lock().opened_at.unwrap_or(now);
        let evidence = Evidence {
            status: &status,
            content: (status.state != SourceState::Silent).then(|| content(&status, &self.timeline, now)),
            faults: self.faults(),
            open_for: now.saturating_duration_since(opened_at),
            is_published: matches!(*self.settings.source, SourceUrl::Publish),
            programme: self.settings.programme,
        };
        judge(&evidence, now)
    }

    fn health_while_closed(&self, now: Instant) -> Health {
        match &self.tries.lock().last {
            _ if !self.settings.on_demand => Condition::Opening.alone(),
            Some(last) => last.health(now),
            None => Condition::OnDemand.because("not tried yet"),
        }
    }

    pub(super) fn note_opening(&self, now: Instant) {
        self.tries.lock().opened_at = Some(now);
    }

    /// It must come while the channel still has its stream.
    pub(super) fn note_closing(&self, now: Instant) {
        let health = self.health(now);
        if health.condition.severity() != Severity::Waiting {
            self.tries.lock().last = Some(ClosedTry { health, closed_at: now });
        }
        self.status.lock().is_fed = false;
    }
}
