//! Carries out what other nodes of the fleet ask for this node's viewers.

use super::focus;
use crate::fleet::Obey;
use crate::fleet::protocol::{Answer, Order};
use crate::http::{Problem, count_post, focus_with_key};
use crate::timeshift::{Timeshift, playback_state, steer_by_key};
use crate::viewer::Viewers;
use axum::http::StatusCode;
use serde_json::{Value, json};
use std::sync::Arc;

pub fn obey(viewers: Arc<Viewers>, timeshift: Arc<Timeshift>) -> Obey {
    Box::new(move |key, order| {
        let viewers = viewers.clone();
        let timeshift = timeshift.clone();
        Box::pin(async move {
            match perform(&viewers, &timeshift, &key, order).await {
                Ok(Value::Null) => Answer { status: StatusCode::NO_CONTENT.as_u16(), body: Value::Null },
                Ok(body) => Answer { status: StatusCode::OK.as_u16(), body },
                Err(problem) => Answer { status: problem.status().as_u16(), body: json!(problem) },
            }
        })
    })
}

/// Null is an answer without a body.
async fn perform(viewers: &Viewers, timeshift: &Arc<Timeshift>, key: &str, order: Order) -> Result<Value, Problem> {
    let own = focus_with_key(viewers, key)?;
    Ok(match order {
        Order::GetFocus => json!(own.posted()),
        Order::SetFocus(set) => {
            count_post(&viewers.resources, &own)?;
            focus::take(&viewers.resources, &own, &set);
            json!(own.posted())
        }
        Order::ClearFocus => {
            own.clear();
            Value::Null
        }
        Order::GetPlayback => json!(playback_state(viewers, timeshift, key)?),
        Order::Steer(steering) => {
            count_post(&viewers.resources, &own)?;
            json!(steer_by_key(viewers, timeshift, key, &steering).await?)
        }
    })
}
