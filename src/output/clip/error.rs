//! Why a clip cannot be made.

use crate::http::Problem;
use crate::resources::Refusal;
use crate::timeshift::Unsteerable;
use axum::http::StatusCode;

#[derive(Debug, thiserror::Error)]
pub enum ClipError {
    #[error(transparent)]
    Playback(#[from] Unsteerable),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("nothing that can be played is stored of that time")]
    Empty,
    /// With the reason.
    #[error("the clip has only sound, which cannot be put in an MP4. {0}")]
    NoSound(&'static str),
    #[error("avtd cannot decode that video, or it is scrambled; /stream with adapt=false downloads it as it is")]
    Undecodable,
    #[error("the video changes its codec within the clip; ask without accept=hevc")]
    CodecChanges,
    /// With the limit.
    #[error("the clip would have more than {0}; ask for a shorter one")]
    TooLarge(&'static str),
    #[error("the clips that are being sent take all the space that is allowed them; try again soon")]
    NoSpace,
    #[error("the node cannot write a temporary file: {0}")]
    Spool(#[from] std::io::Error),
    #[error("the clip's index cannot be written: {0}")]
    Index(#[from] mp4_atom::Error),
}

impl From<ClipError> for Problem {
    fn from(why: ClipError) -> Self {
        let status = match why {
            ClipError::Playback(why) => return why.into(),
            ClipError::Refused(refusal) => return refusal.into(),
            ClipError::TooLarge(_) => return Self::in_field(StatusCode::UNPROCESSABLE_ENTITY, "end", &why),
            ClipError::Empty => StatusCode::RANGE_NOT_SATISFIABLE,
            ClipError::NoSound(_) | ClipError::Undecodable | ClipError::CodecChanges => StatusCode::CONFLICT,
            ClipError::NoSpace | ClipError::Spool(_) => StatusCode::SERVICE_UNAVAILABLE,
            ClipError::Index(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, why.to_string())
    }
}
