//! Decoded units that are kept outside the window of the newest ones.

use super::analysis::Analysis;
use std::collections::VecDeque;
use std::sync::Arc;

/// For viewers who have fallen behind together.
const MOST_LATE: usize = 12;

#[derive(Default)]
pub struct Checkpoints {
    /// The newest reference, from which decoding can go on in a long GOP.
    newest: Option<Arc<Analysis>>,
    /// Of units that had left the window by the time they were decoded, in that order.
    late: VecDeque<Arc<Analysis>>,
    has_new_late: bool,
}

impl Checkpoints {
    pub fn get(&self, number: u64) -> Option<Arc<Analysis>> {
        self.newest.iter().chain(&self.late).find(|held| held.number == number).cloned()
    }

    pub fn offer_reference(&mut self, analysis: &Arc<Analysis>) {
        if self.newest.as_ref().is_none_or(|held| held.number < analysis.number) {
            self.newest = Some(analysis.clone());
        }
    }

    pub fn offer_late(&mut self, analysis: &Arc<Analysis>) {
        if self.late.len() == MOST_LATE {
            self.late.pop_front();
        }
        self.late.push_back(analysis.clone());
        self.has_new_late = true;
    }

    /// Wants a call for each new unit, with the oldest that a backlog may reach.
    pub fn age(&mut self, reach: u64) {
        self.newest.take_if(|held| held.number < reach);
        if !std::mem::take(&mut self.has_new_late) {
            self.late.pop_front();
        }
    }
}
