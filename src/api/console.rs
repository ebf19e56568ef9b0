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

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
{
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
