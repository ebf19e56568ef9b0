//! Codes a picture's enhancement once, in the order of what its bytes gain, so that any prefix is a good one.

mod loops;
mod queue;
mod residue;
mod stack;

use super::digits::Plane;
use super::modes::{Mode, next_surplus};
use super::samples::{LUMA_ROWS, NO_SURPLUS, Samples, ZEROS};
use super::syntax::MacroblockSymbol;
use super::{Basis, samples};
use codecs::{Frame, FramePool};
use loops::{Drift, Energies, Pricing};
use queue::{Dormant, Errors, Queue};
use residue::Residue;
use stack::Stack;
use transport::layered::{Enhancement, MeanError};

/// Under so many bytes, a fragment's headers would take too much of it.
const LEAST_BYTES: usize = 120;

/// Benchmarks turn these off, to measure what each gains.
#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    pub has_loops: bool,
    pub cuts_evenly: bool,
}

impl Default for Scheme {
    fn default() -> Self {
        Self { has_loops: true, cuts_evenly: true }
    }
}

/// What a picture's receivers can take.
#[derive(Clone, Copy, Debug)]
pub struct PlaneBudget<'a> {
    pub bytes: usize,
    /// Those of them that go into the high-quality reference.
    pub reference_bytes: usize,
    /// The share of those that a receiver is likely to miss.
    pub shortfall: f32,
    /// The factor on each macroblock's step, where there are focal areas.
    pub focus: Option<&'a [f32]>,
}

/// One for each gear.
pub struct Encoder {
    scheme: Scheme,
    surplus: Option<Frame>,
    drift: Drift,
    /// Where the last picture's reference ended. It sets the price of a bit.
    last_plane: Plane,
    residues: Vec<Residue>,
    pool: FramePool,
}

impl Encoder {
    pub fn new(scheme: Scheme) -> Self {
        Self {
            scheme,
            surplus: None,
            drift: Drift::default(),
            last_plane: Plane(12),
            residues: Vec::new(),
            pool: FramePool::default(),
        }
    }

    /// None if the next picture must start afresh.
    pub fn surplus(&self) -> Option<&Frame> {
        self.surplus.as_ref()
    }

    #[inline(always)]
    pub fn code(&mut self, source: &Frame, basis: Basis, order: &PlaneBudget) -> Enhancement {
        let bytes = if order.bytes < LEAST_BYTES { 0 } else { order.bytes };
        let reference_bytes = if self.scheme.has_loops { order.reference_bytes.min(bytes) } else { 0 };
        self.drift.advance(basis);
        let (modes, errors) = self.choose_modes(source, basis, order.shortfall, reference_bytes);
        let mut stack = Stack::new(modes.len(), bytes, reference_bytes, errors.iter().map(|own| own.luma).sum());
        let unrefined = stack.mean_error();
        for (address, &mode) in modes.iter().enumerate() {
            if mode != Mode::usual(&basis.lineages[address]) {
                stack.make_room(0);
                stack.put(address, &MacroblockSymbol::Mode(mode), 0.0);
            }
        }
        let mut queue = Queue::new(self.scheme.cuts_evenly, order.focus, &errors);
        self.residues.resize_with(modes.len(), Residue::default);
        while !stack.is_full() {
            let woken = queue.wake();
            for &Dormant { address, plane, .. } in &woken {
                if plane.is_none() {
                    let mut halves = difference(source, basis, address);
                    if let Some(surplus) = surplus(basis, address) {
                        subtract(&mut halves, &surplus, modes[address]);
                    }
                    self.residues[address].set(&halves, errors[address].luma);
                }
                queue.extend(self.residues[address].next_offer(address, plane));
            }
            if woken.is_empty() && !self.code_pass(&mut queue, &mut stack) {
                break;
            }
        }
        let (fragments, kept) = stack.finish();
        if self.scheme.has_loops {
            self.surplus = Some(next_surplus(basis, &modes, &kept, &self.pool));
        }
        Enhancement { error: MeanError::of(unrefined), fragments }
    }

    /// Returns the errors that they leave too.
    #[inline(always)]
    fn choose_modes(&mut self, source: &Frame, basis: Basis, shortfall: f32, bytes: usize) -> (Vec<Mode>, Vec<Errors>) {
        let pricing = Pricing { bit_price: residue::bit_price(self.last_plane), shortfall };
        // Modes may take a third of the reference's bytes, at about a byte each.
        let mut exceptions_left = bytes / 3;
        let mut modes = Vec::with_capacity(basis.lineages.len());
        let mut errors = Vec::with_capacity(basis.lineages.len());
        for (address, lineage) in basis.lineages.iter().enumerate() {
            let mut halves = difference(source, basis, address);
            let mut mode = Mode::usual(lineage);
            if let Some(surplus) = surplus(basis, address) {
                if exceptions_left > 0 {
                    let chosen = self.drift.choose(address, mode, Energies::of(&halves, &surplus), pricing);
                    exceptions_left -= usize::from(chosen != mode);
                    mode = chosen;
                }
                subtract(&mut halves, &surplus, mode);
            }
            self.drift.inherit(address, mode);
            let (luma, chroma) = halves.split_at(LUMA_ROWS);
            let luma = samples::correlation(luma, luma) / 4.0;
            errors.push(Errors { luma, whole: luma + samples::correlation(chroma, chroma) / 4.0 });
            modes.push(mode);
        }
        (modes, errors)
    }

    /// Codes the most urgent offers. Returns false if there were none.
    #[inline(always)]
    fn code_pass(&mut self, queue: &mut Queue, stack: &mut Stack) -> bool {
        let pass = queue.next_pass();
        for offer in &pass {
            stack.make_room(offer.digits.count());
            if stack.is_full() {
                return true;
            }
            if stack.is_in_reference() {
                self.last_plane = offer.plane;
                self.drift.add(offer.address, offer.energy());
            }
            stack.put(offer.address, &MacroblockSymbol::Digits(offer.plane, offer.digits), offer.luma_gain);
        }
        for offer in &pass {
            self.residues[offer.address].take(offer);
            queue.rest(offer);
        }
        !pass.is_empty()
    }
}

/// The source less the base, in halves of a sample.
#[inline(always)]
fn difference(source: &Frame, basis: Basis, address: usize) -> Samples {
    let mut halves = samples::load(source, address);
    samples::combine(&mut halves, &samples::load(basis.frame, address), |source, base| 2 * (source - base));
    halves
}

/// In halves of a sample. None where nothing is carried over.
#[inline(always)]
fn surplus(basis: Basis, address: usize) -> Option<Samples> {
    let carried = basis.carried.filter(|_| basis.lineages[address].offset.is_some())?;
    let mut halves = ZEROS;
    samples::combine(&mut halves, &samples::load(carried, address), |_, own| own - NO_SURPLUS);
    Some(halves)
}

#[inline(always)]
fn subtract(halves: &mut Samples, surplus: &Samples, mode: Mode) {
    let share = mode.shown_halves();
    samples::combine(halves, surplus, |own, surplus| own.wrapping_sub(share.wrapping_mul(surplus) / 2));
}
