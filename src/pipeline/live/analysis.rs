//! Parses and decodes a unit on demand, once for all the viewers near it.

use super::timeline::Timeline;
use super::unit::Unit;
use crate::codec::mpeg2::{ParsedFrame, parse};
use crate::pipeline::{Decoded, Decoder};
use crate::video::{FramePool, Kind};
use std::sync::Arc;

/// Decoding starts no further back than this many reference frames.
const LONGEST_CATCH_UP: usize = 150;

/// A decoded unit. Only a reference frame has pixels.
pub struct Analysis {
    pub number: u64,
    pub decoded: Decoded,
    /// As it stands after this unit.
    decoder: Decoder,
}

/// None for a unit without a readable frame.
pub fn parsed(unit: &Unit) -> Option<Arc<ParsedFrame>> {
    let (picture, coded) = unit.coded()?;
    let memo = unit.cache.lock().as_ref().map(|cache| cache.parsed.clone()).unwrap_or_default();
    Some(memo.get_or_init(|| Arc::new(parse(coded, &picture.frame.bytes))).clone())
}

/// `anchor` is the last reference that the caller had analysed: with it, a viewer far behind has a decoder of its own.
/// `count` goes up by the pictures that had to be decoded.
pub fn analyse(
    timeline: &Timeline,
    (unit, own): (&Unit, &Arc<ParsedFrame>),
    anchor: Option<&Arc<Analysis>>,
    (pool, count): (&FramePool, &mut u64),
) -> Option<Arc<Analysis>> {
    let known = |unit: &Unit| {
        let cached = || unit.cache.lock().as_ref()?.analysis.get().cloned();
        anchor.filter(|anchor| anchor.number == unit.number).cloned().or_else(cached)
    };
    if let Some(analysis) = known(unit) {
        return Some(analysis);
    }
    // Both references must come out right, so the way back ends at an I frame only if that is not the newer one.
    let (mut last, mut undecoded) = (None, Vec::new());
    for earlier in timeline.before(unit.number).filter(|unit| unit.is_reference()).take(LONGEST_CATCH_UP) {
        last = known(&earlier);
        if last.is_some() {
            break;
        }
        let is_intra = earlier.coded().is_some_and(|(_, coded)| coded.kind() == Kind::I);
        undecoded.push(earlier);
        if is_intra && undecoded.len() + usize::from(unit.is_reference()) >= 2 {
            break;
        }
    }
    for earlier in undecoded.iter().rev() {
        last = decode(earlier, || parsed(earlier), last, (pool, count));
    }
    decode(unit, || Some(own.clone()), last, (pool, count))
}

fn decode(
    unit: &Unit,
    parsed: impl FnOnce() -> Option<Arc<ParsedFrame>>,
    last: Option<Arc<Analysis>>,
    (pool, count): (&FramePool, &mut u64),
) -> Option<Arc<Analysis>> {
    let ((_, coded), parsed) = (unit.coded()?, parsed()?);
    let memo = unit.cache.lock().as_ref().map(|cache| cache.analysis.clone()).unwrap_or_default();
    let analysis = memo.get_or_init(|| {
        *count += 1;
        let mut decoder = last.map(|last| last.decoder.clone()).unwrap_or_default();
        let decoded = decoder.decode(coded, &parsed, Some(pool).filter(|_| coded.is_reference()));
        Arc::new(Analysis { number: unit.number, decoded, decoder })
    });
    Some(analysis.clone())
}
