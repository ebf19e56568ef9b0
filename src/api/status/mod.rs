//! What is running: the channels, the viewers, and the node as a whole.

mod channel_state;
mod channels;
mod node;
mod paging;
mod search;
mod viewers;

use crate::bus::Bus;
use crate::channel::Channels;
use crate::fleet::Fleet;
use crate::metrics::Metrics;
use crate::resources::Resources;
use crate::timeshift::Timeshift;
use crate::viewer::Viewers;
use axum::extract::FromRef;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Metrics>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
    Arc<Bus>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(channels::list_channels))
        .routes(routes!(viewers::list_viewers))
        .routes(routes!(viewers::connection, viewers::disconnect))
        .routes(routes!(node::summary))
        .routes(routes!(node::list_budgets))
        .routes(routes!(node::scrape))
        .routes(routes!(node::health))
        .routes(routes!(node::readiness))
}
