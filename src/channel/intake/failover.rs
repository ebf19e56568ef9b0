//! Decides which of a channel's two sources is used, and which are kept open. No I/O.

use crate::channel::origin::Role;
use crate::net::FailureKind;
use std::time::{Duration, Instant};

/// A source that has sent nothing for this long is not delivering.
const SILENCE: Duration = Duration::from_millis(1500);
/// A backup that has sent nothing by then may be waiting for the primary's connection.
const BACKUP_START: Duration = Duration::from_secs(3);
/// How long the primary stays closed for a backup on its server. That doubles each time it takes the backup's place.
const SHORTEST_YIELD: Duration = Duration::from_secs(5);
const LONGEST_YIELD: Duration = Duration::from_secs(300);
/// So many refusals in a row are a plain no.
const REFUSALS: u32 = 3;
/// Viewers who have had some of the stream wait this long for a source that says no.
const REFUSAL_GRACE: Duration = Duration::from_secs(30);

/// How a source has fared since it last delivered.
#[derive(Clone, Copy)]
struct SourceHistory {
    /// When it last delivered, or was started.
    heard: Instant,
    has_delivered: bool,
    failure: Option<FailureKind>,
    refusals: u32,
}

impl SourceHistory {
    fn new(now: Instant) -> Self {
        Self { heard: now, has_delivered: false, failure: None, refusals: 0 }
    }

    fn is_delivering(&self, now: Instant) -> bool {
        self.has_delivered && now - self.heard < SILENCE
    }

    fn availability(&self, now: Instant, patience: Duration) -> Availability {
        let silence = now - self.heard;
        match self.failure {
            Some(FailureKind::Ended) => Availability::Lost,
            Some(_) if self.refusals >= REFUSALS && silence > REFUSAL_GRACE => Availability::Lost,
            Some(_) if self.refusals >= REFUSALS || silence > patience => Availability::Doubtful,
            _ => Availability::Expected,
        }
    }
}

/// Whether it is worth a viewer's while to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Availability {
    /// All viewers are let go.
    Lost,
    /// New viewers are turned away, and those who are there go on waiting.
    Doubtful,
    Expected,
}

/// What the settings say just now.
#[derive(Clone, Copy)]
pub struct FailoverSettings {
    pub backup_after: Duration,
    pub has_backup: bool,
    /// The two are on one server, which may allow one connection.
    pub share_server: bool,
}

pub struct Failover {
    pub active: Role,
    primary: SourceHistory,
    backup: SourceHistory,
    /// Since when the primary has delivered steadily.
    steady_since: Instant,
    /// Until when the primary is closed, and for how long it will be next.
    yields_until: Option<Instant>,
    next_yield: Duration,
    /// Since when it has been open beside a backup that does not deliver, and whether that has failed meanwhile.
    contested_since: Instant,
    has_backup_failed: bool,
}

impl Failover {
    pub fn new(now: Instant) -> Self {
        Self {
            active: Role::Primary,
            primary: SourceHistory::new(now),
            backup: SourceHistory::new(now),
            steady_since: now,
            yields_until: None,
            next_yield: SHORTEST_YIELD,
            contested_since: now,
            has_backup_failed: false,
        }
    }

    pub fn hear(&mut self, role: Role, now: Instant, settings: FailoverSettings) {
        if role == Role::Primary && now - self.primary.heard > settings.backup_after {
            self.steady_since = now;
        }
        let history = if role == Role::Primary { &mut self.primary } else { &mut self.backup };
        *history = SourceHistory { has_delivered: true, ..SourceHistory::new(now) };
    }

    pub fn fail(&mut self, role: Role, kind: FailureKind) {
        let history = if role == Role::Primary { &mut self.primary } else { &mut self.backup };
        history.failure = Some(kind);
        history.refusals = if kind == FailureKind::Refused { history.refusals + 1 } else { 0 };
        self.has_backup_failed |= role == Role::Backup;
    }

    /// Another backup has been set.
    pub fn forget_backup(&mut self, now: Instant) {
        self.backup = SourceHistory::new(now);
        self.contested_since = now;
        self.has_backup_failed = false;
    }

    /// Returns whether the active source has changed.
    pub fn decide(&mut self, now: Instant, settings: FailoverSettings) -> bool {
        let is_silent = now - self.primary.heard > settings.backup_after;
        let is_unproven = self.primary.heard.saturating_duration_since(self.steady_since) < settings.backup_after;
        let stays = self.active == Role::Backup && self.backup.is_delivering(now) && is_unproven;
        let wanted = if settings.has_backup && (is_silent || stays) { Role::Backup } else { Role::Primary };
        let has_changed = std::mem::replace(&mut self.active, wanted) != wanted;
        if has_changed {
            self.forget_backup(now);
            self.next_yield = SHORTEST_YIELD;
        }
        self.share(now, settings.share_server && wanted == Role::Backup && is_silent);
        has_changed
    }

    /// A primary that sends nothing gives way to a backup that cannot get in beside it.
    fn share(&mut self, now: Instant, may_contend: bool) {
        let has_failed = std::mem::take(&mut self.has_backup_failed);
        let silence = now - self.backup.heard;
        match self.yields_until {
            _ if !may_contend => self.yields_until = None,
            Some(until) if now >= until || (self.backup.has_delivered && silence > SHORTEST_YIELD) => {
                self.yields_until = None;
                self.contested_since = now;
            }
            None if has_failed && self.backup.has_delivered && silence < SILENCE => {
                self.next_yield = LONGEST_YIELD.min(2 * self.next_yield);
                self.yields_until = Some(now + self.next_yield);
            }
            None if !self.backup.is_delivering(now) => {
                // After it has given way in vain, the primary gets a turn of its own.
                let is_first = self.contested_since <= self.backup.heard;
                if (has_failed && is_first) || now - self.contested_since.max(self.backup.heard) > BACKUP_START {
                    self.yields_until = Some(now + SHORTEST_YIELD);
                }
            }
            _ => {}
        }
    }

    pub fn is_primary_open(&self) -> bool {
        self.yields_until.is_none()
    }

    /// Whether the active source may be waiting for another channel's connection to its server.
    pub fn is_starving(&self, now: Instant) -> bool {
        const PROMPT: Duration = Duration::from_millis(500);
        let history = if self.active == Role::Primary { &self.primary } else { &self.backup };
        history.failure.is_some() || (!history.has_delivered && now - history.heard > PROMPT)
    }

    /// `patience` is how long a source that cannot be reached is waited for.
    pub fn availability(&self, now: Instant, settings: FailoverSettings, patience: Duration) -> Availability {
        let of_backup = match self.active {
            Role::Backup => self.backup.availability(now, patience),
            Role::Primary if settings.has_backup => Availability::Expected,
            Role::Primary => Availability::Lost,
        };
        self.primary.availability(now, patience).max(of_backup)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TERMS: FailoverSettings =
        FailoverSettings { backup_after: Duration::from_secs(2), has_backup: true, share_server: true };
    const PATIENCE: Duration = Duration::from_secs(10);

    /// What a server does about a second connection.
    #[derive(Clone, Copy, PartialEq)]
    enum Second {
        Allowed,
        Refused,
        Ignored,
        ClosesFirst,
    }

    /// The primary stalls at once, and would deliver from `recovery` on. Returns how many tenths of ten minutes each
    /// source was used and delivered.
    fn run(second: Second, recovery: u32, backup_works: bool) -> [u32; 2] {
        let began = Instant::now();
        let mut failover = Failover::new(began);
        let mut connected = vec![Role::Primary];
        let mut used = [0; 2];
        for tenth in 0..6000 {
            let now = began + Duration::from_millis(100) * tenth;
            for (role, is_wanted) in
                [(Role::Primary, failover.is_primary_open()), (Role::Backup, failover.active == Role::Backup)]
            {
                connected.retain(|&own| own != role || is_wanted);
                if is_wanted && !connected.contains(&role) && tenth % 5 == role as u32 {
                    match second {
                        _ if role == Role::Backup && !backup_works => failover.fail(role, FailureKind::Passing),
                        _ if connected.is_empty() => connected.push(role),
                        Second::Allowed => connected.push(role),
                        Second::Refused => failover.fail(role, FailureKind::Passing),
                        Second::Ignored => {}
                        Second::ClosesFirst => {
                            failover.fail(std::mem::replace(&mut connected[0], role), FailureKind::Passing)
                        }
                    }
                }
                if connected.contains(&role) && (role == Role::Backup || tenth >= recovery) {
                    failover.hear(role, now, TERMS);
                    used[role as usize] += u32::from(failover.active == role);
                }
            }
            failover.decide(now, TERMS);
        }
        used
    }

    #[test]
    fn a_backup_gets_its_servers_one_connection_however_the_server_guards_it() {
        for second in [Second::Allowed, Second::Refused, Second::Ignored, Second::ClosesFirst] {
            assert!(run(second, u32::MAX, true)[1] > 5900);
        }
    }

    #[test]
    fn the_primary_comes_back_beside_a_backup_that_works_and_in_place_of_one_that_does_not() {
        assert!(run(Second::Allowed, 1000, true)[0] > 4950);
        assert!(run(Second::Refused, 1000, false)[0] > 4900);
    }

    #[test]
    fn hope_ends_with_a_plain_no_or_a_long_wait_but_not_while_a_backup_is_untried() {
        let began = Instant::now();
        let availability = |kind, has_backup, seconds| {
            let mut failover = Failover::new(began);
            (0..REFUSALS).for_each(|_| failover.fail(Role::Primary, kind));
            failover.availability(
                began + Duration::from_secs(seconds),
                FailoverSettings { has_backup, ..TERMS },
                PATIENCE,
            )
        };
        assert_eq!(
            [1, 40].map(|seconds| availability(FailureKind::Refused, false, seconds)),
            [Availability::Doubtful, Availability::Lost]
        );
        assert_eq!(
            [1, 40].map(|seconds| availability(FailureKind::Passing, false, seconds)),
            [Availability::Expected, Availability::Doubtful]
        );
        assert_eq!(
            [false, true].map(|has_backup| availability(FailureKind::Ended, has_backup, 1)),
            [Availability::Lost, Availability::Expected]
        );
    }
}
