//! Takes a few seconds of a source, to see what it has.

use super::{SourceOptions, SourceUrl};
use crate::net::Failure;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// How long the first packet is waited for. A first segment may take longer.
pub const PATIENCE: Duration = Duration::from_secs(5);
const SEGMENT_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum SampleError {
    #[error("{0}")]
    Source(Failure),
    #[error("nothing came in {} s", .0.as_secs())]
    Silent(Duration),
}

/// From its first bytes on, for so long or until it has so many.
pub async fn sample(
    url: &SourceUrl,
    options: &SourceOptions,
    duration: Duration,
    most_bytes: usize,
) -> Result<Vec<u8>, SampleError> {
    let mut connection = super::open(url, options).await.map_err(SampleError::Source)?;
    let mut bytes = Vec::new();
    let patience = if connection.is_segmented() { SEGMENT_PATIENCE } else { PATIENCE };
    let mut deadline = Instant::now() + patience;
    while bytes.len() < most_bytes && (bytes.is_empty() || Instant::now() < deadline) {
        let chunk = match timeout_at(deadline, connection.read()).await {
            Ok(Ok(chunk)) => chunk,
            Ok(Err(failure)) if bytes.is_empty() => return Err(SampleError::Source(failure)),
            Err(_) if bytes.is_empty() => return Err(SampleError::Silent(patience)),
            _ => break,
        };
        if bytes.is_empty() {
            deadline = Instant::now() + duration;
        }
        bytes.extend(chunk.bytes);
    }
    connection.close().await;
    Ok(bytes)
}
