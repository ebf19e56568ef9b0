//! udpxy's URLs, for the multicast groups that the settings allow.

use super::Shared;
use super::guard::Audience;
use super::problem::Problem;
use crate::net::Endpoint;
use crate::node::Node;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{Html, Response};
use std::sync::Arc;

fn ensure_enabled(node: &Node) -> Result<(), Problem> {
    let is_off = node.settings().udpxy_allow.is_empty();
    if is_off {
        Err(Problem::new(StatusCode::NOT_FOUND, "udpxy's routes are off; --udpxy-allow turns them on"))
    } else {
        Ok(())
    }
}

/// `[source@]group:port`, with any of udpxy's separators before the port.
fn endpoint(text: &str) -> Option<Endpoint> {
    let (place, port) = text.rsplit_once([':', '%', '~', '+', '-', '^']).filter(|_| !text.contains('?'))?;
    format!("{place}:{port}").parse().ok()
}

async fn relay(node: Arc<Node>, request: Parts) -> Result<Response, Problem> {
    ensure_enabled(&node)?;
    super::timeshift::ensure_live(&request)?;
    // A percent sign may be the separator, or begin an escape. The raw text is tried first, as udpxy reads only that.
    let raw = request.uri.path().get(5..).unwrap_or_default();
    let found = endpoint(raw).or_else(|| endpoint(&percent_encoding::percent_decode_str(raw).decode_utf8_lossy()));
    let endpoint =
        found.ok_or(Problem::new(StatusCode::BAD_REQUEST, "expected [source@]group:port, like /udp/239.1.1.1:1234"))?;
    let (group, settings) = (endpoint.address.ip(), node.settings());
    if !group.is_multicast() || !settings.udpxy_allow.iter().any(|range| range.contains(&group)) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            format!("{group} is not a multicast group that udpxy_allow names"),
        ));
    } else if request.method == Method::HEAD {
        return super::stream::head(&node, &request, crate::node::Player::Transport);
    }
    let interface = settings.udpxy_interface.as_deref().cloned();
    super::stream::watch(&node, &request, || Ok(node.group(Endpoint { interface, ..endpoint })?)).await
}

/// Watch a multicast group
///
/// UDP and RTP are told apart by content, on either route.
#[utoipa::path(get, path = "/udp/{group}", tag = "udpxy", security((), ("viewer" = [])), params(("group" = String, Path, description = "[source@]group:port")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn udp(_: Audience, State(node): Shared, request: Parts) -> Result<Response, Problem> {
    relay(node, request).await
}

/// Watch a multicast group of RTP
#[utoipa::path(get, path = "/rtp/{group}", tag = "udpxy", security((), ("viewer" = [])), params(("group" = String, Path, description = "[source@]group:port")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn rtp(_: Audience, State(node): Shared, request: Parts) -> Result<Response, Problem> {
    relay(node, request).await
}

/// The groups that are open
#[utoipa::path(get, path = "/status", operation_id = "udpxy_status", tag = "udpxy", security((), ("viewer" = [])), responses((status = 200, description = "A page", content_type = "text/html")))]
pub async fn status(_: Audience, State(node): Shared) -> Result<Html<String>, Problem> {
    ensure_enabled(&node)?;
    let mut groups = node.channels();
    groups.retain(|channel| channel.group().is_some());
    // A group's name is made of parsed addresses, so it needs no escaping.
    let rows = groups.iter().map(|channel| {
        let rate = channel.timeline.newest().map(|unit| unit.rates.whole).unwrap_or_default();
        format!("<tr><td>{}</td><td>{}</td><td>{rate}</td></tr>", &channel.settings.name[4..], channel.viewers())
    });
    Ok(Html(format!(
        "<!doctype html><html lang=\"en\"><title>avtd: udpxy status</title><h1>udpxy status</h1><p>Active clients: {}</p>\
         <table><tr><th>Group</th><th>Clients</th><th>Rate</th></tr>{}</table></html>\n",
        groups.iter().map(|channel| channel.viewers()).sum::<usize>(),
        rows.collect::<String>()
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_separator_gives_the_same_group() {
        for separator in ":%~+-^".chars() {
            assert_eq!(
                endpoint(&format!("10.0.0.1@232.1.1.1{separator}5000")).unwrap().to_string(),
                "10.0.0.1@232.1.1.1:5000"
            );
        }
        assert_eq!(endpoint("239.1.1.1?interface=eth0&source=10.0.0.1:5"), None);
    }
}
