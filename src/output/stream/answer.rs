//! Answers a request for a stream: finds the version of the channel that the player takes, live or recorded, admits the
//! viewer, and hands its connection to the sender.

use crate::channel::{self, Channel, VersionError};
use crate::http::{CorsHeaders, Line, Problem, Scheme, ensure_room, unmeasured, viewer_options};
use crate::output::mp4::{self, ClockMarker, CueMarker, LEAD_UP_SECONDS, Mp4Packer};
use crate::output::tcp;
use crate::settings::Settings;
use crate::subtitles::SubtitleReader;
use crate::timeshift::store::{Moment, Span};
use crate::timeshift::{Download, PlaybackRequest, Shift, Timeshift};
use crate::viewer::{Feed, Packing, Transfer, Viewer, ViewerOptions, Viewers};
use axum::extract::{FromRef, FromRequestParts};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Version, header};
use axum::response::Response;
use bytes::Bytes;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;
use transrate::convert::Scale;
use transrate::stages::KeyInterval;

/// The answer waits this long for a source that opens on demand, so that its status can tell of a plain failure.
const OPENING: Duration = Duration::from_millis(1500);

/// The player page keeps 30 s, and can only let go of whole GOPs.
const LONGEST_BROWSER_GOP: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    TransportStream,
    Mp4,
}

impl Container {
    fn content_type(self) -> &'static str {
        match self {
            Self::TransportStream => "video/mp2t",
            Self::Mp4 => "video/mp4",
        }
    }

    /// As the API names it.
    fn protocol(self) -> &'static str {
        match self {
            Self::TransportStream => "http",
            Self::Mp4 => "mp4",
        }
    }
}

/// A request that has room on the node, and whose options can be read.
pub struct StreamRequest {
    pub(super) viewers: Arc<Viewers>,
    timeshift: Arc<Timeshift>,
    pub parts: Parts,
    pub(super) options: ViewerOptions,
}

impl<S: Sync> FromRequestParts<S> for StreamRequest
where
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let viewers = Arc::<Viewers>::from_ref(state);
        ensure_room(&viewers.resources, parts)?;
        let options = viewer_options(parts, &viewers.resources.settings())?;
        Ok(Self { viewers, timeshift: FromRef::from_ref(state), options, parts: parts.clone() })
    }
}

impl StreamRequest {
    pub fn settings(&self) -> Arc<Settings> {
        self.viewers.resources.settings()
    }

    /// The answer to HEAD.
    pub fn head(&self, container: Container) -> Result<Response, Problem> {
        self.viewers.vacancy_for(&self.options)?;
        Ok(unmeasured([(header::CONTENT_TYPE, container.content_type())]))
    }

    /// For the routes of other programs' conventions. Their clients record, and cut at key pictures.
    pub async fn answer_recorder(self, channel: Arc<Channel>) -> Result<Response, Problem> {
        self.answer(channel, Container::TransportStream, KeyInterval::Source).await
    }

    /// `key_interval` is for a viewer who names none.
    pub async fn answer(
        self,
        channel: Arc<Channel>,
        container: Container,
        key_interval: KeyInterval,
    ) -> Result<Response, Problem> {
        if !self.options.may_watch(&channel) {
            return Err(Problem::missing("such channel"));
        }
        let shift = self.shift(&channel)?;
        let Some(line) = self.parts.extensions.get::<Line>().filter(|_| self.parts.method != Method::HEAD) else {
            return self.head(container);
        };
        let options = self.settled_options(container, line, shift.as_ref(), key_interval);
        if let Some(span) = shift.as_ref().and_then(|shift| download_span(shift, &options)) {
            self.viewers.make_way(&options).await;
            let download = Download::begin(&self.timeshift, channel.clone(), span, options.client).await?;
            let fetcher = self.viewers.admit_fetcher(channel, line.peer, Transfer::Download, options);
            let header = self.header(container, Remarks::default());
            return Ok(line
                .take_over(async move |connection| download.send(&fetcher, connection, &header).await)
                .await);
        }
        let Admitted { feed, remarks } = self.admit(channel, container, line, shift, options).await?;
        let header = self.header(container, remarks);
        Ok(line.take_over(async move |connection| tcp::send(connection, header, feed).await).await)
    }

    pub(super) fn shift(&self, channel: &Channel) -> Result<Option<Shift>, Problem> {
        let recording = self.timeshift.recording_of(channel);
        Shift::of(&self.parts, channel, recording.as_deref(), &self.settings())
    }

    /// In place of any older stream of its player.
    pub(super) async fn admit(
        &self,
        channel: Arc<Channel>,
        container: Container,
        line: &Line,
        shift: Option<Shift>,
        options: ViewerOptions,
    ) -> Result<Admitted, Problem> {
        let player_id = options.player_id.clone();
        self.viewers.succeed(player_id.as_deref(), self.open_feed(channel, container, line, shift, options)).await?
    }

    async fn open_feed(
        &self,
        channel: Arc<Channel>,
        container: Container,
        line: &Line,
        shift: Option<Shift>,
        options: ViewerOptions,
    ) -> Result<Admitted, Problem> {
        let end = shift.as_ref().and_then(|shift| shift.end);
        self.viewers.check(&channel, &options).inspect_err(|refusal| self.viewers.resources.count_refusal(refusal))?;
        let (playback, version) = match shift {
            Some(shift) => {
                self.viewers.make_way(&options).await;
                let request = PlaybackRequest { order: shift.order(), end: shift.end, options: &options };
                self.timeshift
                    .play(&channel, request, &[])
                    .await
                    .map(|(playback, version)| (Some(playback), version))?
            }
            None => (None, live_version(&channel, &options).await?),
        };
        let mut subtitles = options.subtitles.clone().filter(|_| container == Container::Mp4).map(SubtitleReader::new);
        if let Some((reader, playback)) = subtitles.as_mut().filter(|reader| !reader.is_off()).zip(playback.as_ref()) {
            let start = playback.first.position;
            self.timeshift.read_lead_up(&channel, start, LEAD_UP_SECONDS, |packets| reader.push(packets)).await;
            reader.end_lead_up();
        }
        let mut feed = self.viewers.admit(version.channel, line.peer, container.protocol(), options)?;
        let viewer = feed.viewer.clone();
        let first = playback.as_ref().map(|playback| playback.first).filter(|first| !first.is_live);
        let remarks = Remarks { notice: version.notice, position: first.map(|first| first.position), end };
        match playback {
            Some(playback) => self.timeshift.hand_over(playback, &viewer),
            None => await_source(&viewer).await?,
        }
        if let Some(source_watch) = version.source_watch {
            let ended = viewer.ended.clone();
            tokio::spawn(async move {
                ended.run_until_cancelled(source_watch.changed()).await;
                ended.cancel();
            });
        }
        if container == Container::Mp4 {
            let timeshift = self.timeshift.clone();
            let ended = viewer.ended.clone();
            let source = viewer.channel.root_owned();
            let cues = subtitles.map(|reader| CueMarker::new(reader, viewer.channel.clone(), version.audio));
            let is_mute = move || timeshift.playback_of(&viewer).is_some_and(|playback| playback.state().speed != 1.0);
            let mut packer = Mp4Packer::new(version.audio, Box::new(is_mute), ended);
            packer.cues = cues;
            feed.pack_with(Box::new(ClockMarker::new(packer, source)));
        }
        Ok(Admitted { feed, remarks })
    }

    /// With what the viewer has left to the node filled in.
    pub(super) fn settled_options(
        &self,
        container: Container,
        line: &Line,
        shift: Option<&Shift>,
        key_interval: KeyInterval,
    ) -> ViewerOptions {
        let is_clip = shift.is_some_and(|shift| shift.end.is_some());
        let key_interval = if is_clip { KeyInterval::Source } else { key_interval };
        let mut options = self.options.clone();
        options.settle_size(&self.settings());
        let key_interval = options.key_interval.get_or_insert(key_interval);
        if container == Container::Mp4 {
            *key_interval = key_interval.at_most(LONGEST_BROWSER_GOP);
            options.player = mp4::player(options.player);
            options.packing = Packing::Remuxed;
            return options;
        }
        options.player.accepts_hevc = false;
        if line.scheme == Scheme::Https {
            options.packing = Packing::Copied;
        }
        options
    }

    /// With no length and no chunks, the body is the channel's own buffers, and ends when the connection does.
    fn header(&self, container: Container, remarks: Remarks) -> Bytes {
        let version = if self.parts.version == Version::HTTP_10 { "HTTP/1.0" } else { "HTTP/1.1" };
        let mut header = format!("{version} 200 OK\r\nContent-Type: {}\r\n", container.content_type());
        for (name, value) in remarks.headers() {
            _ = write!(header, "{name}: {value}\r\n");
        }
        header.extend(self.parts.extensions.get().map(CorsHeaders::lines));
        (header + "Cache-Control: no-store\r\nX-Accel-Buffering: no\r\nConnection: close\r\n\r\n").into()
    }
}

pub(super) struct Admitted {
    pub feed: Feed,
    pub remarks: Remarks,
}

#[derive(Default)]
pub(super) struct Remarks {
    /// Why there is no sound.
    notice: Option<&'static str>,
    /// Of a recording's first picture.
    position: Option<Moment>,
    /// Of a clip.
    end: Option<Moment>,
}

impl Remarks {
    /// Their names and values.
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, String)> {
        let seconds = |time: Moment| format!("{:.3}", time.0);
        let all = [
            ("Avtd-Position", self.position.map(seconds)),
            ("Avtd-End", self.end.map(seconds)),
            ("Avtd-Notice", self.notice.map(String::from)),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }
}

async fn live_version(channel: &Arc<Channel>, options: &ViewerOptions) -> Result<channel::Version, Problem> {
    channel.version_or_shortfall(&options.player(), options.client).await.map_err(|error| match error {
        VersionError::TooNarrow(shortfall) => Problem::in_field(StatusCode::CONFLICT, "max_rate", &shortfall),
        VersionError::Unplayable(unplayable) => unplayable.into(),
    })
}

async fn await_source(viewer: &Viewer) -> Result<(), Problem> {
    let channel = viewer.channel.root();
    if channel.settings.on_demand && channel.settings.source.server().is_some() {
        _ = tokio::time::timeout(OPENING, viewer.ended.run_until_cancelled(channel.delivering())).await;
    }
    match channel.status().error().filter(|_| viewer.ended.is_cancelled()) {
        Some(error) => Err(Problem::new(StatusCode::BAD_GATEWAY, format!("the channel's source failed: {error}"))),
        None => Ok(()),
    }
}

/// A clip that needs nothing done to its packets is not played, but sent as fast as the link and its account allow.
fn download_span(shift: &Shift, options: &ViewerOptions) -> Option<Span> {
    let player = options.player();
    let is_untouched =
        options.fixed && options.asked_rate.is_none() && !player.needs_h264 && player.scale == Scale::Full;
    let span = Span { start: shift.start?, end: shift.end? };
    (is_untouched && shift.speed == 1.0).then_some(span)
}
