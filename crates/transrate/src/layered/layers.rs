//! Codes a decoded picture for each gear: a base, and planes over it.

use super::planes::{Basis, Encoder, PlaneBudget, Scheme};
use crate::convert::{DecodedPicture, Recipe, Scale};
use crate::focus::Map;
use crate::rate::{FrameBudget, OnePassRateControl};
use crate::stages::engines::{self, BaseAuthor, BasePicture};
use codecs::{Canvas, Commission, Effort, Format, Frame, FramePool, Match, Reduction, Scan, fitted, search};
use containers::Codec;
use std::sync::Arc;
use transport::layered::{Derivation, Fragment, FrameLabel, Gear, Load, Shift};

/// A base needs no finer step. What a link has room for past that goes into planes.
const FINEST_STEP: f32 = 1.5;
/// The derived picture's quantiser step over the rate_control's, and that step at QP 0.
const DERIVED_SCALE: f32 = 1.3;
const LEAST_QP_STEP: f32 = 0.625;
const FINEST_DERIVED_QP: f32 = 10.0;
/// However much the sound and the tables take, the base's video gets this share of its rate.
const LEAST_VIDEO_SHARE: f64 = 0.15;

/// One gear's part of a picture.
pub struct Layer {
    pub base: BasePicture,
    pub label: FrameLabel,
    pub fragments: Vec<Fragment>,
}

pub struct Layers {
    pub upper: Layer,
    /// While that gear runs.
    pub lower: Option<Layer>,
}

/// What a gear keeps from picture to picture.
struct GearState {
    rate_control: OnePassRateControl,
    reference: Option<Arc<Frame>>,
    planes: Encoder,
}

pub struct LayerCoder {
    pub canvas: Canvas,
    pub effort: Effort,
    /// Of a base's rate, the bits a second that are not its video's own.
    pub overhead_rate: f64,
    scheme: Scheme,
    author: BaseAuthor,
    upper: GearState,
    lower: Option<GearState>,
    matches: Vec<Match>,
    since_key: usize,
    pool: FramePool,
}

/// The picture in hand.
struct SourcePicture<'a> {
    shown: &'a DecodedPicture,
    pixels: Arc<Frame>,
    is_interlaced: bool,
    scan: Scan,
    focus: Option<&'a [f32]>,
    is_key: bool,
}

impl LayerCoder {
    /// Fields stay together as they came, so that the far end can code them as fields again.
    pub fn canvas_for(format: &Format) -> Canvas {
        let recipe =
            Recipe { codec: Codec::H264, scale: Scale::Full, keeps_field_rate: false, effort: Effort::default() };
        let canvas = recipe.canvas(format);
        Canvas { is_interlaced: format.interlaced && canvas.geometry().rows.is_multiple_of(2), ..canvas }
    }

    pub fn new(canvas: Canvas, scheme: Scheme) -> Self {
        Self {
            canvas,
            effort: Effort::default(),
            overhead_rate: 0.0,
            scheme,
            author: BaseAuthor::new(canvas),
            upper: GearState {
                rate_control: OnePassRateControl::for_link(),
                reference: None,
                planes: Encoder::new(scheme),
            },
            lower: None,
            matches: Vec::new(),
            since_key: 0,
            pool: FramePool::default(),
        }
    }

    pub fn needs_key(&self) -> bool {
        self.upper.reference.is_none()
    }

    /// None if the picture cannot be coded.
    pub fn code(&mut self, shown: &DecodedPicture, shift: &Shift, focus: Option<&Map>) -> Option<Layers> {
        let source_picture = SourcePicture {
            shown,
            pixels: fitted(
                &codecs::to_sdr(&shown.pixels, shown.format.colour_space, &self.pool),
                &shown.format,
                Reduction::None,
                &self.canvas,
                &self.pool,
            ),
            is_interlaced: self.canvas.is_interlaced,
            scan: if self.canvas.is_interlaced { shown.scan } else { Scan::Progressive },
            focus: focus.map(|map| &map.factors[..]).filter(|own| own.len() == self.canvas.geometry().macroblocks()),
            is_key: shift.is_key,
        };
        self.since_key = if shift.is_key { 0 } else { self.since_key + 1 };
        let last_upper = self.upper.reference.take();
        let last_lower = self.lower.as_mut().and_then(|lower| lower.reference.take());
        let reference = |load: &Load| match load.reference {
            _ if shift.is_key => None,
            Gear::Upper => last_upper.as_ref(),
            Gear::Lower => last_lower.as_ref(),
        };
        let base = self.author_base(&source_picture, &shift.upper, reference(&shift.upper))?;
        let mut upper = self.upper.enhance(&source_picture, base, Gear::Upper, &shift.upper, &self.pool);
        let Some(load) = &shift.lower else {
            self.lower = None;
            return Some(Layers { upper, lower: None });
        };
        let frame_budget = self.frame_budget(shown, load, Gear::Lower);
        let gear = self.lower.get_or_insert_with(|| GearState {
            rate_control: self.upper.rate_control.for_another_rate(),
            reference: None,
            planes: Encoder::new(self.scheme),
        });
        let exact_qp = 6.0 * (DERIVED_SCALE * gear.rate_control.step(&frame_budget) / LEAST_QP_STEP).log2();
        let qp = exact_qp.round().clamp(FINEST_DERIVED_QP, 51.0);
        let base = upper.base.derive(reference(load).map(|frame| &**frame), qp as u8, &self.pool);
        gear.rate_control.note(
            &frame_budget,
            LEAST_QP_STEP * (qp / 6.0).exp2() / DERIVED_SCALE,
            8.0 * base.bytes.len() as f64,
        );
        let lower = gear.enhance(&source_picture, base, Gear::Lower, load, &self.pool);
        upper.label.derivation = Some(Derivation { qp: qp as u8, reference: load.reference });
        Some(Layers { upper, lower: Some(lower) })
    }

    fn frame_budget(&self, shown: &DecodedPicture, load: &Load, gear: Gear) -> FrameBudget {
        let is_switching = gear == Gear::Upper && load.reference == Gear::Lower;
        FrameBudget {
            bits_per_second: (load.base_rate - self.overhead_rate).max(LEAST_VIDEO_SHARE * load.base_rate),
            seconds: shown.seconds,
            macroblocks: self.canvas.geometry().macroblocks(),
            since_key: if is_switching { 0 } else { self.since_key },
        }
    }

    fn author_base(
        &mut self,
        source_picture: &SourcePicture,
        load: &Load,
        reference: Option<&Arc<Frame>>,
    ) -> Option<BasePicture> {
        let frame_budget = self.frame_budget(source_picture.shown, load, Gear::Upper);
        let steps = |step: f32| match source_picture.focus {
            Some(factors) => factors.iter().map(|factor| factor * step).collect(),
            None => vec![step; frame_budget.macroblocks],
        };
        let rate_control = &mut self.upper.rate_control;
        let commission = Commission {
            pixels: &source_picture.pixels,
            scan: source_picture.scan,
            matches: None,
            steps: &[],
            user_data: &source_picture.shown.user_data,
            effort: self.effort,
        };
        if rate_control.is_guessing() {
            let step = rate_control.step(&frame_budget);
            let trial = Commission { steps: &steps(step), effort: Effort::Fast, ..commission };
            let bytes = BaseAuthor::new(self.canvas).code(None, &trial)?.bytes;
            rate_control.calibrate(&frame_budget, step, 8.0 * bytes.len() as f64);
        }
        let step = rate_control.step(&frame_budget).max(FINEST_STEP);
        if let Some(reference) = reference {
            let shown = source_picture.shown;
            let hint = |column: usize, row: usize| {
                shown.drift.get(row * shown.format.geometry.columns + column).copied().unwrap_or_default()
            };
            self.matches = engines::accelerated(
                #[inline(always)]
                || search(&source_picture.pixels, reference, hint, &self.matches, step),
            );
        }
        let matches = reference.map(|_| &self.matches[..]);
        let base = self.author.code(reference, &Commission { matches, steps: &steps(step), ..commission })?;
        rate_control.note(&frame_budget, step, 8.0 * base.bytes.len() as f64);
        Some(base)
    }
}

impl GearState {
    fn enhance(
        &mut self,
        source_picture: &SourcePicture,
        base: BasePicture,
        gear: Gear,
        load: &Load,
        pool: &FramePool,
    ) -> Layer {
        self.reference = Some(base.frame.clone());
        let carried = self.planes.surplus().filter(|_| !load.is_fresh).map(|surplus| base.carry(surplus, pool));
        let basis = Basis { frame: &base.frame, lineages: &base.lineages(), carried: carried.as_ref() };
        let order = PlaneBudget {
            bytes: load.bytes,
            reference_bytes: load.reference_bytes,
            shortfall: load.shortfall,
            focus: source_picture.focus,
        };
        let enhancement = engines::accelerated(
            #[inline(always)]
            || self.planes.code(&source_picture.pixels, basis, &order),
        );
        let label = FrameLabel {
            is_key: source_picture.is_key,
            gear,
            reference: load.reference,
            derivation: None,
            is_fresh: carried.is_none(),
            is_interlaced: source_picture.is_interlaced,
            scan: source_picture.scan,
            error: enhancement.error,
        };
        Layer { base, label, fragments: enhancement.fragments }
    }
}
