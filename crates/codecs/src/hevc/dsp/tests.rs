//! Holds each vector kernel to its plain twin, at both depths.

use super::*;
use fastrand::Rng;

const STRIDE: usize = 96;
const ROUNDS: u64 = 300;

/// Smooth enough for the filters to act, or else nothing but extremes.
fn plane<S: Sample>(dice: &mut Rng) -> Vec<S> {
    let level = dice.i16(0..=S::GREATEST);
    let spread = [1, 3, 12, 4 * S::GREATEST][dice.usize(..4)];
    (0..STRIDE * 80).map(|_| S::clipped(level + dice.i16(-spread..=spread))).collect()
}

fn area<S>(samples: &[S]) -> Area<'_, S> {
    Area { samples, stride: STRIDE }
}

fn area_mut<S>(samples: &mut [S]) -> AreaMut<'_, S> {
    AreaMut { samples, stride: STRIDE }
}

/// Runs `work` with the same dice for each table, and compares what it returns.
fn compare<S: Sample, R: PartialEq>(work: impl Fn(&Kernels<S>, &mut Rng) -> R) {
    let tables = available::<S>();
    for seed in 0..ROUNDS {
        let expected = work(tables[0], &mut Rng::with_seed(seed));
        for kernels in &tables[1..] {
            assert!(
                work(kernels, &mut Rng::with_seed(seed)) == expected,
                "{} at {} bits, seed {seed}",
                kernels.name,
                S::BITS
            );
        }
    }
}

fn interpolate<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<S> {
    let reference = plane::<S>(dice);
    let mut samples = plane::<S>(dice);
    let is_luma = dice.bool();
    let kernel = if is_luma { kernels.interpolate_luma } else { kernels.interpolate_chroma };
    let extent = Extent { width: 4 * dice.usize(1..=16), height: 2 * dice.usize(1..=32) };
    let mut fraction = || if dice.bool() { 0 } else { dice.usize(1..if is_luma { 4 } else { 8 }) };
    let mut window = || Window { area: area(&reference), extent, fraction_x: fraction(), fraction_y: fraction() };
    let [first, second] = [window(), window()];
    if dice.bool() {
        kernel(&first, Destination::Samples(area_mut(&mut samples)));
    } else {
        let mut kept = Intermediate([0; 64 * 64]);
        kernel(&first, Destination::Intermediate(&mut kept));
        kernel(&second, Destination::Averaged(area_mut(&mut samples), &kept));
    }
    samples
}

fn basis(dice: &mut Rng) -> &'static Basis {
    [Basis::sine(), Basis::cosine(2), Basis::cosine(3), Basis::cosine(4), Basis::cosine(5)][dice.usize(..5)]
}

fn inverse<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<i16> {
    let basis = basis(dice);
    let extent = Extent { width: dice.usize(1..=basis.size()), height: dice.usize(1..=basis.size()) };
    let reach = [40, 2000, i16::MAX][dice.usize(..3)];
    let mut coefficients = Spectrum::ZERO;
    for at in 0..extent.width * extent.height {
        coefficients.0[Spectrum::index(at % extent.width, at / extent.width)] = dice.i16(-reach..=reach);
    }
    let mut residual = Tile::ZERO;
    (kernels.inverse)(&coefficients, extent, basis, &mut residual);
    residual.0[..basis.size().pow(2)].to_vec()
}

fn residual<S: Sample>(dice: &mut Rng) -> Tile {
    Tile(std::array::from_fn(|_| dice.i16(-S::GREATEST..=S::GREATEST)))
}

fn forward<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<i16> {
    let basis = basis(dice);
    let side = [16, 32][dice.usize(..2)].min(basis.size());
    let mut coefficients = Tile::ZERO;
    (kernels.forward)(&residual::<S>(dice), basis, side, &mut coefficients);
    coefficients.0.chunks(32).take(side).flat_map(|row| &row[..side]).copied().collect()
}

fn transpose<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<i16> {
    let mut transposed = Tile::ZERO;
    (kernels.transpose)(&residual::<S>(dice), 8 << dice.u8(..3), &mut transposed);
    transposed.0.to_vec()
}

fn deblock<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<S> {
    let mut samples = plane::<S>(dice);
    let scale = 1 << (S::BITS - 8);
    let count = dice.u32(1..8);
    let edge = |index: u32| LumaEdge {
        at: 8 * index * (STRIDE as u32 + 1),
        beta: scale * dice.i16(0..=64),
        tc: [scale * dice.i16(0..=4), scale * dice.i16(0..=24)],
    };
    let edges: Vec<_> = (1..=count).map(edge).collect();
    (kernels.deblock[dice.usize(..2)])(area_mut(&mut samples), &edges);
    samples
}

fn offset<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> Vec<S> {
    let from = plane::<S>(dice);
    let mut samples = plane::<S>(dice);
    let neighbours = EdgeTally::neighbours(STRIDE, dice.usize(1..=2));
    let band = (from[0].word() >> (S::BITS - 5)) as u8;
    let offsets = Offsets {
        neighbour: neighbours.get(dice.usize(..6)).copied(),
        first_bands: [band, (band + 30) % 32],
        values: [(); 2].map(|()| [(); 4].map(|()| dice.i8(-31..=31))),
    };
    let extent = Extent { width: 8 * dice.usize(1..=8), height: 4 * dice.usize(1..=16) };
    (kernels.offset)(area(&from), area_mut(&mut samples), extent, &offsets);
    samples
}

fn tally_edges<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> [EdgeTally; 4] {
    let extent = Extent { width: 16 * dice.usize(1..=4), height: dice.usize(1..=62) };
    (kernels.tally_edges)(area(&plane(dice)), area(&plane(dice)), extent, dice.usize(1..4), dice.usize(1..=2))
}

fn errors<S: Sample>(kernels: &Kernels<S>, dice: &mut Rng) -> [u32; 64] {
    let cell_height = 4 << dice.u8(..2);
    let extent = Extent { width: 8 * dice.usize(1..=8), height: cell_height * dice.usize(1..=8) };
    let mut sums = [7; 64];
    (kernels.errors)(area(&plane(dice)), area(&plane(dice)), extent, cell_height, &mut sums);
    sums
}

macro_rules! twins {
    ($($test:ident: $work:ident,)+) => {$(
        #[test]
        fn $test() {
            compare($work::<u8>);
            compare($work::<u16>);
        }
    )+};
}

twins! {
    interpolation_is_the_same: interpolate,
    the_inverse_transform_is_the_same: inverse,
    the_forward_transform_is_the_same: forward,
    transposing_is_the_same: transpose,
    deblocking_is_the_same: deblock,
    offsets_are_the_same: offset,
    tallies_of_edges_are_the_same: tally_edges,
    errors_are_the_same: errors,
}
