//! From a URL to a server's word on what it has: DESCRIBE and its redirects, or SAT>IP's way of doing without.
//! And SETUP, for each track.

use super::control::{Control, Identity, refusal};
use super::habits::Habits;
use super::message::Response;
use super::port_of;
use super::reception::Reception;
use super::sdp::{Description, Media, control_url};
use super::track::{Ports, Track, transport_pair, transport_parameter};
use crate::net::{Failure, Headers, Login, MOST_REDIRECTS, Reach};
use crate::source::SourceOptions;
use url::{Position, Url};

pub struct Presentation {
    pub control: Control,
    /// What DESCRIBE named, after any redirects.
    pub described_url: String,
    /// What relative controls start from, and what requests for the whole session name.
    pub base: String,
    pub url: String,
    pub media: Vec<Media>,
    pub is_satip: bool,
    pub takes_get_parameter: bool,
}

/// Lists of SAT>IP channels mostly write `rtsp://`. A tuner is asked for a frequency, and describes only what it plays.
fn is_satip(url: &Url) -> bool {
    let has = |wanted: &str| url.query_pairs().any(|(name, _)| name == wanted);
    url.scheme() == "satip" || (has("freq") && (has("msys") || has("pids")))
}

/// As a request names it.
fn request_url(url: &Url) -> String {
    let scheme = if url.scheme() == "rtsps" { "rtsps" } else { "rtsp" };
    let path = if url.path().is_empty() { "/" } else { url.path() };
    format!(
        "{scheme}://{}{path}{}",
        &url[Position::BeforeHost..Position::AfterPort],
        &url[Position::AfterPath..Position::AfterQuery]
    )
}

fn is_same_server(one: &Url, other: &Url) -> bool {
    let place = |url: &Url| (url.host_str().map(str::to_ascii_lowercase), port_of(url));
    place(one) == place(other)
}

fn identity(url: &Url, home: &Url, options: &SourceOptions) -> Identity {
    let mut headers = options.headers.clone();
    let user_agent = headers.take_user_agent(options.user_agent.as_deref());
    if is_same_server(url, home) {
        Identity { user_agent, login: Login::take_from(&mut home.clone()), headers }
    } else {
        Identity { user_agent, login: Login::take_from(&mut url.clone()), headers: Headers::default() }
    }
}

/// Returns whether GET_PARAMETER is worth trying first. A server that hangs up at OPTIONS, or never answers it, is not
/// asked again.
async fn ask_options(control: &mut Control, url: &str) -> Result<bool, Failure> {
    if Habits::of(url).skips_options {
        return Ok(true);
    }
    match control.ask("OPTIONS", url, None).await {
        Ok(response) => Ok(response.head.all("public").any(|methods| methods.contains("GET_PARAMETER"))),
        Err(failure) => {
            Habits::change(url, |habits| habits.skips_options = true);
            if control.is_open() { Err(failure) } else { Ok(true) }
        }
    }
}

/// What began in TLS stays in it.
fn redirected(from: &Url, location: &str) -> Result<Url, Failure> {
    match from.join(location) {
        Ok(next) if next.scheme() == "rtsps" => Ok(next),
        _ if from.scheme() == "rtsps" => Err(Failure::refused("a redirect leads to a URL that is not rtsps://")),
        Ok(next) if next.scheme() == "rtsp" => Ok(next),
        _ => Err(Failure::refused("a redirect leads to a URL that is not rtsp:// or rtsps://")),
    }
}

pub async fn describe(home: &Url, options: &SourceOptions) -> Result<Presentation, Failure> {
    let mut location = home.clone();
    let mut reach = Reach::new(options.allows_private_redirects);
    for _ in 0..=MOST_REDIRECTS {
        let identity = identity(&location, home, options);
        let mut control = Control::connect(&location, options.fingerprint, reach, identity, options.patience).await?;
        let url = request_url(&location);
        if is_satip(&location) {
            let media = vec![Media::transport_stream()];
            return Ok(Presentation {
                control,
                described_url: url.clone(),
                base: url.clone(),
                url,
                media,
                is_satip: true,
                takes_get_parameter: false,
            });
        }
        let takes_get_parameter = ask_options(&mut control, &url).await?;
        let described = control.ask("DESCRIBE", &url, Some("Accept: application/sdp")).await;
        if !described.as_ref().is_ok_and(|response| response.status < 400) {
            // It may be one of those that want OPTIONS first.
            Habits::change(&url, |habits| habits.skips_options = false);
        }
        let response = described?;
        match (response.status, response.head.get("location")) {
            (200..300, _) => {
                let description = Description::read(&response.body);
                let stated = response.head.get("content-base").or(response.head.get("content-location"));
                let base = control_url(&url, stated.filter(|base| base.contains("://")));
                let whole = description.control.as_deref().filter(|control| control.contains("://"));
                return Ok(Presentation {
                    control,
                    described_url: url,
                    url: control_url(&base, whole),
                    base,
                    media: description.media,
                    is_satip: false,
                    takes_get_parameter,
                });
            }
            (300..400, Some(next)) => {
                location = redirected(&location, next)?;
                reach = reach.after(control.server.ip());
            }
            _ => return Err(refusal(&response)),
        }
    }
    Err(Failure::refused(format!("the server redirects more than {MOST_REDIRECTS} times")))
}

/// `earlier` has the session's tracks so far.
pub async fn set_up_track(
    control: &mut Control,
    url: &str,
    earlier: &Reception,
    is_udp: bool,
) -> Result<(Track, Response), Failure> {
    let ports = is_udp.then(|| Ports::open(control.local.ip(), control.server.ip())).transpose()?;
    let asked = earlier.free_channel();
    let offer = match &ports {
        Some(ports) => format!("Transport: RTP/AVP;unicast;client_port={}", ports.range()?),
        None => format!("Transport: RTP/AVP/TCP;unicast;interleaved={asked}-{}", asked + 1),
    };
    let response = control.ask("SETUP", url, Some(&offer)).await?;
    if response.status >= 300 {
        return Err(refusal(&response));
    }
    let transport = response.head.get("transport").unwrap_or_default();
    let stated = transport_pair(transport, "interleaved").and_then(|[first, _]| first.try_into().ok());
    let track = match (ports, stated) {
        // Some cameras answer with the same channels for every track.
        (_, Some(channel)) if earlier.has_channel(channel) => Track::Interleaved(asked),
        (_, Some(channel)) => Track::Interleaved(channel),
        (None, None) => Track::Interleaved(asked),
        (Some(mut ports), None) => {
            if let Some(own) = transport_pair(transport, "server_port").filter(|own| own[0] > 0) {
                ports.set_sender_ports(own);
            }
            ports.stated_source = transport_parameter(transport, "source").and_then(|source| source.parse().ok());
            Track::Udp(ports)
        }
    };
    Ok((track, response))
}
