//! Which instructions the kernels use: the best that the CPU has, unless `AVTD_SIMD` names a lower tier.

use std::sync::LazyLock;

/// A set of CPU features that kernels are written for. They are ordered by the width of their registers, across
/// architectures, so that any of them can cap any CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    /// Portable Rust, which defines what the others must give.
    Plain,
    Neon,
    /// With the BMI1, BMI2, LZCNT, MOVBE and POPCNT that came with it, from which bit parsing gains.
    Avx2,
}

impl Tier {
    /// From the lowest up.
    const ALL: &[Self] = &[Self::Plain, Self::Neon, Self::Avx2];

    /// The one in use. It is settled at the first call, and is always one that the CPU has.
    #[inline(always)]
    pub fn chosen() -> Self {
        static CHOSEN: LazyLock<Tier> =
            LazyLock::new(|| Tier::choose(&std::env::var("AVTD_SIMD").unwrap_or_default(), Tier::available()));
        *CHOSEN
    }

    /// As `AVTD_SIMD`, the log and the metrics have it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Neon => "neon",
            Self::Avx2 => "avx2",
        }
    }

    /// Those that this CPU has, from the lowest up.
    pub(super) fn available() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(|tier| tier.is_available())
    }

    fn is_available(self) -> bool {
        match self {
            Self::Plain => true,
            Self::Neon => has_neon(),
            Self::Avx2 => has_avx2(),
        }
    }

    /// The best of `available` that is not above the tier that `setting` names. A word that names none sets no cap.
    fn choose(setting: &str, available: impl Iterator<Item = Self>) -> Self {
        let cap = match setting.trim().to_ascii_lowercase().as_str() {
            "off" | "none" | "0" | "false" => Some(Self::Plain),
            word => Self::ALL.iter().copied().find(|tier| tier.name() == word),
        };
        available.filter(|&tier| cap.is_none_or(|cap| tier <= cap)).max().unwrap_or(Self::Plain)
    }
}

/// Every feature that the AVX2 kernels and `dispatch::with_avx2` are compiled for.
#[cfg(target_arch = "x86_64")]
fn has_avx2() -> bool {
    use std::arch::is_x86_feature_detected as has;
    has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("movbe") && has!("popcnt")
}

#[cfg(not(target_arch = "x86_64"))]
fn has_avx2() -> bool {
    false
}

#[cfg(target_arch = "aarch64")]
fn has_neon() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}

#[cfg(not(target_arch = "aarch64"))]
fn has_neon() -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{h264, mpeg2};

    fn on_x86(setting: &str) -> Tier {
        Tier::choose(setting, [Tier::Plain, Tier::Avx2].into_iter())
    }

    fn on_arm(setting: &str) -> Tier {
        Tier::choose(setting, [Tier::Plain, Tier::Neon].into_iter())
    }

    #[test]
    fn each_word_for_off_means_plain() {
        for word in ["plain", "off", "none", "0", "false", " OFF\n"] {
            assert_eq!(on_x86(word), Tier::Plain, "{word}");
            assert_eq!(on_arm(word), Tier::Plain, "{word}");
        }
    }

    #[test]
    fn a_named_tier_is_a_cap_and_one_that_the_cpu_lacks_falls_to_the_best_below() {
        assert_eq!(on_x86("avx2"), Tier::Avx2);
        assert_eq!(on_arm("neon"), Tier::Neon);
        assert_eq!(on_arm("avx2"), Tier::Neon);
        assert_eq!(on_x86("neon"), Tier::Plain);
    }

    #[test]
    fn any_other_word_leaves_the_best() {
        for word in ["", "on", "avx512"] {
            assert_eq!(on_x86(word), Tier::Avx2, "{word}");
            assert_eq!(on_arm(word), Tier::Neon, "{word}");
        }
    }

    #[test]
    fn each_engine_has_the_kernels_of_each_available_tier_and_uses_the_chosen_one() {
        let names: Vec<_> = Tier::available().map(Tier::name).collect();
        assert_eq!(mpeg2::dsp::available().iter().map(|kernels| kernels.name).collect::<Vec<_>>(), names);
        assert_eq!(h264::dsp::available().iter().map(|kernels| kernels.name).collect::<Vec<_>>(), names);
        assert_eq!(mpeg2::dsp::kernels().name, Tier::chosen().name());
        assert_eq!(h264::dsp::kernels().name, Tier::chosen().name());
    }

    /// Else the tests that hold each vector kernel to its plain twin would compare nothing, and pass.
    #[test]
    #[cfg_attr(not(target_arch = "aarch64"), ignore = "only for ARM")]
    fn neon_is_chosen_on_arm() {
        assert_eq!(Tier::choose("", Tier::available()), Tier::Neon);
    }
}
