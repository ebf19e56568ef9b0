//! Lone P frames, each predicted from a picture that both sides hold, however they came by it.
//!
//! Such a frame is written as the second of an authored sequence. The first is never coded: only its headers are read.

use super::headers::{Position, skeleton};
use super::{Author, Last};
use crate::engine::{Author as _, Canvas, CodedFrame, Colours, Commission, FrameId, References, Scan, Size};
use crate::h264::headers::HeaderReader;
use crate::picture::{Frame, FramePool, Geometry};
use std::sync::Arc;

const FIRST: Position = Position { keys: 1, since_key: 0 };

/// Nothing but its size is ever looked at.
fn canvas(geometry: Geometry) -> Canvas {
    let size = Size { width: 16 * geometry.columns, height: 16 * geometry.rows };
    Canvas {
        size,
        aspect: size.width as f64 / size.height as f64,
        frame_seconds: 0.04,
        colours: Colours::Bt709,
        low_delay: true,
        is_interlaced: false,
        is_fine: false,
    }
}

/// Returns what the first frame is known by.
fn open(reader: &mut HeaderReader, canvas: &Canvas) -> Option<FrameId> {
    Some(reader.read(&skeleton(canvas, FIRST, Scan::Progressive, &[])).ok()?.description.id)
}

/// The base is 4:2:0, and of the commission's geometry. Returns the frame, and what a decoder makes of it.
pub fn code_predicted(base: &Arc<Frame>, commission: &Commission) -> Option<(Vec<u8>, Arc<Frame>)> {
    let mut author = Author::new(canvas(base.geometry()));
    let id = open(&mut author.reader, &author.canvas)?;
    author.position = FIRST;
    author.last = Some(Last { id, frame: base.clone() });
    let bytes = author.code(commission).ok()?;
    Some((bytes, author.last?.frame))
}

/// None unless the bytes are such a frame.
pub fn decode_predicted(base: &Frame, bytes: &[u8], pool: &FramePool) -> Option<Frame> {
    let mut reader = HeaderReader::default();
    let id = open(&mut reader, &canvas(base.geometry()))?;
    let unit = Arc::new(reader.read(bytes).ok()?);
    let fits = reader.obstacle().is_none() && unit.description.format.geometry == base.geometry();
    fits.then(|| unit.parse(bytes, &References::default()).decode(&[(id, base)].into_iter().collect(), pool))
}
