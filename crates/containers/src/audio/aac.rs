//! AAC's configuration, and the framings that state it (ISO/IEC 14496-3).

use codecs::bits::{BitReader, BitWriter};

/// By `samplingFrequencyIndex` (table 1.18).
pub(crate) const SAMPLE_RATES: [u32; 13] =
    [96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350];
pub const FRAME_SAMPLES: u32 = 1024;
const ADTS_HEADER: usize = 7;
/// `aac_frame_length` has 13 bits.
const LONGEST_ADTS: usize = 8191;
/// Audio object types (table 1.1).
const LOW_COMPLEXITY: u32 = 2;
const SBR: u32 = 5;
const PARAMETRIC_STEREO: u32 = 29;

/// Of the core coder. Decoders find SBR and parametric stereo by themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    pub object_type: u32,
    pub rate_index: u32,
    pub channels: u32,
}

fn rate_index(rate: u32) -> Option<u32> {
    SAMPLE_RATES.iter().position(|&known| known == rate).map(|index| index as u32)
}

fn read_rate_index(bits: &mut BitReader) -> Option<u32> {
    match bits.read(4) {
        15 => rate_index(bits.read(24)),
        index => ((index as usize) < SAMPLE_RATES.len()).then_some(index),
    }
}

/// An ADTS frame of one channel or more may leave their layout to a programme config element (4.4.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayoutIn {
    Header,
    Element,
    /// A decoder cannot start at this frame.
    EarlierFrame,
}

impl LayoutIn {
    /// None if it is no ADTS frame.
    pub fn of(frame: &[u8]) -> Option<Self> {
        const PROGRAMME_CONFIG: u8 = 5;
        let &[0xFF, flags @ (0xF0 | 0xF1 | 0xF8 | 0xF9), high, low, _, _, blocks] = frame.first_chunk()? else {
            return None;
        };
        // With a CRC come the positions of the further blocks.
        let check_bytes = if flags & 1 == 0 { 2 + 2 * usize::from(blocks & 3) } else { 0 };
        Some(match frame.get(ADTS_HEADER + check_bytes)? >> 5 {
            _ if high & 1 != 0 || low >> 6 != 0 => Self::Header,
            PROGRAMME_CONFIG => Self::Element,
            _ => Self::EarlierFrame,
        })
    }
}

impl Config {
    /// At 48 kHz, which every player takes.
    pub const STEREO: Self = Self { object_type: LOW_COMPLEXITY, rate_index: 3, channels: 2 };

    /// For a source that states nothing better.
    pub fn low_complexity(rate: u32, channels: u32) -> Option<Self> {
        Some(Self { object_type: LOW_COMPLEXITY, rate_index: rate_index(rate)?, channels: channels.clamp(1, 6) })
    }

    /// From an `AudioSpecificConfig` (1.6.2.1). None if ADTS cannot state it.
    pub fn read(bits: &mut BitReader) -> Option<Self> {
        let mut object_type = bits.read(5);
        let rate_index = read_rate_index(bits)?;
        let channels = bits.read(4);
        if matches!(object_type, SBR | PARAMETRIC_STEREO) {
            let _extended_rate = read_rate_index(bits)?;
            object_type = bits.read(5);
        }
        let fits = (1..=4).contains(&object_type) && (1..=7).contains(&channels) && !bits.overran();
        fits.then_some(Self { object_type, rate_index, channels })
    }

    /// From LATM's `StreamMuxConfig` (1.7.3), of version 0 and with one stream.
    pub fn read_mux_config(bits: &mut BitReader) -> Option<Self> {
        let is_later_version = bits.flag();
        let _has_same_framing = bits.flag();
        let _sub_frames = bits.read(6);
        let further_programmes_and_layers = bits.read(7);
        if is_later_version || further_programmes_and_layers > 0 { None } else { Self::read(bits) }
    }

    /// Of an ADTS frame with one block, and that block.
    pub fn of_adts(frame: &[u8]) -> Option<(Self, &[u8])> {
        let &[0xFF, flags @ (0xF0 | 0xF1 | 0xF8 | 0xF9), high, low, _, _, blocks] = frame.first_chunk()? else {
            return None;
        };
        let channels = u32::from((high & 1) << 2 | low >> 6);
        let config = Self { object_type: u32::from(high >> 6) + 1, rate_index: u32::from(high >> 2 & 15), channels };
        let is_sound = blocks & 3 == 0 && channels > 0 && (config.rate_index as usize) < SAMPLE_RATES.len();
        let check_bytes = if flags & 1 == 0 { 2 } else { 0 };
        Some(config).filter(|_| is_sound).zip(frame.get(ADTS_HEADER + check_bytes..))
    }

    pub fn sample_rate(self) -> u32 {
        SAMPLE_RATES[self.rate_index as usize]
    }

    /// A raw frame in which no channel has any band (4.4.2).
    pub fn silence(self) -> Vec<u8> {
        const SINGLE: u32 = 0;
        const PAIR: u32 = 1;
        const EFFECTS: u32 = 3;
        const END: u32 = 7;
        /// A channel's gain, window, count of bands and flags for tools.
        const CHANNEL_BITS: u32 = 22;
        let elements: &[u32] = match self.channels {
            1 => &[SINGLE],
            2 => &[PAIR],
            3 => &[SINGLE, PAIR],
            4 => &[SINGLE, PAIR, SINGLE],
            5 => &[SINGLE, PAIR, PAIR],
            6 => &[SINGLE, PAIR, PAIR, EFFECTS],
            _ => &[SINGLE, PAIR, PAIR, PAIR, EFFECTS],
        };
        let mut bits = BitWriter::default();
        for (index, &element) in elements.iter().enumerate() {
            bits.put(element, 3);
            bits.put(elements[..index].iter().filter(|&&earlier| earlier == element).count() as u32, 4);
            bits.put(0, CHANNEL_BITS);
            if element == PAIR {
                // With the flag that says that each has its own window.
                bits.put(0, 1 + CHANNEL_BITS);
            }
        }
        bits.put(END, 3);
        bits.finish()
    }

    /// A raw frame behind an ADTS header (1.A.2.2). None if it is too long for one.
    pub fn adts(self, frame: &[u8]) -> Option<Vec<u8>> {
        let length = Some(ADTS_HEADER + frame.len()).filter(|&length| length <= LONGEST_ADTS)?;
        let mut bits = BitWriter::with_capacity(length);
        // The sync word, MPEG-4, and no CRC.
        bits.put(0xFFF1, 16);
        bits.put(self.object_type - 1, 2);
        bits.put(self.rate_index, 4);
        bits.put(self.channels, 4);
        bits.put(0, 4);
        bits.put(length as u32, 13);
        // A variable rate, and one block.
        bits.put(0x7FF, 11);
        bits.put(0, 2);
        Some([&bits.finish()[..], frame].concat())
    }
}

/// Reads the frames of an `AudioSyncStream` (1.7.2), which only now and then state their configuration.
#[derive(Clone, Copy, Default)]
pub struct Latm(Option<Config>);

impl Latm {
    /// Of the frame that begins here, if one does.
    pub fn length(bytes: &[u8]) -> Option<usize> {
        let &[0x56, high @ 0xE0..=0xFF, low] = bytes.first_chunk()? else { return None };
        Some(3 + usize::from(u16::from_be_bytes([high & 31, low])))
    }

    /// The rest of a `StreamMuxConfig` too. None unless frames have 1024 samples and state their lengths.
    fn read_config(bits: &mut BitReader) -> Option<Config> {
        let config = Config::read_mux_config(bits)?;
        let frame_flags_and_length_type = bits.read(6);
        let _buffer_fullness = bits.read(8);
        let has_other_data = bits.flag();
        if bits.flag() {
            let _checksum = bits.read(8);
        }
        (frame_flags_and_length_type == 0 && !has_other_data).then_some(config)
    }

    pub fn adts(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let mut bits = BitReader::new(frame.get(3..)?);
        let keeps_config = bits.flag();
        if !keeps_config {
            self.0 = Self::read_config(&mut bits);
        }
        let mut length = 0;
        loop {
            let part = bits.read(8);
            length += part;
            if part < 255 || bits.overran() {
                break;
            }
        }
        let raw: Vec<u8> = (0..length.min(LONGEST_ADTS as u32)).map(|_| bits.read(8) as u8).collect();
        self.0.filter(|_| !bits.overran())?.adts(&raw)
    }
}
