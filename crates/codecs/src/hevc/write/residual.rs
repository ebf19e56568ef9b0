//! A block's levels (H.265 7.3.8.11).

use super::sink::{CabacSink, Sink};
use crate::dsp::accelerated;
use crate::hevc::entropy::context::{LAST_X, LAST_Y};
use crate::hevc::entropy::residual::{
    BlockKind, CodedGroups, FLAGGED_LEVELS, HIDING_DISTANCE, LastCoordinate, LevelContexts, next_rice,
};
use crate::hevc::picture::Level;
use crate::hevc::scan::Place;

/// There is at least one level. Where a sign is hidden, its group's sum must already have the parity that tells it.
#[inline(always)]
pub fn write(sink: &mut CabacSink, kind: BlockKind, hides_signs: bool, levels: &[Level]) {
    accelerated(
        #[inline(always)]
        || {
            // A copy of the encoder can stay in registers.
            let mut own = CabacSink { encoder: sink.encoder, models: sink.models, bytes: sink.bytes };
            write_groups(&mut own, kind, hides_signs, levels);
            sink.encoder = own.encoder;
        },
    );
}

#[inline(always)]
fn write_groups(sink: &mut impl Sink, kind: BlockKind, hides_signs: bool, mut levels: &[Level]) {
    let table = kind.scan.table(kind.log2_size);
    let last = usize::from(levels[0].index);
    write_last(sink, kind, table.places[last % 1024]);
    let mut coded = CodedGroups::default();
    let mut follows_large = false;
    for number in (0..=last / 16).rev() {
        let (own, rest) =
            levels.split_at(levels.iter().take_while(|level| usize::from(level.index) >= 16 * number).count());
        levels = rest;
        let group = table.groups[number % 64];
        let pattern = coded.pattern(group);
        let is_last = number == last / 16;
        let has_flag = number > 0 && !is_last;
        if has_flag {
            sink.flag(kind.group_context(pattern), !own.is_empty());
            if own.is_empty() {
                continue;
            }
        }
        coded.0 |= CodedGroups::bit(group);

        let contexts = kind.significance_contexts(number, pattern);
        let significant = own.iter().fold(0u32, |all, level| all | 1 << (level.index % 16));
        let is_first_implied = has_flag && significant == 1;
        for index in (usize::from(is_first_implied)..if is_last { last % 16 } else { 16 }).rev() {
            sink.flag(contexts[index].into(), significant >> index & 1 == 1);
        }
        if let [first, ..] = own {
            let mut contexts = kind.level_contexts(number, follows_large);
            let hides_sign = hides_signs && first.index - own[own.len() - 1].index >= HIDING_DISTANCE;
            write_levels(sink, own, &mut contexts, hides_sign);
            follows_large = contexts.has_seen_large();
        }
    }
}

#[inline(always)]
pub fn write_last(sink: &mut impl Sink, kind: BlockKind, last: Place) {
    let Place { x, y } = kind.as_coded(last);
    for (coordinate, first_context) in [(x, LAST_X), (y, LAST_Y)] {
        let prefix = LastCoordinate::of(coordinate).prefix;
        for bin in 0..kind.longest_last_prefix().min(prefix + 1) {
            sink.flag(first_context + kind.last_context(bin), bin < prefix);
        }
    }
    for coordinate in [x, y] {
        let coded = LastCoordinate::of(coordinate);
        sink.bits((coordinate - coded.least()).into(), coded.suffix_bits());
    }
}

/// Of one group.
#[inline(always)]
fn write_levels(sink: &mut impl Sink, levels: &[Level], contexts: &mut LevelContexts, hides_sign: bool) {
    let magnitude = |level: &Level| u32::from(level.value.unsigned_abs());
    let flagged = &levels[..levels.len().min(FLAGGED_LEVELS)];
    for level in flagged {
        sink.flag(contexts.over_1(), magnitude(level) > 1);
        contexts.advance(magnitude(level) > 1);
    }
    let first_over_1 = flagged.iter().position(|level| magnitude(level) > 1);
    if let Some(turn) = first_over_1 {
        sink.flag(contexts.over_2, magnitude(&levels[turn]) > 2);
    }
    for level in &levels[..levels.len() - usize::from(hides_sign)] {
        sink.bits((level.value < 0).into(), 1);
    }
    let mut rice = 0;
    for (turn, level) in levels.iter().enumerate() {
        let told_by_flags = 1 + u32::from(turn < FLAGGED_LEVELS) + u32::from(Some(turn) == first_over_1);
        if let Some(remainder) = magnitude(level).checked_sub(told_by_flags) {
            write_remainder(sink, remainder, rice);
            rice = next_rice(rice, magnitude(level));
        }
    }
}

/// `coeff_abs_level_remaining` (9.3.3.11).
#[inline(always)]
pub fn write_remainder(sink: &mut impl Sink, remainder: u32, rice: u32) {
    match remainder.checked_sub(4 << rice) {
        None => {
            sink.bits(!1, (remainder >> rice) + 1);
            sink.bits(remainder, rice);
        }
        Some(rest) => {
            sink.bits(!0, 4);
            sink.exp_golomb(rest, rice + 1);
        }
    }
}
