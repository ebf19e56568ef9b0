//! Importance where nothing can be seen ahead: each part of the picture is taken to be copied on as it has been lately.

use codecs::{Inheritance, InheritanceLink};
use std::sync::Arc;

/// How far each frame pulls the mean.
const PULL: f32 = 0.2;
/// Of a scene that has not been seen to move yet.
const USUAL_SHARE: f32 = 0.85;
const GREATEST_SHARE: f32 = 0.99;
/// Of a weight, for its factor. The least mean error is at a half, but that starves what moves, where the eye is.
const POWER: f32 = 0.46;

/// The frames that are expected to inherit from a reference.
#[derive(Clone, Copy)]
pub struct Descendants {
    /// Anchors, each predicted from the last.
    generations: f32,
    /// The frames of a generation: its anchor, and those shown between that and the last.
    per_generation: f32,
    /// Those that are shown just before it count by the share that they take from it.
    siblings: f32,
}

impl Descendants {
    /// An anchor is shown after all frames before it. `frames` come before the next key frame.
    pub fn of(is_anchor: bool, frames: usize, between_anchors: f32) -> Self {
        let per_generation = 1.0 + between_anchors;
        if is_anchor {
            let generations = (frames as f32 - between_anchors).max(0.0) / per_generation;
            Self { generations, per_generation, siblings: between_anchors / 2.0 }
        } else {
            Self { generations: 0.0, per_generation, siblings: (between_anchors - 1.0).max(1.0) / 2.0 }
        }
    }

    /// How many times an error counts, if each generation keeps this share of it.
    fn weight(self, share: f32) -> f32 {
        let lineage = share * (1.0 - share.powf(self.generations)) / (1.0 - share);
        1.0 + self.siblings * share + self.per_generation * lineage
    }
}

/// For each macroblock, the share of its reference's error that it has kept in recent anchors.
#[derive(Clone, Default)]
pub struct Persistence(Arc<[f32]>);

impl Persistence {
    pub fn after(&self, anchor: &Inheritance) -> Self {
        let mut shares = vec![0.0; anchor.macroblocks];
        for link in &anchor.links {
            shares[usize::from(link.owner)] += f32::from(link.share) / InheritanceLink::WHOLE;
        }
        if self.0.len() == shares.len() {
            shares.iter_mut().zip(self.0.iter()).for_each(|(share, mean)| *share = mean + PULL * (*share - mean));
        }
        Self(shares.into())
    }

    /// A factor on each macroblock's step.
    pub fn factors(&self, macroblocks: usize, descendants: Descendants) -> Arc<[f32]> {
        const LEVELS: usize = 256;
        let factor = |share: f32| descendants.weight(share.min(GREATEST_SHARE)).powf(-POWER);
        if self.0.len() != macroblocks {
            return vec![factor(USUAL_SHARE); macroblocks].into();
        }
        let table: [f32; LEVELS] = std::array::from_fn(|level| factor(level as f32 / LEVELS as f32));
        self.0.iter().map(|share| table[((share * LEVELS as f32 + 0.5) as usize).min(LEVELS - 1)]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use codecs::FrameId;

    #[test]
    fn what_is_copied_on_gets_a_finer_step_until_the_key_frame_is_near() {
        let anchor = Inheritance {
            id: FrameId::fresh(),
            is_reference: true,
            is_intra: false,
            propagation: codecs::h264::ENGINE_PROFILE.propagation,
            macroblocks: 2,
            references: vec![FrameId::fresh()],
            links: vec![InheritanceLink { owner: 0, reference: 0, from: 0, share: 128 }],
        };
        let persistence = Persistence::default().after(&anchor);
        let factors = |frames| persistence.factors(2, Descendants::of(true, frames, 0.0)).to_vec();
        assert!((factors(2)[0] - 1.75f32.powf(-POWER)).abs() < 1e-6);
        assert_eq!(factors(2)[1], 1.0);
        assert_eq!(factors(0), [1.0; 2]);
    }
}
