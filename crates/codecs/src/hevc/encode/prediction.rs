//! Room for a CTB's inter prediction, with its errors.

use super::cells::{self, first_cell, mended};
use super::site::Site;
use crate::hevc::decode::{InterPredictor, Plane, Planes, PlanesMut};
use crate::hevc::dsp::{self, Area, AreaMut, blocks};
use crate::hevc::picture::{Motion, Rectangle, Square};
use crate::picture::Sample;

const STRIDE: usize = 64;
const CHROMA_START: usize = 64 * STRIDE;

#[repr(align(32))]
pub struct Prediction<S> {
    samples: [S; 96 * STRIDE],
    /// For each cell of each plane, as last measured.
    pub errors: [[u32; 64]; 2],
}

impl<S: Sample> Prediction<S> {
    pub fn new() -> Box<Self> {
        Box::new(Self { samples: [S::default(); 96 * STRIDE], errors: [[0; 64]; 2] })
    }

    #[inline(always)]
    fn index(plane: Plane, x: i32, y: i32) -> usize {
        Planes::<S> { samples: &[], stride: STRIDE, chroma_start: CHROMA_START }.index(plane, x & 63, y & 63)
    }

    /// By a place in the picture.
    #[inline(always)]
    pub fn at(&self, plane: Plane, x: i32, y: i32) -> Area<'_, S> {
        Area { samples: &self.samples[Self::index(plane, x, y)..], stride: STRIDE }
    }

    #[inline(always)]
    fn at_mut(&mut self, plane: Plane, x: i32, y: i32) -> AreaMut<'_, S> {
        AreaMut { samples: &mut self.samples[Self::index(plane, x, y)..], stride: STRIDE }
    }

    #[inline(always)]
    pub fn predict(
        &mut self,
        predictor: &mut InterPredictor<S>,
        site: &Site<S>,
        motion: &Motion,
        plane: Plane,
        area: Rectangle,
    ) {
        predictor.predict(site.slice, motion, plane, area, self.at_mut(plane, area.x, area.y));
    }

    #[inline(always)]
    pub fn measure(&mut self, site: &Site<S>, plane: Plane, square: Square) {
        let area = square.rectangle();
        let own = Area { samples: &self.samples[Self::index(plane, area.x, area.y)..], stride: STRIDE };
        let errors = &mut self.errors[plane as usize][first_cell(square)..];
        (dsp::kernels::<S>().errors)(
            site.aim.at(plane, area.x, area.y),
            own,
            plane.extent(area),
            plane.rows(8),
            errors,
        );
    }

    /// Takes over another's samples and errors.
    pub fn copy(&mut self, other: &Self, plane: Plane, square: Square) {
        let area = square.rectangle();
        blocks::copy(other.at(plane, area.x, area.y), self.at_mut(plane, area.x, area.y), plane.extent(area));
        for cell in crate::bits::ones(cells::mask(square)) {
            self.errors[plane as usize][cell] = other.errors[plane as usize][cell];
        }
    }

    pub fn store(&self, square: Square, planes: &mut PlanesMut<S>) {
        let area = square.rectangle();
        for plane in Plane::BOTH {
            blocks::copy(self.at(plane, area.x, area.y), planes.at(plane, area.x, area.y), plane.extent(area));
        }
    }

    /// What its error in one plane is worth.
    pub fn error_bits(&self, site: &Site<S>, plane: Plane, square: Square) -> f32 {
        let worths = if plane == Plane::Luma { &site.worths.luma } else { &site.worths.chroma };
        cells::sum(square, &self.errors[plane as usize], worths, |error, worth| error as i32 as f32 * worth)
    }

    /// A guess at the cost of its luma, once a residual has mended what is worth mending.
    pub fn promise(&self, site: &Site<S>, square: Square) -> f32 {
        cells::sum(square, &self.errors[0], &site.worths.luma, |error, worth| mended(error as i32 as f32 * worth))
    }
}
