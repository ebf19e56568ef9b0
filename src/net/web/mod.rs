//! The HTTP client of one source. It follows redirects itself, to keep secrets with their origin and to bound its reach.

mod answer;
mod clients;
mod coding;
mod link;

pub use answer::Answer;
pub use clients::Clients;
pub use link::Link;

use super::login::Login;
use super::reach::Reach;
use super::{Failure, Headers};
use clients::explained;
use cookie_store::CookieStore;
use reqwest::header::{
    ACCEPT_ENCODING, AUTHORIZATION, COOKIE, LOCATION, RANGE, SET_COOKIE, USER_AGENT, WWW_AUTHENTICATE,
};
use reqwest::{Response, StatusCode};
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::time::Duration;
use url::{Origin, Position, Url};

pub const MOST_REDIRECTS: usize = 8;
/// Further cookies, and those of further servers, are ignored.
const MOST_COOKIES: usize = 32;
const MOST_COOKIE_ORIGINS: usize = 32;
const LONGEST_COOKIE: usize = 4096;

/// What a request asks for. Whatever that is, the answer may come compressed.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    /// Video gains nothing from compression, and a proxy that applies it holds a live stream up.
    Plain,
    Compressed,
    Bytes(&'a Range<u64>),
}

pub struct Web {
    /// The configured URL. Only its origin gets the login, and the headers that may be secret.
    pub home: Link,
    login: Option<Login>,
    /// The server that last asked for it. What was asked for over TLS is not answered in the clear.
    challenger: Option<Origin>,
    headers: Headers,
    user_agent: String,
    cookies: HashMap<Origin, CookieStore>,
    pub patience: Duration,
    pub clients: Clients,
    /// For a URL that the operator did not name: the only hosts that it may reach at addresses that are not public.
    pub inner_hosts: Option<HashSet<String>>,
}

#[derive(Default)]
pub struct WebOptions {
    /// For each answer, and for a body's next bytes.
    pub patience: Duration,
    pub user_agent: Option<String>,
    pub headers: Headers,
    pub allows_private_redirects: bool,
}

impl Web {
    pub fn new(url: &Url, options: &WebOptions) -> Self {
        let mut url = url.clone();
        let login = Login::take_from(&mut url);
        let mut headers = options.headers.clone();
        Self {
            home: Link { url, reach: Reach::new(options.allows_private_redirects) },
            login,
            challenger: None,
            user_agent: headers.take_user_agent(options.user_agent.as_deref()),
            headers,
            cookies: HashMap::new(),
            patience: options.patience,
            clients: Clients::default(),
            inner_hosts: None,
        }
    }

    /// Its move to TLS on the standard ports does not make a server another.
    fn is_home(&self, url: &Url) -> bool {
        let home = &self.home.url;
        let is_secured = url.scheme() == "https" && url.host() == home.host() && url.port().or(home.port()).is_none();
        url.origin() == home.origin() || is_secured
    }

    pub async fn get(&mut self, link: &Link, range: Option<&Range<u64>>) -> Result<Answer, Failure> {
        self.follow(link, range.map_or(Wanted::Plain, Wanted::Bytes)).await
    }

    /// For what is worth compressing.
    pub async fn get_text(&mut self, link: &Link) -> Result<Answer, Failure> {
        self.follow(link, Wanted::Compressed).await
    }

    async fn follow(&mut self, link: &Link, wanted: Wanted<'_>) -> Result<Answer, Failure> {
        let mut link = link.clone();
        for _ in 0..=MOST_REDIRECTS {
            if let Some(hosts) = &self.inner_hosts {
                let is_inner = link.url.host_str().is_some_and(|host| hosts.contains(host));
                link.reach = if is_inner { Reach::Anywhere } else { Reach::Public };
            }
            let mut response = self.ask(&link, wanted).await?;
            if self.meets_challenge(&link, &response) {
                // A server may count the first connection against the second.
                drop(response);
                response = self.ask(&link, wanted).await?;
            }
            let reach = response.remote_addr().map_or(Reach::Public, |host| link.reach.after(host.ip()));
            let base = Link { reach, ..link };
            let status = response.status();
            match response.headers().get(LOCATION).filter(|_| status.is_redirection()) {
                Some(location) => {
                    let next = base.join(&Link::text_of(location.as_bytes()));
                    link = next.map_err(|failure| failure.within("a redirect"))?;
                }
                None if status.is_success() => return Answer::new(response, base),
                None => return Err(Failure::of_status(status.as_u16(), status.canonical_reason())),
            }
        }
        Err(Failure::refused(format!("the server redirects more than {MOST_REDIRECTS} times")))
    }

    fn meets_challenge(&mut self, link: &Link, response: &Response) -> bool {
        let is_challenge = response.status() == StatusCode::UNAUTHORIZED && self.is_home(&link.url);
        let challenges = response.headers().get_all(WWW_AUTHENTICATE).iter().filter_map(|value| value.to_str().ok());
        let Some(login) = self.login.as_mut().filter(|_| is_challenge) else { return false };
        self.challenger = Some(link.url.origin());
        login.hear(challenges)
    }

    async fn ask(&mut self, link: &Link, wanted: Wanted<'_>) -> Result<Response, Failure> {
        link.check_address()?;
        let url = &link.url;
        let client = self.clients.get(link.reach, self.patience).await?;
        let mut request = client.get(url.clone()).header(USER_AGENT, &self.user_agent);
        let mut headers = if self.is_home(url) { self.headers.clone() } else { self.headers.public() };
        let jar = self.cookies.get(&url.origin());
        let given =
            jar.iter().flat_map(|jar| jar.get_request_values(url)).map(|(name, value)| format!("{name}={value}"));
        let cookies: Vec<_> = headers.remove("cookie").into_iter().chain(given).collect();
        if !cookies.is_empty() {
            request = request.header(COOKIE, cookies.join("; "));
        }
        if self.challenger == Some(url.origin())
            && let Some(login) = &mut self.login
            && let Some(answer) = login.answer("GET", &url[Position::BeforePath..Position::AfterQuery])
        {
            headers.remove("authorization");
            request = request.header(AUTHORIZATION, answer);
        }
        // Without this header, a server may choose any coding (RFC 9110 12.5.3).
        request =
            request.header(ACCEPT_ENCODING, if matches!(wanted, Wanted::Compressed) { "gzip" } else { "identity" });
        if let Wanted::Bytes(range) = wanted {
            request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end.saturating_sub(1)));
        }
        let request = headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let response = request.send().await.map_err(explained)?;
        self.keep_cookies(url, &response);
        Ok(response)
    }

    fn keep_cookies(&mut self, url: &Url, response: &Response) {
        let cookies = response.headers().get_all(SET_COOKIE).iter().filter_map(|value| value.to_str().ok());
        for cookie in cookies.filter(|cookie| cookie.len() <= LONGEST_COOKIE) {
            if self.cookies.len() >= MOST_COOKIE_ORIGINS && !self.cookies.contains_key(&url.origin()) {
                return;
            }
            let jar = self.cookies.entry(url.origin()).or_default();
            let name = cookie.split('=').next().unwrap_or_default().trim();
            let is_renewal = jar.matches(url).iter().any(|known| known.name() == name);
            if jar.iter_any().count() < MOST_COOKIES * (1 + usize::from(is_renewal)) {
                _ = jar.parse(cookie, url);
            }
        }
    }
}
