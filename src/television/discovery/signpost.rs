//! Leads from port 80 to the node. Jellyfin ignores the URL in an answer, and asks that port of the address that it came from.

use crate::http::{Line, Scheme, Server};
use crate::resources::Resources;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Extension, Router};
use std::net::SocketAddr;
use std::sync::Arc;
use tracing::warn;

const HTTP_PORT: u16 = 80;

/// `listen` is where the node serves HTTP. It returns at once if it is not needed, or cannot be had.
pub async fn serve(resources: Arc<Resources>, listen: SocketAddr) {
    if listen.port() == HTTP_PORT {
        return;
    }
    let listener = match crate::net::listen(SocketAddr::new(listen.ip(), HTTP_PORT)) {
        Ok(listener) => listener,
        Err(error) => return warn!(%error, "discovery: cannot listen on port 80, so add the tuner to Jellyfin by hand"),
    };
    let lead = move |Extension(line): Extension<Line>| async move {
        let node = SocketAddr::new(line.local.ip().to_canonical(), listen.port());
        Redirect::temporary(&format!("http://{node}/discover.json"))
    };
    let router = Router::new().route("/discover.json", get(lead));
    Arc::new(Server::new(resources, router, Box::new(|_| false))).serve(listener, Scheme::Http).await;
}
