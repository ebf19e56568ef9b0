//! The base pictures of a layered link. They form one authored sequence, but each may be predicted from either gear's
//! last picture, so the caller hands that in.

use super::{Author, Last};
use crate::engine::{Canvas, CodedFrame, Commission, Format, Kind, MacroblockOrigin, References, UserData};
use crate::h264::coded::AccessUnit;
use crate::h264::decode::{Predictor, Scratch, Sites, Sources, Target, decode};
use crate::h264::dsp::{self, Pixels};
use crate::h264::encode::derive;
use crate::h264::headers::HeaderReader;
use crate::h264::macroblock::{Macroblock, Mode, Motion, NO_FINE_VECTORS, Prediction};
use crate::h264::motion::{FrameMotion, PictureMotion};
use crate::h264::parse::Parsed;
use crate::h264::scaling::MAX_QP;
use crate::picture::{Frame, FramePool, Offset};
use std::sync::Arc;

/// A picture as it is sent, and as a decoder rebuilds it.
pub struct BasePicture {
    pub bytes: Vec<u8>,
    pub frame: Arc<Frame>,
    unit: Arc<AccessUnit>,
    motion: Arc<PictureMotion>,
}

/// Whatever the picture names, it gets this frame.
fn held<'a>(unit: &AccessUnit, frame: Option<&'a Frame>) -> References<&'a Frame> {
    let named = unit.description.references.iter().chain(&unit.concealment);
    named.filter_map(|&id| Some((id, frame?))).collect()
}

impl BasePicture {
    pub fn format(&self) -> Format {
        self.unit.description.format
    }

    pub fn user_data(&self) -> Vec<UserData> {
        self.unit.user_data(&self.bytes)
    }

    /// For each macroblock.
    pub fn lineages(&self) -> Vec<MacroblockOrigin> {
        let lineage = |macroblock: &Macroblock| {
            let vector = macroblock.motion.quarters[0].vectors[0];
            let offset = Offset { x: vector.x.into(), y: vector.y.into() };
            MacroblockOrigin {
                offset: is_inter(macroblock).then_some(offset),
                has_residual: macroblock.pattern.luma() != 0,
            }
        };
        self.motion.macroblocks.all.iter().map(lineage).collect()
    }

    /// What its vectors predict from another frame of its size. Intra macroblocks are 128.
    pub fn carry(&self, other: &Frame, pool: &FramePool) -> Frame {
        let slice = &self.motion.coded.slices[0];
        let layout = self.motion.coded.layout;
        let mut frame = pool.frame(self.frame.geometry());
        let references = held(&self.unit, Some(other));
        let sources = Sources { references: &references, own_id: self.unit.description.id };
        let predictor = Predictor::all(slice, layout, sources, &frame).swap_remove(0);
        let sites = Sites::new(layout, &frame);
        let mut scratch = Scratch::default();
        let mut pixels = Pixels::default();
        dsp::accelerated(
            #[inline(always)]
            || {
                for place in layout.places(0..layout.macroblocks()) {
                    let macroblock = self.motion.macroblocks.at(place.address);
                    if is_inter(macroblock) {
                        let motion = Motion::uniform(Prediction::forward(macroblock.motion.quarters[0].vectors[0]));
                        predictor.predict(
                            &motion,
                            &NO_FINE_VECTORS,
                            Target { place, own: &frame },
                            &mut scratch,
                            &mut pixels,
                        );
                    } else {
                        pixels = Pixels::default();
                    }
                    sites.at(place, false).store(&pixels, &mut frame);
                }
            },
        );
        frame
    }

    /// The lower gear's picture, predicted from `reference` unless this is a key picture. Both ends make the same.
    pub fn derive(&self, reference: Option<&Frame>, qp: u8, pool: &FramePool) -> Self {
        let mut frame = pool.frame(self.frame.geometry());
        let references = held(&self.unit, reference);
        let sources = Sources { references: &references, own_id: self.unit.description.id };
        let derived = derive(&self.motion, &self.frame, sources, qp.min(MAX_QP), &mut frame);
        let coded = self.motion.coded.clone();
        let bytes = [&self.bytes[..coded.slices[0].body.start], &derived.slice].concat();
        let motion = Arc::new(PictureMotion { coded, macroblocks: derived.macroblocks });
        Self { bytes, frame: Arc::new(frame), unit: self.unit.clone(), motion }
    }
}

fn is_inter(macroblock: &Macroblock) -> bool {
    !macroblock.mode.is_intra() && macroblock.mode != Mode::Lost
}

pub struct BaseAuthor(Author);

impl BaseAuthor {
    pub fn new(canvas: Canvas) -> Self {
        Self(Author::new(canvas))
    }

    /// The commission's matches are against `reference`.
    pub fn code(&mut self, reference: Option<&Arc<Frame>>, commission: &Commission) -> Option<BasePicture> {
        let last = self.0.last.take().zip(reference);
        self.0.last = last.map(|(last, frame)| Last { frame: frame.clone(), ..last });
        let (unit, encoded) = self.0.encode(commission).ok()?;
        let motion = encoded.motion?.get::<FrameMotion>()?.pictures.first()?.clone();
        Some(BasePicture { bytes: encoded.bytes, frame: self.0.last.as_ref()?.frame.clone(), unit, motion })
    }
}

#[derive(Default)]
pub struct BaseDecoder(HeaderReader);

impl BaseDecoder {
    /// What is lost is concealed from `reference`. None if it is no picture of the kind that an author makes.
    pub fn decode(&mut self, bytes: Vec<u8>, reference: Option<&Frame>, pool: &FramePool) -> Option<BasePicture> {
        let unit = Arc::new(self.0.read(&bytes).ok()?);
        let [picture] = &unit.pictures[..] else { return None };
        let [slice] = &picture.slices[..] else { return None };
        let is_authored = self.0.obstacle().is_none()
            && unit.sps.frame_mbs_only
            && slice.header.parameters().pps.cabac
            && slice.first() == 0
            && slice.header.kind != Kind::B;
        let has_reference = reference.is_some_and(|frame| frame.geometry() == unit.sps.geometry);
        if !is_authored || (slice.header.kind == Kind::P && !has_reference) {
            return None;
        }
        let parsed = Parsed::new(unit.clone(), &bytes, &References::default());
        let frame = Arc::new(decode(&parsed, &held(&unit, reference), pool));
        Some(BasePicture { bytes, frame, unit, motion: parsed.pictures.first()?.motion.clone() })
    }
}
