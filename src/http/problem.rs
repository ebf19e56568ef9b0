//! Errors, as RFC 9457 has them.

use crate::channel::Unplayable;
use crate::resources::Refusal;
use crate::state::StateError;
use crate::viewer::{QueryError, Superseded};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::fmt::Display;

/// Details quote what the client sent, so they are cut to this many characters.
const LONGEST_DETAIL: usize = 400;

#[derive(Debug, serde::Serialize, utoipa::ToSchema)]
pub struct Problem {
    title: &'static str,
    status: u16,
    detail: String,
    /// The parameter, or the path in the body, that is at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
}

/// The answers of a route that has nothing to return.
#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes")]
pub enum Done {
    /// Done
    #[response(status = 204)]
    Done,
    /// Refused
    #[response(status = "4XX", content_type = "application/problem+json")]
    Refused(#[to_schema] Problem),
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl AsRef<str>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        let detail = detail.as_ref().chars().take(LONGEST_DETAIL).collect();
        Self { title, status: status.as_u16(), detail, field: None }
    }

    pub fn missing(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("there is no {what}"))
    }

    pub fn in_field(status: StatusCode, field: &str, fault: &(impl Display + ?Sized)) -> Self {
        let field: String = field.chars().take(LONGEST_DETAIL / 4).collect();
        Self { field: Some(field.clone()), ..Self::new(status, format!("{field}: {fault}")) }
    }

    /// Of another node, which sent its status and its JSON.
    pub fn relayed(status: u16, body: &serde_json::Value) -> Self {
        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY);
        Self {
            field: body["field"].as_str().map(String::from),
            ..Self::new(status, body["detail"].as_str().unwrap_or(""))
        }
    }

    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let is_final = matches!(refusal, Refusal::OverAccountRate(_) | Refusal::AccountBusy);
        Self::new(if is_final { StatusCode::FORBIDDEN } else { StatusCode::SERVICE_UNAVAILABLE }, refusal.to_string())
    }
}

impl From<QueryError> for Problem {
    fn from(fault: QueryError) -> Self {
        Self::in_field(StatusCode::BAD_REQUEST, fault.field(), &fault)
    }
}

impl From<Superseded> for Problem {
    fn from(why: Superseded) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, why.to_string())
    }
}

impl From<Unplayable> for Problem {
    fn from(why: Unplayable) -> Self {
        let status = match why {
            Unplayable::Silent(_) | Unplayable::NoVideo => StatusCode::BAD_GATEWAY,
            Unplayable::NeedsFfmpeg | Unplayable::FfmpegFails | Unplayable::NoSound(_) => StatusCode::CONFLICT,
            Unplayable::Refused(refusal) => return refusal.into(),
        };
        Self::new(status, why.to_string())
    }
}

/// A change that could not be saved.
impl From<StateError> for Problem {
    fn from(fault: StateError) -> Self {
        let status = if matches!(fault, StateError::NotLasting) {
            StatusCode::CONFLICT
        } else {
            StatusCode::INSUFFICIENT_STORAGE
        };
        Self::new(status, fault.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response =
            (self.status(), [(header::CONTENT_TYPE, "application/problem+json")], self.json()).into_response();
        response.headers_mut().extend(match self.status {
            401 => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer realm=\"avtd\""))),
            429 => Some((header::RETRY_AFTER, HeaderValue::from(1))),
            503 => Some((header::RETRY_AFTER, HeaderValue::from(5))),
            _ => None,
        });
        response
    }
}

/// The one parameter of a route's path. Unlike axum's `Path`, it fails with a `Problem`.
pub struct Segment(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Segment {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))
    }
}
