//! The trade between CPU time and picture quality.

/// How much work goes into each picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Effort {
    /// The fewest decisions. Where the engine has an open loop, there is no pixel work at all.
    Fast,
    /// A closed loop, with rate-distortion decisions.
    #[default]
    Balanced,
    /// Adds a trellis and more candidate modes.
    Best,
}

impl Effort {
    pub fn name(self) -> &'static str {
        ["fast", "balanced", "best"][self as usize]
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not an effort; choose fast, balanced or best")]
pub struct EffortError {
    text: String,
}

impl std::str::FromStr for Effort {
    type Err = EffortError;

    fn from_str(text: &str) -> Result<Self, EffortError> {
        let found =
            [Self::Fast, Self::Balanced, Self::Best].into_iter().find(|e| e.name().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| EffortError { text: text.into() })
    }
}
