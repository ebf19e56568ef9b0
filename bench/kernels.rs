//! Times each kernel of each set that this CPU has: `cargo bench`.

use codecs::Chroma;
use codecs::mpeg2::Coefficient;
use codecs::mpeg2::dsp::*;
use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use std::array::from_fn;
use std::hint::black_box;

fn mpeg2_kernels(criterion: &mut Criterion) {
    let mut dice = fastrand::Rng::with_seed(1);
    let [a, b] = [(); 2].map(|()| Pixels(from_fn(|_| from_fn(|_| dice.u8(100..140)))));
    let rows = Rows::of_pair(0, false, Chroma::Yuv420);
    let pair = Pair(from_fn(|_| dice.i16(-40..40)));
    let levels: [Coefficient; 64] = from_fn(|at| Coefficient { value: dice.i16(1..90), position: at as u8, block: 0 });
    let samples = [77; 18 * 720];
    let weights = Weights::new(&[[16; 64]; 2], false);
    let spread = Pair::weights(&[16; 64]);
    let window = Window { samples: &samples, stride: 720, right: 1, below: true };
    let threshold = Threshold { weights: &spread, scale: 2000, floor: 20, alternate_scan: false };
    let lattice = Lattice { weights: &weights, scale: 12, intra: false, mpeg1: false };
    let prices = Prices { shift: 3, restraint: 900.0, least_gain: 5000 };
    for set in available() {
        let mut pixels = a.clone();
        let mut scratch = Pair::default();
        let mut quantised = Quantised::default();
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

fn h264_kernels(criterion: &mut Criterion) {
    use codecs::h264::dsp::{
        Area, Blend, Coefficients, Edge, Filter, Gradient, LargeEdge, Pixels, SmallEdge, Strengths, Threshold, Window,
        available,
    };
    const STRIDE: usize = 64;
    let mut dice = fastrand::Rng::with_seed(1);
    let [a, b] = [(); 2].map(|()| Pixels(from_fn(|_| from_fn(|_| dice.u8(100..140)))));
    let plane: [u8; 32 * STRIDE] = from_fn(|_| dice.u8(118..122));
    let coefficients = Coefficients(from_fn(|_| dice.i16(-200..200)));
    let window = |fraction| Window { samples: &plane, origin: 8 * STRIDE + 8, stride: STRIDE, fraction };
    let blends = [Blend { scales: [21, 43], shift: 6, offset: 0 }; 3];
    let small_edge = SmallEdge(dice.u128(..));
    let large_edge = LargeEdge(from_fn(|_| dice.u8(..)));
    let gradient = Gradient { origin: 4000, across: 30, down: -20 };
    let threshold = Threshold { steps: &[400; 128], factor: 1 << 15 };
    let edge = Edge { origin: 8 * STRIDE + 8, stride: STRIDE };
    let filter = Filter { clips: [-1, 1, 2, 3], alpha: 32, beta: 9 };
    for set in available() {
        let mut pixels = a.clone();
        let mut scratch = Coefficients::default();
        let mut samples = plane;
        let mut time = |name: &str, work: &mut dyn FnMut()| {
            criterion
                .benchmark_group(format!("H.264 {name}"))
                .bench_function(BenchmarkId::from_parameter(set.name), |bencher| bencher.iter(&mut *work));
        };
        for fraction in [[0, 0], [2, 0], [0, 2], [1, 1], [2, 1]] {
            let name = format!("luma 16x16 at {fraction:?}");
            time(&name, &mut || (set.interpolate_luma)(&mut pixels, Area::WHOLE, &window(fraction)));
        }
        time("chroma 8x8", &mut || (set.interpolate_chroma)(&mut pixels, Area::WHOLE, &window([3, 5])));
        time("average of a macroblock", &mut || (set.average)(&mut pixels, &b, Area::WHOLE));
        time("weighting of a macroblock", &mut || (set.weigh)(&mut pixels, &b, Area::WHOLE, &blends));
        time("intra 4x4", &mut || (set.intra_4x4)(&mut pixels, 5, small_edge, 5));
        time("intra 8x8", &mut || (set.intra_8x8)(&mut pixels, 2, &large_edge, 5));
        time("smoothing of an edge", &mut || (set.smooth)(&mut large_edge.clone()));
        time("luma plane", &mut || (set.luma_plane)(&mut pixels, gradient));
        time("chroma planes", &mut || (set.chroma_plane)(&mut pixels, [gradient; 2]));
        time("inverse of four 4x4", &mut || (set.inverse_4x4)(&mut coefficients.clone(), &mut pixels, 0));
        time("inverse of two 8x8", &mut || (set.inverse_8x8)(&mut coefficients.clone(), &mut pixels, 0));
        time("forward of four 4x4", &mut || _ = black_box((set.forward_4x4)(&a, &b, 0, &mut scratch, threshold)));
        time("forward of two 8x8", &mut || _ = black_box((set.forward_8x8)(&a, &b, 0, &mut scratch, threshold)));
        time("luma errors", &mut || _ = black_box((set.luma_errors)(&a, &b)));
        time("slopes", &mut || _ = black_box((set.slopes)(&a, &b)));
        time("chroma error", &mut || _ = black_box((set.chroma_error)(&a, &b)));
        for (index, direction) in ["vertical", "horizontal"].into_iter().enumerate() {
            for strength in [2, 4] {
                let strengths = Strengths::all(strength);
                let name = |plane| format!("{direction} {plane} edge of strength {strength}");
                time(&name("luma"), &mut || set.deblock_luma[index](&mut samples, edge, strengths, filter));
                time(&name("chroma"), &mut || set.deblock_chroma[index](&mut samples, edge, strengths, &[filter; 2]));
            }
        }
    }
}

fn hevc_kernels<S: codecs::Sample>(criterion: &mut Criterion) {
    use codecs::hevc::dsp::{
        Area, AreaMut, Basis, Destination, Extent, LumaEdge, Offsets, Spectrum, Tile, Window, available,
    };
    const STRIDE: usize = 64;
    const BLOCK: Extent = Extent { width: 32, height: 32 };
    let mut dice = fastrand::Rng::with_seed(1);
    let plane: [S; 48 * STRIDE] = from_fn(|_| S::truncated(dice.i16(118..122)));
    let area = Area { samples: &plane, stride: STRIDE };
    let values: [i16; 1024] = from_fn(|_| dice.i16(-200..200));
    let edges = [8, 16].map(|x| LumaEdge { at: 8 * STRIDE as u32 + x, beta: 40, tc: [4; 2] });
    let offsets = Offsets { neighbour: Some(1), first_bands: [0; 2], values: [[2, 1, -1, -2]; 2] };
    for set in available::<S>() {
        let mut samples = plane;
        let mut tile = Tile::ZERO;
        let mut time = |name: &str, work: &mut dyn FnMut(AreaMut<S>)| {
            criterion
                .benchmark_group(format!("HEVC {name} in {} bits", S::BITS))
                .bench_function(BenchmarkId::from_parameter(set.name), |bencher| {
                    bencher.iter(|| work(AreaMut { samples: &mut samples, stride: STRIDE }))
                });
        };
        for [fraction_x, fraction_y] in [[2, 0], [0, 2], [1, 3]] {
            let window = Window { area, extent: BLOCK, fraction_x, fraction_y };
            let name = |plane| format!("{plane} 32x32 at {fraction_x}, {fraction_y}");
            time(&name("luma"), &mut |to| (set.interpolate_luma)(&window, Destination::Samples(to)));
            time(&name("chroma"), &mut |to| (set.interpolate_chroma)(&window, Destination::Samples(to)));
        }
        for basis in [3, 5].map(Basis::cosine) {
            let side = basis.size();
            let extent = Extent { width: side, height: side };
            time(&format!("inverse of side {side}"), &mut |_| {
                (set.inverse)(&Spectrum(values), extent, basis, &mut tile)
            });
            time(&format!("forward of side {side}"), &mut |_| (set.forward)(&Tile(values), basis, side, &mut tile));
        }
        time("transposing 32x32", &mut |_| (set.transpose)(&Tile(values), 32, &mut tile));
        time("two vertical edges", &mut |to| set.deblock[0](to, &edges));
        time("two horizontal edges", &mut |to| set.deblock[1](to, &edges));
        time("edge offsets of 32x32", &mut |to| (set.offset)(area, to, BLOCK, &offsets));
        time("tally of 32x32", &mut |_| _ = black_box((set.tally_edges)(area, area, BLOCK, 1, 1)));
        time("errors of 32x32", &mut |_| (set.errors)(area, area, BLOCK, 8, black_box(&mut [0; 64])));
    }
}

criterion_group!(benches, mpeg2_kernels, h264_kernels, hevc_kernels::<u8>, hevc_kernels::<u16>);
criterion_main!(benches);
