//! Colour look-up tables: their definition (7.2.4), and what they hold until then (section 10).

use crate::subtitles::screen::Rgba;

/// Bits a pixel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Two = 2,
    Four = 4,
    Eight = 8,
}

const CLEAR: Rgba = [0; 4];

fn default_colour(depth: Depth, entry: u8) -> Rgba {
    // Each of red, green and blue has one bit in the low half, and one in the high.
    let mix = |base: u8, low: u8, high: u8, opacity: u8| {
        let [red, green, blue] = [0, 1, 2].map(|bit| base + (entry >> bit & 1) * low + (entry >> (bit + 4) & 1) * high);
        [red, green, blue, opacity]
    };
    match (depth, entry) {
        (_, 0) => CLEAR,
        (Depth::Two, 1) => [255; 4],
        (Depth::Two, 2) => [0, 0, 0, 255],
        (Depth::Two, _) => [127, 127, 127, 255],
        (Depth::Four, ..8) => mix(0, 255, 0, 255),
        (Depth::Four, _) => mix(0, 127, 0, 255),
        (Depth::Eight, ..8) => mix(0, 255, 0, 63),
        (Depth::Eight, _) => match entry & 0x88 {
            0x00 => mix(0, 85, 170, 255),
            0x08 => mix(0, 85, 170, 127),
            0x80 => mix(127, 43, 85, 255),
            _ => mix(0, 43, 85, 255),
        },
    }
}

/// By ITU-R BT.601. A luma of zero means no colour at all.
fn colour([luma, cr, cb, transparency]: [u8; 4]) -> Rgba {
    if luma == 0 {
        return CLEAR;
    }
    let y = 1.1644 * (f32::from(luma) - 16.0);
    let [cr, cb] = [cr, cb].map(|chroma| f32::from(chroma) - 128.0);
    let [red, green, blue] =
        [y + 1.596 * cr, y - 0.813 * cr - 0.3918 * cb, y + 2.0172 * cb].map(|own| own.round() as u8);
    [red, green, blue, 255 - transparency]
}

/// A family of three tables, one for each depth.
pub struct Clut([Vec<Rgba>; 3]);

const DEPTHS: [Depth; 3] = [Depth::Two, Depth::Four, Depth::Eight];

impl Default for Clut {
    fn default() -> Self {
        Self(
            DEPTHS
                .map(|depth| (0..=u8::MAX).take(1 << depth as u8).map(|entry| default_colour(depth, entry)).collect()),
        )
    }
}

impl Clut {
    pub fn palette(&self, depth: Depth) -> &[Rgba] {
        &self.0[(depth as u8).ilog2() as usize - 1]
    }

    pub fn define(&mut self, mut entries: &[u8]) {
        loop {
            let (entry, flags, values, rest) = match *entries {
                [entry, flags, y, cr, cb, t, ref rest @ ..] if flags & 1 == 1 => (entry, flags, [y, cr, cb, t], rest),
                [entry, flags, high, low, ref rest @ ..] if flags & 1 == 0 => {
                    let cr = high << 6 | low >> 2 & 0x30;
                    (entry, flags, [high & 0xFC, cr, low << 2 & 0xF0, low << 6], rest)
                }
                _ => return,
            };
            for (table, flag) in self.0.iter_mut().zip([0x80, 0x40, 0x20]) {
                if let Some(slot) = table.get_mut(usize::from(entry)).filter(|_| flags & flag != 0) {
                    *slot = colour(values);
                }
            }
            entries = rest;
        }
    }
}
