//! From a URL to a server's word on what it has: DESCRIBE and its redirects, or SAT>IP's way of doing without.

use super::DEFAULT_PORT;
use super::control::{Control, Identity, refusal};
use super::sdp::{Description, Media, control_url};
use crate::net::{Failure, Headers, Login, MOST_REDIRECTS, Reach};
use crate::source::SourceOptions;
use url::{Position, Url};

pub struct Presentation {
    pub control: Control,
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
    let path = if url.path().is_empty() { "/" } else { url.path() };
    format!(
        "rtsp://{}{path}{}",
        &url[Position::BeforeHost..Position::AfterPort],
        &url[Position::AfterPath..Position::AfterQuery]
    )
}

fn is_same_server(one: &Url, other: &Url) -> bool {
    let place = |url: &Url| (url.host_str().map(str::to_ascii_lowercase), url.port().unwrap_or(DEFAULT_PORT));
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

pub async fn describe(home: &Url, options: &SourceOptions) -> Result<Presentation, Failure> {
    let mut location = home.clone();
    let mut reach = Reach::new(options.allows_private_redirects);
    for _ in 0..=MOST_REDIRECTS {
        let identity = identity(&location, home, options);
        let mut control = Control::connect(&location, reach, identity, options.patience).await?;
        let url = request_url(&location);
        if is_satip(&location) {
            let media = vec![Media::transport_stream()];
            return Ok(Presentation {
                control,
                base: url.clone(),
                url,
                media,
                is_satip: true,
                takes_get_parameter: false,
            });
        }
        let options = control.ask("OPTIONS", &url, None).await?;
        let takes_get_parameter = options.head.all("public").any(|methods| methods.contains("GET_PARAMETER"));
        let response = control.ask("DESCRIBE", &url, Some("Accept: application/sdp")).await?;
        match (response.status, response.head.get("location")) {
            (200..300, _) => {
                let description = Description::read(&response.body);
                let stated = response.head.get("content-base").or(response.head.get("content-location"));
                let base = control_url(&url, stated.filter(|base| base.contains("://")));
                let url = control_url(&base, description.control.as_deref().filter(|control| control.contains("://")));
                return Ok(Presentation {
                    control,
                    base,
                    url,
                    media: description.media,
                    is_satip: false,
                    takes_get_parameter,
                });
            }
            (300..400, Some(next)) => {
                let next = location.join(next).ok().filter(|next| next.scheme() == "rtsp");
                location = next.ok_or(Failure::refused("a redirect leads to a URL that is not rtsp://"))?;
                reach = reach.after(control.server.ip());
            }
            _ => return Err(refusal(&response)),
        }
    }
    Err(Failure::refused(format!("the server redirects more than {MOST_REDIRECTS} times")))
}
