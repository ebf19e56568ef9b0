//! The decoder of ITU-T G.726, a code word at a time. The names in capitals are those of its blocks, in section 4.2.

/// What a code word's magnitude stands for.
struct Level {
    /// The logarithm of the difference, before it is scaled (RECONST).
    log_difference: i32,
    /// What it does to the scale factor (FUNCTW), and to the speed at which that adapts (FUNCTF).
    scale_weight: i32,
    speed_weight: i32,
}

const fn levels<const N: usize>(log_differences: [i32; N], scale: [i32; N], speed: [i32; N]) -> [Level; N] {
    let mut all = [const { Level { log_difference: 0, scale_weight: 0, speed_weight: 0 } }; N];
    let mut at = 0;
    while at < N {
        all[at] = Level { log_difference: log_differences[at], scale_weight: scale[at], speed_weight: speed[at] };
        at += 1;
    }
    all
}

/// The logarithm of no difference at all.
const NOTHING: i32 = -2048;
const LEVELS_16: [Level; 2] = levels([116, 365], [-22, 439], [0, 7]);
const LEVELS_24: [Level; 4] = levels([NOTHING, 135, 273, 373], [-4, 30, 137, 582], [0, 1, 2, 7]);
const LEVELS_32: [Level; 8] = levels(
    [NOTHING, 4, 135, 213, 273, 323, 373, 425],
    [-12, 18, 41, 64, 112, 198, 355, 1122],
    [0, 0, 0, 1, 1, 1, 3, 7],
);
const LEVELS_40: [Level; 16] = levels(
    [NOTHING, -66, 28, 104, 169, 224, 274, 318, 358, 395, 429, 459, 488, 514, 539, 566],
    [14, 14, 24, 39, 40, 41, 58, 100, 141, 179, 219, 280, 358, 440, 529, 696],
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 3, 4, 5, 6, 6],
);

/// The bounds of the fast scale factor (LIMB), and the scale factor below which a channel is idle (SUBTC).
const LEAST_SCALE: i32 = 544;
const MOST_SCALE: i32 = 5120;
const IDLE_SCALE: i32 = 1536;
/// The speed control at which only the fast scale factor counts (LIMA).
const FULL_SPEED: i32 = 256;
/// The bounds that keep the poles stable (LIMC, LIMD), and the second pole's coefficient that shows a tone (TONE).
const MOST_SECOND_POLE: i32 = 12_288;
const MOST_POLES_TOGETHER: i32 = 15_360;
const TONE_POLE: i32 = -11_776;

/// In kbit/s, at 8000 samples a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum G726Rate {
    Kbit16,
    Kbit24,
    Kbit32,
    Kbit40,
}

impl G726Rate {
    pub const ALL: [Self; 4] = [Self::Kbit16, Self::Kbit24, Self::Kbit32, Self::Kbit40];

    /// Of a code word.
    pub fn bits(self) -> u32 {
        self.levels().len().ilog2() + 1
    }

    fn levels(self) -> &'static [Level] {
        match self {
            Self::Kbit16 => &LEVELS_16,
            Self::Kbit24 => &LEVELS_24,
            Self::Kbit32 => &LEVELS_32,
            Self::Kbit40 => &LEVELS_40,
        }
    }
}

/// Whose rules the sender keeps. A decoder must adapt exactly as its coder did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum G726Coder {
    Standard,
    /// At 40 kbit/s its zeros leak as at the other rates, twice as fast as they should.
    Ffmpeg,
}

/// The predictor's floating point, with six bits of mantissa (FLOATA, FLOATB).
#[derive(Clone, Copy)]
struct Float {
    is_negative: bool,
    exponent: u32,
    mantissa: i32,
}

impl Float {
    fn new(is_negative: bool, magnitude: i32) -> Self {
        let exponent = i32::BITS - magnitude.leading_zeros();
        Self { is_negative, exponent, mantissa: if magnitude == 0 { 32 } else { (magnitude << 6) >> exponent } }
    }

    /// FMULT
    fn times(self, coefficient: i32) -> i32 {
        let other = Self::new(coefficient < 0, (coefficient >> 2).abs() & 0x1FFF);
        let mantissa = i64::from((self.mantissa * other.mantissa + 48) >> 4);
        let magnitude = (mantissa << (self.exponent + other.exponent) >> 19) as i32 & 0x7FFF;
        signed(self.is_negative != other.is_negative, magnitude)
    }
}

fn signed(is_negative: bool, magnitude: i32) -> i32 {
    if is_negative { -magnitude } else { magnitude }
}

/// The standard's sums have 16 bits.
fn wrapped(value: i32) -> i32 {
    (value as i16).into()
}

pub struct Adpcm {
    rate: G726Rate,
    /// With each sample, a zero loses itself shifted by so many bits.
    zero_leak: u32,
    fast_scale: i32,
    /// With six more bits than the fast one.
    slow_scale: i32,
    /// Of the code words' speed weights.
    short_mean: i32,
    long_mean: i32,
    speed: i32,
    /// The predictor's coefficients, and what they weigh. The latest comes first.
    poles: [i32; 2],
    zeros: [i32; 6],
    samples: [Float; 2],
    differences: [Float; 6],
    /// Whether the last two samples were negative without the poles' part.
    were_negative: [bool; 2],
    has_tone: bool,
}

impl Adpcm {
    pub fn new(rate: G726Rate, coder: G726Coder) -> Self {
        Self {
            rate,
            zero_leak: if rate == G726Rate::Kbit40 && coder == G726Coder::Standard { 9 } else { 8 },
            fast_scale: LEAST_SCALE,
            slow_scale: LEAST_SCALE << 6,
            short_mean: 0,
            long_mean: 0,
            speed: 0,
            poles: [0; 2],
            zeros: [0; 6],
            samples: [Float::new(false, 0); 2],
            differences: [Float::new(false, 0); 6],
            were_negative: [false; 2],
            has_tone: false,
        }
    }

    /// `code` has the rate's bits, and no more. The sample has 14.
    pub fn decode(&mut self, code: usize) -> i32 {
        let levels = self.rate.levels();
        let is_negative = code >= levels.len();
        let level = &levels[if is_negative { 2 * levels.len() - 1 - code } else { code }];
        let scale = self.scale();
        // ADDA and ANTILOG.
        let logarithm = level.log_difference + (scale >> 2);
        let magnitude = if logarithm < 0 { 0 } else { (128 + (logarithm & 127)) << (logarithm >> 7) >> 7 };
        let difference = signed(is_negative, magnitude);
        // ACCUM and ADDB.
        let by_zeros: i32 = self.differences.iter().zip(self.zeros).map(|(past, weight)| past.times(weight)).sum();
        let by_poles: i32 = self.samples.iter().zip(self.poles).map(|(past, weight)| past.times(weight)).sum();
        let sample = wrapped((wrapped(by_zeros + by_poles) >> 1) + difference);

        let is_transition = self.has_tone && magnitude > self.transition_threshold();
        self.adapt_poles(wrapped(difference + (wrapped(by_zeros) >> 1)));
        self.adapt_zeros(difference);
        self.has_tone = self.poles[1] < TONE_POLE;
        self.adapt_scale(level, scale);
        if is_transition {
            self.poles = [0; 2];
            self.zeros = [0; 6];
            self.has_tone = false;
            self.speed = FULL_SPEED;
        }
        self.differences.rotate_right(1);
        self.differences[0] = Float::new(is_negative, magnitude);
        self.samples = [Float::new(sample < 0, sample.abs() & 0x7FFF), self.samples[0]];
        sample
    }

    /// MIX
    fn scale(&self) -> i32 {
        let slow = self.slow_scale >> 6;
        slow + (self.fast_scale - slow) * (self.speed.min(FULL_SPEED) >> 2) / 64
    }

    /// TRANS
    fn transition_threshold(&self) -> i32 {
        let exponent = self.slow_scale >> 15;
        let step = if exponent > 9 { 31 << 10 } else { (32 + (self.slow_scale >> 10 & 31)) << exponent };
        (step + (step >> 1)) >> 1
    }

    /// UPA2 and UPA1. `partial` is the sample without the poles' part.
    fn adapt_poles(&mut self, partial: i32) {
        let [first, second] = self.poles;
        let [differs_from_last, differs_from_earlier] = self.were_negative.map(|was| was != (partial < 0));
        let mut next_first = first - (first >> 8);
        let mut next_second = second - (second >> 7);
        if partial != 0 {
            let coupling = signed(differs_from_last, 4 * first.clamp(-8191, 8191));
            next_first += signed(differs_from_last, 192);
            next_second += (signed(differs_from_earlier, 16_384) - coupling) >> 7;
        }
        next_second = next_second.clamp(-MOST_SECOND_POLE, MOST_SECOND_POLE);
        let most_first = MOST_POLES_TOGETHER - next_second;
        self.poles = [next_first.clamp(-most_first, most_first), next_second];
        self.were_negative = [partial < 0, self.were_negative[0]];
    }

    /// UPB
    fn adapt_zeros(&mut self, difference: i32) {
        for (weight, past) in self.zeros.iter_mut().zip(self.differences) {
            let gain = if difference == 0 { 0 } else { signed(past.is_negative != (difference < 0), 128) };
            *weight = wrapped(*weight - (*weight >> self.zero_leak) + gain);
        }
    }

    /// FILTD and FILTE, and then FILTA, FILTB, SUBTC and FILTC.
    fn adapt_scale(&mut self, level: &Level, scale: i32) {
        self.fast_scale = (scale + (((level.scale_weight << 5) - scale) >> 5)).clamp(LEAST_SCALE, MOST_SCALE);
        self.slow_scale += self.fast_scale + (-self.slow_scale >> 6);
        self.short_mean += ((level.speed_weight << 9) - self.short_mean) >> 5;
        self.long_mean += ((level.speed_weight << 11) - self.long_mean) >> 7;
        let is_changing = ((self.short_mean << 2) - self.long_mean).abs() >= self.long_mean >> 3;
        let aim = if is_changing || scale < IDLE_SCALE || self.has_tone { 2 * FULL_SPEED } else { 0 };
        self.speed += (aim - self.speed) >> 4;
    }
}
