//! What a decoder shows, in one form for all of them: blocks of text, and images.

use serde::Serialize;
use std::sync::Arc;

/// What a payload has done to the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    None,
    /// A change has begun. It is shown as it stands if the rest does not come soon.
    Partial,
    Complete,
}

pub trait Decoder: Send + Sync {
    /// Payloads come in the order of their presentation.
    fn push(&mut self, payload: &[u8]) -> Effect;

    fn screen(&self) -> Screen;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Screen {
    pub blocks: Vec<Block>,
    pub images: Vec<Image>,
    /// It is cleared after so long, unless another comes.
    pub timeout_seconds: f64,
}

/// Lines of characters that are all as wide.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Block {
    /// The share of the free room that is left of it, and above it. So it stays in the picture at any size of type.
    pub x: f32,
    pub y: f32,
    pub columns: usize,
    pub lines: Vec<Line>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Line {
    /// In columns.
    pub indent: usize,
    pub spans: Vec<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Span {
    pub text: String,
    #[serde(flatten)]
    pub style: Style,
}

/// As 0xRRGGBB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Colour(pub u32);

impl Colour {
    pub const BLACK: Self = Self(0);
    pub const WHITE: Self = Self(0xFF_FFFF);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Style {
    pub colour: Colour,
    /// None lets the picture through.
    pub background: Option<Colour>,
    pub italic: bool,
    pub underline: bool,
}

impl Default for Style {
    fn default() -> Self {
        Self { colour: Colour::WHITE, background: Some(Colour::BLACK), italic: false, underline: false }
    }
}

/// In shares of the picture's width and height.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Placement {
    pub left: f32,
    pub top: f32,
    pub width: f32,
    pub height: f32,
}

/// Red, green, blue and opacity.
pub type Rgba = [u8; 4];

#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    pub placement: Placement,
    pub width: usize,
    /// Row by row. Each is an index into the palette.
    pub pixels: Arc<Vec<u8>>,
    pub palette: Vec<Rgba>,
}

impl Image {
    /// Wherever the two are placed.
    pub fn looks_like(&self, other: &Self) -> bool {
        self.width == other.width && self.palette == other.palette && self.pixels == other.pixels
    }
}
