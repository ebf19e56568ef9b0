//! The console's files, which are part of the binary.

use crate::http::{Problem, Segment};
use axum::http::header;
use axum::response::IntoResponse;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-ancestors 'none'; form-action 'none'";

macro_rules! files {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../web/console/", $name)))),+] };
}

const FILES: &[(&str, &str)] = &files!(
    "account-form.js",
    "accounts.js",
    "api.js",
    "boxes.js",
    "channel-form.js",
    "channel-panel.js",
    "channel-picker.js",
    "channel-table.js",
    "channels.js",
    "clipboard.js",
    "demo.js",
    "dom.js",
    "editor.js",
    "form.js",
    "format.js",
    "geometry.js",
    "history.js",
    "icon.svg",
    "index.html",
    "labels.js",
    "links.js",
    "main.js",
    "node.js",
    "notices.js",
    "overlay.js",
    "paged.js",
    "plot.js",
    "probe.js",
    "repeat.js",
    "rows.js",
    "status.js",
    "style.css",
    "thumbnails.js",
    "types.js",
    "viewer-panel.js",
    "viewers.js"
);

pub fn content_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    }
}

fn serve(name: &str) -> Result<impl IntoResponse + use<>, Problem> {
    let &(_, text) = FILES.iter().find(|(own, _)| *own == name).ok_or(Problem::missing("such file"))?;
    Ok((
        [
            (header::CONTENT_TYPE, content_type(name)),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "no-referrer"),
        ],
        text,
    ))
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S> {
    OpenApiRouter::new().routes(routes!(page)).routes(routes!(file))
}

/// The console
#[utoipa::path(get, path = "/", tag = "console", responses((status = 200, description = "A page", content_type = "text/html")))]
async fn page() -> impl IntoResponse {
    serve("index.html")
}

/// One of the console's files
#[utoipa::path(get, path = "/console/{file}", tag = "console", params(("file" = String, Path)), responses((status = 200, description = "A script, a style sheet or the icon")))]
async fn file(Segment(name): Segment) -> impl IntoResponse {
    serve(&name)
}
