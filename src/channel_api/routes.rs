//! `/api/v1/channels/{name}`, and the probe of a source that is yet to be saved.

use super::secrets::{Earlier, SecretError, keep_secrets};
use super::table::{Table, TableError};
use super::{StoredChannels, check_beside, probe};
use crate::configuration::Configuration;
use crate::http::{Admin, Done, Problem, Segment, read_body};
use crate::resources::Resources;
use crate::settings::{ChannelSettings, Settings};
use axum::Json;
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use std::sync::Arc;
use tracing::info;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// The API adds this to a table that it shows, and passes over it in one that it is given.
const DEFINED_BY: &str = "defined_by";

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Configuration>: FromRef<S>,
    Arc<StoredChannels>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(get, put, delete)).routes(routes!(probe_source))
}

impl From<TableError> for Problem {
    fn from(fault: TableError) -> Self {
        let status = match fault {
            TableError::FileForbidden { .. } => StatusCode::FORBIDDEN,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        fault
            .field()
            .map_or_else(|| Self::new(status, fault.to_string()), |field| Self::in_field(status, field, &fault))
    }
}

impl From<SecretError> for Problem {
    fn from(fault: SecretError) -> Self {
        Self::in_field(StatusCode::UNPROCESSABLE_ENTITY, fault.field(), &fault)
    }
}

/// The channel of that name, if the API did not make it.
fn defined_elsewhere(configuration: &Configuration, in_force: &Settings, name: &str) -> Option<ChannelSettings> {
    let written = configuration.written();
    let of_broadcasts = in_force.channels.iter().filter(|channel| channel.parent.is_some());
    written.channels.iter().chain(of_broadcasts).find(|channel| *channel.name == name).cloned()
}

fn ensure_own(configuration: &Configuration, in_force: &Settings, name: &str) -> Result<(), Problem> {
    let Some(channel) = defined_elsewhere(configuration, in_force, name) else { return Ok(()) };
    let definer = match &channel.parent {
        Some(parent) => format!("the broadcast of channel {parent:?}"),
        None if channel.is_listed => "the playlist file".into(),
        None => "the settings file or a flag".into(),
    };
    Err(Problem::new(
        StatusCode::CONFLICT,
        format!("channel {name:?} is defined by {definer}, and cannot be changed here"),
    ))
}

fn shown(channel: &ChannelSettings) -> Json<Value> {
    let definer = match &channel.parent {
        Some(_) => "broadcast",
        None if channel.is_stored => "api",
        None if channel.is_listed => "playlist",
        None => "settings",
    };
    let Table(mut fields) = Table::showing(channel);
    fields.insert(DEFINED_BY.into(), definer.into());
    Json(Value::Object(fields))
}

async fn read_table(resources: &Resources, body: Body) -> Result<Table, Problem> {
    let malformed = |fault: &dyn std::fmt::Display| {
        Problem::new(StatusCode::BAD_REQUEST, format!("the body must be a [[channel]] table as a JSON object: {fault}"))
    };
    let text = crate::text::decode(&read_body(resources, body).await?).map_err(|fault| malformed(&fault))?;
    let Value::Object(mut fields) = serde_json::from_str(&text).map_err(|fault| malformed(&fault))? else {
        return Err(malformed(&"it is another kind of value"));
    };
    fields.remove(DEFINED_BY);
    Ok(Table(fields))
}

impl StoredChannels {
    /// With the secrets that it leaves to the stored one of that name.
    fn completed(&self, name: &str, table: Table) -> Result<Table, SecretError> {
        let earlier = self
            .table(name)
            .and_then(|stored| Some(Earlier { shown: Table::showing(&stored.parse(name).ok()?), stored }));
        keep_secrets(table, &earlier.unwrap_or_default())
    }
}

/// A channel's settings
///
/// Its `[[channel]]` table, with `defined_by`: api, settings, playlist or broadcast. Secrets are hidden.
#[utoipa::path(get, path = "/api/v1/channels/{name}", operation_id = "channel", tag = "channels", params(("name" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = Object), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn get(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(configuration): State<Arc<Configuration>>,
    State(stored): State<Arc<StoredChannels>>,
    Segment(name): Segment,
) -> Result<Json<Value>, Problem> {
    match (defined_elsewhere(&configuration, &resources.settings(), &name), stored.table(&name)) {
        (Some(channel), _) => Ok(shown(&channel)),
        (None, Some(table)) => Ok(shown(&table.parse(&name)?)),
        (None, None) => Err(Problem::missing(&format!("channel {name:?}"))),
    }
}

/// Make or replace a channel
///
/// The body is a `[[channel]]` table. A secret that is left out, or given as it was shown, is kept; null removes it.
#[utoipa::path(put, path = "/api/v1/channels/{name}", operation_id = "put_channel", tag = "channels", params(("name" = String, Path)), security(("admin" = [])),
    request_body = Object,
    responses(
        (status = 200, description = "Replaced", body = Object),
        (status = 201, description = "Made", body = Object),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 507, description = "It cannot be saved", body = Problem, content_type = "application/problem+json"),
    ))]
async fn put(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(configuration): State<Arc<Configuration>>,
    State(stored): State<Arc<StoredChannels>>,
    Segment(name): Segment,
    body: Body,
) -> Result<Response, Problem> {
    let mut table = read_table(&resources, body).await?;
    if table.0.remove("name").is_some_and(|given| !given.is_null() && given != name.as_str()) {
        return Err(Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, "name", "it must be the one in the path"));
    } else if name.trim() != name {
        return Err(Problem::in_field(
            StatusCode::UNPROCESSABLE_ENTITY,
            "name",
            "it must not begin or end with a space",
        ));
    }
    let editing = stored.editing.clone().lock_owned().await;
    let settings = resources.settings();
    ensure_own(&configuration, &settings, &name)?;
    let status = if stored.table(&name).is_some() { StatusCode::OK } else { StatusCode::CREATED };
    let table = stored.completed(&name, table)?;
    let channel = table.read_new(&name, &settings)?;
    check_beside(&channel, &settings).map_err(|fault| Problem::new(StatusCode::CONFLICT, fault.to_string()))?;
    let key = name.clone();
    configuration.commit(editing, move || stored.set(&key, Some(table))).await?;
    info!(channel = name, "a channel was saved by the API");
    Ok((status, shown(&channel)).into_response())
}

/// Delete a channel that the API made
#[utoipa::path(delete, path = "/api/v1/channels/{name}", operation_id = "remove_channel", tag = "channels", params(("name" = String, Path)), security(("admin" = [])), responses(Done))]
async fn delete(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(configuration): State<Arc<Configuration>>,
    State(stored): State<Arc<StoredChannels>>,
    Segment(name): Segment,
) -> Result<StatusCode, Problem> {
    let editing = stored.editing.clone().lock_owned().await;
    ensure_own(&configuration, &resources.settings(), &name)?;
    stored.table(&name).ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let key = name.clone();
    configuration.commit(editing, move || stored.set(&key, None)).await?;
    info!(channel = name, "a channel was deleted by the API");
    Ok(StatusCode::NO_CONTENT)
}

/// See what a source has
///
/// The body is a `[[channel]]` table. If its `name` is that of a channel of the API's, secrets are kept as for PUT. Nothing is
/// saved. The answer is what `avtd probe --json` prints.
#[utoipa::path(post, path = "/api/v1/probe", operation_id = "probe", tag = "channels", security(("admin" = [])), request_body = Object,
    responses(
        (status = 200, body = Object),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 502, description = "The source gives no stream", body = Problem, content_type = "application/problem+json"),
    ))]
async fn probe_source(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(stored): State<Arc<StoredChannels>>,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let mut table = read_table(&resources, body).await?;
    let name = table.0.remove("name");
    let table = stored.completed(name.as_ref().and_then(Value::as_str).unwrap_or_default(), table)?;
    let settings = resources.settings();
    Ok(Json(probe::probe(&table.read_new("probe", &settings)?, &settings).await?))
}
