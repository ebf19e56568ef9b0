//! Chooses a node for a viewer, from loads that are some seconds old, while other nodes choose from the same ones.
//!
//! If all took the least loaded, a burst would land on it. So each reckons how many viewers arrive before fresh loads do,
//! finds the level that so many would fill the nodes up to, and draws a node by how far it is below that level (after
//! Dahlin, "Interpreting Stale Load Information"). With few arrivals that is the least loaded, and with many, any.

use fastrand::Rng;

/// A node that already makes a channel's renditions is preferred up to this many times the least load.
const PREFERENCE: f64 = 1.2;
/// So many viewers too many for such a node are worth the risk. A small fleet then always has its preference.
const OVERSHOOT: f64 = 6.0;

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub load: f64,
    /// What a viewer adds to that.
    pub viewer_load: f64,
    pub is_rendering: bool,
}

impl Candidate {
    /// In viewers.
    fn room_below(&self, level: f64) -> f64 {
        (level - self.load).max(0.0) / self.viewer_load
    }
}

/// Viewers that other nodes send to these candidates, and that their loads do not show yet.
#[derive(Clone, Copy, Debug)]
pub struct Unseen {
    /// By what those nodes have told.
    pub reported: f64,
    /// If a burst has begun that they have not told of.
    pub feared: f64,
}

/// None without candidates.
pub fn choose(candidates: &[Candidate], unseen: Unseen, rng: &mut Rng) -> Option<usize> {
    let least = candidates.iter().map(|candidate| candidate.load).reduce(f64::min)?;
    let preferred_room = |candidate: &Candidate| {
        let is_preferred = candidate.is_rendering && candidate.load <= PREFERENCE * least + f64::EPSILON;
        if is_preferred { 1.0 + candidate.room_below(PREFERENCE * least) } else { 0.0 }
    };
    let preferred: Vec<_> = candidates.iter().map(preferred_room).collect();
    // The preferred nodes get as large a share of the arrivals as they have room for.
    let arrivals = 1.0 + unseen.reported + unseen.feared;
    if rng.f64() * (arrivals - OVERSHOOT).max(1.0) < preferred.iter().sum() {
        return draw(&preferred, rng);
    }
    let level = level_after(candidates, arrivals);
    draw(&candidates.iter().map(|candidate| candidate.room_below(level)).collect::<Vec<_>>(), rng)
}

/// The load that the least loaded nodes would share if so many viewers went where there is most room.
fn level_after(candidates: &[Candidate], arrivals: f64) -> f64 {
    let mut rising = candidates.to_vec();
    rising.sort_by(|one, other| one.load.total_cmp(&other.load));
    let mut viewers = arrivals;
    let mut capacity = 0.0;
    let mut level = f64::INFINITY;
    for candidate in rising {
        if candidate.load >= level {
            break;
        }
        viewers += candidate.load / candidate.viewer_load;
        capacity += 1.0 / candidate.viewer_load;
        level = viewers / capacity;
    }
    level
}

fn draw(weights: &[f64], rng: &mut Rng) -> Option<usize> {
    let mut left = rng.f64() * weights.iter().sum::<f64>();
    for (at, weight) in weights.iter().enumerate() {
        left -= weight;
        if left < 0.0 {
            return Some(at);
        }
    }
    weights.iter().rposition(|&weight| weight > 0.0)
}
