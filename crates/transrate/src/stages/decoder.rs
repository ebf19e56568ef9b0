//! The decode stage: a source frame's pixels, and the references that it was predicted from.

use codecs::{Frame, FramePool, Kind, MotionField, ParsedFrame, Reference, References};
use std::sync::Arc;

/// A stream whose I frames are further apart than this is taken to refresh by intra slices.
const LONGEST_GOP: u32 = 300;

/// A reference frame in the source's decoder.
#[derive(Clone, Default)]
pub struct Stored {
    /// None if nobody wanted them.
    pixels: Option<Arc<Frame>>,
    motion: Option<MotionField>,
}

/// A value, so that decoding can go on from any frame.
#[derive(Clone, Default)]
pub struct Decoder {
    references: References<Stored>,
    since_intra: Option<u32>,
    /// A frame since the last I frame was damaged.
    has_damage: bool,
}

#[derive(Clone)]
pub struct Decoded {
    pub pixels: Option<Arc<Frame>>,
    /// The source's decoder as it stood before this frame.
    references: References<Stored>,
    /// Whether there is a reference for a repeat or a concealment to copy.
    pub can_repeat: bool,
    /// Whether its macroblocks may be predicted otherwise than in the source.
    pub free_modes: bool,
    /// Its pixels can be had, with the references that are there.
    is_decodable: bool,
    /// It is whole enough, and has the references that it needs.
    pub is_recodable: bool,
    /// If it is not, that is by a loss which has been concealed.
    pub is_concealed: bool,
    /// It is damaged, or a frame since the I frame before it was. Each decoder then has pictures of its own.
    pub follows_damage: bool,
}

fn reconstruct(parsed: &dyn ParsedFrame, references: &References<Stored>, pool: &FramePool) -> Arc<Frame> {
    Arc::new(parsed.decode(&references.filter_map(|stored| stored.pixels.as_deref()), pool))
}

impl Decoded {
    /// For a frame whose pixels were not wanted when it was decoded.
    pub fn reconstruct(&self, parsed: &dyn ParsedFrame, pool: &FramePool) -> Option<Arc<Frame>> {
        self.is_decodable.then(|| reconstruct(parsed, &self.references, pool))
    }

    /// For an open loop, at any point of a stream: the references are taken on trust.
    pub fn blind(parsed: &dyn ParsedFrame) -> Self {
        let findings = parsed.findings();
        let references = findings.used.iter().chain(&findings.repeatable).map(|&id| (id, Stored::default())).collect();
        Decoder { references, ..Decoder::default() }.decode(parsed, None)
    }

    /// The source's references that have pixels.
    pub fn references(&self) -> References<Reference<'_>> {
        self.references.filter_map(|stored| {
            let frame = stored.pixels.as_deref()?;
            Some(Reference { frame, steps: &[], motion: stored.motion.as_ref() })
        })
    }

    /// What this frame was parsed with.
    pub fn motion_fields(&self) -> References<MotionField> {
        self.references.filter_map(|stored| stored.motion.clone())
    }
}

impl Decoder {
    /// What to parse the next frame with.
    pub fn motion_fields(&self) -> References<MotionField> {
        self.references.filter_map(|stored| stored.motion.clone())
    }

    /// Without a pool it only keeps count, for a frame whose pixels nobody needs.
    pub fn decode(&mut self, parsed: &dyn ParsedFrame, pool: Option<&FramePool>) -> Decoded {
        let description = parsed.description();
        let findings = parsed.findings();
        let holds = |id| self.references.get(id).is_some();
        // A decoder that began amid the stream lacks frames that the engine's reader has seen.
        let began_too_late = !description.is_reference && !findings.used.iter().copied().all(holds);
        let lacks_references = findings.lacks_references || began_too_late;
        let can_repeat = findings.repeatable.is_some_and(holds);

        let is_decodable = description.is_reference || !lacks_references;
        let pixels = pool.filter(|_| is_decodable).map(|pool| reconstruct(parsed, &self.references, pool));
        self.since_intra = match description.kind {
            Kind::I => Some(0),
            Kind::P | Kind::B => self.since_intra.map(|count| count.saturating_add(1)),
        };
        let is_damaged = findings.damaged_slices > 0 || (findings.lacks_references && description.is_reference);
        let follows_damage = self.has_damage || is_damaged;
        self.has_damage = if description.kind == Kind::I { is_damaged } else { follows_damage };
        let decoded = Decoded {
            follows_damage,
            is_decodable,
            pixels: pixels.clone(),
            references: self.references.clone(),
            can_repeat,
            free_modes: self.since_intra.is_some_and(|count| count < LONGEST_GOP),
            is_concealed: !began_too_late && findings.is_concealable,
            is_recodable: !began_too_late && !findings.must_pass(description.format.geometry),
        };
        self.references.advance(description, Stored { pixels, motion: parsed.motion_field() });
        decoded
    }
}
