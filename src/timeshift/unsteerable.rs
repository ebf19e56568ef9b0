//! Why a playback cannot begin, or cannot do as it is told.

use super::loading::Unreadable;
use crate::channel::Unplayable;
use crate::http::Problem;
use crate::resources::Refusal;
use axum::http::StatusCode;

/// That may wait for one playback.
pub const MOST_ORDERS: usize = 32;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unsteerable {
    #[error("the channel is not recorded")]
    NotRecorded,
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{MOST_ORDERS} orders wait for this stream, which is the limit")]
    TooManyOrders,
    #[error("only MPEG-2, H.264 and HEVC video play at other speeds than 0 and 1")]
    Undecodable,
    #[error("a WebRTC stream is only live; /stream and /mp4 play the past")]
    OnlyLive,
    #[error("the recording does not answer")]
    Stuck,
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
}

impl From<Unsteerable> for Problem {
    fn from(why: Unsteerable) -> Self {
        let status = match why {
            Unsteerable::Unplayable(why) => return why.into(),
            Unsteerable::Refused(refusal) => return refusal.into(),
            Unsteerable::Unreadable(_) => StatusCode::RANGE_NOT_SATISFIABLE,
            Unsteerable::Undecodable => {
                return Self::in_field(StatusCode::UNPROCESSABLE_ENTITY, "speed", &why.to_string());
            }
            Unsteerable::NotRecorded | Unsteerable::OnlyLive => StatusCode::CONFLICT,
            Unsteerable::TooManyOrders => StatusCode::TOO_MANY_REQUESTS,
            Unsteerable::Stuck => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, why.to_string())
    }
}
