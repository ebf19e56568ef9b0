//! Hands the objects that Frigate tracks to the channels of their cameras.

pub mod events;

use crate::bus::{Attempt, BusClient, BusError, Rejection};
use crate::channel::{Channel, Channels};
use crate::net::mqtt::{Access, BrokerConnection, Incoming, MqttError, Publication};
use crate::settings::Settings;
use crate::timeshift::store::Moment;
use codecs::Size;
use events::Event;
use std::collections::HashMap;
use std::sync::Arc;
use tracing::warn;

/// What Frigate itself detects at where it cannot learn a stream's size.
const FALLBACK_SIZE: Size = Size { width: 1280, height: 720 };

/// A channel that shows a camera.
struct View {
    channel: String,
    /// `frigate_size`.
    stated_size: Option<Size>,
    /// What Frigate's events have shown, where that is not the stream's size.
    shown_size: Option<Size>,
    has_overflowed: bool,
}

impl View {
    /// Unless it is told otherwise, Frigate detects at the size of the stream that it reads.
    fn detect_size(&mut self, event: &Event, channel: &Channel) -> Size {
        if let Some(stated) = self.stated_size {
            return stated;
        }
        let assumed = self.shown_size.or(channel.picture_size()).unwrap_or(FALLBACK_SIZE);
        let size = event.detect_size(assumed);
        if size != assumed {
            self.shown_size = Some(size);
        }
        size
    }
}

/// By the camera's name in lower case.
struct Cameras(HashMap<String, Vec<View>>);

impl Cameras {
    fn of(settings: &Settings) -> Self {
        let mut cameras: HashMap<_, Vec<_>> = HashMap::new();
        for channel in &settings.channels {
            if let Some(camera) = &channel.frigate_camera {
                let view = View {
                    channel: channel.name.0.clone(),
                    stated_size: channel.frigate_size.map(|size| size.0),
                    shown_size: None,
                    has_overflowed: false,
                };
                cameras.entry(camera.to_lowercase()).or_default().push(view);
            }
        }
        Self(cameras)
    }

    fn hear(&mut self, channels: &Channels, publication: &Publication) -> Result<(), Rejection> {
        if publication.is_retained {
            return Err(Rejection::Stale);
        }
        let event = Event::read(&publication.payload)?;
        for view in self.0.get_mut(&event.camera().to_lowercase()).into_iter().flatten() {
            let Some(channel) = channels.configured(&view.channel) else { continue };
            let size = view.detect_size(&event, &channel);
            if event.overflows(size) && !view.has_overflowed {
                view.has_overflowed = true;
                warn!(channel = view.channel, %size, "Frigate's boxes lie outside; set frigate_size to its detect size");
            }
            channel.detected.hear(&[event.detection(size, Moment::now().0)]);
        }
        Ok(())
    }

    fn clear(&self, channels: &Channels) {
        let channels = self.0.values().flatten().filter_map(|view| channels.configured(&view.channel));
        channels.for_each(|channel| channel.detected.clear());
    }
}

pub struct Frigate {
    pub channels: Arc<Channels>,
}

impl BusClient for Frigate {
    const NAME: &str = "frigate";
    /// Frigate's topic.
    type Job = String;

    fn job(&self, settings: &Settings) -> Option<String> {
        let has_cameras = settings.channels.iter().any(|channel| channel.frigate_camera.is_some());
        has_cameras.then(|| settings.frigate_topic.0.0.clone())
    }

    async fn run(
        self: &Arc<Self>,
        attempt: &Attempt<'_>,
        connection: BrokerConnection,
        topic: &String,
    ) -> Result<(), BusError> {
        listen(&self.channels, attempt, connection, topic).await
    }
}

async fn listen(
    channels: &Channels,
    attempt: &Attempt<'_>,
    connection: BrokerConnection,
    topic: &str,
) -> Result<(), BusError> {
    let mut client = attempt.log_in(connection, None).await?;
    let availability = format!("{topic}/available");
    client.subscribe(format!("{topic}/events"));
    client.subscribe(availability.clone());
    let mut reloaded = attempt.resources.reloaded.subscribe();
    let mut cameras = Cameras::of(&attempt.resources.settings());
    loop {
        tokio::select! {
            () = attempt.over.cancelled() => break,
            _ = reloaded.changed() => cameras = Cameras::of(&attempt.resources.settings()),
            incoming = client.next() => match incoming? {
                Incoming::Oversized => attempt.metrics.count_ignored(Rejection::Oversized),
                // Without events, the connection is of no use.
                Incoming::Access(Access::Refused(filter)) if filter != availability => {
                    return Err(MqttError::SubscriptionRefused(filter).into());
                }
                Incoming::Access(access) => {
                    attempt.report_access(&client, &access, |_| "the areas of a Frigate that stops are left to expire");
                }
                // A Frigate that stops ends none of its objects.
                Incoming::Publication(news) if news.topic == availability => {
                    if news.payload != "online" {
                        cameras.clear(channels);
                    }
                }
                Incoming::Publication(event) => {
                    attempt.metrics.count_received(&event);
                    cameras.hear(channels, &event).unwrap_or_else(|rejection| attempt.metrics.count_ignored(rejection));
                }
            },
        }
        tokio::task::consume_budget().await;
    }
    client.close().await;
    Ok(())
}
