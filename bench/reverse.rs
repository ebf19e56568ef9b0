//! `reverse CLIP FACTOR` prints the bytes and dB of the reverse stream, the dB of the pictures that it holds, and the bytes
//! and dB of a plain reverse encode whose step is FACTOR times as coarse. `bench/timeshift.py` runs it.

use avtd::{Missing, Moment, Picker, REVERSE_STEP, Reverser, Spot, Store, Tape, Ways, code_reverse, pieces};
use codecs::{Commission, Effort, Frame, FramePool, Scan};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use transrate::stages::engines::{code_predicted, decode_predicted};

/// Of all the pictures of a clip, as one scheme gives them.
#[derive(Clone, Copy, Debug, Default)]
struct Outcome {
    bytes: usize,
    /// The sum of their mean squared errors of luma.
    error: f64,
    pictures: usize,
}

impl Outcome {
    fn note(&mut self, original: &Frame, copy: &Frame) {
        self.error += original.luma_error(copy, 1);
        self.pictures += 1;
    }

    fn decibels(&self) -> f64 {
        10.0 * (255.0 * 255.0 * self.pictures as f64 / self.error).log10()
    }
}

#[derive(Debug, Default)]
struct Comparison {
    /// With the pictures that the forward stream gives in its place, and only those that it holds.
    ours: Outcome,
    ours_stored: Outcome,
    /// By the same encoder: every picture backwards, with a key picture midway between the forward ones.
    plain: Outcome,
}

fn retry<T>(tape: &mut Tape, mut work: impl FnMut(&Tape) -> Result<T, Missing>) -> T {
    loop {
        match work(tape) {
            Ok(done) => return done,
            Err(missing) => tape.load(missing),
        }
    }
}

/// The plain encode's step is ours times `plain_factor`. None unless the clip can be decoded.
fn compare(clip: &[u8], plain_factor: f32) -> Option<Comparison> {
    let folder = tempfile::tempdir().ok()?;
    let store = Store::open(folder.path()).ok()?;
    let recording = store.arrange(None, [("clip", Duration::from_hours(1))].into_iter()).remove("clip")?;
    store.record(&recording, pieces(clip), Moment::now());
    store.close();
    let segments: Vec<_> = recording.index().newest_first().copied().collect();
    let mut tape = Tape::new(recording);
    let mut comparison = Comparison::default();
    let mut last_plain: Option<Arc<Frame>> = None;
    for segment in segments {
        let parsed = retry(&mut tape, |tape| tape.parsed(segment));
        let mut reverser = Reverser::new(parsed.clone());
        while !reverser.is_done() {
            retry(&mut tape, |tape| reverser.advance(tape));
        }
        let spots: Vec<_> = (0..parsed.pictures.len()).map(|rank| Spot { parsed: parsed.clone(), rank }).collect();
        let addresses: Vec<_> = spots.iter().map(|spot| spot.place().address()).collect();
        let mut picker = Picker::default();
        let originals =
            spots.iter().map(|spot| retry(&mut tape, |tape| picker.fetch(tape, spot, &addresses, Ways::Forward)));
        let originals: Vec<_> = originals.collect::<Option<_>>()?;

        let mut rebuilt: BTreeMap<_, _> = originals.iter().map(|still| still.pixels.clone()).enumerate().collect();
        for link in avtd::plan_reverse(&parsed.reaches()).into_iter().flatten() {
            let bytes = &reverser.stream.get(link.picture)?.bytes;
            let frame = decode_predicted(&rebuilt[&link.base], bytes, &FramePool::default())?;
            comparison.ours_stored.note(&originals[link.picture].pixels, &frame);
            rebuilt.insert(link.picture, Arc::new(frame));
        }
        comparison.ours.bytes += reverser.stream.bytes().len();
        originals
            .iter()
            .zip(rebuilt.values())
            .for_each(|(original, copy)| comparison.ours.note(&original.pixels, copy));

        let reaches = parsed.reaches();
        let keys: Vec<_> = (0..reaches.len()).filter(|&rank| reaches[rank].is_key).chain([reaches.len()]).collect();
        let step = plain_factor * REVERSE_STEP;
        for (rank, original) in originals.iter().enumerate().rev() {
            let is_midway = keys.windows(2).any(|gop| rank == gop[0].midpoint(gop[1]));
            let (bytes, frame) = match last_plain.as_ref().filter(|_| !is_midway) {
                Some(base) => code_reverse(original, base, -1.0, step)?,
                None => code_key(&original.pixels, step)?,
            };
            comparison.plain.bytes += bytes.len();
            comparison.plain.note(&original.pixels, &frame);
            last_plain = Some(frame);
        }
    }
    Some(comparison)
}

fn code_key(pixels: &Arc<Frame>, step: f32) -> Option<(Vec<u8>, Arc<Frame>)> {
    let steps = vec![step; pixels.geometry().macroblocks()];
    let commission = Commission {
        pixels,
        scan: Scan::Progressive,
        matches: None,
        steps: &steps,
        user_data: &[],
        effort: Effort::Balanced,
    };
    code_predicted(pixels, &commission)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, clip, factor] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give a clip and a factor".into());
    };
    let compared = compare(&std::fs::read(clip)?, factor.parse()?).ok_or("it cannot be decoded")?;
    let ours = compared.ours;
    let plain = compared.plain;
    println!(
        "{} {} {} {} {}",
        ours.bytes,
        ours.decibels(),
        compared.ours_stored.decibels(),
        plain.bytes,
        plain.decibels()
    );
    Ok(())
}
