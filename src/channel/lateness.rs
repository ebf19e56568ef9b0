//! What is done with a live picture that is coded anew for many, by how long it has waited for the CPU.

/// In seconds.
const CAUGHT_UP: f64 = 0.4;
const HURRIED: f64 = 0.9;
const OVERDUE: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lateness {
    InTime,
    /// It is coded at the fast effort.
    Hurried,
    /// It is only decoded.
    Overdue,
}

impl Lateness {
    pub fn of(age: f64) -> Self {
        match age {
            OVERDUE.. => Self::Overdue,
            HURRIED.. => Self::Hurried,
            _ => Self::InTime,
        }
    }
}

/// For a transcode that starts at a channel's last key picture, and must first reach the present.
#[derive(Default)]
pub struct CatchUp {
    pub is_done: bool,
}

impl CatchUp {
    pub fn lateness(&mut self, age: f64) -> Lateness {
        self.is_done |= age <= CAUGHT_UP;
        if self.is_done { Lateness::of(age) } else { Lateness::Overdue }
    }
}

#[cfg(test)]
mod tests {
    use super::Lateness::*;
    use super::*;

    #[test]
    fn the_past_is_only_decoded_until_the_present_has_been_reached() {
        let mut catch_up = CatchUp::default();
        let ages = [1.0, 0.6, 0.1, 0.6, 1.0, 2.0, 0.0];
        assert_eq!(
            ages.map(|age| catch_up.lateness(age)),
            [Overdue, Overdue, InTime, InTime, Hurried, Overdue, InTime]
        );
    }
}
