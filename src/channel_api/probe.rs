//! Listens to a channel's source for a moment, and says what it has.

use crate::http::Problem;
use crate::settings::{ChannelSettings, Settings};
use crate::source::{SourceOptions, SourceUrl, sample};
use axum::http::StatusCode;
use serde_json::Value;
use std::fmt::Display;
use std::time::Duration;
use tokio::sync::Semaphore;

/// It spans DVB's longest interval between two SDTs.
const DURATION: Duration = Duration::from_millis(2500);
const MOST_BYTES: usize = 32 << 20;
const MOST_AT_ONCE: usize = 2;

static RUNNING: Semaphore = Semaphore::const_new(MOST_AT_ONCE);

fn failed(source: &SourceUrl, fault: &dyn Display) -> Problem {
    Problem::in_field(StatusCode::BAD_GATEWAY, "source", &format!("{source}: {fault}"))
}

pub async fn probe(channel: &ChannelSettings, settings: &Settings) -> Result<Value, Problem> {
    let source = &*channel.source;
    if *source == SourceUrl::Publish {
        let why = "a publisher sends only to a channel that has been saved";
        return Err(Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, "source", why));
    }
    let busy = |_| {
        Problem::new(StatusCode::TOO_MANY_REQUESTS, format!("{MOST_AT_ONCE} probes are running, which is the limit"))
    };
    let running = RUNNING.try_acquire().map_err(busy)?;
    let options = SourceOptions {
        patience: sample::PATIENCE,
        user_agent: channel.user_agent.as_deref().cloned(),
        headers: channel.headers.0.clone(),
        rtsp_transport: channel.rtsp_transport.unwrap_or_default().0,
        fingerprint: channel.fingerprint.map(|fingerprint| fingerprint.0),
        allows_private_redirects: settings.allow_private_redirects,
        ..SourceOptions::default()
    };
    let bytes = sample::sample(source, &options, DURATION, MOST_BYTES).await.map_err(|fault| failed(source, &fault))?;
    let surveying = tokio::task::spawn_blocking(move || {
        let _running = running;
        crate::television::survey(&bytes[..])
    });
    let found = surveying.await.map_err(|panic| failed(source, &panic))?.map_err(|fault| failed(source, &fault))?;
    Ok(serde_json::to_value(found).unwrap_or_default())
}
