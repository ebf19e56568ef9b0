//! `/api/v1/sessions`, and the file that keeps the history of visits across a restart.

use crate::http::{Admin, LISTS, Problem, parameter};
use crate::state::State as StateFolder;
use crate::viewer::{MOST_VISITS, Viewers, Visit};
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;
use tracing::warn;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const FILE: &str = "sessions.json";
/// A node that is killed loses the visits of so long. The file may have 3 MB, and the disk be a memory card.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);
const MOST_SEARCH_WORDS: usize = 16;

pub struct HistoryFile {
    state: Arc<StateFolder>,
    viewers: Arc<Viewers>,
    /// Of the history that the file has. It is held while that is written.
    saved_revision: Mutex<u64>,
}

impl HistoryFile {
    /// Gives the viewers the history that was saved. No node should fail to start for a damaged one.
    pub(super) fn open(state: Arc<StateFolder>, viewers: Arc<Viewers>) -> Self {
        let saved = state.load(FILE).inspect_err(|error| warn!(%error, "the history of visits begins anew"));
        viewers.restore_history(saved.unwrap_or_default());
        Self { saved_revision: Mutex::new(viewers.history_revision()), state, viewers }
    }

    /// If it has changed.
    pub async fn save(self: &Arc<Self>) {
        let own = self.clone();
        let saving = move || {
            let mut saved_revision = own.saved_revision.lock();
            let revision = own.viewers.history_revision();
            if revision != *saved_revision {
                let visits = own.viewers.history();
                own.state.cache(FILE, &visits.iter().map(Arc::as_ref).collect::<Vec<&Visit>>());
                *saved_revision = revision;
            }
        };
        _ = tokio::task::spawn_blocking(saving).await;
    }

    pub async fn keep_saving(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_INTERVAL).await;
            self.save().await;
        }
    }
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<crate::resources::Resources>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(sessions))
}

fn read_count(uri: &Uri, name: &str) -> Result<Option<usize>, Problem> {
    let text = parameter(uri.query(), name).filter(|text| !text.trim().is_empty());
    let count = text.map(|text| text.trim().parse()).transpose();
    count.map_err(|_| Problem::in_field(StatusCode::BAD_REQUEST, name, "must be a whole number"))
}

/// `words` are in lower case.
fn has_all(visit: &Visit, words: &[String]) -> bool {
    if words.is_empty() {
        return true;
    }
    let Visit { id, channel, peer, protocol, .. } = visit;
    let account = visit.account.as_deref().unwrap_or_default();
    let text = format!("{id} {account} {channel} {peer} {protocol} {}", visit.reason.code()).to_lowercase();
    words.iter().all(|word| text.contains(word))
}

/// The viewers who have left
///
/// Newest first. The header X-Total-Count says how many match.
#[utoipa::path(get, path = "/api/v1/sessions", tag = "accounts", security(("admin" = [])),
    params(
        ("limit" = Option<usize>, Query, description = "By default all; the node keeps 10,000"),
        ("offset" = Option<usize>, Query),
        ("q" = Option<String>, Query, description = "Words that must all be in the id, account, channel, peer, protocol or reason"),
    ),
    responses((status = 200, body = Vec<Visit>), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn sessions(_: Admin, State(viewers): State<Arc<Viewers>>, uri: Uri) -> Result<Response, Problem> {
    let limit = read_count(&uri, "limit")?.unwrap_or(MOST_VISITS);
    let offset = read_count(&uri, "offset")?.unwrap_or(0);
    let search = parameter(uri.query(), "q").unwrap_or_default().to_lowercase();
    let words: Vec<_> = search.split_whitespace().take(MOST_SEARCH_WORDS).map(String::from).collect();
    let build = move || {
        let history = viewers.history();
        let found: Vec<&Visit> = history.iter().rev().map(Arc::as_ref).filter(|visit| has_all(visit, &words)).collect();
        let page: Vec<_> = found.iter().skip(offset).take(limit).collect();
        ([("x-total-count", found.len().to_string())], Json(page)).into_response()
    };
    Ok(LISTS.build(build).await)
}
