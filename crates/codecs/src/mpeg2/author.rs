//! Codes a sequence of I and P frames from pixels.

use super::encode::{Author, FrameCoding};
use super::macroblock::{FORWARD, Macroblock, Motion, Place, Vector};
use super::syntax::{PictureHeader, Sequence};
use crate::engine::{self, Canvas, Commission, Kind, Scan, Unreadable};
use crate::picture::{Chroma, Fit, Frame, Match};

/// By `aspect_ratio_information`, from 2 (H.262 table 6-3).
const ASPECTS: [f64; 3] = [4.0 / 3.0, 16.0 / 9.0, 2.21];

/// Under this step a frame needs the non-linear scales, which alone go below 2.
const FINE_STEP: f32 = 2.0;

pub struct SequenceAuthor {
    author: Author,
    canvas: Canvas,
    since_key: u16,
}

/// The place of the value that is nearest to `wanted`, by their ratio.
fn nearest(values: impl Iterator<Item = f64>, wanted: f64) -> usize {
    let distances = values.map(|value| (value / wanted).ln().abs());
    distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at)
}

fn sequence(canvas: &Canvas) -> Sequence {
    let square = canvas.size.width as f64 / canvas.size.height as f64;
    let rates = Sequence::FRAME_RATES.iter().map(|&(frames, seconds)| f64::from(frames) / f64::from(seconds));
    let sequence = Sequence {
        width: canvas.size.width,
        height: canvas.size.height,
        display: None,
        aspect_code: 1 + nearest([square].into_iter().chain(ASPECTS), canvas.aspect) as u8,
        frame_rate: Sequence::FRAME_RATES[nearest(rates, 1.0 / canvas.frame_seconds)],
        buffer_bits: 112 * 16384,
        mpeg1: false,
        progressive: !canvas.is_interlaced,
        low_delay: canvas.low_delay,
        chroma: Chroma::Yuv420,
    };
    if sequence.is_main_level() { sequence } else { Sequence { buffer_bits: 597 * 16384, ..sequence } }
}

impl SequenceAuthor {
    pub fn new(canvas: Canvas) -> Self {
        Self { author: Author::new(sequence(&canvas)), canvas, since_key: 0 }
    }

    /// What its level allows.
    pub fn highest_rate(canvas: &Canvas) -> f64 {
        sequence(canvas).highest_rate().into()
    }
}

/// To half samples.
fn vector(found: &Match) -> Vector {
    Vector { x: (found.offset.x / 2) as i16, y: (found.offset.y / 2) as i16 }
}

/// Whether a macroblock's rows are more like those of their own field than their neighbours.
fn is_combed(pixels: &Frame, place: Place) -> bool {
    let row = |y: usize| &pixels.samples()[(16 * place.row + y) * pixels.stride() + 16 * place.column..][..16];
    let difference = |apart: usize| -> u32 {
        (0..14).flat_map(|y| row(y).iter().zip(row(y + apart))).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
    };
    difference(2) < difference(1)
}

/// The least that holds all these components.
fn f_code(components: impl Iterator<Item = i16>) -> u8 {
    let longest = components.map(i16::unsigned_abs).max().unwrap_or(0);
    1 + (longest / 8).max(1).ilog2() as u8
}

pub(super) fn forward_f_codes(matches: &[Match]) -> [u8; 2] {
    let vectors = || matches.iter().filter(|found| found.fit != Fit::Poor).map(vector);
    [f_code(vectors().map(|own| own.x)), f_code(vectors().map(|own| own.y))]
}

pub(super) fn motion_of(header: &PictureHeader, found: &Match) -> Motion {
    if found.fit == Fit::Poor {
        Motion::INTRA
    } else {
        Motion::whole(header, FORWARD, [vector(found), Vector::default()])
    }
}

impl engine::Author for SequenceAuthor {
    fn reference(&self) -> Option<&Frame> {
        self.author.last_reference()
    }

    fn code(&mut self, commission: &Commission) -> Result<Vec<u8>, Unreadable> {
        self.since_key = if commission.matches.is_some() { (self.since_key + 1) % 1024 } else { 0 };
        let mut header = PictureHeader::plain(Kind::I, self.since_key);
        header.progressive_frame = commission.scan == Scan::Progressive;
        header.top_field_first = self.canvas.is_interlaced && commission.scan != Scan::BottomFirst;
        header.frame_pred_frame_dct = header.progressive_frame;
        header.non_linear_scale = self.canvas.is_fine && commission.steps.iter().all(|&step| step < FINE_STEP);
        header.dc_precision = header.non_linear_scale.into();
        if let Some(matches) = commission.matches {
            header.kind = Kind::P;
            header.f_code[0] = forward_f_codes(matches);
        }
        let columns = self.canvas.geometry().columns;
        let coding = FrameCoding {
            steps: commission.steps,
            effort: commission.effort,
            free_modes: true,
            is_closed: true,
            colours: Some(self.canvas.colours),
            user_data: commission.user_data,
        };
        let coded = self.author.code_with(commission.pixels, &[header], &coding, |header, place| {
            let found = commission.matches.map(|matches| &matches[place.row * columns + place.column]);
            let motion = found.map_or(Motion::INTRA, |found| motion_of(header, found));
            let field_dct = !header.progressive_frame && is_combed(commission.pixels, place);
            Macroblock { motion, field_dct, ..Macroblock::default() }
        });
        coded.map(|(bytes, _)| bytes)
    }
}
