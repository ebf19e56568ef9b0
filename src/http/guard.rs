//! Who may use a route. A handler says so by taking one of these as an argument.

use super::connection::{Line, PathToken, Scheme};
use super::problem::Problem;
use super::query::{escaped, parameter};
use crate::channel::{Channel, Channels};
use crate::resources::{Client, Resources};
use crate::settings::{Account, ChannelSettings, Settings};
use crate::viewer::{Pass, ViewerOptions};
use axum::extract::{FromRef, FromRequestParts};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use std::sync::Arc;

pub struct Admin;

/// Someone who may watch.
pub struct Audience {
    /// The token that they gave, if the node wants one.
    pub token: Option<String>,
    /// None if they may watch everything.
    pub account: Option<Arc<Account>>,
    /// Where they reach this node, with no slash at the end.
    pub base_url: String,
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// It is repeated in each entry of a list. None unless it can be a host's name (RFC 1035, 2.3.4) and a port.
fn host(headers: &HeaderMap) -> Option<Authority> {
    const LONGEST: usize = 253 + ":65535".len();
    let host = headers.get(header::HOST)?.as_bytes();
    let is_plain = host.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(byte));
    Authority::try_from(host).ok().filter(|_| is_plain && host.len() <= LONGEST)
}

fn scheme(parts: &Parts) -> Scheme {
    parts.extensions.get::<Line>().map_or(Scheme::Http, |line| line.scheme)
}

/// The viewer's token in a request, wherever it is.
pub fn offered_token(parts: &Parts) -> Option<String> {
    let in_path = parts.extensions.get().map(|PathToken(token)| token.clone());
    parameter(parts.uri.query(), "token").or(in_path).or(bearer(&parts.headers).map(String::from))
}

impl<S: Sync> FromRequestParts<S> for Admin
where
    Arc<Resources>: FromRef<S>,
{
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let resources = Arc::<Resources>::from_ref(state);
        let settings = resources.settings();
        if settings.admin_token.as_ref().zip(bearer(&parts.headers)).is_some_and(|(own, offered)| own.matches(offered))
        {
            return Ok(Self);
        }
        resources.metrics.refused("token");
        let detail = "this route needs the admin token, as Authorization: Bearer; `avtd token` prints it";
        Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
    }
}

/// Someone who may read the metrics. Those name every channel, so once there are accounts, another host needs a token that may
/// watch them all.
pub struct Scraper;

impl<S: Sync> FromRequestParts<S> for Scraper
where
    Arc<Resources>: FromRef<S>,
{
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let resources = Arc::<Resources>::from_ref(state);
        let settings = resources.settings();
        let is_local = parts.extensions.get::<Line>().is_some_and(|line| line.peer.ip().is_loopback());
        let sees_all = offered_token(parts).is_some_and(|token| settings.node_tokens().any(|own| own.matches(&token)));
        if is_local || sees_all || settings.accounts_in_force.all().len() == 0 {
            return Ok(Self);
        }
        resources.metrics.refused("token");
        let detail =
            "a node with accounts shows its metrics to another host only for one of viewer_tokens, or the admin token";
        Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
    }
}

fn base_url(settings: &Settings, parts: &Parts) -> String {
    if let Some(url) = &settings.public_url {
        return url.trim_end_matches('/').into();
    }
    let local = || parts.extensions.get::<Line>().map_or(*settings.listen, |line| line.local).to_string();
    format!("{}://{}", scheme(parts).name(), host(&parts.headers).map_or_else(local, |host| host.to_string()))
}

impl Audience {
    /// Lists, guides and pictures have only the channels for which this holds.
    pub fn may_watch(&self, channel: &ChannelSettings) -> bool {
        self.account.as_ref().is_none_or(|account| account.grants(channel))
    }

    /// The same for a channel that the settings may not have.
    pub fn may_watch_name(&self, name: &str, settings: &Settings) -> bool {
        self.account.as_ref().is_none_or(|account| account.grants_name(name, settings))
    }

    /// One that the settings name. The name may have the ending of the route's files. One that is not theirs looks like one
    /// that does not exist.
    pub fn channel(&self, channels: &Channels, name: &str, ending: Option<&str>) -> Result<Arc<Channel>, Problem> {
        let own = |name: &str| channels.configured(name).filter(|channel| self.may_watch(&channel.settings));
        own(name).or_else(|| own(name.strip_suffix(ending?)?)).ok_or(Problem::missing(&format!("channel {name:?}")))
    }

    /// For a URL that carries only the token: with its question mark, or empty.
    pub fn token_query(&self) -> String {
        let pair = |token: &String| format!("?token={}", escaped(token));
        self.token.as_ref().map(pair).unwrap_or_default()
    }
}

impl<S: Sync> FromRequestParts<S> for Audience
where
    Arc<Resources>: FromRef<S>,
{
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let resources = Arc::<Resources>::from_ref(state);
        let settings = resources.settings();
        let token = offered_token(parts);
        let account = token.as_ref().and_then(|token| settings.accounts_in_force.with_token(token)).cloned();
        if !settings.admits_viewer(token.as_deref()) {
            resources.metrics.refused("token");
            let detail = if account.is_some() {
                "your account has expired"
            } else {
                "this route needs a viewer token, as ?token="
            };
            return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        }
        let base_url = base_url(&settings, parts);
        // The admin's token must not end up in a playlist.
        let token =
            token.filter(|token| account.is_some() || settings.viewer_tokens.iter().any(|own| own.matches(token)));
        Ok(Self { token, account, base_url })
    }
}

/// What a request asks of its stream, and by what right.
pub fn viewer_options(request: &Parts, settings: &Settings) -> Result<ViewerOptions, Problem> {
    let options = ViewerOptions::from_query(request.uri.query().unwrap_or_default())?;
    let client = request.extensions.get::<Line>().map(|line| Client::at(line.peer.ip()));
    Ok(options.of_visitor(Pass::Visitor(offered_token(request)), client, settings))
}
