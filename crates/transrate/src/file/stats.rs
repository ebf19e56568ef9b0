//! A CSV row for each picture. Its figures come from decoding the output afresh, so they hold for every effort.

use super::work::Work;
use crate::focus::{Layout, Map};
use crate::stages::engines::ReaderSlot;
use crate::stages::{Coded, Decoder};
use codecs::{Format, Frame, FramePool};
use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::Range;

pub struct Stats<'a> {
    out: &'a mut dyn Write,
    streams: HashMap<usize, StreamStats>,
    pool: FramePool,
}

#[derive(Default)]
struct StreamStats {
    source_decoder: Decoder,
    output_reader: ReaderSlot,
    output_decoder: Decoder,
    pictures: u64,
}

impl<'a> Stats<'a> {
    pub fn new(out: &'a mut dyn Write) -> io::Result<Self> {
        let sizes = "picture,pid,time,type,treatment,bits_in,bits_out,target_bits,quantiser";
        writeln!(out, "{sizes},psnr_y,psnr_u,psnr_v,psnr_focal,psnr_rest")?;
        Ok(Self { out, streams: HashMap::new(), pool: FramePool::default() })
    }

    pub fn row(&mut self, work: &Work, coded: &Coded) -> io::Result<()> {
        let stream = self.streams.entry(work.stream.index).or_default();
        let bytes = coded.bytes(&work.frame);
        let Some(reader) = stream.output_reader.reader(work.frame.codec) else { return Ok(()) };
        let Ok(output) = reader.read(bytes) else { return Ok(()) };
        let output = output.parse(bytes, &stream.output_decoder.motion_fields());
        let shown = stream.output_decoder.decode(&*output, Some(&self.pool)).pixels;
        let mut source = None;
        if let Some(coded) = work.frame.coded() {
            let parsed = coded.clone().parse(&work.frame.bytes, &stream.source_decoder.motion_fields());
            source = stream.source_decoder.decode(&*parsed, Some(&self.pool)).pixels;
        }

        let format = &output.description().format;
        let map = work.focus.clone().unwrap_or_else(|| Map::new(&[], Layout::of(format)).into());
        let errors = match source.zip(shown) {
            Some((source, shown)) if source.geometry() == shown.geometry() => Errors::of(&source, &shown, format, &map),
            _ => Errors::default(),
        };
        let costs = output.macroblock_costs();
        writeln!(
            self.out,
            "{},{},{:.3},{},{},{},{},{:.0},{:.2},{}",
            stream.pictures,
            work.stream.pid.0,
            work.time,
            output.description().kind.letter(),
            format!("{:?}", coded.decision.treatment).to_lowercase(),
            8 * work.frame.bytes.len(),
            8 * bytes.len(),
            coded.decision.expected_bits,
            costs.iter().map(|cost| f64::from(cost.quantiser)).sum::<f64>() / costs.len() as f64,
            [errors.luma(), errors.cb, errors.cr, errors.focal, errors.rest].map(FrameTally::psnr).join(","),
        )?;
        stream.pictures += 1;
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
struct FrameTally {
    /// As if samples had 8 bits.
    squared_errors: f64,
    samples: u64,
}

impl FrameTally {
    fn add(&mut self, source: &Frame, shown: &Frame, indices: impl ExactSizeIterator<Item = usize>) {
        self.samples += indices.len() as u64;
        self.squared_errors += indices.map(|at| (source.level(at) - shown.level(at)).powi(2)).sum::<f64>();
    }

    /// Empty where nothing was measured. No error at all reads as 99.
    fn psnr(self) -> String {
        let decibels = 10.0 * (255.0 * 255.0 * self.samples as f64 / self.squared_errors).log10();
        if self.samples == 0 { String::new() } else { format!("{:.2}", decibels.min(99.0)) }
    }
}

/// Over the samples that a decoder puts out.
#[derive(Default)]
struct Errors {
    /// Luma in focal macroblocks, and in the others.
    focal: FrameTally,
    rest: FrameTally,
    cb: FrameTally,
    cr: FrameTally,
}

impl Errors {
    fn of(source: &Frame, shown: &Frame, format: &Format, map: &Map) -> Self {
        let mut errors = Self::default();
        let stride = source.stride();
        let left = format.origin.left;
        let top = format.origin.top;
        let row = |y: usize, width: usize| -> Range<usize> { y * stride + left..y * stride + left + width };

        for y in 0..format.height {
            let row = row(top + y, format.width);
            let focal = &map.focal[(top + y) / 16 * map.layout.columns..];
            for (x, at) in (left..).zip(row) {
                let tally = if focal[x / 16] { &mut errors.focal } else { &mut errors.rest };
                tally.add(source, shown, std::iter::once(at));
            }
        }
        let chroma_rows = |luma_rows: usize| (luma_rows * format.geometry.chroma.rows()).div_ceil(16);
        for y in 0..chroma_rows(format.height) {
            let row = row(chroma_rows(top) + y, format.width.next_multiple_of(2));
            let cb = (source.chroma_start() + row.start..source.chroma_start() + row.end).step_by(2);
            errors.cb.add(source, shown, cb.clone());
            errors.cr.add(source, shown, cb.map(|at| at + 1));
        }
        errors
    }

    fn luma(&self) -> FrameTally {
        FrameTally {
            squared_errors: self.focal.squared_errors + self.rest.squared_errors,
            samples: self.focal.samples + self.rest.samples,
        }
    }
}
