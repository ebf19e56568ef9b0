//! Decodes one coding unit into its frame, short of the loop filters.

use super::border::Availability;
use super::inter::InterPredictor;
use super::planes::{Plane, PlanesMut};
use super::residual::{Quantisers, ResidualDecoder};
use crate::dsp::accelerated;
use crate::engine::{FrameId, References};
use crate::hevc::coded::CodedPicture;
use crate::hevc::dsp::intra::{Border, Predictor};
use crate::hevc::dsp::{self, Tile, blocks};
use crate::hevc::picture::{Ctb, Level, Mode, Picture, Square, Transform, Unit};
use crate::picture::{Frame, Sample};

/// A transform block of an intra unit.
pub struct IntraBlock<'a> {
    pub unit: &'a Unit,
    pub transform: &'a Transform,
    pub luma_mode: u8,
    /// For Y, Cb and Cr.
    pub levels: [&'a [Level]; 3],
}

pub struct UnitDecoder<'a, S: 'static> {
    pub inter: InterPredictor<'a, S>,
    pub intra: Predictor<S>,
    residuals: ResidualDecoder<S>,
    borders: [Border; 2],
    tiles: [Tile; 2],
}

impl<'a, S: Sample> UnitDecoder<'a, S> {
    pub fn new(coded: &CodedPicture, references: &References<&'a Frame>, concealment: Option<FrameId>) -> Box<Self> {
        Box::new(Self {
            inter: InterPredictor::new(coded, references, concealment),
            intra: Predictor::new(dsp::kernels()),
            residuals: ResidualDecoder::new(dsp::kernels()),
            borders: [Border::BLANK; 2],
            tiles: [Tile::ZERO; 2],
        })
    }

    pub fn decode(&mut self, picture: &Picture, ctb: &Ctb, unit: &Unit, planes: &mut PlanesMut<S>) {
        match unit.mode {
            Mode::Pcm => put_pcm(picture, unit, planes),
            Mode::Intra => self.decode_intra(picture, ctb, unit, planes),
            Mode::Skip | Mode::Inter | Mode::Lost => {
                for (index, block) in picture.blocks_of(unit).iter().enumerate() {
                    let area = unit.partition.part(unit.square, index);
                    for plane in Plane::BOTH {
                        self.inter.predict(
                            picture.slice_of(ctb),
                            &block.motion,
                            plane,
                            area,
                            planes.at(plane, area.x, area.y),
                        );
                    }
                }
                self.add_residuals(picture, ctb, unit, planes);
            }
        }
    }

    /// For an inter unit, whose prediction is in place.
    #[inline(always)]
    pub fn add_residuals(&mut self, picture: &Picture, ctb: &Ctb, unit: &Unit, planes: &mut PlanesMut<S>) {
        if unit.level_count == 0 {
            return;
        }
        let quantisers = quantisers(picture, ctb, unit);
        let mut levels = picture.levels_of(unit);
        for transform in picture.transforms_of(unit) {
            let [luma, cb, cr] = transform.take_levels(&mut levels);
            self.add_luma(&quantisers, transform, luma, planes);
            self.add_chroma(&quantisers, transform, [cb, cr], planes);
        }
    }

    fn decode_intra(&mut self, picture: &Picture, ctb: &Ctb, unit: &Unit, planes: &mut PlanesMut<S>) {
        let quantisers = quantisers(picture, ctb, unit);
        let mut levels = picture.levels_of(unit);
        for transform in picture.transforms_of(unit) {
            let luma_mode = picture.block_at(transform.square.x.into(), transform.square.y.into()).intra_mode;
            let block = IntraBlock { unit, transform, luma_mode, levels: transform.take_levels(&mut levels) };
            self.decode_intra_block(picture, ctb, &block, &quantisers, planes);
        }
    }

    /// Its unit need not be in the picture yet.
    pub fn decode_intra_block(
        &mut self,
        picture: &Picture,
        ctb: &Ctb,
        block: &IntraBlock,
        quantisers: &Quantisers,
        planes: &mut PlanesMut<S>,
    ) {
        let IntraBlock { unit, transform, luma_mode, levels: [luma, cb, cr] } = *block;
        let square = transform.square;
        let availability = Availability::of(picture, ctb, unit.square, square);
        self.predict_luma(picture, availability, square, luma_mode, planes);
        self.add_luma(quantisers, transform, luma, planes);
        if let Some(shared) = square.chroma() {
            let availability =
                if shared == square { availability } else { Availability::of(picture, ctb, unit.square, shared) };
            self.predict_chroma(availability, shared, unit.chroma_mode, planes);
            self.add_chroma(quantisers, transform, [cb, cr], planes);
        }
    }

    #[inline(always)]
    fn predict_luma(
        &mut self,
        picture: &Picture,
        availability: Availability,
        square: Square,
        mode: u8,
        planes: &mut PlanesMut<S>,
    ) {
        let [border, smoothed] = &mut self.borders;
        accelerated(
            #[inline(always)]
            || availability.gather(planes.shared(), std::array::from_mut(border)),
        );
        let is_smoothed = Border::is_smoothed(mode, square.log2_size);
        if is_smoothed {
            border.smooth::<S>(square.log2_size, picture.sps().has_strong_smoothing, smoothed);
        }
        self.intra.predict(
            if is_smoothed { smoothed } else { border },
            mode,
            square.log2_size,
            true,
            &mut self.tiles[0],
        );
        blocks::put(planes.at(Plane::Luma, square.x.into(), square.y.into()), [&self.tiles[0]], square.log2_size);
    }

    #[inline(always)]
    fn predict_chroma(&mut self, availability: Availability, square: Square, mode: u8, planes: &mut PlanesMut<S>) {
        accelerated(
            #[inline(always)]
            || availability.gather(planes.shared(), &mut self.borders),
        );
        for (border, tile) in self.borders.iter().zip(&mut self.tiles) {
            self.intra.predict(border, mode, square.log2_size - 1, false, tile);
        }
        blocks::put(
            planes.at(Plane::Chroma, square.x.into(), square.y.into()),
            self.tiles.each_ref(),
            square.log2_size - 1,
        );
    }

    #[inline(always)]
    fn add_luma(
        &mut self,
        quantisers: &Quantisers,
        transform: &Transform,
        levels: &[Level],
        planes: &mut PlanesMut<S>,
    ) {
        if levels.is_empty() {
            return;
        }
        let square = transform.square;
        self.residuals.decode(quantisers, transform, 0, levels, &mut self.tiles[0]);
        blocks::add(planes.at(Plane::Luma, square.x.into(), square.y.into()), [&self.tiles[0]], square.log2_size);
    }

    #[inline(always)]
    fn add_chroma(
        &mut self,
        quantisers: &Quantisers,
        transform: &Transform,
        levels: [&[Level]; 2],
        planes: &mut PlanesMut<S>,
    ) {
        static NOTHING: Tile = Tile::ZERO;
        let Some(square) = transform.square.chroma().filter(|_| levels.iter().any(|own| !own.is_empty())) else {
            return;
        };
        let mut residuals = [&NOTHING; 2];
        for (index, tile) in self.tiles.iter_mut().enumerate().filter(|(index, _)| !levels[*index].is_empty()) {
            self.residuals.decode(quantisers, transform, 1 + index, levels[index], tile);
            residuals[index] = tile;
        }
        blocks::add(planes.at(Plane::Chroma, square.x.into(), square.y.into()), residuals, square.log2_size - 1);
    }
}

#[inline(always)]
fn quantisers<'a>(picture: &'a Picture, ctb: &Ctb, unit: &Unit) -> Quantisers<'a> {
    let mut quantisers = Quantisers::new(&picture.slice_of(ctb).header, unit.qp, unit.mode == Mode::Intra);
    quantisers.is_lossless = unit.is_lossless;
    quantisers
}

fn put_pcm<S: Sample>(picture: &Picture, unit: &Unit, planes: &mut PlanesMut<S>) {
    let Some(pcm) = picture.sps().pcm else { return };
    let area = unit.square.rectangle();
    let size = area.width as usize;
    let (luma, chroma) = picture.levels_of(unit).split_at(size * size);
    let mut own = planes.at(Plane::Luma, area.x, area.y);
    for (at, level) in luma.iter().enumerate() {
        own.row(at / size, size)[at % size] = S::truncated(level.value << (S::BITS - pcm.luma_bits));
    }
    let mut own = planes.at(Plane::Chroma, area.x, area.y);
    for (component, levels) in chroma.chunks(size * size / 4).enumerate() {
        for (at, level) in levels.iter().enumerate() {
            own.row(2 * at / size, size)[2 * at % size + component] =
                S::truncated(level.value << (S::BITS - pcm.chroma_bits));
        }
    }
}
