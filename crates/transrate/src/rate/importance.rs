//! Spends on what later pictures predict from. An error in a reference lives on in every macroblock that copies it,
//! so its weight is its own plus a share of theirs, and its step is finer to match.

use codecs::{FrameId, Inheritance, InheritanceLink, StepLaw};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A factor on the step of each macroblock of a frame. None means 1 throughout.
pub type Factors = Option<Arc<[f32]>>;

/// The step of a reference macroblock whose error counts `weight` times, relative to one whose error counts once, by
/// `StepLaw::Damped`.
fn damped_factor(weight: f32) -> f32 {
    let root = weight.sqrt();
    // Vectors cannot show all that a reference is used for.
    0.95 * root.sqrt().sqrt() / root
}

/// For each macroblock of each reference, what later frames have so far added to its weight.
struct Weights {
    macroblocks: usize,
    /// Where each reference's part of `added` begins.
    starts: BTreeMap<FrameId, usize>,
    added: Vec<f32>,
}

impl Weights {
    fn new(macroblocks: usize) -> Self {
        Self { macroblocks, starts: BTreeMap::new(), added: Vec::new() }
    }

    /// Makes room for a reference that has none yet.
    fn start_of(&mut self, id: FrameId) -> usize {
        let end = self.added.len();
        let start = *self.starts.entry(id).or_insert(end);
        self.added.resize(end.max(start + self.macroblocks), 0.0);
        start
    }

    fn of(&mut self, id: FrameId) -> &mut [f32] {
        let start = self.start_of(id);
        &mut self.added[start..][..self.macroblocks]
    }

    /// Hands each frame's weights on to its references, from the last frame to the first.
    fn propagate(&mut self, frames: &[&Inheritance]) {
        for frame in frames.iter().rev() {
            let starts: Vec<_> = frame.references.iter().map(|&id| self.start_of(id)).collect();
            let target = |link: &InheritanceLink| starts[usize::from(link.reference)] + usize::from(link.from);
            let share = |link: &InheritanceLink| f32::from(link.share) / InheritanceLink::WHOLE;
            if frame.is_reference {
                let own = self.start_of(frame.id);
                let added = &mut self.added[..];
                for link in &frame.links {
                    added[target(link)] += share(link) * (1.0 + added[own + usize::from(link.owner)]);
                }
            } else {
                let added = &mut self.added[..];
                for link in &frame.links {
                    added[target(link)] += share(link);
                }
            }
        }
    }
}

/// Lets a run stand in for what follows it: its last references get the weights that it gave to those before it.
fn open_end(frames: &[&Inheritance], macroblocks: usize) -> Weights {
    let mut trial = Weights::new(macroblocks);
    trial.propagate(frames);
    let own: Vec<_> = frames.iter().filter(|frame| frame.is_reference).map(|frame| frame.id).collect();
    let earlier_references = |frames: &[&Inheritance]| -> BTreeSet<FrameId> {
        frames.iter().flat_map(|frame| &frame.references).filter(|id| !own.contains(id)).copied().collect()
    };
    // Frames before the run's first reference reach further back than the next run will.
    let leading = frames.iter().take_while(|frame| !frame.is_reference).count();
    let reach = earlier_references(&frames[leading..]).len().max(1);
    let mut weights = Weights::new(macroblocks);
    // A run that opens with an I frame gives nothing to those before it, so what it gives that frame stands in.
    let opening = frames.first().filter(|frame| frame.propagation.intra_stands_in_for_last && frame.is_intra);
    if let Some((first, &last)) = opening.zip(own.last()) {
        weights.of(last).copy_from_slice(trial.of(first.id));
        return weights;
    }
    for (&earlier, &last) in earlier_references(frames).iter().rev().zip(own.iter().rev()).take(reach) {
        weights.of(last).copy_from_slice(trial.of(earlier));
    }
    weights
}

/// The factors of a run of frames in coding order. `open_ended` says that later frames predict from its last references.
/// Frames of another size than the first get none.
pub fn weigh(frames: &[&Inheritance], open_ended: bool) -> Vec<Factors> {
    let macroblocks = frames.first().map_or(0, |frame| frame.macroblocks);
    let fitting: Vec<_> = frames.iter().copied().filter(|frame| frame.macroblocks == macroblocks).collect();
    let mut weights = if open_ended { open_end(&fitting, macroblocks) } else { Weights::new(macroblocks) };
    weights.propagate(&fitting);
    let mut all = Vec::with_capacity(frames.len());
    for frame in frames {
        if frame.is_reference && frame.macroblocks == macroblocks {
            let weights = weights.of(frame.id).iter().map(|added| 1.0 + added);
            let factors = match frame.propagation.step_law {
                StepLaw::LeastError => weights.map(|weight| weight.sqrt().recip()).collect(),
                StepLaw::Damped => weights.map(damped_factor).collect(),
            };
            all.push(Some(factors));
        } else {
            all.push(None);
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A frame of one macroblock, which copies half the error of each reference.
    fn frame(is_reference: bool, references: &[&Inheritance]) -> Inheritance {
        let links =
            (0..references.len() as u16).map(|reference| InheritanceLink { owner: 0, reference, from: 0, share: 128 });
        let references: Vec<_> = references.iter().map(|reference| reference.id).collect();
        Inheritance {
            id: FrameId::fresh(),
            is_reference,
            is_intra: references.is_empty(),
            propagation: codecs::mpeg2::ENGINE_PROFILE.propagation,
            macroblocks: 1,
            references,
            links: links.collect(),
        }
    }

    #[test]
    fn a_reference_b_frame_is_weighed_and_hands_its_weight_on() {
        let intra = frame(true, &[]);
        let last = frame(true, &[&intra]);
        let middle = frame(true, &[&intra, &last]);
        let leaf = frame(false, &[&intra, &middle]);
        let factors = weigh(&[&intra, &last, &middle, &leaf], false);
        let factors: Vec<_> = factors.iter().map(|factors| factors.as_ref().map(|factors| factors[0])).collect();
        assert_eq!(factors, [Some(damped_factor(3.125)), Some(damped_factor(1.75)), Some(damped_factor(1.5)), None]);
    }
}
