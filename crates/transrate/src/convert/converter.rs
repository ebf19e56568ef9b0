//! From decoded pictures to authored frames.

use super::display_order::DecodedPicture;
use crate::focus::Map;
use crate::rate::{FrameBudget, OnePassRateControl};
use crate::stages::{KeyInterval, engines};
use codecs::{
    Author, Canvas, Colours, Commission, Effort, Fit, Format, Frame, FramePool, Match, Reduction, Scan, Size, UserData,
    deinterlace, fitted, search, to_sdr,
};
use containers::{Codec, Coding, Pts, Sample, Times};
use std::sync::Arc;

/// Key frames are so many seconds apart. That is the longest that a browser goes back, and an HLS segment's length.
pub const KEY_SECONDS: f64 = 2.0;
/// A frame is a key frame if so much of it is new, and the last one is so many seconds back.
const SCENE_CUT: f64 = 0.7;
const SHORTEST_GOP: f64 = 0.3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scale {
    #[default]
    Full,
    Half,
}

/// What a viewer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sizing {
    Fixed(Scale),
    /// Full size, but half while that gives the better picture.
    Auto,
}

impl Sizing {
    /// What it starts with.
    pub fn scale(self) -> Scale {
        if let Self::Fixed(scale) = self { scale } else { Scale::Full }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recipe {
    /// One that has an engine.
    pub codec: Codec,
    pub scale: Scale,
    /// At full size, each field of interlaced video becomes a frame.
    pub keeps_field_rate: bool,
    pub effort: Effort,
}

impl Recipe {
    pub fn coding(&self) -> Coding {
        engines::coding(self.codec)
    }

    /// Of the source's rate, for a picture that shows little loss. Viewers on narrow links have it shrunk from there.
    pub fn share_of_rate(&self, source: Codec) -> f64 {
        let of_size = if self.scale == Scale::Half { 0.35 } else { 1.0 };
        of_size
            * match source {
                _ if source == self.codec => 1.3,
                Codec::Hevc => 2.0,
                Codec::Mpeg | Codec::H264 | Codec::OtherVideo | Codec::NotVideo => 0.8,
            }
    }

    /// For a source of this format, at its frame rate.
    pub fn canvas(&self, format: &Format) -> Canvas {
        let reduced = |length: usize| match self.scale {
            Scale::Full => length.next_multiple_of(2),
            Scale::Half => 2 * length.div_ceil(4),
        };
        let ratio = |size: Size| size.width as f64 / size.height as f64;
        let whole = Size { width: format.width, height: format.height };
        let displayed = format.display.filter(|size| size.width > 0 && size.height > 0).unwrap_or(whole);
        Canvas {
            size: Size { width: reduced(format.width), height: reduced(format.height) },
            aspect: format.aspect.map_or(1.0, |aspect| aspect / ratio(displayed)) * ratio(whole),
            frame_seconds: format.frame_seconds,
            colours: if format.colour_space.is_wide_gamut { Colours::Bt709 } else { Colours::usual(format.height) },
            low_delay: true,
            is_interlaced: false,
            is_fine: false,
        }
    }
}

/// What may be spent on a picture, and where.
#[derive(Clone)]
pub struct Budget {
    pub bits_per_second: f64,
    /// No step is finer, so that a plain scene is not given bits that nobody would see.
    pub finest_step: f32,
    /// Over the canvas.
    pub focus: Option<Arc<Map>>,
}

/// A picture of the canvas's geometry.
struct CanvasPicture<'a> {
    pixels: Arc<Frame>,
    scan: Scan,
    pts: Pts,
    seconds: f64,
    user_data: &'a [UserData],
}

struct Sequence {
    canvas: Canvas,
    author: Box<dyn Author>,
    key_seconds: f64,
    matches: Vec<Match>,
    frames_since_key: usize,
    seconds_since_key: f64,
    /// Since the last key frame that was due. One at a scene cut does not move the next.
    seconds_since_turn: f64,
}

pub struct Converter {
    pub recipe: Recipe,
    pub rate_control: OnePassRateControl,
    /// At full size, interlaced frames stay so, and the player makes of them what it makes of the source's.
    pub keeps_fields: bool,
    /// See `Canvas::is_fine`.
    is_fine: bool,
    key_seconds: f64,
    sequence: Option<Sequence>,
    /// The source's last picture, and what was made of it to be coded.
    before: Option<Arc<Frame>>,
    prepared: Option<Arc<Frame>>,
    /// Once fields have been seen, the sequence keeps their rate, so that it need not change with every advert.
    has_seen_fields: bool,
    /// Its frames take turns with the source's, at the same size.
    takes_turns: bool,
    pool: FramePool,
}

impl Converter {
    pub fn new(recipe: Recipe) -> Self {
        Self {
            recipe,
            rate_control: OnePassRateControl::default(),
            keeps_fields: false,
            is_fine: false,
            key_seconds: KEY_SECONDS,
            sequence: None,
            before: None,
            prepared: None,
            has_seen_fields: false,
            takes_turns: false,
            pool: FramePool::default(),
        }
    }

    /// For one viewer on a narrow link.
    pub fn for_link(recipe: Recipe) -> Self {
        Self { rate_control: OnePassRateControl::for_link(), ..Self::new(recipe) }
    }

    /// Authored pictures have no source's key pictures to keep, so that choice is the usual distance.
    pub fn with_key_interval(self, interval: KeyInterval) -> Self {
        let key_seconds = if interval == KeyInterval::Source { KEY_SECONDS } else { interval.seconds() };
        Self { key_seconds, ..self }
    }

    /// For frames that must lose next to nothing, their fields included.
    pub fn near_lossless(recipe: Recipe) -> Self {
        Self {
            rate_control: OnePassRateControl::near_lossless(),
            keeps_fields: true,
            is_fine: true,
            ..Self::new(recipe)
        }
    }

    /// For frames that go between the source's own.
    pub fn for_splicing(recipe: Recipe) -> Self {
        Self { takes_turns: true, ..Self::new(recipe) }
    }

    /// The next frame is a key frame.
    pub fn restart(&mut self) {
        if let Some(sequence) = &mut self.sequence {
            sequence.seconds_since_turn = f64::INFINITY;
        }
    }

    /// Appends a frame for the picture, or one for each of its fields.
    pub fn push(&mut self, shown: &DecodedPicture, budget: &Budget, out: &mut Vec<Sample>) {
        let splits =
            self.recipe.scale == Scale::Full && self.recipe.keeps_field_rate && shown.scan != Scan::Progressive;
        self.has_seen_fields |= splits;
        let mut canvas = self.recipe.canvas(&shown.format);
        canvas.is_fine = self.is_fine;
        canvas.low_delay = !self.takes_turns || shown.reordering_ticks == 0;
        if self.has_seen_fields && shown.format.interlaced {
            canvas.frame_seconds /= 2.0;
        }
        let holds_fields = canvas.geometry() == shown.format.geometry && canvas.geometry().rows.is_multiple_of(2);
        canvas.is_interlaced = self.keeps_fields && shown.format.interlaced && holds_fields && !splits;
        let scan = if canvas.is_interlaced { shown.scan } else { Scan::Progressive };
        self.sequence.take_if(|sequence| sequence.canvas != canvas);
        let count = 1 + usize::from(splits);
        let seconds = shown.seconds / count as f64;
        // A picture that is shown again would seem to stand still, and keep the combs of its fields.
        let is_same = self.before.as_ref().is_some_and(|before| Arc::ptr_eq(before, &shown.pixels));
        self.before.take_if(|_| is_same);
        let is_held = is_same && !splits && !canvas.is_interlaced;
        for field in 0..count {
            let pixels = self.prepared.take().filter(|_| is_held).unwrap_or_else(|| {
                engines::accelerated(
                    #[inline(always)]
                    || self.prepare(shown, field, &canvas),
                )
            });
            self.prepared = (!canvas.is_interlaced).then(|| pixels.clone());
            let canvas_picture = CanvasPicture {
                pixels,
                scan,
                pts: shown.pts.plus(Pts::ticks(seconds * field as f64)),
                seconds,
                user_data: if field == 0 { &shown.user_data } else { &[] },
            };
            out.extend(self.author(shown, &canvas_picture, canvas, budget));
        }
        self.before = Some(shown.pixels.clone());
    }

    /// The mean squared error of the last frame's luma, from every seventh row.
    pub fn last_error(&self) -> Option<f32> {
        let coded = self.sequence.as_ref()?.author.reference()?;
        let given = self.prepared.as_ref().or(self.before.as_ref()).filter(|own| own.geometry() == coded.geometry())?;
        Some(coded.luma_error(given, 7) as f32)
    }

    /// `field` counts in the order shown.
    #[inline(always)]
    fn prepare(&self, shown: &DecodedPicture, field: usize, canvas: &Canvas) -> Arc<Frame> {
        let parity = shown.scan.first_parity().filter(|_| !canvas.is_interlaced).map(|first| first ^ field);
        let (pixels, reduction) = match (self.recipe.scale, parity) {
            (Scale::Half, Some(parity)) => (shown.pixels.clone(), Reduction::Field(parity)),
            (Scale::Half, None) => (shown.pixels.clone(), Reduction::Half),
            (Scale::Full, Some(parity)) => {
                let before = self.before.as_deref().filter(|before| before.geometry() == shown.pixels.geometry());
                (Arc::new(deinterlace(&shown.pixels, before, parity, &self.pool)), Reduction::None)
            }
            (Scale::Full, None) => (shown.pixels.clone(), Reduction::None),
        };
        fitted(&to_sdr(&pixels, shown.format.colour_space, &self.pool), &shown.format, reduction, canvas, &self.pool)
    }

    /// Codes the first picture once in vain, to learn what this scene costs.
    fn calibrate(&mut self, canvas_picture: &CanvasPicture, canvas: Canvas, frame_budget: &FrameBudget) -> Option<()> {
        let step = self.rate_control.step(frame_budget);
        let steps = vec![step; frame_budget.macroblocks];
        let trial = Commission {
            pixels: &canvas_picture.pixels,
            scan: canvas_picture.scan,
            matches: None,
            steps: &steps,
            user_data: &[],
            effort: Effort::Fast,
        };
        let bytes = engines::author(self.recipe.codec, canvas)?.code(&trial).ok()?;
        self.rate_control.calibrate(frame_budget, step, 8.0 * bytes.len() as f64);
        Some(())
    }

    /// None if the engine cannot code a picture of this size.
    fn author(
        &mut self,
        shown: &DecodedPicture,
        canvas_picture: &CanvasPicture,
        canvas: Canvas,
        budget: &Budget,
    ) -> Option<Sample> {
        let mut sequence = match self.sequence.take() {
            Some(sequence) => sequence,
            None => Sequence::new(self.recipe.codec, canvas, self.key_seconds)?,
        };
        let macroblocks = canvas.geometry().macroblocks();
        let mut frame_budget = FrameBudget {
            bits_per_second: budget.bits_per_second,
            seconds: canvas_picture.seconds,
            macroblocks,
            since_key: sequence.frames_since_key + 1,
        };
        let is_key =
            !sequence.find_motion(shown, canvas_picture, self.recipe.scale, self.rate_control.step(&frame_budget));
        if is_key {
            frame_budget.since_key = 0;
            sequence.seconds_since_key = 0.0;
        }
        if self.rate_control.is_guessing() {
            self.calibrate(canvas_picture, canvas, &frame_budget)?;
        }
        let step = self.rate_control.step(&frame_budget).max(budget.finest_step);
        let steps = match budget.focus.as_ref().filter(|map| map.factors.len() == macroblocks) {
            Some(map) => map.factors.iter().map(|factor| factor * step).collect(),
            None => vec![step; macroblocks],
        };
        let commission = Commission {
            pixels: &canvas_picture.pixels,
            scan: canvas_picture.scan,
            matches: (!is_key).then_some(&sequence.matches[..]),
            steps: &steps,
            user_data: canvas_picture.user_data,
            effort: self.recipe.effort,
        };
        let bytes = sequence.author.code(&commission).ok()?;
        self.rate_control.note(&frame_budget, step, 8.0 * bytes.len() as f64);
        sequence.frames_since_key = frame_budget.since_key;
        sequence.seconds_since_key += canvas_picture.seconds;
        sequence.seconds_since_turn += canvas_picture.seconds;
        self.sequence = Some(sequence);
        Some(Sample { coding: self.recipe.coding(), times: Some(Times::at(canvas_picture.pts)), is_key, bytes })
    }
}

impl Sequence {
    fn new(codec: Codec, canvas: Canvas, key_seconds: f64) -> Option<Self> {
        let author = engines::author(codec, canvas)?;
        Some(Self {
            canvas,
            author,
            key_seconds,
            matches: Vec::new(),
            frames_since_key: 0,
            seconds_since_key: 0.0,
            seconds_since_turn: 0.0,
        })
    }

    /// Returns false if the picture should be a key frame.
    fn find_motion(&mut self, shown: &DecodedPicture, canvas_picture: &CanvasPicture, scale: Scale, step: f32) -> bool {
        let is_due = self.seconds_since_turn + canvas_picture.seconds / 2.0 > self.key_seconds;
        let Some(reference) = self.author.reference().filter(|_| !is_due) else {
            self.seconds_since_turn = 0.0;
            return false;
        };
        let factor = if scale == Scale::Half { 2 } else { 1 };
        let share = (canvas_picture.seconds / shown.seconds) as f32 / factor as f32;
        let hint = |column: usize, row: usize| {
            let drift = shown.drift.get(factor * (row * shown.format.geometry.columns + column));
            drift.copied().unwrap_or_default().map(|shift| shift * share)
        };
        self.matches = engines::accelerated(
            #[inline(always)]
            || search(&canvas_picture.pixels, reference, hint, &self.matches, step),
        );
        let poor = self.matches.iter().filter(|found| found.fit == Fit::Poor).count();
        self.seconds_since_key < SHORTEST_GOP || (poor as f64) < SCENE_CUT * self.matches.len() as f64
    }
}
