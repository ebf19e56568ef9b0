//! Brings a viewer back to the source's references where a key picture alone does not.
//!
//! Pictures are first recoded at about the source's rate, until the two barely differ. Then the source's own are sent,
//! and the next refresh washes out what difference is left.

use codecs::{Opening, Outline};

/// Recoding has mended the references after this many seconds.
const MENDING_SECONDS: f64 = 0.5;
/// Where nothing marks a refresh but the standard promises one, this many seconds alone end the way.
const LONGEST_RETURN: f64 = 1.5;
/// A stream whose pictures reach back past its key frames has washed out an error after so many of those.
const KEYS_TO_WASH: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Approach {
    /// Pass a picture if the viewer holds the source's references for it, and else recode it.
    Recode,
    /// Pass it anyway, and work out what the viewer makes of it.
    Follow,
    /// The viewer's references count as the source's from here on.
    Arrive,
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Mending,
    /// A key frame has passed, which is nearly always enough.
    PastKey,
    AwaitingReferences(usize),
    AwaitingKeys(u32),
}

/// What the way needs to know of a picture.
pub struct Waypoint<'a> {
    pub outline: &'a Outline,
    pub seconds: f64,
    /// The frames in the DPB.
    pub held: usize,
    pub has_intra_frames: bool,
}

/// The default is its start.
#[derive(Default)]
pub struct WayBack {
    seconds: f64,
    stage: Stage,
}

impl WayBack {
    pub fn advance(&mut self, point: &Waypoint) -> Approach {
        let outline = point.outline;
        self.seconds += point.seconds;
        if outline.refresh_limit.is_some() {
            let is_due = self.seconds > LONGEST_RETURN && !point.has_intra_frames;
            return if is_due { Approach::Arrive } else { Approach::Recode };
        }
        self.stage = match (self.stage, outline.opening) {
            (Stage::AwaitingReferences(0) | Stage::AwaitingKeys(0), _) => return Approach::Arrive,
            (Stage::AwaitingReferences(left), _) => Stage::AwaitingReferences(left - usize::from(outline.is_reference)),
            (Stage::AwaitingKeys(left), _) => Stage::AwaitingKeys(left - u32::from(outline.is_key())),
            (_, Some(Opening::Refresh { frames })) if self.seconds >= MENDING_SECONDS => {
                Stage::AwaitingReferences(frames as usize + point.held)
            }
            (Stage::Mending, _) if outline.is_key() => Stage::PastKey,
            (Stage::PastKey, _) if outline.is_key() => Stage::AwaitingKeys(KEYS_TO_WASH),
            (stage, _) => stage,
        };
        match self.stage {
            Stage::Mending | Stage::PastKey => Approach::Recode,
            Stage::AwaitingReferences(_) | Stage::AwaitingKeys(_) => Approach::Follow,
        }
    }
}
