//! `/clip`: checks the request, has the clip made, and sends it.

use super::error::ClipError;
use super::making::{Clip, make};
use crate::channel::{Channel, Channels, Player};
use crate::http::{Audience, CorsHeaders, Line, Problem, Segment, ensure_room, escaped, unmeasured, viewer_options};
use crate::net::tls::{self, Connection};
use crate::output::mp4;
use crate::resources::Resources;
use crate::timeshift::store::{Moment, Recording, Span};
use crate::timeshift::{Excerpt, Shift, Timeshift, Unsteerable};
use crate::viewer::{EndReason, Fetcher, Transfer, Viewers};
use axum::extract::{FromRef, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::Response;
use std::fmt::Write;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tracing::warn;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const LONGEST_MINUTES: f64 = 30.0;
/// The answer cannot begin before the end has been recorded, and clients do not wait long.
const FURTHEST_END_SECONDS: f64 = 60.0;
/// So many bytes are read from the spool at a time.
const BLOCK: usize = 256 << 10;
/// A client that reads more slowly than this, 256 kbit/s, would keep the space for clips from others for days.
const SLOWEST_BYTES_PER_SECOND: u64 = 32_000;
/// Between reads from a client that sends more than its request.
const READ_PAUSE: Duration = Duration::from_millis(100);

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(clip))
}

/// Save a stretch of a recording
///
/// A plain MP4 file with H.264 and AAC. The answer begins once the whole file has been made. The header Avtd-Notice says why
/// its sound is left out.
#[utoipa::path(get, path = "/clip/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path, description = "Its name, with or without .mp4"),
        ("start" = String, Query, description = "Unix seconds, RFC 3339, or a time from now like -90s"),
        ("end" = String, Query, description = "In the same forms; at most 30 minutes after the start, and a minute from now"),
        ("audio" = Option<String>, Query, description = "The language of the sound, like en or eng"),
        ("accept" = Option<String>, Query, description = "hevc: HEVC is not converted to H.264"),
        ("size" = Option<String>, Query, description = "full or half"),
    ),
    responses(
        (status = 200, description = "An MP4 file", content_type = "video/mp4"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = "5XX", body = Problem, content_type = "application/problem+json"),
    ))]
async fn clip(
    audience: Audience,
    State(viewers): State<Arc<Viewers>>,
    State(channels): State<Arc<Channels>>,
    State(timeshift): State<Arc<Timeshift>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let channel = audience.channel(&channels, &name, Some(".mp4"))?;
    ensure_room(channel.resources(), &request)?;
    let options = viewer_options(&request, &channel.resources().settings())?;
    let recording = timeshift.recording_of(&channel).ok_or(Unsteerable::NotRecorded)?;
    let span = span(Shift::of(&request, &channel, Some(&recording), &channel.resources().settings())?, &recording)?;
    let disposition = disposition(&channel.settings.name, span.start);
    let Some(line) = request.extensions.get::<Line>().filter(|_| request.method != Method::HEAD) else {
        return Ok(unmeasured([
            (header::CONTENT_TYPE, "video/mp4".into()),
            (header::CONTENT_DISPOSITION, disposition),
        ]));
    };
    // An account's cap is on how fast the file is sent.
    let asked = Player { max_rate: options.asked_rate, ..options.player() };
    let player = Player { scale: asked.scale, ..mp4::player(asked) };
    let excerpt = Excerpt::begin(&timeshift, channel.clone(), span, &player, options.client)?;
    let sharing = request.extensions.get::<CorsHeaders>().cloned();
    let fetcher = viewers.admit_fetcher(channel.clone(), line.peer, Transfer::Clip, options);
    let answer = Answer { channel, fetcher, disposition, sharing };
    Ok(line.take_over(async move |connection| answer.send(excerpt, connection).await).await)
}

/// It starts no earlier than the recording.
fn span(shift: Option<Shift>, recording: &Recording) -> Result<Span, Problem> {
    let bad = |field, fault: &str| Problem::in_field(StatusCode::BAD_REQUEST, field, fault);
    let Some(Shift { start: Some(start), end, speed }) = shift else {
        return Err(bad("start", "a clip needs a start and an end, like start=-90s&end=-30s"));
    };
    let end = end.ok_or(bad("end", "a clip needs an end, like end=now"))?;
    let start = recording.index().extent().map_or(start, |stored| start.max(stored.start));
    if speed != 1.0 {
        Err(bad("speed", "a clip has only speed 1"))
    } else if end.since(start) > 60.0 * LONGEST_MINUTES {
        Err(bad("end", &format!("a clip may last {LONGEST_MINUTES} minutes at most")))
    } else if end.since(recording.now()) > FURTHEST_END_SECONDS {
        Err(bad("end", &format!("must be within {FURTHEST_END_SECONDS} s from now")))
    } else {
        Ok(Span { start, end })
    }
}

/// It names the file like `news-2026-05-01-201500Z.mp4`: in ASCII, and with the name's own letters (RFC 6266).
fn disposition(channel: &str, start: Moment) -> String {
    let time = Moment(start.0.floor()).to_string().replace(':', "").replace('T', "-");
    let name = |is_kept: fn(char) -> bool| {
        let stem: String = channel.chars().map(|own| if is_kept(own) || own == '-' { own } else { '_' }).collect();
        format!("{stem}-{time}.mp4")
    };
    let ascii = name(|letter| letter.is_ascii_alphanumeric());
    format!("attachment; filename=\"{ascii}\"; filename*=UTF-8''{}", escaped(&name(char::is_alphanumeric)))
}

/// While there is nothing to write, a client that has closed its side is taken to have gone.
async fn gone(connection: &mut Connection) {
    while let Ok(1..) = connection.read(&mut [0; 512]).await {
        tokio::time::sleep(READ_PAUSE).await;
    }
}

struct Answer {
    channel: Arc<Channel>,
    fetcher: Fetcher,
    disposition: String,
    sharing: Option<CorsHeaders>,
}

impl Answer {
    /// A clip that is cut short ends with a reset.
    async fn send(self, mut excerpt: Excerpt, mut connection: Connection) {
        let answering = async {
            let made = tokio::select! {
                made = make(&mut excerpt, &self.channel, &self.fetcher.viewer.options) => made,
                () = gone(&mut connection) => return Err(io::ErrorKind::ConnectionReset.into()),
            };
            match made {
                Ok(clip) => {
                    let capped = self.fetcher.viewer.account_cap().map_or(u64::MAX, |cap| cap.0 as u64 / 8);
                    let seconds = clip.spool.length() / SLOWEST_BYTES_PER_SECOND.min(capped);
                    let longest = self.patience() + Duration::from_secs(seconds);
                    timeout(longest, self.write_clip(clip, &mut connection)).await??;
                }
                Err(fault) => {
                    self.write_fault(fault, &mut connection).await?;
                    timeout(self.patience(), connection.shutdown()).await??;
                    self.fetcher.viewer.end(EndReason::Failed);
                    return Ok(());
                }
            }
            timeout(self.patience(), connection.shutdown()).await?
        };
        if !self.fetcher.run(answering).await {
            _ = tls::socket(&connection).set_zero_linger();
        }
    }

    fn patience(&self) -> Duration {
        *self.channel.resources().settings().max_pause
    }

    /// Each of `fields` ends with CRLF.
    fn header(&self, status: StatusCode, fields: &str, length: u64) -> String {
        let mut header = format!("HTTP/1.1 {status}\r\n{fields}Content-Length: {length}\r\n");
        header.extend(self.sharing.as_ref().map(CorsHeaders::lines));
        header + "X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n"
    }

    async fn write(&self, bytes: &[u8], connection: &mut Connection) -> io::Result<()> {
        timeout(self.patience(), connection.write_all(bytes)).await?
    }

    async fn write_fault(&self, fault: ClipError, connection: &mut Connection) -> io::Result<()> {
        match &fault {
            ClipError::NoSpace => self.channel.resources().metrics.refused("clip_space"),
            ClipError::Spool(_) => warn!(channel = *self.channel.settings.name, %fault, "a clip could not be made"),
            _ => {}
        }
        let problem = Problem::from(fault);
        let body = problem.json();
        let retry = if problem.status() == StatusCode::SERVICE_UNAVAILABLE { "Retry-After: 5\r\n" } else { "" };
        let fields = format!("Content-Type: application/problem+json\r\n{retry}");
        self.write((self.header(problem.status(), &fields, body.len() as u64) + &body).as_bytes(), connection).await
    }

    async fn write_clip(&self, mut clip: Clip, connection: &mut Connection) -> io::Result<()> {
        let mut fields =
            format!("Content-Type: video/mp4\r\nContent-Disposition: {}\r\nAccept-Ranges: none\r\n", self.disposition);
        if let Some(notice) = clip.notice {
            _ = write!(fields, "Avtd-Notice: {notice}\r\n");
        }
        let header = self.header(StatusCode::OK, &fields, clip.head.len() as u64 + clip.spool.length());
        self.write(header.as_bytes(), connection).await?;
        let mut file = clip.head.as_slice().chain(clip.spool.file());
        let mut block = vec![0; BLOCK];
        let mut path = self.channel.resources().budgets.path_to(tls::socket(connection).peer_addr()?.ip());
        while let length @ 1.. = file.read(&mut block).await? {
            self.fetcher.write(&block[..length], &mut path, connection, self.patience()).await?;
        }
        Ok(())
    }
}
