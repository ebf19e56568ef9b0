//! Adds whatever fragments came to a base picture.

use super::digits::Sums;
use super::modes::{Mode, predicted, rounded, store_surplus};
use super::syntax::MacroblockSymbol;
use super::{Basis, samples, syntax};
use codecs::{Frame, FramePool};
use transport::layered::Fragment;

/// For each macroblock of a picture, on average. The encoder makes 12 at most.
const MOST_ENTRIES: usize = 16;

pub struct Enhanced {
    pub shown: Frame,
    pub surplus: Frame,
}

#[inline(always)]
pub fn enhance(basis: Basis, fragments: &[Fragment], pool: &FramePool) -> Enhanced {
    let geometry = basis.frame.geometry();
    let macroblocks = geometry.macroblocks();
    let mut modes: Vec<_> = basis.lineages.iter().map(Mode::usual).collect();
    let mut kept = Sums::new(macroblocks);
    let mut only_shown = Sums::new(macroblocks);
    let mut allowed = MOST_ENTRIES * macroblocks;
    for fragment in fragments {
        let sums = if fragment.is_reference { &mut kept } else { &mut only_shown };
        syntax::read(
            &fragment.bytes,
            macroblocks,
            &mut allowed,
            #[inline(always)]
            |address, entry| match entry {
                MacroblockSymbol::Mode(mode) => modes[address] = *mode,
                MacroblockSymbol::Digits(plane, digits) => sums.add(address, *plane, digits),
            },
        );
    }
    let mut enhanced = Enhanced { shown: pool.frame(geometry), surplus: pool.frame(geometry) };
    for (address, mode) in modes.into_iter().enumerate() {
        let mut sixteenths = predicted(basis.carried, address, mode.kept_halves());
        kept.rebuild(address, &mut sixteenths);
        store_surplus(&sixteenths, &mut enhanced.surplus, address);
        if mode == Mode::Reset {
            let prediction = predicted(basis.carried, address, mode.shown_halves());
            samples::combine(&mut sixteenths, &prediction, i16::saturating_add);
        }
        only_shown.rebuild(address, &mut sixteenths);
        let mut shown = samples::load(basis.frame, address);
        samples::combine(&mut shown, &sixteenths, |base, more| base + rounded::<4>(more));
        samples::store(&shown, &mut enhanced.shown, address);
    }
    enhanced
}
