//! The side of an engine that codes pictures from pixels: I and P frames, each predicted from the one before.

use super::description::{Scan, Size};
use super::effort::Effort;
use super::unreadable::Unreadable;
use crate::picture::{Chroma, Frame, Geometry, Match, Offset};

/// The matrix between R'G'B' and the samples. The values are those of H.273, which also has the primaries under them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colours {
    Bt709 = 1,
    Bt470 = 5,
    Smpte170 = 6,
}

impl Colours {
    /// What players assume of a picture with so many lines. A smaller copy must state it, or they would assume otherwise.
    pub fn usual(lines: usize) -> Self {
        match lines {
            577.. => Self::Bt709,
            576 => Self::Bt470,
            _ => Self::Smpte170,
        }
    }
}

/// What holds for a sequence of authored frames. They are 4:2:0, and coded as whole frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Canvas {
    /// Both numbers are even.
    pub size: Size,
    /// Width over height of the whole picture as it is shown.
    pub aspect: f64,
    pub frame_seconds: f64,
    pub colours: Colours,
    /// Decoders may show each frame at once. Or else they hold one back, as they do for MPEG-2 with B pictures, and so
    /// neither lose nor repeat a frame where such a source takes turns with us.
    pub low_delay: bool,
    /// Its frames may be of two fields each. It then has an even number of rows of macroblocks.
    pub is_interlaced: bool,
    /// It must be next to lossless, so its frames use the finest quantisers that the codec has.
    pub is_fine: bool,
}

impl Canvas {
    pub fn geometry(&self) -> Geometry {
        Geometry {
            columns: self.size.width.div_ceil(16),
            rows: self.size.height.div_ceil(16),
            chroma: Chroma::Yuv420,
            depth: crate::picture::Depth::Eight,
        }
    }

    /// The width and the height of a sample, in the least whole numbers.
    pub fn sample_shape(&self) -> [u16; 2] {
        let ratio = self.aspect * self.size.height as f64 / self.size.width as f64;
        let shape = |height: u16| [(ratio * f64::from(height)).round().max(1.0) as u16, height];
        let is_exact = |[width, height]: &[u16; 2]| (f64::from(*width) - ratio * f64::from(*height)).abs() < 1e-6;
        (1..4096).map(shape).find(is_exact).unwrap_or(shape(4096))
    }
}

/// Captions, or an active format description, from their four-letter identifier on (ATSC A/53 part 4). Both codecs carry
/// the same bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserData(pub Vec<u8>);

impl UserData {
    /// None for other data, such as bar data, which counts lines of the source's picture.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        (bytes.starts_with(b"GA94\x03") || bytes.starts_with(b"DTG1")).then(|| Self(bytes.to_vec()))
    }
}

/// A frame to code. Its lists have an entry for each macroblock.
pub struct Commission<'a> {
    /// Of the canvas's geometry.
    pub pixels: &'a Frame,
    /// Progressive, unless the canvas is interlaced.
    pub scan: Scan,
    /// Against `Author::reference`. None asks for a key frame.
    pub matches: Option<&'a [Match]>,
    /// As in a `Plan`.
    pub steps: &'a [f32],
    pub user_data: &'a [UserData],
    pub effort: Effort,
}

/// What an authored macroblock was made of.
#[derive(Clone, Copy, Debug)]
pub struct MacroblockOrigin {
    /// In quarter samples. None for an intra one.
    pub offset: Option<Offset>,
    /// In luma.
    pub has_residual: bool,
}

/// One for each sequence. The first frame must be a key frame.
pub trait Author: Send + Sync {
    /// What a decoder makes of the last frame.
    fn reference(&self) -> Option<&Frame>;

    fn code(&mut self, commission: &Commission) -> Result<Vec<u8>, Unreadable>;
}
