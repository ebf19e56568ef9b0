//! `/whep`: takes an offer and starts its session, and ends one.

use super::admission::{Admitted, admit, secret};
use super::endpoint::{SessionHandle, WebRtc};
use super::negotiation::{Offer, ice_name};
use crate::channel::{Channels, KeyPictures, Player, Sound};
use crate::http::{
    Audience, Done, EndsInSlash, Line, Problem, Segment, ensure_room, escaped, read_body, viewer_options,
};
use crate::resources::Resources;
use crate::settings::Settings;
use crate::timeshift::ensure_live;
use crate::viewer::{EndReason, Packing, ViewerOptions, Viewers};
use axum::Extension;
use axum::body::Body;
use axum::extract::{FromRef, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode, Uri, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const SDP: &str = "application/sdp";
/// A session has only one ICE session, since that cannot be restarted. Some clients still insist on its name.
const ICE_SESSION_TAG: &str = "\"1\"";

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<WebRtc>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(begin, describe)).routes(routes!(trickle, end))
}

/// Watch a channel by WebRTC
///
/// WHEP, with the options of /stream and /mp4 but for those of the past. The header Avtd-Notice says why sound is left out.
#[utoipa::path(post, path = "/whep/{channel}", operation_id = "whep", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path, description = "Its name")),
    request_body(content = String, description = "An offer", content_type = "application/sdp"),
    responses(
        (status = 201, description = "The answer. Location is the session's URL.", content_type = "application/sdp"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = "5XX", body = Problem, content_type = "application/problem+json"),
    ))]
async fn begin(
    audience: Audience,
    State(webrtc): State<Arc<WebRtc>>,
    State(channels): State<Arc<Channels>>,
    State(viewers): State<Arc<Viewers>>,
    Extension(line): Extension<Line>,
    Segment(name): Segment,
    request: Request,
) -> Result<Response, Problem> {
    let (parts, body) = request.into_parts();
    let resources = &viewers.resources;
    let channel = audience.channel(&channels, &name, None)?;
    let off = || Problem::new(StatusCode::NOT_IMPLEMENTED, "WebRTC is off on this node; see webrtc_listen");
    let endpoint = webrtc.endpoint.get().ok_or_else(off)?;
    ensure_room(resources, &parts)?;
    ensure_sdp(&parts)?;
    let options = settled_options(&parts, &resources.settings())?;
    let offer = Offer::read(&read_body(resources, body).await?)?;
    let id = secret()?;
    let ice_name = offer.ice_name.clone();
    let player_id = options.player_id.clone();
    let admitting = admit(endpoint, &viewers, &line, channel, options, offer);
    let Admitted { session, answer, notice } = viewers.succeed(player_id.as_deref(), admitting).await??;

    webrtc.sessions.lock().insert(id.clone(), SessionHandle { viewer: session.feed.viewer.clone(), ice_name });
    let is_in_folder = parts.extensions.get::<EndsInSlash>().is_some();
    let location = if is_in_folder { id.clone() } else { format!("{}/{id}", escaped(&name)) };
    tokio::spawn(async move {
        _ = AssertUnwindSafe(session.run()).catch_unwind().await;
        webrtc.sessions.lock().remove(&id);
    });
    let headers = [(header::CONTENT_TYPE, SDP), (header::LOCATION, &location), (header::ETAG, ICE_SESSION_TAG)];
    let notice = AppendHeaders(notice.map(|notice| (HeaderName::from_static("avtd-notice"), notice)));
    Ok((StatusCode::CREATED, headers, notice, answer).into_response())
}

/// What WHEP takes
///
/// Clients ask this for ICE servers. They need none.
#[utoipa::path(options, path = "/whep/{channel}", operation_id = "whep_options", tag = "viewers",
    params(("channel" = String, Path, description = "Its name")), responses((status = 200, description = "With Accept-Post")))]
async fn describe() -> impl IntoResponse {
    [("accept-post", SDP)]
}

/// End a WebRTC session
///
/// Its URL is a secret, so it takes no token.
#[utoipa::path(delete, path = "/whep/{channel}/{session}", operation_id = "whep_end", tag = "viewers",
    params(("channel" = String, Path), ("session" = String, Path, description = "As in the answer's Location")),
    responses((status = 200, description = "Ended"), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn end(State(webrtc): State<Arc<WebRtc>>, uri: Uri) -> Result<(), Problem> {
    let session = webrtc.sessions.lock().remove(session_id(&uri)).ok_or(Problem::missing("such session"))?;
    session.viewer.end(EndReason::Left);
    Ok(())
}

/// Tell a WebRTC session of more candidates
///
/// They are taken and not used, since the node only answers checks. ICE cannot be restarted.
#[utoipa::path(patch, path = "/whep/{channel}/{session}", operation_id = "whep_trickle", tag = "viewers",
    params(("channel" = String, Path), ("session" = String, Path, description = "As in the answer's Location")),
    request_body(content = String, content_type = "application/trickle-ice-sdpfrag"), responses(Done))]
async fn trickle(
    State(webrtc): State<Arc<WebRtc>>,
    State(resources): State<Arc<Resources>>,
    uri: Uri,
    body: Body,
) -> Result<StatusCode, Problem> {
    let fragment = read_body(&resources, body).await?;
    let sessions = webrtc.sessions.lock();
    let session = sessions.get(session_id(&uri)).ok_or(Problem::missing("such session"))?;
    if ice_name(&String::from_utf8_lossy(&fragment)).is_some_and(|name| Some(name) != session.ice_name.as_deref()) {
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "ICE cannot be restarted; make a new session"));
    }
    Ok(StatusCode::NO_CONTENT)
}

fn session_id(uri: &Uri) -> &str {
    uri.path().rsplit('/').next().unwrap_or_default()
}

/// A page of another site cannot post this type without asking first.
fn ensure_sdp(request: &Parts) -> Result<(), Problem> {
    let stated = request.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let is_sdp = stated.split(';').next().is_some_and(|essence| essence.trim().eq_ignore_ascii_case(SDP));
    if is_sdp {
        Ok(())
    } else {
        Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("the body must be {SDP}")))
    }
}

fn settled_options(request: &Parts, settings: &Settings) -> Result<ViewerOptions, Problem> {
    ensure_live(request)?;
    let mut options = viewer_options(request, settings)?;
    options.settle_size(settings);
    options.key_interval.get_or_insert(*settings.key_interval);
    options.packing = Packing::Repeatable;
    options.is_real_time = true;
    options.player = Player {
        needs_h264: true,
        accepts_hevc: false,
        needs_display_order: true,
        key_pictures: KeyPictures::Idr(f64::INFINITY),
        sound: Sound::Opus,
        ..options.player
    };
    Ok(options)
}
