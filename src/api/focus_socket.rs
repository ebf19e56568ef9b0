//! Focal areas over a WebSocket, for clients that post many a second.

use super::focus::replace;
use crate::channel::{Channel, Channels, Focus};
use crate::fleet::Fleet;
use crate::fleet::protocol::Order;
use crate::http::{Admin, Handshake, LARGEST_BODY, Problem, Segment, channel_named, ensure_room, focus_with_key};
use crate::net::tls::Connection;
use crate::resources::Resources;
use crate::settings::{Secret, Text};
use crate::viewer::Viewers;
use axum::extract::{FromRef, State};
use axum::http::request::Parts;
use axum::response::Response;
use futures_util::{SinkExt, StreamExt};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_util::sync::CancellationToken;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// How long a client has to answer a close.
const FAREWELL: Duration = Duration::from_secs(1);

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(viewer)).routes(routes!(channel))
}

/// Replace a viewer's areas with each message
///
/// A message is a POST's body. Only a bad one is answered, with a problem in JSON.
#[utoipa::path(get, path = "/api/v1/viewers/{key}/focus/ws", operation_id = "viewer_focus_socket", tag = "focus", params(("key" = String, Path)),
    responses((status = 101, description = "A WebSocket"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn viewer(
    State(viewers): State<Arc<Viewers>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let focus = match focus_with_key(&viewers, &key) {
        // It stands in for the viewer's, and counts the posts.
        Err(_) if fleet.may_be_elsewhere(&key) => fleet.relay(&key, Order::GetFocus).await.map(|_| Arc::default())?,
        own => own?,
    };
    let resources = viewers.resources.clone();
    let ended = resources.stopping.clone();
    let target = Target { owner: Owner::Viewer { viewers, key, focus }, fleet, resources, ended, admin_token: None };
    upgrade(target, request).await
}

/// Replace a channel's areas with each message
///
/// It is closed when a reload changes the admin token, or restarts or removes the channel.
#[utoipa::path(get, path = "/api/v1/channels/{name}/focus/ws", operation_id = "channel_focus_socket", tag = "focus", params(("name" = String, Path)), security(("admin" = [])),
    responses((status = 101, description = "A WebSocket"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn channel(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let channel = channel_named(&channels, &name)?;
    let resources = channel.resources().clone();
    let admin_token = Some(resources.settings().admin_token.clone());
    let target =
        Target { ended: channel.stopped.child_token(), owner: Owner::Channel(channel), fleet, resources, admin_token };
    upgrade(target, request).await
}

/// Whose areas they are.
enum Owner {
    Viewer { viewers: Arc<Viewers>, key: String, focus: Arc<Focus> },
    Channel(Arc<Channel>),
}

impl Owner {
    fn replace(&self, fleet: &Fleet, json: &[u8]) -> Result<(), Problem> {
        match self {
            Self::Viewer { viewers, key, focus } => {
                let set = replace(&viewers.resources, viewers.focus_of(key).as_ref().unwrap_or(focus), json)?;
                if fleet.may_be_elsewhere(key) {
                    fleet.tell(key, Order::SetFocus(set))?;
                }
            }
            Self::Channel(channel) => {
                replace(channel.resources(), &channel.focus, json)?;
                fleet.share_areas(channel);
            }
        }
        Ok(())
    }
}

struct Target {
    owner: Owner,
    fleet: Arc<Fleet>,
    resources: Arc<Resources>,
    /// The end of what the areas belong to.
    ended: CancellationToken,
    /// For an admin's socket, the setting under which it was opened.
    admin_token: Option<Option<Text<Secret>>>,
}

async fn upgrade(target: Target, request: Parts) -> Result<Response, Problem> {
    ensure_room(&target.resources, &request)?;
    let Handshake { line, response } = Handshake::of(&request)?;
    Ok(line.take_over(async move |stream| _ = listen(stream, &response, &target).await).await)
}

async fn listen(mut stream: Connection, head: &str, target: &Target) -> Option<()> {
    let Target { owner, fleet, resources, ended, admin_token } = target;
    stream.write_all(head.as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let config = WebSocketConfig::default()
        .read_buffer_size(4096)
        .max_message_size(Some(LARGEST_BODY))
        .max_frame_size(Some(LARGEST_BODY));
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    let mut is_pinged = false;
    loop {
        let patience = *resources.settings().peer_timeout;
        let message = ended.run_until_cancelled(timeout(patience, socket.next())).await;
        let is_revoked = admin_token.as_ref().is_some_and(|token| *token != resources.settings().admin_token);
        let Some(message) = message.filter(|_| !is_revoked) else {
            let reason = if is_revoked { "the admin token has changed" } else { "the channel has stopped" };
            let farewell = CloseFrame { code: CloseCode::Away, reason: reason.into() };
            // Closing on unread messages would reset the connection, and lose the farewell.
            let closing = async {
                socket.close(Some(farewell)).await.ok()?;
                loop {
                    socket.next().await?.ok()?;
                }
            };
            return timeout(FAREWELL, closing).await.ok()?;
        };
        let was_pinged = std::mem::replace(&mut is_pinged, message.is_err());
        let answer = match message {
            Err(_) if was_pinged => return None,
            Err(_) => Some(Message::Ping(Default::default())),
            Ok(message) => match message?.ok()? {
                body @ (Message::Text(_) | Message::Binary(_)) => {
                    owner.replace(fleet, &body.into_data()).err().map(|problem| Message::text(problem.json()))
                }
                _ => None,
            },
        };
        if let Some(answer) = answer {
            timeout(patience, socket.send(answer)).await.ok()?.ok()?;
        }
    }
}
