//! Has a request about a viewer carried out by whichever node of the fleet it watches at.

use super::Fleet;
use super::calls::Unrelayed;
use super::protocol::{Answer, Order};
use crate::http::Problem;
use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

impl From<Unrelayed> for Problem {
    fn from(why: Unrelayed) -> Self {
        let status = match why {
            Unrelayed::TooOften(_) => StatusCode::TOO_MANY_REQUESTS,
            Unrelayed::Congested | Unrelayed::Unanswered => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, why.to_string())
    }
}

impl Fleet {
    /// Has an order carried out where the viewer is, or else here.
    pub async fn relay(&self, key: &str, order: Order) -> Result<Response, Problem> {
        let is_remembered = self.viewers.focus_of(key).is_some();
        let elsewhere = if is_remembered && matches!(order, Order::SetFocus(_) | Order::ClearFocus) {
            // The viewer may have moved, and may as well come back.
            self.tell(key, order.clone())?;
            None
        } else {
            self.call(key, order.clone()).await?
        };
        let Answer { status, body } = match elsewhere {
            Some(answer) => answer,
            None => (self.obey)(key.into(), order).await,
        };
        if status >= StatusCode::BAD_REQUEST.as_u16() {
            return Err(Problem::relayed(status, &body));
        }
        Ok(if body.is_null() { StatusCode::NO_CONTENT.into_response() } else { Json(body).into_response() })
    }
}
