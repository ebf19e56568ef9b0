//! The re-encoder: maps (references, source frame, plan) to (bytes, new reference). It keeps no state.

mod author;
mod blocks;
mod closed_loop;
mod cost;
mod levels;
mod modes;
mod open_loop;
mod options;
mod quantise;
mod repeat;
mod sent;
mod steps;
mod trellis;
mod tuning;
mod writer;

pub use author::{Author, FrameCoding};

use super::dsp;
use super::macroblock::{Macroblock, Place};
use super::parse::{ParsedFrame, ParsedPicture, stuffing};
use super::predict::Sources;
use super::scan::Matrices;
use super::syntax::{CodedFrame, CodedPicture, PictureHeader, Sequence, patch_picture_header, sections};
use crate::engine::{Effort, Encoded, Kind, Plan};
use crate::picture::{Frame, FramePool};
use sent::SentRows;
use tuning::Tuning;
use writer::{SliceWriter, component, dc_bits};

/// The source frame, as its own decoder makes it.
#[derive(Clone, Copy, Default)]
pub struct Original<'a> {
    /// A B frame can do without: the few macroblocks that are needed are then decoded from the references.
    pub pixels: Option<&'a Frame>,
    pub references: Sources<'a>,
}

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub coded: &'a CodedFrame,
    pub bytes: &'a [u8],
    pub parsed: &'a ParsedFrame,
    /// Without it the loop is open, whatever the effort.
    pub source: Option<Original<'a>>,
    /// What the viewer's decoder holds.
    pub references: Sources<'a>,
    /// The steps that those were coded at; empty for one that is the source's.
    pub reference_steps: [&'a [f32]; 2],
    pub effort: Effort,
    /// Whether predictions may differ from the source's. In a stream that refreshes by intra slices they may not:
    /// its vectors keep clear of the areas that a decoder which joined late does not have yet.
    pub free_modes: bool,
    /// Reconstruct B frames too, though nothing predicts from them.
    pub always_reconstruct: bool,
    pub pool: &'a FramePool,
}

struct PictureJob<'a> {
    sequence: &'a Sequence,
    /// As it will be written.
    header: PictureHeader,
    matrices: &'a Matrices,
    parsed: &'a ParsedPicture,
    references: Sources<'a>,
    reference_steps: [&'a [f32]; 2],
    steps: &'a [f32],
    tuning: Tuning,
    free_modes: bool,
    second_field: bool,
    /// There is no source stream, only pixels and modes.
    is_authored: bool,
    /// The rows above it stay the source's.
    first_row: usize,
}

impl PictureJob<'_> {
    /// The steps that the forward and the backward reference have here.
    #[inline(always)]
    fn reference_steps_at(&self, place: Place) -> [f32; 2] {
        let at = (place.row << u8::from(!self.header.is_frame())) * self.sequence.geometry().columns + place.column;
        let [forward, backward] = self.reference_steps;
        [*forward.get(at).unwrap_or(&0.0), *backward.get(at).unwrap_or(&0.0)]
    }

    /// Each macroblock with its step. A field's macroblock covers two of the frame's, and takes the finer step.
    #[inline(always)]
    fn macroblocks(&self) -> impl Iterator<Item = (Place, &Macroblock, f32)> {
        let columns = self.sequence.geometry().columns;
        let by_field = usize::from(!self.header.is_frame());
        let mut next = Place { column: 0, row: self.first_row };
        self.parsed.macroblocks[self.first_row * columns..].iter().map(move |macroblock| {
            let place = next;
            next = if place.column + 1 < columns {
                Place { column: place.column + 1, ..place }
            } else {
                Place { column: 0, row: place.row + 1 }
            };
            let upper = (place.row << by_field) * columns + place.column;
            let lower = self.steps[upper + by_field * columns];
            let upper = self.steps[upper];
            (place, macroblock, if upper < lower { upper } else { lower })
        })
    }
}

pub fn encode<'a>(job: &Job<'a>, plan: &Plan) -> Encoded {
    let sequence = &job.coded.sequence;
    let geometry = job.coded.sequence.geometry();
    let reconstruct = job.source.is_some() && (job.always_reconstruct || job.coded.is_reference());
    let mut reconstruction = reconstruct.then(|| job.pool.frame(geometry));
    let fitting = |sources: Sources<'a>| sources.map(|source| source.filter(|frame| frame.geometry() == geometry));
    let encoded = replace_slices(job.coded, job.bytes, |index, picture| {
        let parsed = &job.parsed.pictures[index];
        let sent = SentRows::of(sequence, picture, job.bytes, plan.sent_bytes);
        if let (Some(sent), Some(from), Some(to)) =
            (&sent, job.source.and_then(|source| source.pixels), &mut reconstruction)
        {
            sent.copy_samples(picture.header.structure, from, to);
        }
        let new_header = sent.is_none().then(|| options::choose(sequence, picture, parsed, plan));
        let picture_job = PictureJob {
            sequence,
            header: new_header.unwrap_or(picture.header),
            first_row: sent.as_ref().map_or(0, |sent| sent.rows),
            matrices: &picture.matrices,
            parsed,
            references: fitting(job.references),
            reference_steps: job.reference_steps,
            steps: &plan.steps,
            tuning: Tuning::of(job.effort),
            // An I frame's second field must stay clear of the frame before, if the source's does.
            free_modes: job.free_modes && job.coded.kind() != Kind::I,
            second_field: index == 1,
            is_authored: job.parsed.is_authored,
        };
        let mut writer = SliceWriter::new(sequence, &picture_job.header, picture.slices.len().min(1 << 20));
        match job.source {
            _ if plan.repeat && job.coded.kind() != Kind::I => {
                repeat::code(&picture_job, reconstruction.as_mut(), &mut writer);
            }
            Some(Original { pixels, references }) => dsp::accelerated(
                #[inline(always)]
                || {
                    closed_loop::code(
                        &picture_job,
                        Original { pixels, references: fitting(references) },
                        reconstruction.as_mut(),
                        &mut writer,
                    )
                },
            ),
            None => dsp::accelerated(
                #[inline(always)]
                || open_loop::code(&picture_job, &mut writer),
            ),
        }
        let mut slices = writer.finish();
        slices.splice(..0, sent.map_or(&[][..], |sent| sent.slices).iter().copied());
        NewPicture { header: new_header, slices }
    });
    Encoded { reconstruction, ..encoded }
}

/// What the blocks of an intra macroblock take at the coarsest step: a DC of eight bits each, and an end.
pub fn least_intra_bits(picture: &ParsedPicture, index: usize) -> u32 {
    let mut predictors = [128; 3];
    let mut bits_of = |macroblock: &Macroblock| {
        let dcs = picture.coefficients_of(macroblock).iter().filter(|each| each.position == 0);
        let bits = dcs.map(|dc| {
            let block = usize::from(dc.block);
            let level = dc.value / 8;
            dc_bits(level - std::mem::replace(&mut predictors[component(block)], level), block) + 2
        });
        bits.sum::<u32>()
    };
    // Its neighbour counts only for the predictors that it leaves.
    if let Some(before) = picture.macroblocks[..index].last().filter(|before| before.motion.is_intra()) {
        bits_of(before);
    }
    bits_of(&picture.macroblocks[index])
}

/// The same frame, less the zero bytes that pad its slices.
pub fn without_stuffing(coded: &CodedFrame, bytes: &[u8]) -> Encoded {
    replace_slices(coded, bytes, |_, picture| {
        let slices = &bytes[picture.slices.clone()];
        let trimmed = sections(slices).map(|(_, range)| &slices[range.start..range.end - stuffing(&slices[range])]);
        NewPicture { header: Some(picture.header), slices: trimmed.collect::<Vec<_>>().concat() }
    })
}

struct NewPicture {
    /// None leaves every bit of the source's.
    header: Option<PictureHeader>,
    slices: Vec<u8>,
}

fn replace_slices(
    coded: &CodedFrame,
    bytes: &[u8],
    mut recode: impl FnMut(usize, &CodedPicture) -> NewPicture,
) -> Encoded {
    let mut encoded = Encoded::default();
    let mut copied = 0;
    for (index, picture) in coded.pictures.iter().enumerate() {
        let NewPicture { header, slices } = recode(index, picture);
        let start = encoded.bytes.len();
        encoded.bytes.extend_from_slice(&bytes[copied..picture.slices.start]);
        if let Some(header) = header {
            patch_picture_header(&mut encoded.bytes[start..], copied, picture, &header);
        }
        encoded.replaced.push((picture.slices.clone(), encoded.bytes.len()..encoded.bytes.len() + slices.len()));
        encoded.bytes.extend_from_slice(&slices);
        copied = picture.slices.end;
    }
    encoded.bytes.extend_from_slice(&bytes[copied..]);
    encoded
}
