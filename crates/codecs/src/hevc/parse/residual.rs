//! A block's levels (H.265 7.3.8.11).

use super::Damage;
use super::bins::Bins;
use crate::dsp::accelerated;
use crate::hevc::entropy::context::{LAST_X, LAST_Y};
use crate::hevc::entropy::residual::{
    BlockKind, CodedGroups, FLAGGED_LEVELS, HIDING_DISTANCE, LastCoordinate, LevelContexts, next_rice,
};
use crate::hevc::picture::Level;
use crate::hevc::scan::Place;

/// Appends them to `levels`.
#[inline(always)]
pub fn read(bins: &mut Bins, kind: BlockKind, hides_signs: bool, levels: &mut Vec<Level>) -> Result<(), Damage> {
    accelerated(
        #[inline(always)]
        || {
            // A copy of the decoder can stay in registers.
            let mut own = Bins { decoder: bins.decoder, models: bins.models };
            let result = read_groups(&mut own, kind, hides_signs, levels);
            bins.decoder = own.decoder;
            result
        },
    )
}

#[inline(always)]
fn read_groups(bins: &mut Bins, kind: BlockKind, hides_signs: bool, levels: &mut Vec<Level>) -> Result<(), Damage> {
    let table = kind.scan.table(kind.log2_size);
    let last = kind.as_coded(read_last(bins, kind));
    let last = usize::from(table.indices[(32 * usize::from(last.y) + usize::from(last.x)) % 1024]);
    let mut coded = CodedGroups::default();
    let mut follows_large = false;
    for number in (0..=last / 16).rev() {
        let group = table.groups[number % 64];
        let pattern = coded.pattern(group);
        let is_last = number == last / 16;
        let has_flag = number > 0 && !is_last;
        if has_flag && !bins.flag(kind.group_context(pattern)) {
            continue;
        }
        coded.0 |= CodedGroups::bit(group);

        let contexts = kind.significance_contexts(number, pattern);
        let mut significant = if is_last { 1u32 << (last % 16) } else { 0 };
        let unknown = if is_last { last % 16 } else { 16 };
        for index in (1..unknown).rev() {
            significant |= u32::from(bins.flag(contexts[index].into())) << index;
        }
        if unknown > 0 {
            let is_implied = has_flag && significant == 0;
            significant |= u32::from(is_implied || bins.flag(contexts[0].into()));
        }
        if significant != 0 {
            let mut contexts = kind.level_contexts(number, follows_large);
            let hides_sign =
                hides_signs && significant.ilog2() - significant.trailing_zeros() >= HIDING_DISTANCE.into();
            read_levels(bins, 16 * number as u16, significant, &mut contexts, hides_sign, levels)?;
            follows_large = contexts.has_seen_large();
        }
    }
    Ok(())
}

#[inline(always)]
fn read_last(bins: &mut Bins, kind: BlockKind) -> Place {
    let mut coordinates = [LastCoordinate { prefix: 0 }; 2];
    for (own, first_context) in coordinates.iter_mut().zip([LAST_X, LAST_Y]) {
        while own.prefix < kind.longest_last_prefix() && bins.flag(first_context + kind.last_context(own.prefix)) {
            own.prefix += 1;
        }
    }
    let x = coordinates[0].least() + bins.bits(coordinates[0].suffix_bits()) as u8;
    let y = coordinates[1].least() + bins.bits(coordinates[1].suffix_bits()) as u8;
    Place { x, y }
}

/// Of one group. `significant` has a bit for each index within it that has a level.
#[inline(always)]
fn read_levels(
    bins: &mut Bins,
    first_index: u16,
    mut significant: u32,
    contexts: &mut LevelContexts,
    hides_sign: bool,
    levels: &mut Vec<Level>,
) -> Result<(), Damage> {
    let count = significant.count_ones() as usize;
    // A bit for each level in turn: whether its flags leave its magnitude open.
    let mut are_over_1 = 0u32;
    for turn in 0..count.min(FLAGGED_LEVELS) {
        let is_over_1 = bins.flag(contexts.over_1());
        contexts.advance(is_over_1);
        are_over_1 |= u32::from(is_over_1) << turn;
    }
    let first_over_1 = are_over_1 & are_over_1.wrapping_neg();
    let are_over_2 = if are_over_1 != 0 && bins.flag(contexts.over_2) { first_over_1 } else { 0 };
    let have_remainders = (are_over_1 ^ first_over_1) | are_over_2 | u32::MAX << FLAGGED_LEVELS;
    let sign_count = count as u32 - u32::from(hides_sign);
    let mut signs = bins.bits(sign_count) << (32 - sign_count);

    let mut rice = 0;
    let mut sum = 0;
    for turn in 0..count {
        let index = significant.ilog2();
        significant ^= 1 << index;
        let mut magnitude = 1 + (are_over_1 >> turn & 1) + (are_over_2 >> turn & 1);
        if have_remainders >> turn & 1 == 1 {
            magnitude += read_remainder(bins, rice)?;
            rice = next_rice(rice, magnitude);
        }
        sum += magnitude;
        let is_negative = if turn as u32 == sign_count { sum % 2 == 1 } else { signs >> 31 == 1 };
        signs <<= 1;
        let value = if is_negative { magnitude.wrapping_neg() } else { magnitude };
        levels.push(Level { index: first_index + index as u16, value: value as i16 });
    }
    Ok(())
}

/// `coeff_abs_level_remaining` (9.3.3.11).
#[inline(always)]
fn read_remainder(bins: &mut Bins, rice: u32) -> Result<u32, Damage> {
    let prefix = bins.unary(&[], 4) as u32;
    if prefix < 4 {
        return Ok(prefix << rice | bins.bits(rice));
    }
    Ok((4 << rice) + bins.decoder.exp_golomb(rice + 1).ok_or(Damage)?)
}
