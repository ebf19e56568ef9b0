//! Decodes a link's pictures: the base, the lower gear's if that runs, and the planes.

use super::planes::{Basis, enhance};
use crate::stages::engines::{self, BaseDecoder, BasePicture};
use codecs::{Frame, FramePool, MacroblockOrigin};
use std::sync::Arc;
use transport::layered::{Fragment, FrameLabel, Gear};

pub struct Rebuilt {
    pub base: BasePicture,
    /// The base's.
    pub lineages: Vec<MacroblockOrigin>,
    pub shown: Frame,
}

/// Each gear's last picture.
#[derive(Default)]
struct Gears {
    upper: Option<Arc<Frame>>,
    lower: Option<Arc<Frame>>,
}

#[derive(Default)]
pub struct Rebuilder {
    decoder: BaseDecoder,
    gears: Gears,
    surplus: Option<Frame>,
    pool: FramePool,
}

impl Gears {
    /// After a loss, the other gear's picture is better than none.
    fn reference(&self, gear: Gear) -> Option<&Frame> {
        match gear {
            Gear::Upper => self.upper.as_deref().or(self.lower.as_deref()),
            Gear::Lower => self.lower.as_deref().or(self.upper.as_deref()),
        }
    }
}

impl Rebuilder {
    /// None until a key picture has come.
    pub fn push(&mut self, label: &FrameLabel, bytes: Vec<u8>, fragments: &[Fragment]) -> Option<Rebuilt> {
        let base = self.decoder.decode(bytes, self.gears.reference(label.reference), &self.pool)?;
        let derived =
            label.derivation.map(|how| base.derive(self.gears.reference(how.reference), how.qp, &self.pool).frame);
        let own = Some(base.frame.clone());
        self.gears = match label.gear {
            Gear::Upper => Gears { upper: own, lower: derived },
            Gear::Lower => Gears { upper: None, lower: own },
        };
        let surplus = self.surplus.take().filter(|own| !label.is_fresh && own.geometry() == base.frame.geometry());
        let carried = surplus.map(|surplus| base.carry(&surplus, &self.pool));
        let lineages = base.lineages();
        let basis = Basis { frame: &base.frame, lineages: &lineages, carried: carried.as_ref() };
        let enhanced = engines::accelerated(
            #[inline(always)]
            || enhance(basis, fragments, &self.pool),
        );
        self.surplus = Some(enhanced.surplus);
        Some(Rebuilt { base, lineages, shown: enhanced.shown })
    }
}
