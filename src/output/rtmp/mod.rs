//! Pushes a channel to an RTMP server.

use crate::channel::Channel;
use crate::net::RtmpUrl;
use crate::settings::PushSettings;
use crate::viewer::{ViewerOptions, Viewers};
use std::io;
use std::sync::Arc;

/// One connection, until it fails or its viewer is ended. `options` has what the push's settings say of rate and keys.
pub async fn push(
    _viewers: &Viewers,
    _channel: &Arc<Channel>,
    _settings: &PushSettings,
    _url: &RtmpUrl,
    _options: ViewerOptions,
) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
