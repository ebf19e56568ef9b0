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

impl std::str::FromStr for Effort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found =
            [Self::Fast, Self::Balanced, Self::Best].into_iter().find(|e| e.name().eq_ignore_ascii_case(text.trim()));
        found.ok_or(format!("{text:?} is not an effort; choose fast, balanced or best"))
    }
}
