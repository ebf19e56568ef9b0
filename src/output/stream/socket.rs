//! `/mp4` over a WebSocket, for pages that play more channels than a browser opens HTTP/1.1 connections to one host.

use super::answer::{Admitted, Container, StreamRequest};
use crate::channel::Channels;
use crate::http::{Audience, Handshake, Problem, Segment, ensure_origin};
use crate::net::tls::Connection;
use crate::output::websocket::FeedSocket;
use crate::resources::Resources;
use axum::extract::State;
use axum::http::request::Parts;
use axum::response::Response;
use serde_json::json;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Watch a channel in a browser, over a WebSocket
///
/// It takes the options of /mp4. The first message is JSON: a problem, or `status` 200 and the `headers` of /mp4. The stream
/// follows in binary messages.
#[utoipa::path(get, path = "/mp4/{channel}/ws", operation_id = "mp4_socket", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path)),
    responses((status = 101, description = "A WebSocket"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn mp4_socket(
    audience: Result<Audience, Problem>,
    State(resources): State<Arc<Resources>>,
    State(channels): State<Arc<Channels>>,
    Segment(name): Segment,
    stream_request: Result<StreamRequest, Problem>,
    request: Parts,
) -> Result<Response, Problem> {
    let Handshake { line, response } = match Handshake::of(&request) {
        Ok(handshake) => handshake,
        Err(problem) => return Err(audience.err().unwrap_or(problem)),
    };
    ensure_origin(&resources.settings(), &request)?;
    let own_line = line.clone();
    let admitting = async move {
        let audience = audience?;
        let stream_request = stream_request?;
        let channel = audience.channel(&channels, &name, None)?;
        let shift = stream_request.shift(&channel)?;
        let key_interval = *stream_request.settings().key_interval;
        let options = stream_request.settled_options(Container::Mp4, &own_line, shift.as_ref(), key_interval);
        stream_request.admit(channel, Container::Mp4, &own_line, shift, options).await
    };
    // The handshake does not wait for that. A browser hides a refused one's reason from the page, and begins no other with
    // this host while one is unanswered.
    Ok(line.take_over(async move |connection| serve(connection, response, admitting).await).await)
}

async fn serve(connection: Connection, response: String, admitting: impl Future<Output = Result<Admitted, Problem>>) {
    let Some(socket) = FeedSocket::accept(connection, response).await else { return };
    let admitted = tokio::select! {
        admitted = admitting => admitted,
        () = socket.left() => return,
    };
    match admitted {
        Ok(Admitted { feed, remarks }) => {
            let headers = BTreeMap::from_iter(remarks.headers());
            socket.send(json!({"status": 200, "headers": headers}).to_string(), feed).await;
        }
        Err(problem) => socket.refuse(problem.json()).await,
    }
}
