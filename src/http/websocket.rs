//! The opening handshake of a WebSocket (RFC 6455, 4.2).

use super::connection::{CorsHeaders, Line};
use super::problem::Problem;
use crate::settings::Settings;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

pub struct Handshake {
    pub line: Line,
    /// To be written once the connection is taken over.
    pub response: String,
}

impl Handshake {
    pub fn of(request: &Parts) -> Result<Self, Problem> {
        let says = |name, value: &str| {
            request.headers.get(name).is_some_and(|own| own.as_bytes().eq_ignore_ascii_case(value.as_bytes()))
        };
        let is_handshake = request.method == Method::GET
            && says(header::UPGRADE, "websocket")
            && says(header::SEC_WEBSOCKET_VERSION, "13");
        let key = request.headers.get(header::SEC_WEBSOCKET_KEY).filter(|_| is_handshake);
        let line = request.extensions.get::<Line>();
        let (key, line) = key
            .zip(line)
            .ok_or(Problem::new(StatusCode::BAD_REQUEST, "this route takes a WebSocket handshake, of version 13"))?;
        let accept = derive_accept_key(key.as_bytes());
        let response = format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: {accept}\r\n\r\n"
        );
        Ok(Self { line: line.clone(), response })
    }
}

/// A browser lets any page read a WebSocket, so the node must refuse those that may not read its other answers.
pub fn ensure_origin(settings: &Settings, request: &Parts) -> Result<(), Problem> {
    let Some(origin) = request.headers.get(header::ORIGIN) else { return Ok(()) };
    let origin = origin.to_str().unwrap_or_default();
    let host = request.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let is_own = origin.split_once("://").zip(host).is_some_and(|((_, own), host)| own.eq_ignore_ascii_case(host));
    let public_url = settings.public_url.as_ref().and_then(|url| url::Url::parse(url).ok());
    let is_public = public_url.is_some_and(|url| url.origin().ascii_serialization() == origin);
    let mut shared = request.extensions.get().into_iter().flat_map(|CorsHeaders(headers)| headers);
    let is_allowed = shared.any(|(name, _)| name == header::ACCESS_CONTROL_ALLOW_ORIGIN);
    if is_own || is_public || is_allowed {
        return Ok(());
    }
    let detail = "the page's site is neither this node's, nor that of public_url, nor in allow_origins";
    Err(Problem::new(StatusCode::FORBIDDEN, detail))
}
