//! Rebuilds the macroblocks of one slice, short of deblocking.

use super::inter::{Predictor, Scratch, Sources, Target};
use super::intra::{ChromaBorder, LumaBorder};
use super::residual::{Residual, luma_lattice};
use super::site::{Site, Sites};
use crate::engine::Kind;
use crate::h264::coded::{CodedSlice, Place};
use crate::h264::dsp::{self, Kernels, Pixels};
use crate::h264::macroblock::{CODING_ORDER, Level, Macroblock, Mode};
use crate::h264::parse::ParsedPicture;
use crate::h264::scaling::Scaling;
use crate::picture::Frame;

/// A line whose samples differ by this much from the last reference's, on average, is of another scene.
const SCENE_CHANGE: u32 = 20;

pub struct SliceDecoder<'a> {
    kernels: &'static Kernels,
    picture: &'a ParsedPicture,
    slice: &'a CodedSlice,
    scaling: &'a Scaling,
    sites: Sites,
    predictors: Vec<Predictor<'a>>,
    nearest: Vec<&'a [u8]>,
    /// What lost macroblocks are copied from.
    concealment: Option<&'a Frame>,
    scratch: Scratch,
    residual: Residual,
}

impl<'a> SliceDecoder<'a> {
    pub fn new(
        picture: &'a ParsedPicture,
        slice: usize,
        sources: Sources<'a>,
        concealment: Option<&'a Frame>,
        frame: &Frame,
    ) -> Self {
        let layout = picture.coded().layout;
        let slice = &picture.coded().slices[slice];
        let predictors = Predictor::all(slice, layout, sources, frame);
        Self {
            kernels: dsp::kernels(),
            picture,
            slice,
            scaling: slice.header.parameters().scaling(),
            sites: Sites::new(layout, frame),
            nearest: predictors[0].nearest(),
            predictors,
            concealment,
            scratch: Scratch::default(),
            residual: Residual::default(),
        }
    }

    /// Asks for the samples that later macroblocks are likely to need.
    #[inline(always)]
    pub fn prefetch(&self, place: Place) {
        self.nearest.iter().for_each(|samples| self.sites.prefetch(samples, place));
    }

    /// `frame` has the macroblocks before it, or at least those that border on it if it is intra.
    #[inline(always)]
    pub fn decode(&mut self, place: Place, frame: &Frame, into: &mut Pixels) -> Site {
        let macroblocks = self.picture.macroblocks();
        let macroblock = macroblocks.at(place.address);
        let site = self.sites.at(place, macroblock.is_field);
        match macroblock.mode {
            Mode::Lost | Mode::Unavailable => self.conceal(place, site, frame, into),
            Mode::Pcm => self.copy_pcm(macroblock, into),
            Mode::IntraBlocks | Mode::Intra16x16 => self.intra(macroblock, site, frame, into),
            _ => {
                let predictor = &self.predictors[self.slice.view_index(macroblock.is_field, place.row)];
                let target = Target { place, own: frame };
                predictor.predict(&macroblock.motion, macroblocks.fine_of(macroblock), target, &mut self.scratch, into);
                if macroblock.pattern.0 != 0 {
                    let levels = self.picture.levels_of(macroblock);
                    self.residual.add_luma(self.scaling, macroblock, levels.luma, into);
                    self.residual.add_chroma(self.scaling, macroblock, levels.chroma, into);
                }
            }
        }
        site
    }

    /// Copies the last reference. Where there is none, or an I slice shows another scene, it draws the line above down.
    #[cold]
    fn conceal(&self, place: Place, site: Site, frame: &Frame, into: &mut Pixels) {
        let line_above = |frame: &Frame, origin: usize| -> [u8; 16] {
            std::array::from_fn(|x| frame.samples()[origin - site.stride + x])
        };
        let shows_same_scene = |reference: &Frame| {
            let lines = line_above(frame, site.luma).into_iter().zip(line_above(reference, site.luma));
            lines.map(|(own, other)| u32::from(own.abs_diff(other))).sum::<u32>() < 16 * SCENE_CHANGE
        };
        match self.concealment {
            Some(reference) if place.row == 0 || self.slice.header.kind != Kind::I || shows_same_scene(reference) => {
                site.load(reference, into)
            }
            _ if place.row == 0 => *into = Pixels::default(),
            _ => {
                into.0[..Pixels::CHROMA_ROW].fill(line_above(frame, site.luma));
                into.0[Pixels::CHROMA_ROW..].fill(line_above(frame, site.chroma));
            }
        }
    }

    #[cold]
    fn copy_pcm(&self, macroblock: &Macroblock, into: &mut Pixels) {
        let levels = self.picture.levels_of(macroblock);
        for level in levels.luma.iter().chain(levels.chroma) {
            into.0.as_flattened_mut()[usize::from(level.slot)] = level.value as u8;
        }
    }

    #[inline(always)]
    fn intra(&mut self, macroblock: &Macroblock, site: Site, frame: &Frame, into: &mut Pixels) {
        let levels = self.picture.levels_of(macroblock);
        let mut border = LumaBorder::load(frame.samples(), site, macroblock.available);
        if macroblock.mode == Mode::Intra16x16 {
            border.predict_whole(self.kernels, macroblock.intra_modes.get(0), into);
            self.residual.add_luma(self.scaling, macroblock, levels.luma, into);
        } else if macroblock.transform_8x8 {
            self.intra_blocks::<true>(macroblock, &mut border, levels.luma, into);
        } else {
            self.intra_blocks::<false>(macroblock, &mut border, levels.luma, into);
        }
        ChromaBorder::load(frame.samples(), site, macroblock.available).predict(
            self.kernels,
            macroblock.chroma_mode,
            into,
        );
        self.residual.add_chroma(self.scaling, macroblock, levels.chroma, into);
    }

    #[inline(always)]
    fn intra_blocks<const IS_8X8: bool>(
        &mut self,
        macroblock: &Macroblock,
        border: &mut LumaBorder,
        mut levels: &[Level],
        into: &mut Pixels,
    ) {
        let lattice = luma_lattice(self.scaling, macroblock);
        let (step, origin_bits) = if IS_8X8 { (4, 0x88) } else { (1, 0xCC) };
        for block in CODING_ORDER.into_iter().step_by(step).map(usize::from) {
            border.edge(self.kernels, block, IS_8X8).predict(
                self.kernels,
                block,
                macroblock.intra_modes.get(block),
                into,
            );
            if macroblock.coded_blocks >> block & 1 == 1 {
                let origin = dsp::Coefficients::luma_origin(block) as u16;
                let count = levels.iter().take_while(|level| level.slot & origin_bits == origin).count();
                let (own, later) = levels.split_at(count);
                levels = later;
                self.residual.add_block(lattice, block, IS_8X8, own, into);
            }
            border.advance(block, IS_8X8, into);
        }
    }
}
