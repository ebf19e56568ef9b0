//! A CSV row for each picture. Its figures come from decoding the output afresh, so they hold for every effort.

use super::Work;
use crate::codec::mpeg2::{HeaderReader, Sequence, parse};
use crate::focus::Map;
use crate::pipeline::{Coded, Decoder, layout};
use crate::video::{Frame, FramePool};
use std::collections::HashMap;
use std::io::{self, Write};

pub struct Stats<'a> {
    out: &'a mut dyn Write,
    /// For each stream, decoders of the source and of the output, and its pictures so far.
    decoders: HashMap<usize, (Decoder, HeaderReader, Decoder, u64)>,
    pool: FramePool,
}

/// A sum of squared errors, and its samples.
#[derive(Clone, Copy, Default)]
struct Tally(u64, u64);

impl Tally {
    fn add<'a>(&mut self, pairs: impl ExactSizeIterator<Item = (&'a u8, &'a u8)>) {
        self.1 += pairs.len() as u64;
        self.0 += u64::from(pairs.map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum::<u32>());
    }

    /// Empty where nothing was measured. No error at all reads as 99.
    fn psnr(self) -> String {
        let decibels = 10.0 * (255.0 * 255.0 * self.1 as f64 / self.0 as f64).log10();
        if self.1 == 0 { String::new() } else { format!("{:.2}", decibels.min(99.0)) }
    }
}

impl<'a> Stats<'a> {
    pub fn new(out: &'a mut dyn Write) -> io::Result<Self> {
        let sizes = "picture,pid,time,type,treatment,bits_in,bits_out,target_bits,quantiser";
        writeln!(out, "{sizes},psnr_y,psnr_u,psnr_v,psnr_focal,psnr_rest")?;
        Ok(Self { out, decoders: HashMap::new(), pool: FramePool::default() })
    }

    pub fn row(&mut self, work: &Work, coded: &Coded) -> io::Result<()> {
        let (source_decoder, reader, decoder, count) = self.decoders.entry(work.stream.index).or_default();
        let bytes = coded.bytes(&work.frame);
        let Ok(output) = reader.read(bytes) else { return Ok(()) };
        let parsed = parse(&output, bytes);
        let shown = decoder.decode(&output, &parsed, Some(&self.pool)).pixels;
        let source = work.frame.coded.as_ref().ok();
        let source = source
            .and_then(|coded| source_decoder.decode(coded, &parse(coded, &work.frame.bytes), Some(&self.pool)).pixels);
        let map = work.focus.clone().unwrap_or_else(|| Map::new(&[], layout(&output.sequence)).into());
        let errors = source.zip(shown).map(|(source, shown)| errors(&source, &shown, &output.sequence, &map));
        let scales =
            || parsed.pictures.iter().flat_map(|picture| &picture.macroblocks).map(|each| each.quantiser_scale);
        writeln!(
            self.out,
            "{count},{},{:.3},{},{},{},{},{:.0},{:.2},{}",
            work.stream.pid.0,
            work.time,
            output.kind().letter(),
            format!("{:?}", coded.decision.treatment).to_lowercase(),
            8 * work.frame.bytes.len(),
            8 * bytes.len(),
            coded.decision.expected_bits,
            scales().map(f64::from).sum::<f64>() / scales().count() as f64,
            errors.unwrap_or_default().map(Tally::psnr).join(","),
        )?;
        *count += 1;
        Ok(())
    }
}

/// Y, U, V, focal Y and the rest of Y.
fn errors(source: &Frame, shown: &Frame, sequence: &Sequence, map: &Map) -> [Tally; 5] {
    let mut tallies = [Tally::default(); 5];
    let rows = |plane: usize, width: usize, height: usize| {
        let [a, b] =
            [source, shown].map(|frame| frame.planes()[plane].chunks(frame.stride()).map(move |row| &row[..width]));
        a.zip(b).take(height)
    };
    if source.geometry() == shown.geometry() {
        for (y, (a, b)) in rows(0, sequence.width, sequence.height).enumerate() {
            for ((a, b), &focal) in a.chunks(16).zip(b.chunks(16)).zip(&map.focal[y / 16 * map.layout.columns..]) {
                tallies[if focal { 3 } else { 4 }].add(a.iter().zip(b));
            }
        }
        for (a, b) in
            rows(1, sequence.width.next_multiple_of(2), (sequence.height * sequence.chroma.rows()).div_ceil(16))
        {
            (0..2).for_each(|component| {
                tallies[1 + component]
                    .add(a.chunks_exact(2).zip(b.chunks_exact(2)).map(|(a, b)| (&a[component], &b[component])))
            });
        }
    }
    tallies[0] = Tally(tallies[3].0 + tallies[4].0, tallies[3].1 + tallies[4].1);
    tallies
}
