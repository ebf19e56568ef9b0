//! Times each kernel of each set that this CPU has: `cargo bench --features internals`.

use avtd::kernels::*;
use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use std::array::from_fn;
use std::hint::black_box;

fn kernels(criterion: &mut Criterion) {
    let mut dice = fastrand::Rng::with_seed(1);
    let [a, b] = [(); 2].map(|()| Pixels(from_fn(|_| from_fn(|_| dice.u8(100..140)))));
    let (rows, pair) = (Rows::of_pair(0, false, Chroma::Yuv420), Pair(from_fn(|_| dice.i16(-40..40))));
    let levels: [Coefficient; 64] = from_fn(|at| Coefficient { value: dice.i16(1..90), position: at as u8, block: 0 });
    let (samples, weights, spread) = ([77; 18 * 720], Weights::new(&[[16; 64]; 2], false), Pair::weights(&[16; 64]));
    let window = Window { samples: &samples, stride: 720, right: 1, below: true };
    let threshold = Threshold { weights: &spread, scale: 2000, floor: 20, alternate_scan: false };
    let lattice = Lattice { weights: &weights, scale: 12, intra: false, mpeg1: false };
    let prices = Prices { shift: 3, restraint: 900.0, least_gain: 5000 };
    for set in available() {
        let (mut pixels, mut scratch, mut quantised) = (a.clone(), Pair::default(), Quantised::default());
        let mut time = |name, work: &mut dyn FnMut()| {
            criterion
                .benchmark_group(name)
                .bench_function(BenchmarkId::from_parameter(set.name), |bencher| bencher.iter(&mut *work));
        };
        time("predict 16x16", &mut || set.predict[0](&mut pixels, Rows { first: 0, step: 1, count: 16 }, &window));
        time("errors of a macroblock", &mut || _ = black_box((set.errors)(&a, &b, false, Chroma::Yuv420)));
        time("forward DCT of two blocks", &mut || (set.forward)(&a, &b, rows, &mut scratch));
        time("significance of two blocks", &mut || _ = black_box((set.significant)(&pair, &threshold)));
        time("quantise 48 values", &mut || (set.quantise)(&levels[..48], &lattice, &prices, &mut quantised));
        time("dequantise 48 levels", &mut || _ = black_box((set.dequantise)(&mut { levels }, 48, &lattice)));
        time("inverse DCT of two blocks", &mut || (set.inverse)(&mut pair.clone(), &mut pixels, rows));
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
