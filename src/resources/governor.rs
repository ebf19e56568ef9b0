//! Decides what to give up when the workers cannot keep up, and when to take it back.

use super::workers::Usage;
use parking_lot::Mutex;

/// Each level includes those before it. None touches a viewer on the source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    #[default]
    Normal,
    /// The fast effort.
    Hurrying,
    /// Far fewer rates, and no viewer's own focus.
    Merging,
    /// No B pictures.
    Thinning,
    /// No new viewers who need recoding.
    Refusing,
}

impl Level {
    pub const ALL: [Self; 5] = [Self::Normal, Self::Hurrying, Self::Merging, Self::Thinning, Self::Refusing];

    pub fn name(self) -> &'static str {
        ["normal", "lower_effort", "merge_renditions", "drop_pictures", "refuse_viewers"][self as usize]
    }
}

/// The seconds of strain that it takes to go a level up: long enough for a GOP to begin at the last one.
const STRAIN: f64 = 1.0;
/// The seconds of ease that it takes to go a level down, at first and at most.
const EASE: [f64; 2] = [3.0, 48.0];

#[derive(Default)]
pub struct Governor(Mutex<State>);

#[derive(Default)]
struct State {
    level: usize,
    strained: f64,
    eased: f64,
    /// Seconds since the level last fell, and the ease needed for the next fall.
    since_fall: Option<f64>,
    patience: f64,
}

impl State {
    /// Nobody is refused for longer than need be, and idle workers have nothing to wait for.
    fn ease_needed(&self, usage: &Usage) -> f64 {
        if Level::ALL[self.level] == Level::Refusing || usage.busy == 0.0 {
            STRAIN
        } else {
            self.patience.clamp(EASE[0], EASE[1])
        }
    }
}

impl Governor {
    pub fn level(&self) -> Level {
        Level::ALL[self.0.lock().level]
    }

    pub fn steer(&self, usage: &Usage) -> Level {
        let state = &mut *self.0.lock();
        let before = state.level;
        state.strained = if usage.busy > 0.9 && usage.mean_wait > 0.02 { state.strained + usage.seconds } else { 0.0 };
        state.eased = if usage.busy < 0.6 { state.eased + usage.seconds } else { 0.0 };
        state.since_fall = state.since_fall.map(|seconds| seconds + usage.seconds);
        if state.strained >= STRAIN && state.level + 1 < Level::ALL.len() {
            // A fall that did not last makes the next one wait longer.
            if let Some(seconds) = state.since_fall.take() {
                state.patience = if seconds < 10.0 { 2.0 * state.patience.max(EASE[0]) } else { 0.0 };
            }
            state.level += 1;
        } else if state.level > 0 && state.eased >= state.ease_needed(usage) {
            (state.level, state.since_fall) = (state.level - 1, Some(0.0));
        }
        if state.level != before {
            (state.strained, state.eased) = (0.0, 0.0);
            tracing::warn!(step = Level::ALL[state.level].name(), "the overload level changed");
        }
        Level::ALL[state.level]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The level after each second in which the workers are asked for `demand` of their time at that level.
    fn levels(governor: &Governor, seconds: usize, demand: impl Fn(Level) -> f64) -> Vec<Level> {
        let usage = |busy: f64| Usage { seconds: 1.0, busy: busy.min(1.0), mean_wait: 0.04 * busy, queued: 0 };
        (0..seconds).map(|_| governor.steer(&usage(demand(governor.level())))).collect()
    }

    #[test]
    fn the_steps_are_taken_in_order_and_given_back() {
        let governor = Governor::default();
        assert_eq!(levels(&governor, 4, |_| 2.0), Level::ALL[1..]);
        assert_eq!(levels(&governor, 12, |_| 0.3).last(), Some(&Level::Normal));
    }

    #[test]
    fn a_load_between_two_levels_seldom_changes_level() {
        let levels = levels(&Governor::default(), 300, |level| if level == Level::Normal { 1.1 } else { 0.5 });
        assert!(levels.iter().all(|&level| level <= Level::Hurrying));
        assert!(levels.iter().filter(|&&level| level == Level::Normal).count() < 10);
    }
}
