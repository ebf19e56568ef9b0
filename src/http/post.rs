//! The limits on what clients post.

use super::problem::Problem;
use crate::channel::Focus;
use crate::resources::Resources;
use axum::body::Body;
use axum::http::StatusCode;

/// 64 areas take about 8 kB.
pub const LARGEST_BODY: usize = 64 << 10;

/// Within the limits of size and time.
pub async fn read_body(resources: &Resources, body: Body) -> Result<bytes::Bytes, Problem> {
    let too_large =
        || Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is past the limit of {LARGEST_BODY} bytes"));
    if hyper::body::Body::size_hint(&body).lower() > LARGEST_BODY as u64 {
        return Err(too_large());
    }
    let read =
        tokio::time::timeout(*resources.settings().header_timeout, axum::body::to_bytes(body, LARGEST_BODY)).await;
    let bytes = read.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the body did not come in time"))?;
    bytes.map_err(|_| too_large())
}

pub fn count_post(resources: &Resources, focus: &Focus) -> Result<(), Problem> {
    let limit = resources.settings().max_posts_per_second;
    if !focus.admits_post(limit) {
        return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, format!("the limit is {limit} posts a second")));
    }
    Ok(())
}
