//! Takes a publisher by RTSP: ANNOUNCE, SETUP and RECORD.

use crate::source::publishing::Gate;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::net::TcpStream;

/// `received` is all that has been read and not answered, from the start of the ANNOUNCE on. The connection has its seat.
pub async fn serve_publisher(_stream: TcpStream, _received: Vec<u8>, _peer: SocketAddr, _gate: Arc<dyn Gate>) {}
