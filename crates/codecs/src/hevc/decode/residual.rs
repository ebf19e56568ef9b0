//! From a block's levels to its residual: scaling and the inverse transform (H.265 8.6.2 to 8.6.4).

use crate::hevc::derive::chroma_qp;
use crate::hevc::dsp::{Basis, Extent, Kernels, Spectrum, Tile};
use crate::hevc::picture::{Level, Transform};
use crate::hevc::syntax::{ScalingLists, SliceHeader};
use crate::picture::Sample;

const LEVEL_SCALES: [i32; 6] = [40, 45, 51, 57, 64, 72];

/// How a unit's levels are scaled.
#[derive(Clone, Copy)]
pub struct Quantisers<'a> {
    /// `levelScale` at each component's QP, with that QP's octaves.
    pub scales: [i32; 3],
    lists: Option<&'a ScalingLists>,
    pub is_intra: bool,
    pub is_lossless: bool,
}

impl<'a> Quantisers<'a> {
    #[inline(always)]
    pub fn new(slice: &'a SliceHeader, qp: i8, is_intra: bool) -> Self {
        let offset = slice.parameters.sps.qp_offset();
        let scale = |qp: i32| LEVEL_SCALES[(qp + offset) as usize % 6] << ((qp + offset) as u32 / 6);
        let chroma = |own_offset: i32| scale(chroma_qp((i32::from(qp) + own_offset).clamp(-offset, 57)));
        let [cb, cr] = slice.filters.chroma_qp_offsets;
        Self {
            scales: [scale(qp.into()), chroma(cb), chroma(cr)],
            lists: slice.parameters.scaling(),
            is_intra,
            is_lossless: false,
        }
    }

    /// A block's scaling factors, row by row, unless they are flat.
    #[inline(always)]
    pub fn factors(&self, log2_size: u8, component: usize) -> Option<&'a [u8]> {
        self.lists.map(|lists| lists.factors(log2_size, self.is_intra, component))
    }

    #[inline(always)]
    pub fn basis(&self, log2_size: u8, component: usize) -> &'static Basis {
        if self.is_intra && component == 0 && log2_size == 2 { Basis::sine() } else { Basis::cosine(log2_size) }
    }
}

pub struct ResidualDecoder<S: 'static> {
    kernels: &'static Kernels<S>,
    /// All zero between blocks.
    coefficients: Spectrum,
}

impl<S: Sample> ResidualDecoder<S> {
    pub fn new(kernels: &'static Kernels<S>) -> Self {
        Self { kernels, coefficients: Spectrum::ZERO }
    }

    /// The block has at least one level.
    pub fn decode(
        &mut self,
        quantisers: &Quantisers,
        transform: &Transform,
        component: usize,
        levels: &[Level],
        residual: &mut Tile,
    ) {
        let log2_size = transform.log2_size(component);
        let places = &transform.scan(component).table(log2_size).places;
        let place = |level: &Level| places[usize::from(level.index) % 1024];
        let raster = |level: &Level| (usize::from(place(level).y) << log2_size) + usize::from(place(level).x);
        let factors = quantisers.factors(log2_size, component);
        let scaling_shift = S::BITS + u32::from(log2_size) - 5;
        let scaled = |level: &Level| {
            let factor = factors.map_or(ScalingLists::FLAT, |factors| factors[raster(level)]);
            let product =
                i64::from(i32::from(level.value) * i32::from(factor)) * i64::from(quantisers.scales[component]);
            ((product + (1 << (scaling_shift - 1))) >> scaling_shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16
        };
        let last_shift = 20 - S::BITS;
        let rounded = |value: i32| ((value + (1 << (last_shift - 1))) >> last_shift) as i16;
        let samples = &mut residual.0[..1 << (2 * log2_size)];
        let basis = quantisers.basis(log2_size, component);

        if quantisers.is_lossless {
            samples.fill(0);
            levels.iter().for_each(|level| samples[raster(level)] = level.value);
        } else if transform.skips_transform[component] {
            samples.fill(0);
            levels.iter().for_each(|level| samples[raster(level)] = rounded(i32::from(scaled(level)) << 7));
        } else if levels[0].index == 0 && !std::ptr::eq(basis, Basis::sine()) {
            samples.fill(rounded(64 * ((i32::from(scaled(&levels[0])) + 1) >> 1)));
        } else {
            let index = |level: &Level| Spectrum::index(place(level).x.into(), place(level).y.into());
            let mut extent = Extent::default();
            for level in levels {
                self.coefficients.0[index(level)] = scaled(level);
                extent.width = extent.width.max(usize::from(place(level).x) + 1);
                extent.height = extent.height.max(usize::from(place(level).y) + 1);
            }
            (self.kernels.inverse)(&self.coefficients, extent, basis, residual);
            levels.iter().for_each(|level| self.coefficients.0[index(level)] = 0);
        }
    }
}
