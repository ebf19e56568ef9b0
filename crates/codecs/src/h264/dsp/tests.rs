//! Holds each vector kernel to the plain one, over all that a conforming stream can ask of it.

use super::*;
use fastrand::Rng;
use std::array::from_fn;
use std::fmt::Debug;
use std::ops::RangeInclusive;

const STRIDE: usize = 48;

/// Runs a case on the plain kernels and on each other set.
#[track_caller]
fn assert_twins<T: PartialEq + Debug>(case: impl Debug, run: impl Fn(&Kernels) -> T) {
    let expected = run(&plain::KERNELS);
    for set in &available()[1..] {
        assert_eq!(run(set), expected, "{}: {case:?}", set.name);
    }
}

/// For a kernel that changes some pixels.
#[track_caller]
fn assert_same_pixels(case: impl Debug, before: &Pixels, run: impl Fn(&Kernels, &mut Pixels)) {
    assert_twins(case, |set| {
        let mut pixels = before.clone();
        run(set, &mut pixels);
        pixels
    });
}

fn dice() -> Rng {
    if available().len() == 1 {
        eprintln!("skipped: this CPU has no vector kernels");
    }
    Rng::with_seed(264)
}

/// Noise, or only black and white, which drives filters and transforms to their limits.
fn samples<const COUNT: usize>(dice: &mut Rng) -> [u8; COUNT] {
    let is_extreme = dice.bool();
    let bias = dice.u8(..);
    from_fn(|_| if is_extreme { 255 * u8::from(dice.u8(..) < bias) } else { dice.u8(..) })
}

fn pixels(dice: &mut Rng) -> Pixels {
    let samples: [u8; 384] = samples(dice);
    Pixels(from_fn(|row| from_fn(|column| samples[16 * row + column])))
}

/// Half the time, an end of the range.
fn within(dice: &mut Rng, range: RangeInclusive<i16>) -> i16 {
    match dice.u8(..4) {
        0 => *range.start(),
        1 => *range.end(),
        _ => dice.i16(range),
    }
}

/// Each size at each place that it can have.
fn areas() -> Vec<Area> {
    let spans = || [4, 8, 16].into_iter().flat_map(|size| (0..16 / size).map(move |at| (at * size, size)));
    spans().flat_map(|(x, width)| spans().map(move |(y, height)| Area { x, y, width, height })).collect()
}

fn fractions(steps: u8) -> impl Iterator<Item = [u8; 2]> {
    (0..steps * steps).map(move |at| [at % steps, at / steps])
}

/// The samples end as soon as `Window::REACH` allows.
fn window(samples: &[u8], first_column: usize, margins: [usize; 2], rows: usize, fraction: [u8; 2]) -> Window<'_> {
    let [left, above] = margins;
    let samples = &samples[..(rows - 1) * STRIDE + first_column + left + Window::REACH];
    Window { samples, origin: above * STRIDE + first_column + left, stride: STRIDE, fraction }
}

#[test]
fn luma_interpolation_equals_its_plain_twin_at_every_size_and_fraction() {
    let dice = &mut dice();
    for area in areas().repeat(6) {
        for fraction in fractions(4) {
            let samples: [u8; 22 * STRIDE] = samples(dice);
            let margins = fraction.map(|fraction| if fraction == 0 { 0 } else { 2 });
            let rows = usize::from(area.height) + if fraction[1] == 0 { 0 } else { 5 };
            let window = window(&samples, dice.usize(..16), margins, rows, fraction);
            assert_same_pixels((area, fraction), &pixels(dice), |set, into| {
                (set.interpolate_luma)(into, area, &window)
            });
        }
    }
}

#[test]
fn chroma_interpolation_equals_its_plain_twin_at_every_size_and_fraction() {
    let dice = &mut dice();
    for area in areas().repeat(2) {
        for fraction in fractions(8) {
            let samples: [u8; 10 * STRIDE] = samples(dice);
            let rows = usize::from(area.height / 2) + usize::from(fraction[1] != 0);
            let window = window(&samples, 2 * dice.usize(..8), [0, 0], rows, fraction);
            assert_same_pixels((area, fraction), &pixels(dice), |set, into| {
                (set.interpolate_chroma)(into, area, &window)
            });
        }
    }
}

/// Explicit with one reference or two, or implicit (H.264 7.4.3.2 and 8.4.2.3).
fn blend(dice: &mut Rng, references: u8) -> Blend {
    let denominator = dice.u8(..=7);
    let offset = within(dice, -128..=127);
    // A weight that is left out stands for one, which is 128 at the finest denominator.
    let first = if dice.u8(..4) == 0 { 1 << denominator } else { within(dice, -128..=127) };
    if references == 1 {
        Blend { scales: [first, 0], shift: denominator, offset }
    } else if dice.u8(..4) == 0 {
        let second = within(dice, -64..=128);
        Blend { scales: [64 - second, second], shift: 6, offset: 0 }
    } else {
        let second = within(dice, (-128 - first).max(-128)..=(128 - first).min(128));
        Blend { scales: [first, second], shift: denominator + 1, offset }
    }
}

#[test]
fn averaging_and_weighting_equal_their_plain_twins() {
    let dice = &mut dice();
    for area in areas().repeat(100) {
        let first = pixels(dice);
        let second = pixels(dice);
        let references = dice.u8(1..=2);
        let blends = from_fn(|_| blend(dice, references));
        assert_same_pixels(area, &first, |set, into| (set.average)(into, &second, area));
        assert_same_pixels((area, blends), &first, |set, into| (set.weigh)(into, &second, area, &blends));
    }
}

/// As `SmallEdge` says, for a block whose side is `size`.
fn edge<const LENGTH: usize>(dice: &mut Rng, size: usize) -> [u8; LENGTH] {
    let samples: [u8; LENGTH] = samples(dice);
    from_fn(|at| samples[at.clamp(2, 3 * size + 2)])
}

#[test]
fn intra_prediction_of_blocks_equals_its_plain_twin_in_every_mode() {
    let dice = &mut dice();
    for mode in (0..9).filter(|&mode| mode != DC_MODE) {
        for block in (0..16).cycle().take(320) {
            let before = pixels(dice);
            let small = SmallEdge(u128::from_le_bytes(edge(dice, 4)));
            assert_same_pixels((mode, block), &before, |set, into| (set.intra_4x4)(into, block, small, mode));
            let large = LargeEdge(edge(dice, 8));
            let corner = block & 0b1010;
            assert_same_pixels((mode, corner), &before, |set, into| (set.intra_8x8)(into, corner, &large, mode));
            assert_twins(&large, |set| {
                let mut edge = large.clone();
                (set.smooth)(&mut edge);
                edge
            });
        }
    }
}

/// Up to the steepest that black and white neighbours give (H.264 8.3.3.4 and 8.3.4.4).
fn gradient(dice: &mut Rng, size: i16) -> Gradient {
    let steepest = if size == 16 { 717 } else { 1355 };
    let across = within(dice, -steepest..=steepest);
    let down = within(dice, -steepest..=steepest);
    Gradient { origin: 16 * within(dice, 1..=511) - (size / 2 - 1) * (across + down), across, down }
}

#[test]
fn plane_prediction_equals_its_plain_twin() {
    let dice = &mut dice();
    for _ in 0..2000 {
        let before = pixels(dice);
        let luma = gradient(dice, 16);
        let chroma = from_fn(|_| gradient(dice, 8));
        assert_same_pixels(luma, &before, |set, into| (set.luma_plane)(into, luma));
        assert_same_pixels(chroma, &before, |set, into| (set.chroma_plane)(into, chroma));
    }
}

#[test]
fn the_inverse_transforms_equal_their_plain_twins() {
    let dice = &mut dice();
    for _ in 0..2000 {
        let largest = i16::MAX >> dice.u8(..12);
        let sparseness = 1 << dice.u8(..7);
        let coefficients =
            Coefficients(from_fn(|_| if dice.u8(..sparseness) == 0 { within(dice, !largest..=largest) } else { 0 }));
        let before = pixels(dice);
        let inverse = |kernel: fn(&mut Coefficients, &mut Pixels, usize), part: usize| {
            let mut outcome = (coefficients.clone(), before.clone());
            kernel(&mut outcome.0, &mut outcome.1, part);
            outcome
        };
        let strip = dice.usize(..6);
        assert_twins(("strip", strip), |set| inverse(set.inverse_4x4, strip));
        let half = dice.usize(..2);
        assert_twins(("half", half), |set| inverse(set.inverse_8x8, half));
    }
}

#[test]
fn the_forward_transforms_and_the_errors_equal_their_plain_twins() {
    let dice = &mut dice();
    for _ in 0..2000 {
        let source = pixels(dice);
        let opposite = Pixels(source.0.map(|row| row.map(|sample| !sample)));
        let prediction = if dice.u8(..4) == 0 { opposite } else { pixels(dice) };
        let coarseness = dice.u8(..12);
        let steps = from_fn(|_| dice.u16(..) >> coarseness);
        let threshold = Threshold { steps: &steps, factor: [0, u16::MAX, dice.u16(..)][dice.usize(..3)] };
        let strip = dice.usize(..6);
        assert_twins(("strip", strip), |set| {
            let mut into = Coefficients([7; 384]);
            ((set.forward_4x4)(&source, &prediction, strip, &mut into, threshold), into)
        });
        let half = dice.usize(..2);
        assert_twins(("half", half), |set| {
            let mut into = Coefficients([7; 384]);
            ((set.forward_8x8)(&source, &prediction, half, &mut into, threshold), into)
        });
        assert_twins("luma", |set| (set.luma_errors)(&source, &prediction));
        assert_twins("chroma", |set| (set.chroma_error)(&source, &prediction));
        let block = dice.usize(..16);
        assert_twins(("4x4", block), |set| (set.block_error)(&source, &prediction, block, false));
        assert_twins(("8x8", block), |set| (set.block_error)(&source, &prediction, block & 0b1010, true));
        assert_twins("slopes", |set| (set.slopes)(&source, &prediction));
    }
}

/// Within the limits of tables 8-16 and 8-17, or that of a QP too low to filter.
fn filter(dice: &mut Rng) -> Filter {
    if dice.u8(..10) == 0 {
        return Filter { clips: [-1; 4], alpha: 0, beta: 0 };
    }
    let clips = [-1, within(dice, 0..=13) as i8, within(dice, 0..=17) as i8, within(dice, 0..=25) as i8];
    Filter { clips, alpha: within(dice, 4..=255) as u16, beta: within(dice, 2..=18) as u16 }
}

/// Two nearly flat sides with a step between them, since noise is never filtered. The edge is at row or column 8.
fn sides(dice: &mut Rng, is_vertical: bool) -> [u8; 26 * STRIDE] {
    let before = within(dice, 0..=255);
    let largest_step = 255 >> dice.u8(..8);
    let after = (before + within(dice, -largest_step..=largest_step)).clamp(0, 255);
    let noise = dice.i16(0..20) >> dice.u8(..3);
    from_fn(|at| {
        let across = if is_vertical { at % STRIDE } else { at / STRIDE };
        ((if across < 8 { before } else { after }) + dice.i16(-noise..=noise)).clamp(0, 255) as u8
    })
}

#[test]
fn deblocking_equals_its_plain_twin_at_every_strength() {
    let dice = &mut dice();
    let edge = Edge { origin: 8 * STRIDE + 8, stride: STRIDE };
    let weak = (0..256).map(|digits: u32| Strengths(u32::from_le_bytes(from_fn(|at| (digits >> (2 * at) & 3) as u8))));
    let all: Vec<_> = weak.chain([Strengths::STRONG; 128]).collect();
    let mut filtered = 0;
    for strengths in all.repeat(10) {
        for (direction, is_vertical) in [true, false].into_iter().enumerate() {
            let before = sides(dice, is_vertical);
            let filters = [filter(dice), filter(dice)];
            let luma = |set: &Kernels| {
                let mut samples = before;
                set.deblock_luma[direction](&mut samples, edge, strengths, filters[0]);
                samples
            };
            assert_twins(("luma", is_vertical, strengths, filters[0]), luma);
            assert_twins(("chroma", is_vertical, strengths, filters), |set| {
                let mut samples = before;
                set.deblock_chroma[direction](&mut samples, edge, strengths, &filters);
                samples
            });
            filtered += usize::from(luma(&plain::KERNELS) != before);
        }
    }
    assert!(filtered > 10 * all.len(), "only {filtered} edges were filtered");
}
