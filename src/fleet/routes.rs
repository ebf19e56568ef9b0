//! The fleet's routes: where to watch, and which nodes there are.

use super::Fleet;
use super::protocol::{NoNode, NodeState, Status};
use crate::http::{Admin, Audience, Line, Problem, Scheme, Segment, escaped, parameter};
use crate::resources::Resources;
use crate::settings::NodeUrl;
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Redirect;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// What a viewer is sent to.
#[derive(Clone, Copy)]
enum Route {
    Stream,
    Mp4,
    Hls,
    Whep,
    Watch,
}

impl Route {
    fn read(text: &str) -> Result<Self, Problem> {
        match &*text.trim().to_ascii_lowercase() {
            "stream" | "" => Ok(Self::Stream),
            "mp4" => Ok(Self::Mp4),
            "hls" => Ok(Self::Hls),
            "whep" => Ok(Self::Whep),
            "watch" => Ok(Self::Watch),
            _ => Err(Problem::in_field(StatusCode::BAD_REQUEST, "as", "must be stream, mp4, hls, whep or watch")),
        }
    }

    fn path(self, channel: &str) -> String {
        let channel = escaped(channel);
        match self {
            Self::Stream => format!("/stream/{channel}"),
            Self::Mp4 => format!("/mp4/{channel}"),
            Self::Hls => format!("/hls/{channel}/index.m3u8"),
            Self::Whep => format!("/whep/{channel}"),
            Self::Watch => format!("/watch/{channel}"),
        }
    }
}

struct JoinQuery {
    route: Route,
    /// The other options as they were written, with the question mark.
    rest: String,
}

/// A token that came another way is added to the rest.
fn split_query(query: &str, token: Option<&str>) -> Result<JoinQuery, Problem> {
    let mut route = Route::Stream;
    let mut kept = Vec::new();
    for pair in query.split('&') {
        match form_urlencoded::parse(pair.as_bytes()).next() {
            Some((name, value)) if name.eq_ignore_ascii_case("as") => route = Route::read(&value)?,
            Some(_) => kept.push(percent_encoding::utf8_percent_encode(pair, percent_encoding::CONTROLS).to_string()),
            None => {}
        }
    }
    if let Some(token) = token.filter(|_| parameter(Some(query), "token").is_none()) {
        kept.push(format!("token={}", escaped(token)));
    }
    let rest = if kept.is_empty() { String::new() } else { format!("?{}", kept.join("&")) };
    Ok(JoinQuery { route, rest })
}

/// The channel's name may have a file's ending, as in the routes that this one leads to.
fn channel_name<'a>(fleet: &Fleet, audience: &Audience, name: &'a str) -> &'a str {
    let stem = name.strip_suffix(".ts").or(name.strip_suffix(".mp4"));
    stem.filter(|_| !may_watch(fleet, audience, name) || fleet.fallback_nodes(name).is_empty()).unwrap_or(name)
}

fn may_watch(fleet: &Fleet, audience: &Audience, name: &str) -> bool {
    audience.may_watch_name(name, &fleet.resources.settings())
}

fn place(fleet: &Fleet, audience: &Audience, name: &str) -> Result<Status, Problem> {
    let placed = if may_watch(fleet, audience, name) { fleet.place(name) } else { Err(NoNode::HasChannel) };
    placed.map_err(|why| match why {
        NoNode::HasChannel => Problem::missing(&format!("channel {name:?} on any node")),
        NoNode::HasRoom => Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "every node that has the channel is full or stopping; try again soon",
        ),
    })
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(join, join_by_post)).routes(routes!(members)).routes(routes!(fallback_nodes))
}

/// Go to the fleet's best node for a channel
///
/// All other options are kept.
#[utoipa::path(get, path = "/join/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path),
        ("as" = Option<String>, Query, description = "The route to go to: stream, mp4, hls, whep or watch"),
    ),
    responses(
        (status = 307, description = "Location has that route's URL"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 503, description = "No node has room", body = Problem, content_type = "application/problem+json"),
    ))]
async fn join(
    audience: Audience,
    State(fleet): State<Arc<Fleet>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<Redirect, Problem> {
    let JoinQuery { route, rest: query } =
        split_query(request.uri.query().unwrap_or_default(), audience.token.as_deref())?;
    let name = channel_name(&fleet, &audience, &name);
    let chosen = place(&fleet, &audience, name)?;
    // This viewer has shown by which address it gets here. In a fleet, that may be a name that all nodes share.
    let is_secure = request.extensions.get::<Line>().is_some_and(|line| line.scheme == Scheme::Https);
    let settings = fleet.resources.settings();
    let knows_better = !settings.is_in_fleet() && (is_secure || settings.listen.ip().is_unspecified());
    let base = if knows_better { NodeUrl::try_from(audience.base_url).ok() } else { None };
    let base = base.as_ref().unwrap_or(&chosen.url).as_str();
    Ok(Redirect::temporary(&format!("{base}{}{query}", route.path(name))))
}

/// Take a WHEP offer to the fleet's best node
///
/// The same as GET, for as=whep.
#[utoipa::path(post, path = "/join/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path)), responses((status = 307, description = "Location has the URL to post to")))]
async fn join_by_post(
    audience: Audience,
    fleet: State<Arc<Fleet>>,
    name: Segment,
    request: Parts,
) -> Result<Redirect, Problem> {
    join(audience, fleet, name, request).await
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Member {
    name: String,
    url: String,
    /// It is the node that was asked.
    this: bool,
    /// Of avtd.
    version: String,
    state: NodeState,
    /// Its viewers over its capacity, plus `cpu`.
    load: f64,
    /// The share of its workers' time that goes on jobs.
    cpu: f64,
    viewers: u32,
    max_viewers: Option<u32>,
}

/// The fleet's nodes
#[utoipa::path(get, path = "/api/v1/fleet", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<Member>)))]
async fn members(_: Admin, State(fleet): State<Arc<Fleet>>) -> Json<Vec<Member>> {
    let own_name = fleet.name();
    let member = |status: Status| Member {
        name: status.node.to_string(),
        url: status.url.as_str().into(),
        this: status.node == own_name,
        state: status.state,
        load: (status.load() * 1e4).round() / 1e4,
        cpu: status.cpu,
        viewers: status.viewers,
        max_viewers: status.max_viewers,
        version: status.release,
    };
    Json(fleet.members().into_iter().map(member).collect())
}

/// The URLs of some nodes that have a channel, in the order to try them in if this one fails
///
/// It is empty without a fleet.
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/nodes", operation_id = "lineup_nodes", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path)),
    responses((status = 200, body = Vec<String>), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn fallback_nodes(
    audience: Audience,
    State(fleet): State<Arc<Fleet>>,
    Segment(name): Segment,
) -> Json<Vec<String>> {
    let is_listed = fleet.resources.settings().is_in_fleet() && may_watch(&fleet, &audience, &name);
    let urls = if is_listed { fleet.fallback_nodes(&name) } else { Vec::new() };
    Json(urls.iter().map(|url| url.as_str().into()).collect())
}
