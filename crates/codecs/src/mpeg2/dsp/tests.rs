//! Holds each vector kernel to the plain one, and the plain transforms to the mathematics.

use super::*;
use fastrand::Rng;
use std::array::from_fn;
use std::sync::LazyLock;

/// Noise, or only black and white, which drives the transforms to their limits.
fn pixels(dice: &mut Rng) -> Pixels {
    let extreme = dice.bool();
    let bias = dice.u8(..);
    Pixels(from_fn(|_| from_fn(|_| if extreme { 255 * u8::from(dice.u8(..) < bias) } else { dice.u8(..) })))
}

#[test]
fn every_vector_kernel_equals_its_plain_twin() {
    let plain = &plain::KERNELS;
    let dice = &mut Rng::with_seed(7);
    if available().len() == 1 {
        eprintln!("skipped: this CPU has no vector kernels");
    }
    for set in &available()[1..] {
        for _ in 0..3000 {
            let a = pixels(dice);
            let b = pixels(dice);
            let field_dct = dice.bool();
            let chroma = if dice.bool() { Chroma::Yuv420 } else { Chroma::Yuv422 };
            let rows = Rows::of_pair(dice.usize(..chroma.blocks() / 2), field_dct, chroma);
            assert_eq!((set.errors)(&a, &b, field_dct, chroma), (plain.errors)(&a, &b, field_dct, chroma));

            let [ours, theirs] = [set, plain].map(|kernels| {
                let mut pair = Pair::default();
                (kernels.forward)(&a, &b, rows, &mut pair);
                pair
            });
            assert_eq!(ours, theirs);

            let weights = &Pair::weights(&from_fn(|_| dice.u8(1..)));
            let threshold =
                Threshold { weights, scale: dice.u16(..), floor: dice.i16(0..900), alternate_scan: dice.bool() };
            assert_eq!((set.significant)(&ours, &threshold), (plain.significant)(&ours, &threshold));

            let range = 1 << dice.u8(1..12);
            let coefficient =
                |_| Coefficient { value: dice.i16(-range..range), position: dice.u8(..64), block: dice.u8(..8) };
            let coefficients: Vec<_> = (0..usize::from(threshold.scale) % 513).map(coefficient).collect();
            let matrices: [Matrix; 2] =
                from_fn(|_| if dice.bool() { [dice.u8(1..); 64] } else { from_fn(|_| dice.u8(1..)) });
            let weights = &Weights::new(&[matrices[0], matrices[dice.usize(..2)]], dice.bool());
            let scale = dice.u8(1..112) >> dice.u8(..4) | 1;
            let lattice = Lattice { weights, scale, intra: dice.bool(), mpeg1: dice.bool() };
            let prices =
                Prices { shift: 3 * dice.u32(..2), restraint: 500.0 * dice.f32(), least_gain: dice.i32(0..9999) };
            let beyond = Coefficient { value: 1, position: dice.u8(60..66), block: 0 };
            let [ours, theirs] = [set, plain].map(|kernels| {
                let mut out = Quantised::default();
                let mut levels = [&coefficients[..], &[beyond; 17]].concat();
                (kernels.quantise)(&coefficients, &lattice, &prices, &mut out);
                let odd = (kernels.dequantise)(&mut levels, coefficients.len() + 1, &lattice);
                levels.truncate(coefficients.len());
                (
                    (0..out.count).map(|at| (out.restored[at], out.levels[at], out.gains[at])).collect::<Vec<_>>(),
                    odd,
                    levels,
                )
            });
            assert_eq!(ours, theirs);

            let pair = Pair(from_fn(|_| dice.i16(-range..range)));
            let [ours, theirs] = [set, plain].map(|kernels| {
                let mut pair = pair.clone();
                let mut onto = a.clone();
                (kernels.inverse)(&mut pair, &mut onto, rows);
                (pair, onto)
            });
            assert_eq!(ours, theirs);

            let samples: Vec<u8> = (0..18 * 40).map(|_| dice.u8(..)).collect();
            let window = Window { samples: &samples, stride: 40, right: dice.usize(..3), below: dice.bool() };
            let step = dice.u8(1..=2);
            let average = dice.bool();
            let rows = Rows { first: 16 * dice.u8(..2) + dice.u8(..step), step, count: (16 >> dice.u8(..2)) / step };
            let [ours, theirs] = [set, plain].map(|kernels| {
                let mut into = a.clone();
                kernels.predict[usize::from(average)](&mut into, rows, &window);
                into
            });
            assert_eq!(ours, theirs);
        }
    }
}

/// The exact transform of `[x][y]` to `[u][v]`, or back.
fn exact(input: &[[f64; 8]; 8], inverse: bool) -> [[f64; 8]; 8] {
    static BASIS: LazyLock<[[f64; 8]; 8]> = LazyLock::new(|| {
        let cosine = |k: usize, x: usize| ((2 * x + 1) as f64 * k as f64 * std::f64::consts::PI / 16.0).cos();
        from_fn(|k| from_fn(|x| if k == 0 { 0.125f64.sqrt() } else { 0.5 * cosine(k, x) }))
    });
    let basis = |to: usize, from: usize| if inverse { BASIS[from][to] } else { BASIS[to][from] };
    let pass = |block: &[[f64; 8]; 8]| from_fn(|i| from_fn(|j| (0..8).map(|k| block[j][k] * basis(i, k)).sum()));
    pass(&pass(input))
}

#[test]
fn the_inverse_transform_meets_ieee_1180() {
    const BLOCKS: f64 = 10_000.0;
    for (low, high, sign) in [(256, 255), (5, 5), (300, 300)].into_iter().flat_map(|(l, h)| [(l, h, 1), (l, h, -1)]) {
        let mut dice = Rng::with_seed(1180);
        let mut sums = [0.0f64; 64];
        let mut squares = [0.0f64; 64];
        for _ in 0..BLOCKS as usize {
            let samples = from_fn(|_| from_fn(|_| f64::from(sign * dice.i32(-low..=high))));
            let coefficients = exact(&samples, false).map(|row| row.map(|c| c.round().clamp(-2048.0, 2047.0)));
            let ours = plain::inverse_block(&Pair(from_fn(|at| coefficients[at / 16][at % 8] as i16)), 0);
            for (at, right) in exact(&coefficients, true).as_flattened().iter().enumerate() {
                let error = f64::from(ours[at / 8][at % 8].clamp(-256, 255)) - right.round().clamp(-256.0, 255.0);
                assert!(error.abs() <= 1.0);
                sums[at] += error / BLOCKS;
                squares[at] += error * error / BLOCKS;
            }
        }
        assert!(squares.iter().all(|&square| square <= 0.06) && squares.iter().sum::<f64>() / 64.0 <= 0.02);
        assert!(sums.iter().all(|sum| sum.abs() <= 0.015) && (sums.iter().sum::<f64>() / 64.0).abs() <= 0.0015);
    }
    assert_eq!(plain::inverse_block(&Pair::default(), 0), [[0; 8]; 8]);
}

#[test]
fn the_forward_transform_is_within_one_of_the_exact_one() {
    let dice = &mut Rng::with_seed(3);
    for _ in 0..2000 {
        let a = pixels(dice);
        let b = pixels(dice);
        let mut pair = Pair::default();
        (plain::KERNELS.forward)(&a, &b, Rows::of_pair(0, false, Chroma::Yuv420), &mut pair);
        let right = exact(&from_fn(|x| from_fn(|y| f64::from(a.0[y][x]) - f64::from(b.0[y][x]))), false);
        assert!((0..64).all(|at| (f64::from(pair.0[at / 8 * 16 + at % 8]) / 8.0 - right[at / 8][at % 8]).abs() < 1.0));
    }
}
