//! Brings a decoded frame to what every author and every screen takes: 8 bits in the limited range, with the standard
//! dynamic range and the colours of BT.709.
//!
//! High dynamic range is mapped through a table. Luma goes through the curve of greys, at full resolution. Each 2x2 samples
//! then look up, by their mean, how far their colour takes them from that curve.

use crate::dsp::accelerated;
use crate::engine::{ColourSpace, Transfer};
use crate::picture::{Depth, Frame, FramePool, Geometry, Sample};
use std::sync::{Arc, OnceLock};

/// The light of a white page in high dynamic range, in cd/m² (BT.2408), and that of HLG's nominal screen at its peak.
const REFERENCE_WHITE: f32 = 203.0;
const HLG_PEAK: f32 = 1000.0;
/// Light up to this share of the reference white stays as it is, and all above it is squeezed into the rest.
const KNEE: f32 = 0.5;
const SDR_GAMMA: f32 = 2.4;
/// The weights of red, green and blue in luma.
const BT709: [f32; 3] = [0.2126, 0.7152, 0.0722];
const BT2020: [f32; 3] = [0.2627, 0.678, 0.0593];
/// In linear light (BT.2407).
const BT2020_TO_BT709: [[f32; 3]; 3] =
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]];

/// The table has a point at every so many values of 10 bits. In PQ a small step of chroma is a large one of light.
const LUMA_STEP: usize = 32;
const CHROMA_STEP: usize = 8;
const LUMA_POINTS: usize = 1024 / LUMA_STEP + 1;
const CHROMA_POINTS: usize = 1024 / CHROMA_STEP + 1;
const POINTS_PER_LUMA: usize = CHROMA_POINTS * CHROMA_POINTS;
/// A point packs its change of luma, its Cb and its Cr in lanes of so many bits, each in sixteenths of a level.
const LANE_BITS: u32 = 21;
const LANES: u64 = 0x1FFF * (1 | 1 << LANE_BITS | 1 << (2 * LANE_BITS));
/// It keeps a change of luma above zero.
const LUMA_BIAS: i32 = 256 * 16;

/// The frame itself, if it is that already.
pub fn to_sdr(frame: &Arc<Frame>, space: ColourSpace, pool: &FramePool) -> Arc<Frame> {
    if frame.geometry().depth == Depth::Eight && space == ColourSpace::default() {
        return frame.clone();
    }
    Arc::new(mapped_to_sdr(frame, space, pool))
}

pub fn mapped_to_sdr(frame: &Frame, space: ColourSpace, pool: &FramePool) -> Frame {
    let geometry = frame.geometry();
    let mut mapped = pool.frame(Geometry { depth: Depth::Eight, ..geometry });
    match geometry.depth {
        Depth::Eight => convert::<u8>(frame, space, &mut mapped),
        Depth::Ten => convert::<u16>(frame, space, &mut mapped),
    }
    mapped
}

fn convert<S: Sample>(frame: &Frame, space: ColourSpace, mapped: &mut Frame) {
    let stride = frame.stride();
    let width = 16 * frame.geometry().columns;
    let (luma, chroma) = frame.samples_as::<S>().split_at(frame.chroma_start());
    let [own_luma, own_chroma] = mapped.planes_mut();
    if space.transfer == Transfer::Sdr && !space.is_wide_gamut {
        let range = |levels: i32| {
            if space.is_full_range { (levels << 16) / i32::from(S::GREATEST) } else { 1 << (24 - S::BITS) }
        };
        rescale(luma, own_luma, range(219), 0, if space.is_full_range { 16 } else { 0 });
        rescale(chroma, own_chroma, range(224), 1 << (S::BITS - 1), 128);
        return;
    }
    let table = Table::of(space);
    let rows = luma.chunks(2 * stride).zip(chroma.chunks(stride));
    for ((luma, chroma), (own_luma, own_chroma)) in
        rows.zip(own_luma.chunks_mut(2 * stride).zip(own_chroma.chunks_mut(stride)))
    {
        let ten_bits = |sample: S| (sample.word() as usize) << (10 - S::BITS) & 1023;
        for x in (0..width).step_by(2) {
            let places = [x, x + 1, stride + x, stride + x + 1];
            let values = places.map(|at| ten_bits(luma[at]));
            let point = table.at([values.iter().sum::<usize>() / 4, ten_bits(chroma[x]), ten_bits(chroma[x + 1])]);
            let lane = |index: u32| (point >> (index * LANE_BITS) & 0x1FFF) as i32;
            let level = |sixteenths: i32| ((sixteenths + 8) >> 4).clamp(0, 255) as u8;
            for (at, value) in places.into_iter().zip(values) {
                own_luma[at] = level(i32::from(table.greys[value]) + lane(0) - LUMA_BIAS);
            }
            own_chroma[x] = level(lane(1));
            own_chroma[x + 1] = level(lane(2));
        }
    }
}

/// Scales about one value, by a factor in 65,536ths, and puts that value at another.
fn rescale<S: Sample>(from: &[S], to: &mut [u8], factor: i32, old_centre: i32, new_centre: i32) {
    accelerated(
        #[inline(always)]
        || {
            for (to, from) in to.iter_mut().zip(from) {
                let scaled =
                    i32::from(from.word()).wrapping_sub(old_centre).wrapping_mul(factor).wrapping_add(1 << 15) >> 16;
                *to = scaled.wrapping_add(new_centre).clamp(0, 255) as u8;
            }
        },
    );
}

struct Table {
    /// In sixteenths of a level.
    greys: [u16; 1024],
    /// By luma, then Cb, then Cr.
    points: Vec<u64>,
}

impl Table {
    fn of(space: ColourSpace) -> &'static Self {
        static TABLES: [OnceLock<Table>; 12] = [const { OnceLock::new() }; 12];
        let index =
            4 * space.transfer as usize + 2 * usize::from(space.is_wide_gamut) + usize::from(space.is_full_range);
        TABLES[index].get_or_init(|| Self::new(space))
    }

    fn new(space: ColourSpace) -> Self {
        let sixteenths = |values: [usize; 3]| {
            map(values.map(|value| value as f32), space).map(|level| (16.0 * level).round() as i32)
        };
        let greys: [u16; 1024] = std::array::from_fn(|luma| sixteenths([luma, 512, 512])[0] as u16);
        let point = |index: usize| {
            let values = [
                index / POINTS_PER_LUMA * LUMA_STEP,
                index / CHROMA_POINTS % CHROMA_POINTS * CHROMA_STEP,
                index % CHROMA_POINTS * CHROMA_STEP,
            ];
            let [luma, cb, cr] = sixteenths(values);
            (luma - i32::from(greys[values[0].min(1023)]) + LUMA_BIAS) as u64
                | (cb as u64) << LANE_BITS
                | (cr as u64) << (2 * LANE_BITS)
        };
        Self { points: (0..LUMA_POINTS * POINTS_PER_LUMA).map(point).collect(), greys }
    }

    /// Between the eight points around Y, Cb and Cr.
    #[inline(always)]
    fn at(&self, [luma, cb, cr]: [usize; 3]) -> u64 {
        let between = |low: u64, high: u64, value: usize, step: usize| {
            let past = (value % step) as u64;
            ((low * (step as u64 - past) + high * past) / step as u64) & LANES
        };
        let first = luma / LUMA_STEP * POINTS_PER_LUMA + cb / CHROMA_STEP * CHROMA_POINTS + cr / CHROMA_STEP;
        let points = &self.points[first..][..POINTS_PER_LUMA + CHROMA_POINTS + 2];
        let line = |start: usize| between(points[start], points[start + 1], cr, CHROMA_STEP);
        let square = |start: usize| between(line(start), line(start + CHROMA_POINTS), cb, CHROMA_STEP);
        between(square(0), square(POINTS_PER_LUMA), luma, LUMA_STEP)
    }
}

fn dot(a: [f32; 3], b: [f32; 3]) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// From Y, Cb and Cr of 10 bits to those of 8.
fn map([luma, cb, cr]: [f32; 3], space: ColourSpace) -> [f32; 3] {
    let weights = if space.is_wide_gamut { BT2020 } else { BT709 };
    let luma = if space.is_full_range { luma / 1023.0 } else { (luma - 64.0) / 876.0 };
    let chroma = |value: f32| (value - 512.0) / if space.is_full_range { 1023.0 } else { 896.0 };
    let red = luma + 2.0 * (1.0 - weights[0]) * chroma(cr);
    let blue = luma + 2.0 * (1.0 - weights[2]) * chroma(cb);
    let green = (luma - weights[0] * red - weights[2] * blue) / weights[1];
    let mut light = to_light([red, green, blue].map(|signal| signal.clamp(0.0, 1.0)), space.transfer);
    if space.is_wide_gamut {
        light = within_gamut(BT2020_TO_BT709.map(|row| dot(row, light)));
    }
    // Scaling all three alike keeps the hue.
    let peak = light.into_iter().fold(0.0, f32::max);
    // It is near the peak, but has no crease where another primary takes the lead, which the table could not follow.
    let squares = light.map(|own| own * own);
    let brightness = dot(squares, light) / squares.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    let excess = (brightness - KNEE) / (1.0 - KNEE);
    let gain = match space.transfer {
        Transfer::Hlg | Transfer::Pq if excess > 0.0 => (KNEE + (1.0 - KNEE) * excess / (1.0 + excess)) / brightness,
        _ => 1.0,
    };
    let gain = gain / (gain * peak).max(1.0);
    let signal = light.map(|own| (own * gain).max(0.0).powf(1.0 / SDR_GAMMA));
    let luma = dot(BT709, signal);
    let difference = |index: usize| 128.0 + 224.0 * (signal[index] - luma) / (2.0 * (1.0 - BT709[index]));
    [16.0 + 219.0 * luma, difference(2), difference(0)]
}

/// Over that of the reference white (BT.2100 tables 4 and 5).
fn to_light(signal: [f32; 3], transfer: Transfer) -> [f32; 3] {
    match transfer {
        Transfer::Sdr => signal.map(|own| own.powf(SDR_GAMMA)),
        Transfer::Pq => signal.map(|own| {
            let power = own.powf(1.0 / 78.84375);
            ((power - 0.835_937_5).max(0.0) / (18.851_563 - 18.6875 * power)).powf(1.0 / 0.159_301_76) * 10_000.0
                / REFERENCE_WHITE
        }),
        Transfer::Hlg => {
            let scene = signal.map(|own| match own {
                ..=0.5 => own * own / 3.0,
                _ => (((own - 0.559_910_7) / 0.178_832_77).exp() + 0.284_668_92) / 12.0,
            });
            let system_gain = dot(BT2020, scene).powf(0.2);
            scene.map(|own| own * system_gain * HLG_PEAK / REFERENCE_WHITE)
        }
    }
}

/// Moves a colour that BT.709 lacks towards the grey of its luminance.
fn within_gamut(light: [f32; 3]) -> [f32; 3] {
    let grey = dot(BT709, light).max(0.0);
    let least = light.into_iter().fold(0.0, f32::min);
    if least < 0.0 { light.map(|own| grey + (own - grey) * grey / (grey - least)) } else { light }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Chroma;

    const HLG: ColourSpace = ColourSpace { transfer: Transfer::Hlg, is_wide_gamut: true, is_full_range: false };
    const PQ: ColourSpace = ColourSpace { transfer: Transfer::Pq, ..HLG };

    fn mapped([luma, cb, cr]: [u16; 3], space: ColourSpace) -> [u8; 3] {
        let pool = FramePool::default();
        let mut frame = pool.frame(Geometry { columns: 1, rows: 1, chroma: Chroma::Yuv420, depth: Depth::Ten });
        for (at, sample) in frame.samples_as_mut::<u16>().iter_mut().enumerate() {
            *sample = if at < 256 { luma } else { [cb, cr][at % 2] };
        }
        let mapped = to_sdr(&Arc::new(frame), space, &pool);
        [0, 256, 257].map(|at| mapped.samples()[at])
    }

    #[test]
    fn the_reference_white_of_either_kind_becomes_the_same_light_grey_and_black_stays_black() {
        // They are at 75% and at 58% of the range (BT.2408 table 1).
        assert_eq!(mapped([721, 512, 512], HLG), [210, 128, 128]);
        assert_eq!(mapped([573, 512, 512], PQ), [210, 128, 128]);
        assert_eq!(mapped([64, 512, 512], HLG), [16, 128, 128]);
        assert_eq!(mapped([940, 512, 512], PQ), [235, 128, 128]);
    }

    #[test]
    fn the_table_is_within_four_levels_of_the_formula_for_natural_colours() {
        let mut dice = fastrand::Rng::with_seed(1);
        for space in [HLG, PQ] {
            for _ in 0..200 {
                let values = [dice.u16(350..700), dice.u16(490..535), dice.u16(495..530)];
                let exact = map(values.map(f32::from), space);
                let errors =
                    mapped(values, space).into_iter().zip(exact).map(|(own, exact)| (f32::from(own) - exact).abs());
                assert!(errors.fold(0.0, f32::max) < 4.0, "{values:?}");
            }
        }
    }

    #[test]
    fn standard_range_only_loses_its_low_bits_and_the_full_range_is_narrowed() {
        assert_eq!(mapped([941, 66, 959], ColourSpace::default()), [235, 17, 240]);
        assert_eq!(
            mapped([1023, 0, 512], ColourSpace { is_full_range: true, ..ColourSpace::default() }),
            [235, 16, 128]
        );
    }
}
