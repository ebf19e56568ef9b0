//! The console's files, which are part of the binary, and the demo's link.

use super::Shared;
use super::guard::Admin;
use super::problem::{Problem, Segment};
use crate::node::{Node, SimulatedLink};
use crate::units::Bitrate;
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-ancestors 'none'; form-action 'none'";

macro_rules! files {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("console/", $name)))),+] };
}

pub fn content_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    }
}

fn serve(name: &str) -> Result<impl IntoResponse + use<>, Problem> {
    let files = files!(
        "index.html",
        "style.css",
        "icon.svg",
        "main.js",
        "api.js",
        "dom.js",
        "lists.js",
        "viewer.js",
        "editor.js",
        "overlay.js",
        "plot.js"
    );
    let (_, text) = files.into_iter().find(|(own, _)| *own == name).ok_or(Problem::missing("such file"))?;
    Ok((
        [
            (header::CONTENT_TYPE, content_type(name)),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "no-referrer"),
        ],
        text,
    ))
}

/// The console
#[utoipa::path(get, path = "/", tag = "console", responses((status = 200, description = "A page", content_type = "text/html")))]
pub async fn page() -> impl IntoResponse {
    serve("index.html")
}

/// One of the console's files
#[utoipa::path(get, path = "/console/{file}", tag = "console", params(("file" = String, Path)), responses((status = 200, description = "A script, a style sheet or the icon")))]
pub async fn file(Segment(name): Segment) -> impl IntoResponse {
    serve(&name)
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Link {
    /// The built-in viewer's id.
    viewer: u64,
    /// In bits a second.
    rate: u64,
    stream_rate: u64,
    /// Whether it narrows and widens by itself.
    automatic: bool,
}

#[derive(serde::Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Choice {
    /// In bits a second. Null lets the link change by itself again.
    rate: Option<f64>,
}

impl Choice {
    pub async fn read(node: &Node, body: Body) -> Result<Option<Bitrate>, Problem> {
        serde_json::from_slice::<Self>(&super::focus::read(node, body).await?)
            .map_err(|fault| fault.to_string())
            .and_then(|choice| choice.rate.map(|rate| rate.to_string().parse()).transpose())
            .map_err(|fault| Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, "rate", &fault))
    }
}

fn link_of(node: &Node) -> Result<&SimulatedLink, Problem> {
    node.demo.get().ok_or(Problem::missing("demo running"))
}

/// The link of `avtd demo`'s built-in viewer
#[utoipa::path(get, path = "/api/v1/demo/link", tag = "console", security(("admin" = [])),
    responses((status = 200, body = Link), (status = 404, body = Problem, content_type = "application/problem+json")))]
pub async fn link(_: Admin, State(node): Shared) -> Result<Json<Link>, Problem> {
    let link = link_of(&node)?;
    let automatic = link.chosen.lock().is_none();
    Ok(Json(Link {
        viewer: link.viewer,
        rate: link.rate().0 as u64,
        stream_rate: link.stream_rate.0 as u64,
        automatic,
    }))
}

/// Set that link
#[utoipa::path(post, path = "/api/v1/demo/link", tag = "console", security(("admin" = [])), request_body = Choice,
    responses((status = 200, body = Link), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn set_link(admin: Admin, State(node): Shared, body: Body) -> Result<Json<Link>, Problem> {
    let own = link_of(&node)?;
    let rate = Choice::read(&node, body).await?;
    *own.chosen.lock() = rate;
    link(admin, State(node)).await
}
