//! What sequence and picture headers say.

use crate::engine::{Format, Kind, Origin, Size};
use crate::picture::{Chroma, Geometry};

/// `picture_structure`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    Top = 1,
    Bottom = 2,
    Frame = 3,
}

impl Structure {
    /// Rows of macroblocks in one picture: a field has half the frame's.
    pub fn rows_of(self, geometry: Geometry) -> usize {
        if self == Self::Frame { geometry.rows } else { geometry.rows / 2 }
    }
}

/// A sequence header with its extensions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    pub width: usize,
    pub height: usize,
    /// From the display extension: the part of the picture, about its centre, that is meant to be shown.
    pub display: Option<Size>,
    pub aspect_code: u8,
    /// Frames a second, as a fraction.
    pub frame_rate: (u32, u32),
    pub buffer_bits: u32,
    pub mpeg1: bool,
    pub progressive: bool,
    pub low_delay: bool,
    pub chroma: Chroma,
}

impl Sequence {
    /// The largest picture that is decoded. High Level ends at 1920 by 1152.
    pub const LARGEST: Size = Size { width: 2048, height: 1536 };

    /// Table 6-4, from `frame_rate_code` 1.
    pub const FRAME_RATES: [(u32, u32); 8] =
        [(24000, 1001), (24, 1), (25, 1), (30000, 1001), (30, 1), (50, 1), (60000, 1001), (60, 1)];

    pub fn geometry(&self) -> Geometry {
        let rows = if self.progressive { self.height.div_ceil(16) } else { 2 * self.height.div_ceil(32) };
        Geometry { columns: self.width.div_ceil(16), rows, chroma: self.chroma, depth: crate::picture::Depth::Eight }
    }

    pub fn frame_seconds(&self) -> f64 {
        f64::from(self.frame_rate.1) / f64::from(self.frame_rate.0)
    }

    pub fn format(&self) -> Format {
        // Table 6-3. MPEG-1 gives the same codes another meaning.
        let aspect = match self.aspect_code {
            _ if self.mpeg1 => None,
            2 => Some(4.0 / 3.0),
            3 => Some(16.0 / 9.0),
            4 => Some(2.21),
            _ => None,
        };
        Format {
            colour_space: crate::engine::ColourSpace::default(),
            codec: if self.mpeg1 { "MPEG-1 video" } else { "MPEG-2 video" },
            profile: None,
            width: self.width,
            height: self.height,
            origin: Origin::default(),
            display: self.display,
            geometry: self.geometry(),
            aspect,
            frame_seconds: self.frame_seconds(),
            interlaced: !self.progressive,
            buffer_bits: self.buffer_bits,
        }
    }
}

/// A picture header with its coding extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PictureHeader {
    pub temporal_reference: u16,
    pub kind: Kind,
    /// By direction, then horizontal and vertical.
    pub f_code: [[u8; 2]; 2],
    /// MPEG-1 only, by direction.
    pub full_pel: [bool; 2],
    /// Bits of intra DC precision beyond eight.
    pub dc_precision: u8,
    pub structure: Structure,
    pub top_field_first: bool,
    pub frame_pred_frame_dct: bool,
    pub concealment_vectors: bool,
    pub non_linear_scale: bool,
    pub intra_vlc: bool,
    pub alternate_scan: bool,
    pub repeat_first_field: bool,
    pub progressive_frame: bool,
}

impl PictureHeader {
    /// A progressive frame picture with every option off, which is what MPEG-1 has.
    pub fn plain(kind: Kind, temporal_reference: u16) -> Self {
        Self {
            temporal_reference,
            kind,
            f_code: [[15; 2]; 2],
            full_pel: [false; 2],
            dc_precision: 0,
            structure: Structure::Frame,
            top_field_first: false,
            frame_pred_frame_dct: true,
            concealment_vectors: false,
            non_linear_scale: false,
            intra_vlc: false,
            alternate_scan: false,
            repeat_first_field: false,
            progressive_frame: true,
        }
    }

    pub fn is_frame(&self) -> bool {
        self.structure == Structure::Frame
    }

    /// Whether each macroblock chooses between frame and field, for prediction and for the DCT.
    pub fn is_adaptive(&self) -> bool {
        self.is_frame() && !self.frame_pred_frame_dct
    }

    /// 1 for a bottom field, else 0.
    pub fn parity(&self) -> u8 {
        u8::from(self.structure == Structure::Bottom)
    }
}
