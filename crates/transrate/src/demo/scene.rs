//! Balloons over a town, seen from a train: fine detail in layers that move at known speeds.

use codecs::Frame;
use std::f32::consts::TAU;

pub const WIDTH: usize = 768;
pub const HEIGHT: usize = 432;
/// All motion repeats after this many frames. It is one more than a multiple of three, so the last is a P frame.
pub const FRAMES: usize = 298;

type Colour = [f32; 3];

/// Y, Cb and Cr; a Y of zero is clear.
struct Layer {
    width: usize,
    samples: Vec<[u8; 3]>,
    path: Path,
}

enum Path {
    /// Samples to the left for each frame. The layer wraps round.
    Scrolling(usize),
    /// The middle of its swing, and its phase.
    Floating([f32; 2], f32),
}

/// In samples, to the right and down.
#[derive(Clone, Copy, Default)]
pub struct Displacement {
    pub x: isize,
    pub y: isize,
}

pub struct Scene(Vec<Layer>);

/// From 0 to 1, and the same for the same arguments.
fn dice(a: usize, b: usize) -> f32 {
    let mixed = ((a as u64) << 32 ^ b as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 40) as f32 / (1 << 24) as f32
}

/// Smooth noise at several scales, which repeats after `period`; the coarsest has `cells` in that span.
fn noise(x: usize, y: usize, period: usize, cells: usize) -> f32 {
    let octave = |cells: usize| {
        let [x, y] = [x, y].map(|at| (at * cells) as f32 / period as f32);
        let [u, v] = [x, y].map(|at| at.fract() * at.fract() * (3.0 - 2.0 * at.fract()));
        let row =
            |y: usize| dice(x as usize % cells, y + cells) * (1.0 - u) + dice((x as usize + 1) % cells, y + cells) * u;
        row(y as usize) * (1.0 - v) + row(y as usize + 1) * v
    };
    (0..5).map(|at| octave(cells << at) * 0.6f32.powi(at)).sum::<f32>() / 2.3
}

fn mix(a: Colour, b: Colour, share: f32) -> Colour {
    std::array::from_fn(|at| a[at] + (b[at] - a[at]) * share.clamp(0.0, 1.0))
}

fn sky(x: usize, y: usize) -> Option<Colour> {
    let clear = mix([0.16, 0.36, 0.72], [0.98, 0.80, 0.60], y as f32 / 300.0);
    Some(mix(clear, [1.0, 0.97, 0.94], 3.5 * (noise(x, 3 * y, WIDTH, 4) - 0.52)))
}

fn mountains(x: usize, y: usize) -> Option<Colour> {
    let period = 2 * FRAMES;
    let height = y as f32;
    let rock = noise(x, y, period, 24);
    let ground = mix([0.16, 0.17, 0.28], [0.58, 0.53, 0.58], 2.2 * rock - 0.6);
    (height > 70.0 + 230.0 * noise(x, 0, period, 4))
        .then(|| mix(ground, [0.97, 0.97, 1.0], (165.0 + 130.0 * (rock - 0.5) - height) / 14.0))
}

fn town(x: usize, y: usize) -> Option<Colour> {
    let period = 4 * FRAMES;
    let house = x * 16 / period;
    let across = x - (house * period).div_ceil(16);
    let roof = 235 + (100.0 * dice(house, 1)) as usize;
    if y as f32 > 372.0 + 40.0 * noise(x, 0, period, 30) {
        return Some(mix([0.03, 0.14, 0.05], [0.45, 0.62, 0.20], 2.4 * noise(x, y, period, 120) - 0.7));
    }
    let down = y.checked_sub(roof).filter(|_| across < 68)?;
    let wall = mix([0.62, 0.28, 0.20], [0.90, 0.82, 0.66], dice(house, 2));
    Some(match (across % 13, down % 19) {
        _ if down < 4 => [0.18, 0.16, 0.18],
        (7, 7..=16) | (4..=10, 11) => [0.95, 0.95, 0.92],
        (4..=10, 7..=16) => {
            mix([0.08, 0.12, 0.22], [1.0, 0.85, 0.40], 4.0 * dice(house * 9 + across / 13, down / 19) - 2.4)
        }
        _ if down.is_multiple_of(3) || (across + down / 3 * 3).is_multiple_of(6) => mix(wall, [0.2; 3], 0.3),
        _ => wall,
    })
}

fn balloon(radius: f32, colours: [Colour; 2], x: usize, y: usize) -> Option<Colour> {
    let u = x as f32 / radius - 1.0;
    let v = y as f32 / radius - 1.0;
    let half = if v < 0.55 { (1.0 - v * v).max(0.0).sqrt() } else { 0.835 - 0.85 * (v - 0.55) };
    match v {
        ..1.3 if u.abs() < half => {
            let gore = ((u / half).asin() * 6.0 + 20.0) as usize;
            let band = (v * 7.0 + 20.0) as usize;
            let cloth = colours[(gore + if (18..24).contains(&band) { band } else { 0 }) % 2];
            Some(mix(cloth, [0.05, 0.03, 0.12], 0.25 + 0.35 * u / half + 0.1 * v))
        }
        1.3..1.55 => ((u.abs() - 0.15).abs() * radius < 0.8).then_some([0.1; 3]),
        1.55..1.8 => {
            (u.abs() < 0.18).then(|| mix([0.30, 0.18, 0.08], [0.70, 0.52, 0.26], ((x / 2 + y / 2) % 2) as f32))
        }
        _ => None,
    }
}

impl Layer {
    fn new(width: usize, height: usize, path: Path, colour: impl Fn(usize, usize) -> Option<Colour>) -> Self {
        // ITU-R BT.601.
        let coded = |[r, g, b]: Colour| {
            let y = 0.299 * r + 0.587 * g + 0.114 * b;
            [16.0 + 219.0 * y, 128.0 + 126.4 * (b - y), 128.0 + 159.8 * (r - y)].map(|value| value as u8)
        };
        Self {
            width,
            samples: (0..width * height).map(|at| colour(at % width, at / width).map_or([0; 3], coded)).collect(),
            path,
        }
    }

    /// Where its top left corner is.
    fn origin(&self, frame: usize) -> Displacement {
        match self.path {
            Path::Scrolling(speed) => Displacement { x: -((speed * frame) as isize), y: 0 },
            Path::Floating([x, y], phase) => {
                let angle = TAU * (frame as f32 / FRAMES as f32 + phase);
                Displacement { x: (x + 70.0 * angle.sin()) as isize, y: (y + 24.0 * (2.0 * angle).cos()) as isize }
            }
        }
    }

    /// What it shows on a line of the picture, and from which column.
    fn line(&self, y: usize, frame: usize) -> (usize, impl Iterator<Item = &[u8; 3]>) {
        let Displacement { x: left, y: top } = self.origin(frame);
        let row = usize::try_from(y as isize - top)
            .ok()
            .and_then(|row| self.samples.chunks(self.width).nth(row))
            .unwrap_or_default();
        let wraps = matches!(self.path, Path::Scrolling(_));
        let skipped = if wraps { left.unsigned_abs() % self.width } else { 0 };
        let turns = if wraps { 3 } else { 1 };
        (left.max(0) as usize, std::iter::repeat_n(row, turns).flatten().skip(skipped))
    }
}

impl Scene {
    pub fn new() -> Self {
        let floating = |radius: f32, middle, phase, colours| {
            Layer::new(2 * radius as usize, 3 * radius as usize, Path::Floating(middle, phase), |x, y| {
                balloon(radius, colours, x, y)
            })
        };
        Self(vec![
            Layer::new(WIDTH, HEIGHT, Path::Scrolling(0), sky),
            Layer::new(2 * FRAMES, HEIGHT, Path::Scrolling(2), mountains),
            floating(30.0, [110.0, 50.0], 0.6, [[0.1, 0.7, 0.5], [1.0, 1.0, 0.9]]),
            Layer::new(4 * FRAMES, HEIGHT, Path::Scrolling(4), town),
            floating(42.0, [590.0, 44.0], 0.3, [[0.15, 0.35, 0.95], [1.0, 1.0, 1.0]]),
            floating(72.0, [310.0, 60.0], 0.0, [[0.95, 0.15, 0.12], [1.0, 0.85, 0.15]]),
        ])
    }

    /// With a little grain, as a camera has.
    pub fn draw(&self, frame: usize, into: &mut Frame) {
        let stride = into.stride();
        let mut grain = fastrand::Rng::with_seed(frame as u64);
        let [luma, chroma] = into.planes_mut();
        for y in 0..HEIGHT {
            let mut line = [[0; 3]; WIDTH];
            let mut specks = [0; WIDTH];
            for (left, samples) in self.0.iter().map(|layer| layer.line(y, frame)) {
                line[left..]
                    .iter_mut()
                    .zip(samples)
                    .filter(|(_, sample)| sample[0] > 0)
                    .for_each(|(shown, sample)| *shown = *sample);
            }
            grain.fill(&mut specks);
            luma[y * stride..]
                .iter_mut()
                .zip(line.iter().zip(specks))
                .for_each(|(to, (from, speck))| *to = from[0] + speck % 8 - 4);
            chroma[y / 2 * stride..].iter_mut().zip(0..WIDTH).for_each(|(to, x)| *to = line[x & !1][1 + x % 2]);
        }
    }

    /// From a place in one frame to where what is there was in another.
    pub fn motion(&self, x: usize, y: usize, frame: usize, other: usize) -> Displacement {
        let covers = |layer: &&Layer| {
            let (left, mut samples) = layer.line(y, frame);
            x.checked_sub(left).and_then(|at| samples.nth(at)).is_some_and(|sample| sample[0] > 0)
        };
        let Some(layer) = self.0.iter().rfind(covers) else { return Displacement::default() };
        let now = layer.origin(frame);
        let then = layer.origin(other);
        Displacement { x: then.x - now.x, y: then.y - now.y }
    }
}
