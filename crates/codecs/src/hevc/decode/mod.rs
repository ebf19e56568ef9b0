//! Makes samples of a picture's lists (H.265 8.4 to 8.7). The encoder rebuilds its own pictures with the same parts.

mod border;
mod deblock;
mod inter;
mod planes;
mod residual;
mod sao;
mod unit;

pub use border::Availability;
pub use deblock::deblock;
pub use inter::InterPredictor;
pub use planes::{Plane, Planes, PlanesMut};
pub use residual::Quantisers;
pub use sao::apply_sao;
pub use unit::{IntraBlock, UnitDecoder};

use super::parse::Parsed;
use crate::engine::References;
use crate::picture::{Depth, Frame, FramePool, Sample};

pub fn decode(parsed: &Parsed, references: &References<&Frame>, pool: &FramePool) -> Frame {
    let geometry = parsed.picture.sps().geometry();
    let mut frame = pool.frame(geometry);
    match geometry.depth {
        Depth::Eight => decode_into::<u8>(parsed, references, &mut frame),
        Depth::Ten => decode_into::<u16>(parsed, references, &mut frame),
    }
    frame
}

fn decode_into<S: Sample>(parsed: &Parsed, references: &References<&Frame>, frame: &mut Frame) {
    let picture = &*parsed.picture;
    let mut planes = PlanesMut::<S>::of(frame);
    let mut decoder = UnitDecoder::new(&picture.coded, references, parsed.unit.concealment);
    for ctb in (0..picture.ctbs.len()).map(|number| picture.ctb(number)) {
        for unit in picture.units_of(ctb) {
            decoder.decode(picture, ctb, unit, &mut planes);
        }
    }
    deblock(picture, &mut planes);
    apply_sao(picture, &mut planes);
    planes.extend_edges(picture.sps().size);
}
