//! Chooses how a session is kept alive, by what the server does and not by what it says. No I/O; times are since PLAY.
//!
//! Servers list methods and then refuse them, ignore them, or end the session at them. Others need one that they do not
//! list, or time out sooner than they say. A refusal is answered within the session. An ending teaches the next one.

use super::habits::Habits;
use std::time::Duration;

/// So many are sent within the server's session timeout, so that one may be lost.
const PER_TIMEOUT: u32 = 3;
/// Media that stops this near to some moment stops at it.
const NEAR: Duration = Duration::from_secs(1);
/// After a refusal the next method waits this long, so that a server that goes on to hang up does not discredit it.
const AFTER_REFUSAL: Duration = Duration::from_secs(2);
/// A session that ends younger than this has not timed out. One that ends older has been kept alive.
const YOUNGEST_TIMEOUT: Duration = Duration::from_secs(2);
const OLDEST_TIMEOUT: Duration = Duration::from_secs(150);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Request(&'static str),
    /// An RTCP receiver report in the connection. Over UDP they are always sent.
    Report,
    Nothing,
}

const GET_PARAMETER: Sign = Sign::Request("GET_PARAMETER");
const OPTIONS: Sign = Sign::Request("OPTIONS");
const SET_PARAMETER: Sign = Sign::Request("SET_PARAMETER");

/// The orders in which they are tried. The requests come first.
pub const GET_PARAMETER_FIRST: &[Sign] = &[GET_PARAMETER, OPTIONS, SET_PARAMETER, Sign::Report, Sign::Nothing];
pub const OPTIONS_FIRST: &[Sign] = &[OPTIONS, GET_PARAMETER, SET_PARAMETER, Sign::Report, Sign::Nothing];
/// SAT>IP has no other.
pub const ONLY_OPTIONS: &[Sign] = &[OPTIONS];

pub struct KeepAlive {
    order: &'static [Sign],
    habits: Habits,
    /// The session timeout, as the server states it.
    lifetime: Duration,
    pub due: Duration,
    /// When the present kind was first sent.
    first_sent: Option<Duration>,
    refusals: usize,
}

impl KeepAlive {
    pub fn new(order: &'static [Sign], habits: Habits, lifetime: Duration) -> Self {
        let mut new = Self { order, habits, lifetime, due: Duration::ZERO, first_sent: None, refusals: 0 };
        new.habits.keep_alive %= order.len();
        new.due = new.interval();
        new
    }

    fn interval(&self) -> Duration {
        let stated = self.lifetime / PER_TIMEOUT;
        self.habits.interval.map_or(stated, |learnt| learnt.min(stated))
    }

    /// What to send now.
    pub fn take_due(&mut self, now: Duration) -> Sign {
        if now < self.due {
            return Sign::Nothing;
        }
        self.due = now + self.interval();
        self.first_sent.get_or_insert(now);
        self.order[self.habits.keep_alive]
    }

    /// Goes on to the next request. If all are refused it stays with the first, since a refusal may still count.
    pub fn note_refusal(&mut self, now: Duration) {
        let requests = self.order.iter().filter(|sign| matches!(sign, Sign::Request(_))).count();
        if self.refusals < requests && self.habits.keep_alive < requests && self.first_sent.is_some() {
            self.refusals += 1;
            self.habits.keep_alive = (self.habits.keep_alive + 1) % requests;
            self.first_sent = None;
            self.due = self.due.min(now + AFTER_REFUSAL);
        }
    }

    /// For the next session, if the server has ended this one, and its media stopped at this age. One ending at no
    /// telling moment is taken for an outage, and changes nothing.
    pub fn lesson(&self, age: Duration) -> Habits {
        let is_near = |moment: Duration| age.abs_diff(moment) <= NEAR + moment / 10;
        let was_sent = self.first_sent.is_some_and(|sent| sent <= age + NEAR);
        let was_fatal = self.first_sent.is_some_and(|sent| age.abs_diff(sent) <= NEAR);
        let recurs = self.habits.last_age.is_some_and(is_near) && (YOUNGEST_TIMEOUT..OLDEST_TIMEOUT).contains(&age);
        let mut habits = Habits { last_age: None, ..self.habits };
        if was_fatal || (was_sent && (recurs || is_near(self.lifetime))) {
            habits.keep_alive = (habits.keep_alive + 1) % self.order.len();
        } else if recurs {
            habits.interval = Some(age / PER_TIMEOUT);
        } else {
            habits.last_age = Some(age);
        }
        habits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATED: Duration = Duration::from_secs(60);
    const HOUR: u64 = 3600;

    enum Reaction {
        Renews,
        Ignores,
        Refuses,
        RefusesAndHangsUp,
        HangsUp,
    }
    use Reaction::*;

    /// The ages in seconds at which sessions end, until one lasts an hour. `timeout` is the server's true one.
    fn endings(order: &'static [Sign], timeout: u64, react: fn(Sign) -> Reaction) -> Vec<u64> {
        let mut habits = Habits::default();
        let mut ages = Vec::new();
        while ages.len() < 10 {
            let mut keep_alive = KeepAlive::new(order, habits, STATED);
            let mut renewed_at = 0;
            let ending = (0..HOUR).find(|&second| {
                let now = Duration::from_secs(second);
                let sign = keep_alive.take_due(now);
                let reaction = if sign == Sign::Nothing { Ignores } else { react(sign) };
                match reaction {
                    Renews => renewed_at = second,
                    Refuses | RefusesAndHangsUp => keep_alive.note_refusal(now),
                    Ignores | HangsUp => {}
                }
                matches!(reaction, HangsUp | RefusesAndHangsUp) || second >= renewed_at + timeout
            });
            let Some(age) = ending else { break };
            habits = keep_alive.lesson(Duration::from_secs(age));
            ages.push(age);
        }
        ages
    }

    #[test]
    fn methods_that_are_refused_cost_no_session() {
        for order in [GET_PARAMETER_FIRST, OPTIONS_FIRST] {
            assert_eq!(endings(order, 60, |sign| if sign == SET_PARAMETER { Renews } else { Refuses }), [0; 0]);
            assert_eq!(endings(order, 60, |sign| if sign == OPTIONS { Renews } else { Refuses }), [0; 0]);
            assert_eq!(endings(order, HOUR, |_| Refuses), [0; 0]);
        }
    }

    #[test]
    fn a_listed_method_that_ends_the_session_is_sent_once() {
        assert_eq!(endings(GET_PARAMETER_FIRST, 60, |sign| if sign == OPTIONS { Renews } else { HangsUp }), [20]);
        let react = |sign| if sign == OPTIONS { Renews } else { RefusesAndHangsUp };
        assert_eq!(endings(GET_PARAMETER_FIRST, 60, react), [20]);
        assert_eq!(endings(GET_PARAMETER_FIRST, HOUR, |_| HangsUp), [20; 4]);
    }

    #[test]
    fn a_sign_that_is_needed_and_not_listed_is_found() {
        assert_eq!(endings(OPTIONS_FIRST, 60, |sign| if sign == GET_PARAMETER { Renews } else { Ignores }), [60]);
        assert_eq!(endings(OPTIONS_FIRST, 65, |sign| if sign == Sign::Report { Renews } else { Ignores }), [65; 3]);
    }

    #[test]
    fn a_timeout_that_is_not_the_stated_one_is_learnt_from_two_endings() {
        assert_eq!(endings(OPTIONS_FIRST, 10, |_| Renews), [10; 2]);
        assert_eq!(endings(OPTIONS_FIRST, 30, |sign| if sign == GET_PARAMETER { Renews } else { Ignores }), [30; 2]);
    }

    #[test]
    fn outages_change_nothing() {
        let mut habits = Habits::default();
        for age in [7, 45, 500, 500, 100, 0, 0] {
            let mut keep_alive = KeepAlive::new(GET_PARAMETER_FIRST, habits, STATED);
            (0..age + 10).for_each(|second| _ = keep_alive.take_due(Duration::from_secs(second)));
            habits = keep_alive.lesson(Duration::from_secs(age));
            assert_eq!((habits.keep_alive, habits.interval), (0, None), "{age}");
        }
    }
}
