//! Chooses a reference picture's sample adaptive offsets, from what deblocking has left of its errors.
//!
//! The source's offsets were fitted to the source's errors, and are of no use for ours. Only edge offsets are tried: band
//! offsets seldom pay in a picture that has been coded twice.

use super::cells::Step;
use super::site::PictureJob;
use crate::hevc::decode::{Plane, Planes};
use crate::hevc::dsp::{self, EdgeTally, Extent};
use crate::hevc::entropy::Models;
use crate::hevc::picture::{Ctb, Picture, Sao, SaoKind, SaoPlane};
use crate::hevc::syntax::{SaoFlags, SliceHeader};
use crate::hevc::write::{Pricer, write_sao_plane};
use crate::picture::Sample;
use std::sync::Arc;

/// About what it takes to merge with a neighbour, and to say that a CTB does not.
const MERGING_BITS: f32 = 0.8;
const OWN_BITS: f32 = 2.0;
/// About what a CTB with no offsets takes, among others like it.
const IDLE_BITS: f32 = 0.25;
/// A CTB is looked at only if at least one in so many of its samples is in a unit with levels. The rest has the offsets of
/// its references in it already.
const LEAST_CODED_PART: usize = 12;

/// The class of edge offset that reads only the samples above and below.
const VERTICAL: usize = 1;

/// For each class of edge offset.
type Tallies = [EdgeTally; 4];

/// One plane of a CTB.
struct Errors {
    tallies: Tallies,
    /// The bits that a unit of squared error in the tallies is worth.
    worth: f32,
    components: usize,
}

impl Errors {
    /// For luma, the even and the odd samples are of one component.
    fn category(&self, class: usize, component: usize, category: usize) -> [f32; 2] {
        let tally = &self.tallies[class];
        let of = |values: [[i32; 4]; 2]| match self.components {
            1 => (values[0][category] + values[1][category]) as f32,
            _ => values[component][category] as f32,
        };
        [of(tally.counts), of(tally.sums)]
    }

    /// What the change in its error is worth.
    fn change(&self, plane: &SaoPlane) -> f32 {
        let SaoKind::Edge(class) = plane.kind else { return 0.0 };
        let mut change = 0.0;
        for (component, offsets) in plane.offsets[..self.components].iter().enumerate() {
            for (category, &offset) in offsets.iter().enumerate() {
                let [count, sum] = self.category(class.into(), component, category);
                change += f32::from(offset) * (count * f32::from(offset) - 2.0 * sum);
            }
        }
        change * self.worth
    }

    fn fitted(&self, class: usize, greatest_offset: usize) -> SaoPlane {
        let offset = |component: usize, category: usize| {
            let [count, sum] = self.category(class, component, category);
            // Valleys only go up, and peaks down. Each step takes a bit.
            let sign = if category < 2 { 1.0 } else { -1.0 };
            let size = (sign * sum - 0.5 / self.worth) / count.max(1.0);
            (sign * (size + 0.5).floor().clamp(0.0, greatest_offset as f32)) as i8
        };
        let offsets = [0, 1].map(|component| [0, 1, 2, 3].map(|category| offset(component, category)));
        SaoPlane { kind: SaoKind::Edge(class as u8), first_bands: [0; 2], offsets }
    }
}

#[derive(Clone, Copy)]
struct Choice {
    sao: Sao,
    cost: f32,
}

struct Chooser<'a, S> {
    job: &'a PictureJob<'a>,
    own: Planes<'a, S>,
    aim: Planes<'a, S>,
    row_spacing: usize,
    models: Models,
}

/// Returns whether they pay. If so, the picture has them, and its slices say so.
pub fn choose_offsets<S: Sample>(job: &PictureJob, picture: &mut Picture, own: Planes<S>, aim: Planes<S>) -> bool {
    let is_wanted = picture.sps().has_sao && !job.is_disposable && !job.repeats;
    let Some(row_spacing) = job.tuning.sao_row_spacing.filter(|_| is_wanted) else { return false };
    let chooser = Chooser { job, own, aim, row_spacing, models: Models::new(&picture.coded.slices[0].header) };
    let mut total = 0.0;
    for address in 0..picture.ctbs.len() {
        let choice = chooser.ctb(picture, &picture.ctbs[address]);
        picture.ctbs[address].sao = choice.sao;
        total += choice.cost;
    }
    if total >= 0.0 {
        picture.ctbs.iter_mut().for_each(|ctb| ctb.sao = Sao::default());
        return false;
    }
    let sao = SaoFlags {
        luma: picture.ctbs.iter().any(|ctb| ctb.sao.luma.kind != SaoKind::None),
        chroma: picture.ctbs.iter().any(|ctb| ctb.sao.chroma.kind != SaoKind::None),
    };
    for slice in &mut Arc::make_mut(&mut picture.coded).slices {
        slice.header = Arc::new(SliceHeader { sao, ..SliceHeader::clone(&slice.header) });
    }
    true
}

impl<S: Sample> Chooser<'_, S> {
    fn ctb(&self, picture: &Picture, ctb: &Ctb) -> Choice {
        let sps = picture.sps();
        let coded_units = picture.units_of(ctb).iter().filter(|unit| unit.level_count > 0);
        let coded_samples: usize = coded_units.map(|unit| 1 << (2 * unit.square.log2_size)).sum();
        let is_coded = LEAST_CODED_PART * coded_samples >= 1 << (2 * sps.log2_ctb);
        let errors = is_coded.then(|| Plane::BOTH.map(|plane| self.errors(picture, ctb, plane)));

        let mut best = Choice { sao: Sao::default(), cost: OWN_BITS };
        for (errors, own) in errors.iter().flatten().zip([&mut best.sao.luma, &mut best.sao.chroma]) {
            let bits = |plane: &SaoPlane| {
                Pricer::price(&self.models, |pricer| {
                    write_sao_plane(pricer, plane, errors.components, sps.greatest_sao_offset())
                })
            };
            let mut least = bits(own);
            // With the smallest CTBs, ffmpeg reads the chroma to the right before it is deblocked, and would drift from us.
            let classes = if errors.components == 2 && sps.log2_ctb == 4 { VERTICAL..VERTICAL + 1 } else { 0..4 };
            for plane in classes.map(|class| errors.fitted(class, sps.greatest_sao_offset())) {
                let cost = bits(&plane) + errors.change(&plane);
                if cost < least {
                    least = cost;
                    *own = plane;
                }
            }
            best.cost += least;
        }
        for (is_left, is_there) in [(true, ctb.around.left), (false, ctb.around.above)] {
            let other = (ctb.address as usize).wrapping_sub(if is_left { 1 } else { sps.ctb_columns() });
            let Some(other) = picture.ctbs.get(other).filter(|_| is_there) else { continue };
            let is_idle = other.sao.luma.kind == SaoKind::None && other.sao.chroma.kind == SaoKind::None;
            let cost = match &errors {
                _ if is_idle => IDLE_BITS,
                Some([luma, chroma]) => MERGING_BITS + luma.change(&other.sao.luma) + chroma.change(&other.sao.chroma),
                None => continue,
            };
            let cost = if is_left || !ctb.around.left { cost } else { cost + MERGING_BITS };
            if cost < best.cost {
                best = Choice { sao: Sao { merges_left: is_left, merges_up: !is_left, ..other.sao }, cost };
            }
        }
        best
    }

    fn errors(&self, picture: &Picture, ctb: &Ctb, plane: Plane) -> Errors {
        let sps = picture.sps();
        let area = ctb.square.within(sps.size);
        let columns = sps.geometry().columns;
        let rows = self.job.steps[area.y as usize / 16 * columns + area.x as usize / 16..].chunks(columns);
        let steps = rows
            .take(area.height as usize / 16)
            .flat_map(|row| &row[..area.width as usize / 16])
            .map(|&step| Step(step));
        let worths =
            steps.map(|step| if plane == Plane::Luma { step.worth() } else { step.worth() * step.chroma_weight() });
        let mean_worth = worths.clone().sum::<f32>() / worths.count().max(1) as f32;

        // Its first and last rows are left out, and the picture's sides, so that each sample has neighbours to read.
        let components = 1 + plane as usize;
        let left = area.x.max(16);
        let right = (area.x + area.width).min(sps.size.width as i32 - 1) / 16 * 16;
        let mut tallies = Tallies::default();
        if left < right {
            let extent = Extent { width: (right - left) as usize, height: plane.rows(area.height) - 2 };
            let corner = self.own.index(plane, left, area.y);
            let own = dsp::Area { samples: &self.own.samples[corner - 2..], stride: self.own.stride };
            let aim = dsp::Area { samples: &self.aim.samples[corner + self.aim.stride..], stride: self.aim.stride };
            tallies = (dsp::kernels::<S>().tally_edges)(own, aim, extent, self.row_spacing, components);
        }
        let worth = mean_worth * self.row_spacing as f32 / (1 << (2 * (S::BITS - 8))) as f32;
        Errors { tallies, worth: worth.max(f32::MIN_POSITIVE), components }
    }
}
