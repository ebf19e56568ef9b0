//! `/api/v1/accounts`.

use super::Accounts;
use super::request::{AccountRequest, RequestError};
use crate::configuration::Configuration;
use crate::http::{Admin, Done, LISTS, Problem, Segment, read_body};
use crate::resources::Resources;
use crate::settings::{Account, AccountFault, Name, Settings, TokenHash};
use crate::state::fresh_secret;
use crate::viewer::Viewers;
use axum::Json;
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;
use tracing::info;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Configuration>: FromRef<S>,
    Arc<Accounts>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(list)).routes(routes!(get, put, delete)).merge(super::sessions::routes())
}

#[derive(serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
enum Definer {
    Api,
    Settings,
    /// Another node's API or settings.
    Fleet,
}

#[derive(serde::Serialize, utoipa::ToSchema)]
struct AccountState {
    name: String,
    /// Only in the answer to the request that had it made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    /// RFC 3339.
    expires: Option<String>,
    /// Null is all.
    channels: Option<Vec<String>>,
    max_streams: Option<u32>,
    max_rate: Option<String>,
    defined_by: Definer,
    /// Open at this node.
    streams: usize,
    expired: bool,
}

/// What is known of all accounts at one moment.
struct Overview<'a> {
    accounts: &'a Accounts,
    written: HashSet<&'a Name>,
    streams: HashMap<Name, usize>,
}

impl<'a> Overview<'a> {
    fn new(accounts: &'a Accounts, settings: &'a Settings, viewers: &Viewers) -> Self {
        let written = settings.accounts.iter().map(|own| &own.name.0).collect();
        Self { accounts, written, streams: viewers.streams_by_account() }
    }

    fn state_of(&self, account: &Account) -> AccountState {
        let is_foreign = self.accounts.ledger.lock().entry(&account.name).is_some_and(|entry| entry.is_foreign);
        AccountState {
            name: account.name.to_string(),
            token: None,
            expires: account.expires.map(|expiry| expiry.to_string()),
            channels: account.channels.as_ref().map(|names| names.iter().cloned().collect()),
            max_streams: account.max_streams,
            max_rate: account.cap().map(|cap| cap.to_string()),
            defined_by: match (self.written.contains(&account.name), is_foreign) {
                (true, _) => Definer::Settings,
                (false, true) => Definer::Fleet,
                (false, false) => Definer::Api,
            },
            streams: self.streams.get(&account.name).copied().unwrap_or(0),
            expired: account.has_expired(SystemTime::now()),
        }
    }
}

impl From<RequestError> for Problem {
    fn from(fault: RequestError) -> Self {
        match &fault {
            RequestError::Malformed(_) => Self::new(StatusCode::BAD_REQUEST, fault.to_string()),
            RequestError::Field { field, .. } => Self::in_field(StatusCode::UNPROCESSABLE_ENTITY, field, &fault),
        }
    }
}

impl From<AccountFault> for Problem {
    fn from(fault: AccountFault) -> Self {
        let is_clash = matches!(fault, AccountFault::SharedToken(_) | AccountFault::NodesToken | AccountFault::TooMany);
        let status = if is_clash { StatusCode::CONFLICT } else { StatusCode::UNPROCESSABLE_ENTITY };
        Self::in_field(status, fault.field(), &fault)
    }
}

/// As in the settings file, spaces around it do not count.
fn read_name(text: &str) -> Result<Name, Problem> {
    text.trim().parse().map_err(|fault| Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, "name", &fault))
}

fn no_account(name: &str) -> Problem {
    Problem::missing(&format!("account {name:?}"))
}

impl Accounts {
    /// One that the API or the fleet has made. It may have been left out of force.
    fn kept(&self, name: &Name) -> Option<Account> {
        self.ledger.lock().entry(name)?.record.account.clone()
    }

    /// What a node that has left the fleet had in its file may be changed, or it would last for ever.
    fn ensure_changeable(&self, name: &Name, settings: &Settings) -> Result<(), Problem> {
        let written_at = self.ledger.lock().entry(name).and_then(|entry| entry.record.written_at.clone());
        let definer = match written_at.filter(|node| self.members.lock().contains(node)) {
            _ if settings.accounts.iter().any(|own| own.name.0 == *name) => "the settings file".into(),
            Some(node) => format!("the settings file of node {:?}", node.as_str()),
            None => return Ok(()),
        };
        let detail = format!("account {:?} is defined by {definer}, and cannot be changed here", name.as_str());
        Err(Problem::new(StatusCode::CONFLICT, detail))
    }
}

/// The accounts, by name
#[utoipa::path(get, path = "/api/v1/accounts", operation_id = "accounts", tag = "accounts", security(("admin" = [])),
    responses((status = 200, body = Vec<AccountState>)))]
async fn list(_: Admin, State(accounts): State<Arc<Accounts>>, State(viewers): State<Arc<Viewers>>) -> Response {
    let build = move || {
        let settings = viewers.resources.settings();
        let overview = Overview::new(&accounts, &settings, &viewers);
        Json(settings.accounts_in_force.all().map(|account| overview.state_of(account)).collect::<Vec<_>>())
    };
    LISTS.build(build).await
}

/// One account
#[utoipa::path(get, path = "/api/v1/accounts/{name}", operation_id = "account", tag = "accounts", params(("name" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = AccountState), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn get(
    _: Admin,
    State(accounts): State<Arc<Accounts>>,
    State(viewers): State<Arc<Viewers>>,
    Segment(name): Segment,
) -> Result<Json<AccountState>, Problem> {
    let settings = viewers.resources.settings();
    let account = read_name(&name).ok().and_then(|name| settings.accounts_in_force.named(&name));
    Ok(Json(Overview::new(&accounts, &settings, &viewers).state_of(account.ok_or(no_account(&name))?)))
}

/// Make or replace an account
///
/// The body is an `[[account]]` table. A token that is left out is kept. For a new account without one, or for
/// `"token": null`, the node makes one, and only this answer has it.
#[utoipa::path(put, path = "/api/v1/accounts/{name}", operation_id = "put_account", tag = "accounts", params(("name" = String, Path)), security(("admin" = [])),
    request_body = Object,
    responses(
        (status = 200, description = "Replaced", body = AccountState),
        (status = 201, description = "Made", body = AccountState),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 507, description = "It cannot be saved", body = Problem, content_type = "application/problem+json"),
    ))]
async fn put(
    _: Admin,
    State(accounts): State<Arc<Accounts>>,
    State(viewers): State<Arc<Viewers>>,
    State(configuration): State<Arc<Configuration>>,
    Segment(name): Segment,
    body: Body,
) -> Result<Response, Problem> {
    let name = read_name(&name)?;
    let body = read_body(&viewers.resources, body).await?;
    let editing = accounts.editing.clone().lock_owned().await;
    let settings = viewers.resources.settings();
    accounts.ensure_changeable(&name, &settings)?;
    let request = AccountRequest::read(name.clone(), &body)?;
    let earlier = accounts.kept(&name);
    let status = if earlier.is_some() { StatusCode::OK } else { StatusCode::CREATED };
    let kept_hash = earlier.filter(|_| !request.wants_new_token).map(|earlier| earlier.token_sha256);
    let (hash, made_token) = match request.given_token().map(|token| TokenHash::of(token.reveal())).or(kept_hash) {
        Some(hash) => (hash, None),
        None => {
            let token = fresh_secret()?;
            (TokenHash::of(token.reveal()), Some(token.reveal().into()))
        }
    };
    let account = request.into_account(hash);
    settings.accounts_in_force.check(&account)?;
    let store = {
        let accounts = accounts.clone();
        let name = name.clone();
        let account = account.clone();
        move || accounts.set(&name, Some(account))
    };
    configuration.commit(editing, store).await?;
    info!(account = name.as_str(), "an account was saved");
    let state = Overview::new(&accounts, &settings, &viewers).state_of(&account);
    Ok((status, Json(AccountState { token: made_token, ..state })).into_response())
}

/// End an account, and its streams
#[utoipa::path(delete, path = "/api/v1/accounts/{name}", operation_id = "delete_account", tag = "accounts", params(("name" = String, Path)), security(("admin" = [])),
    responses(Done))]
async fn delete(
    _: Admin,
    State(accounts): State<Arc<Accounts>>,
    State(resources): State<Arc<Resources>>,
    State(configuration): State<Arc<Configuration>>,
    Segment(asked): Segment,
) -> Result<StatusCode, Problem> {
    let name = read_name(&asked).map_err(|_| no_account(&asked))?;
    let editing = accounts.editing.clone().lock_owned().await;
    accounts.ensure_changeable(&name, &resources.settings())?;
    accounts.kept(&name).ok_or(no_account(&asked))?;
    let key = name.clone();
    configuration.commit(editing, move || accounts.set(&key, None)).await?;
    info!(account = name.as_str(), "an account was deleted");
    Ok(StatusCode::NO_CONTENT)
}
