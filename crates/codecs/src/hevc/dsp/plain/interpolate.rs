//! Fractional sample interpolation (H.265 8.5.3.3.3), and default weighted prediction (8.5.3.3.4.2).

use crate::hevc::dsp::operands::{Destination, Intermediate, Window};
use crate::picture::Sample;

/// A component's samples are `spacing` apart in a row.
pub fn interpolate<S: Sample, const TAPS: usize>(
    window: &Window<S>,
    filters: &[[i8; TAPS]],
    spacing: usize,
    mut destination: Destination<S>,
) {
    let width = window.extent.width;
    let spare_bits = Intermediate::BITS - S::BITS;
    let taps_down = if window.fraction_y == 0 { &[64][..] } else { &filters[window.fraction_y] };
    let taps_across = if window.fraction_x == 0 { &[64][..] } else { &filters[window.fraction_x] };

    let mut across = [[0i16; 64]; 64 + 7];
    for (y, row) in across.iter_mut().enumerate().take(window.extent.height + taps_down.len() - 1) {
        let samples = window.area.row(y, width + spacing * (taps_across.len() - 1));
        let mut sums = [0; 64];
        for (index, &tap) in taps_across.iter().enumerate() {
            let terms = sums[..width].iter_mut().zip(&samples[spacing * index..]);
            terms.for_each(|(sum, sample)| *sum += i32::from(tap) * i32::from(sample.word()));
        }
        *row = sums.map(|sum| (sum >> (S::BITS - 8)) as i16);
    }
    for y in 0..window.extent.height {
        let mut sums = [0; 64];
        for (&tap, row) in taps_down.iter().zip(&across[y..]) {
            sums[..width].iter_mut().zip(row).for_each(|(sum, &value)| *sum += i32::from(tap) * i32::from(value));
        }
        let values = sums[..width].iter().map(|sum| (sum >> 6).clamp(i16::MIN.into(), i16::MAX.into()));
        let rounded = |value: i32, shift: u32| S::clipped(((value + (1 << (shift - 1))) >> shift) as i16);
        match &mut destination {
            Destination::Intermediate(to) => {
                to.0[y * Intermediate::STRIDE..].iter_mut().zip(values).for_each(|(to, value)| *to = value as i16);
            }
            Destination::Samples(to) => {
                to.row(y, width).iter_mut().zip(values).for_each(|(to, value)| *to = rounded(value, spare_bits));
            }
            Destination::Averaged(to, other) => {
                let sums = values.zip(&other.0[y * Intermediate::STRIDE..]).map(|(own, &other)| own + i32::from(other));
                to.row(y, width).iter_mut().zip(sums).for_each(|(to, sum)| *to = rounded(sum, spare_bits + 1));
            }
        }
    }
}
