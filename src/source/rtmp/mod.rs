//! Takes publishers by RTMP.

use super::publishing::Gate;
use std::sync::Arc;
use tokio::net::TcpListener;

pub async fn serve(_listener: TcpListener, _gate: Arc<dyn Gate>) {}
