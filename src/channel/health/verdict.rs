//! Judges an open channel's health from what is known of it. No I/O.

use super::condition::{Condition, Health, Severity};
use crate::channel::origin::Role;
use crate::channel::status::{SourceState, Status, StreamFault};
use containers::Fault;
use std::time::{Duration, Instant};

/// A source that has not failed gets this long to deliver, and this long to show a key picture.
const OPENING: Duration = Duration::from_secs(3);
const FIRST_KEY_PICTURE: Duration = Duration::from_secs(12);
/// A fault in the stream marks its channel for this long, so that someone who looks now and then sees it.
const FAULT_MEMORY: Duration = Duration::from_secs(30);

/// What the newest units of a stream hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Pictures,
    /// Pictures, but none that a player could start from.
    NoKeyPicture,
    /// The tables list video, and no picture comes.
    MissingVideo,
    /// Video that no engine reads.
    ForeignVideo,
    Sound,
    Scrambled,
    /// Several programmes, of which some are clear.
    Multiplex,
    /// No tables say what the packets are.
    Unlisted,
}

pub struct Evidence<'a> {
    pub status: &'a Status,
    /// None unless picture or sound is coming.
    pub content: Option<Content>,
    /// So far, by `Fault`.
    pub faults: [u64; Fault::NAMES.len()],
    pub open_for: Duration,
    pub is_published: bool,
    pub programme: Option<u16>,
}

pub fn judge(evidence: &Evidence, now: Instant) -> Health {
    let status = evidence.status;
    let Some(content) = evidence.content else { return judge_silence(evidence) };
    let health = judge_content(content, evidence);
    let primary_failure = status.failures[Role::Primary as usize].as_deref();
    let recent_age = |at: Option<Instant>| Some(now.saturating_duration_since(at?)).filter(|&age| age < FAULT_MEMORY);
    if health.condition.severity() != Severity::Fine {
        health
    } else if status.state == SourceState::Backup {
        Condition::OnBackup.because(format!("the source has failed: {}", primary_failure.unwrap_or("nothing comes")))
    } else if let Some(failure) = primary_failure {
        Condition::Errors.because(failure)
    } else if let Some(age) = recent_age(status.damaged) {
        Condition::Errors.because(format!("damage {} s ago; so far {}", age.as_secs(), fault_counts(evidence)))
    } else if health.cause.is_none() && recent_age(status.faulted).is_some() {
        health.condition.because(format!("its tables or its clock come late; so far {}", fault_counts(evidence)))
    } else {
        health
    }
}

fn fault_counts(evidence: &Evidence) -> String {
    let counted = Fault::NAMES.iter().zip(evidence.faults).filter(|&(_, count)| count > 0);
    counted.map(|(kind, count)| format!("{count} {kind}")).collect::<Vec<_>>().join(", ")
}

fn judge_silence(evidence: &Evidence) -> Health {
    let status = evidence.status;
    let failure = match &status.failures {
        [Some(primary), Some(backup)] => Some(format!("{primary}; the backup: {backup}")),
        [None, Some(backup)] => Some(format!("nothing comes from the source; the backup: {backup}")),
        [primary, None] => primary.clone(),
    };
    match status.fault.as_ref().filter(|_| status.is_fed) {
        Some(StreamFault::NoSuchProgramme { present }) => {
            Condition::WrongProgramme.because(absent_programme(evidence.programme, present))
        }
        Some(fault @ StreamFault::NoContent) => Condition::NoPicture.because(fault.to_string()),
        _ if evidence.is_published => Health { condition: Condition::AwaitingPublisher, cause: failure },
        _ if failure.is_some() => Health { condition: Condition::NoSignal, cause: failure },
        _ if evidence.open_for < OPENING || status.is_fed => Condition::Opening.alone(),
        _ => Condition::NoSignal.because("nothing comes from the source"),
    }
}

fn absent_programme(wanted: Option<u16>, present: &[u16]) -> String {
    let wanted = wanted.map_or("such programme".into(), |number| format!("programme {number}"));
    let present: Vec<_> = present.iter().map(u16::to_string).collect();
    let present = if present.is_empty() { "none".into() } else { present.join(", ") };
    format!("the source has no {wanted}; it has {present}")
}

fn judge_content(content: Content, evidence: &Evidence) -> Health {
    match content {
        Content::MissingVideo | Content::Unlisted if evidence.open_for < OPENING => Condition::Opening.alone(),
        Content::NoKeyPicture if evidence.open_for < FIRST_KEY_PICTURE => Condition::Opening.alone(),
        Content::NoKeyPicture => Condition::NoPicture.because("no key picture has come, so no player can start"),
        Content::MissingVideo => Condition::NoPicture.because("the programme lists video, but no pictures come"),
        Content::Scrambled => {
            Condition::Scrambled.because("it is relayed, but only a player with its keys can play it")
        }
        Content::Unlisted => Condition::Errors.because("no tables say what the stream holds"),
        Content::Sound => Condition::Radio.alone(),
        Content::Multiplex => Condition::Healthy.because("a whole multiplex, of several programmes"),
        Content::ForeignVideo => Condition::Healthy.because("its video is of a codec that is only relayed"),
        Content::Pictures => {
            Health { condition: Condition::Healthy, cause: evidence.status.fault.as_ref().map(ToString::to_string) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evidence(status: &Status, content: Option<Content>) -> Evidence<'_> {
        Evidence {
            status,
            content,
            faults: [0, 4, 0, 1, 0, 0, 0],
            open_for: Duration::from_secs(60),
            is_published: false,
            programme: Some(7),
        }
    }

    fn health(status: &Status, content: Option<Content>) -> Health {
        judge(&evidence(status, content), Instant::now())
    }

    #[test]
    fn a_wrong_programme_names_those_that_there_are_until_the_source_dies() {
        let fault = Some(StreamFault::NoSuchProgramme { present: vec![1, 2] });
        let mut status = Status { is_fed: true, fault, ..Status::default() };
        let expected = Condition::WrongProgramme.because("the source has no programme 7; it has 1, 2");
        assert_eq!(health(&status, None), expected);
        status.is_fed = false;
        assert_eq!(health(&status, None).condition, Condition::NoSignal);
    }

    #[test]
    fn a_new_source_is_given_time_unless_it_has_failed() {
        let mut status = Status::default();
        let early = |status: &Status| {
            judge(&Evidence { open_for: Duration::from_secs(1), ..evidence(status, None) }, Instant::now())
        };
        assert_eq!(early(&status), Condition::Opening.alone());
        status.failures[0] = Some("refused".into());
        assert_eq!(early(&status), Condition::NoSignal.because("refused"));
    }

    #[test]
    fn what_keeps_a_backup_from_playing_counts_for_more_than_that_it_is_the_backup() {
        let status = Status { state: SourceState::Backup, ..Status::default() };
        let conditions = [Content::Pictures, Content::Sound, Content::Scrambled, Content::NoKeyPicture]
            .map(|content| health(&status, Some(content)).condition);
        assert_eq!(conditions, [Condition::OnBackup, Condition::OnBackup, Condition::Scrambled, Condition::NoPicture]);
    }

    #[test]
    fn damage_marks_a_channel_for_half_a_minute_and_late_tables_do_not() {
        let faulted = Instant::now();
        let late = Status { state: SourceState::Live, faulted: Some(faulted), ..Status::default() };
        assert_eq!(health(&late, Some(Content::Pictures)).condition, Condition::Healthy);
        let status = Status { damaged: Some(faulted), ..late };
        let after = |seconds| judge(&evidence(&status, Some(Content::Sound)), faulted + Duration::from_secs(seconds));
        assert_eq!(after(29), Condition::Errors.because("damage 29 s ago; so far 4 continuity, 1 crc"));
        assert_eq!(after(30), Condition::Radio.alone());
    }
}
