//! `/mux`, and the state of the multiplexes.

use super::answer::StreamRequest;
use crate::channel::{Channel, MultiplexReport, Muxes};
use crate::http::{Admin, Audience, Problem, Segment, escaped};
use crate::resources::Resources;
use crate::settings::MuxSettings;
use crate::timeshift::Timeshift;
use crate::viewer::{ViewerOptions, Viewers};
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::{Method, StatusCode};
use axum::response::Response;
use containers::Bitrate;
use serde::Serialize;
use std::sync::Arc;
use transrate::convert::{Scale, Sizing};
use transrate::mux::{ProgrammeState, Shortfall};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum MuxActivity {
    /// It has a channel that opens on demand, and nobody is watching.
    Idle,
    /// It is measuring its channels.
    Starting,
    OnAir,
    /// Its rate does not hold the floors, so nothing is sent.
    Refused,
}

#[derive(Serialize, ToSchema)]
struct MuxProgramme {
    channel: String,
    number: u16,
    state: ProgrammeState,
    /// Bits a second, over the last few seconds: in the multiplex, and from the source.
    rate: u64,
    source_rate: u64,
    /// The quantiser step, while it is shrinking.
    step: Option<f32>,
    /// Those that there was no time or room for.
    dropped_pictures: u64,
}

#[derive(Serialize, ToSchema)]
struct MuxState {
    name: String,
    /// Where to watch it.
    path: String,
    state: MuxActivity,
    /// That its rate does not hold all its programmes, and which would.
    error: Option<String>,
    /// Bits a second.
    rate: u64,
    /// From 0 to 1, over the last few seconds.
    null_share: f64,
    /// Packets that went after their decoding time.
    late_packets: u64,
    /// With its pushes.
    viewers: usize,
    programmes: Vec<MuxProgramme>,
}

impl MuxState {
    fn of(settings: &MuxSettings, report: Option<MultiplexReport>, viewers: usize) -> Self {
        let status = report.as_ref().map(|report| &report.status);
        let programmes = report.iter().flat_map(|MultiplexReport { status, names }| {
            status.programmes.iter().map(|programme| MuxProgramme {
                channel: names[programme.input].clone(),
                number: programme.number,
                state: programme.state,
                rate: programme.rate.0 as u64,
                source_rate: programme.source_rate.0 as u64,
                step: programme.step,
                dropped_pictures: programme.dropped_pictures,
            })
        });
        Self {
            name: settings.name.0.clone(),
            path: format!("/mux/{}", escaped(&settings.name)),
            state: match status {
                None => MuxActivity::Idle,
                Some(status) if status.is_on_air => MuxActivity::OnAir,
                Some(status) if status.shortfall.is_some() => MuxActivity::Refused,
                Some(_) => MuxActivity::Starting,
            },
            error: status.and_then(|status| status.shortfall).map(|shortfall| shortfall.to_string()),
            rate: settings.rate.0.0 as u64,
            null_share: status.map_or(0.0, |status| status.null_share),
            late_packets: status.map_or(0, |status| status.late_packets),
            viewers,
            programmes: programmes.collect(),
        }
    }
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Muxes>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(mux)).routes(routes!(list_muxes))
}

/// Watch a multiplex
///
/// All its programmes, at its constant rate. It does not adapt to the viewer's link.
#[utoipa::path(get, path = "/mux/{name}", tag = "viewers", security((), ("viewer" = [])),
    params(("name" = String, Path, description = "With or without .ts")),
    responses(
        (status = 200, description = "MPEG-TS", content_type = "video/mp2t"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 503, description = "Its rate does not hold its programmes, or the node is full", body = Problem, content_type = "application/problem+json"),
    ))]
async fn mux(
    audience: Audience,
    State(muxes): State<Arc<Muxes>>,
    Segment(name): Segment,
    request: StreamRequest,
) -> Result<Response, Problem> {
    let settings = request.settings();
    let is_granted = |mux: &&MuxSettings| audience.account.as_ref().is_none_or(|own| own.grants_mux(mux, &settings));
    let named = |name: &str| settings.muxes.iter().find(|mux| *mux.name == name).filter(is_granted);
    let mux = named(&name).or_else(|| named(name.strip_suffix(".ts")?));
    let found = mux.and_then(|mux| Some((muxes.get(&mux.name)?, *mux.rate)));
    let (channel, rate) = found.ok_or(Problem::missing(&format!("multiplex {name:?}")))?;
    request.answer_multiplex(channel, rate).await
}

impl StreamRequest {
    /// For one of the settings' multiplexes, which has that rate. It goes to each viewer as it is.
    async fn answer_multiplex(mut self, channel: Arc<Channel>, rate: Bitrate) -> Result<Response, Problem> {
        let wishes = [
            ("max_rate", self.options.max_rate.is_some_and(|cap| cap < rate)),
            ("size", self.options.size.is_some_and(|size| size.scale() != Scale::Full)),
            ("codec", self.options.player.needs_h264),
        ];
        if let Some((field, _)) = wishes.into_iter().find(|(_, is_made)| *is_made) {
            let fault = format!("a multiplex goes to every viewer as it is, at {rate}");
            return Err(Problem::in_field(StatusCode::CONFLICT, field, &fault));
        }
        self.viewers.vacancy_for(&self.options)?;
        if self.parts.method != Method::HEAD {
            let refusal = |shortfall: Shortfall| Problem::new(StatusCode::SERVICE_UNAVAILABLE, shortfall.to_string());
            channel.on_air().await.map_err(refusal)?;
        }
        self.options =
            ViewerOptions { fixed: true, max_rate: None, size: Some(Sizing::Fixed(Scale::Full)), ..self.options };
        self.answer_recorder(channel).await
    }
}

/// The multiplexes
#[utoipa::path(get, path = "/api/v1/muxes", operation_id = "muxes", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<MuxState>)))]
async fn list_muxes(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(muxes): State<Arc<Muxes>>,
) -> Json<Vec<MuxState>> {
    let state = |settings: &MuxSettings| {
        let channel = muxes.get(&settings.name)?;
        Some(MuxState::of(settings, channel.multiplex_report(), channel.viewers()))
    };
    Json(resources.settings().muxes.iter().filter_map(state).collect())
}
