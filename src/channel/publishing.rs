//! Decides who may publish to a channel. The servers get it as a `source::publishing::Gate`.

use super::Channels;
use crate::resources::Resources;
use crate::source::publishing::{Credential, Gate, Publication, PublishRefusal, PublishRequest, PublisherOptions};
use futures_util::future::BoxFuture;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tracing::{debug, info};

pub struct Publishers {
    pub channels: Arc<Channels>,
    pub resources: Arc<Resources>,
}

impl Publishers {
    async fn decide(&self, request: &PublishRequest<'_>) -> Result<Publication, PublishRefusal> {
        self.resources.check_running().map_err(|_| PublishRefusal::Draining)?;
        let channel = self.channels.configured(request.channel).ok_or(PublishRefusal::NameOrKey)?;
        let key = channel.source.publish_key.lock().clone().ok_or(PublishRefusal::NameOrKey)?;
        let is_proven = match request.credential {
            Credential::Key(offered) => key.matches(offered),
            Credential::Proof(proves) => proves(key.reveal()),
        };
        let inlet = &channel.source.inlet;
        if !is_proven {
            inlet.note_refusal(format!("a publisher by {} was refused: its key is wrong", request.protocol));
            return Err(PublishRefusal::NameOrKey);
        }
        let options = PublisherOptions {
            patience: *self.resources.settings().source_timeout,
            wants_detections: channel.settings.onvif,
            stopped: channel.stopped.clone(),
        };
        let publication = inlet.admit(options).await?;
        // A reload may have changed the key meanwhile.
        if channel.source.publish_key.lock().as_ref() != Some(&key) {
            return Err(PublishRefusal::NameOrKey);
        }
        info!(channel = *channel.settings.name, peer = %request.peer, protocol = request.protocol, "a publisher came");
        Ok(publication)
    }
}

impl Gate for Publishers {
    fn seat(&self, peer: IpAddr) -> Option<Box<dyn Send + Sync>> {
        Some(Box::new(self.resources.seat(peer, false).ok()?))
    }

    fn handshake_timeout(&self) -> Duration {
        *self.resources.settings().header_timeout
    }

    fn count_failed_handshake(&self) {
        self.resources.metrics.refused("handshake");
    }

    fn admit<'a>(&'a self, request: PublishRequest<'a>) -> BoxFuture<'a, Result<Publication, PublishRefusal>> {
        Box::pin(async move {
            let outcome = self.decide(&request).await;
            if let Err(refusal) = &outcome {
                // The name is not logged: a key may have been typed in its place.
                debug!(peer = %request.peer, protocol = request.protocol, %refusal, "a publisher was refused");
                self.resources.metrics.refused(match refusal {
                    PublishRefusal::NameOrKey => "publish_key",
                    PublishRefusal::Occupied => "second_publisher",
                    PublishRefusal::Draining => "overload",
                });
            }
            outcome
        })
    }
}
