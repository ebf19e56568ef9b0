//! The HTTP client of one source. It follows redirects itself, to keep secrets with their origin and to bound its reach.

use super::login::Login;
use super::reach::{OutOfReach, Reach};
use super::{Failure, Headers};
use cookie_store::CookieStore;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{AUTHORIZATION, COOKIE, LOCATION, RANGE, SET_COOKIE, USER_AGENT, WWW_AUTHENTICATE};
use reqwest::{Client, Response, StatusCode, redirect};
use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::OnceCell;
use url::{Host, Origin, Position, Url};

pub const MOST_REDIRECTS: usize = 8;
const LONGEST_URL: usize = 16 << 10;
/// Further cookies, and those of further servers, are ignored.
const MOST_COOKIES: usize = 32;
const MOST_COOKIE_ORIGINS: usize = 32;
const LONGEST_COOKIE: usize = 4096;

/// A URL, and how far whoever named it may lead.
#[derive(Clone, PartialEq, Eq)]
pub struct Link {
    pub url: Url,
    pub reach: Reach,
}

impl Link {
    /// What a reference in this link's answer leads to.
    pub fn join(&self, reference: &str) -> Result<Self, Failure> {
        if reference.len() > LONGEST_URL {
            return Err(Failure::refused(format!("it names a URL of more than {} KiB", LONGEST_URL >> 10)));
        }
        let url = self.url.join(reference).map_err(|fault| Failure::refused(format!("it names a bad URL: {fault}")))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Failure::refused("it leads to a URL that is not http:// or https://"));
        }
        Ok(Self { url, reach: self.reach })
    }

    /// A name is checked when it is resolved.
    fn check_address(&self) -> Result<(), OutOfReach> {
        match self.url.host() {
            Some(Host::Ipv4(ip)) => self.reach.admit(ip.into()),
            Some(Host::Ipv6(ip)) => self.reach.admit(ip.into()),
            _ => Ok(()),
        }
    }
}

/// A successful answer, whose body is still to come.
pub struct Answer {
    response: Response,
    /// Where it came from in the end. References in it start there.
    pub base: Link,
}

impl Answer {
    pub fn is_partial(&self) -> bool {
        self.response.status() == StatusCode::PARTIAL_CONTENT
    }

    pub fn stated_length(&self) -> Option<u64> {
        self.response.content_length()
    }

    /// Appends the next bytes. Returns false at the end.
    pub async fn read(&mut self, out: &mut Vec<u8>) -> Result<bool, Failure> {
        let chunk = self.response.chunk().await.map_err(explained)?;
        out.extend_from_slice(chunk.as_deref().unwrap_or_default());
        Ok(chunk.is_some())
    }

    /// Appends the rest, which with what `out` has may come to so many bytes, and take so long.
    pub async fn read_all(&mut self, out: &mut Vec<u8>, most_bytes: usize, patience: Duration) -> Result<(), Failure> {
        let too_large = || match most_bytes >> 20 {
            0 => Failure::refused(format!("it is past the limit of {most_bytes} bytes")),
            mebibytes => Failure::refused(format!("it is past the limit of {mebibytes} MiB")),
        };
        if self.stated_length().is_some_and(|length| length > most_bytes as u64) {
            return Err(too_large());
        }
        let reading = async {
            while self.read(out).await? {
                if out.len() > most_bytes {
                    return Err(too_large());
                }
            }
            Ok(())
        };
        let too_slow = |_| Failure::passing(format!("it did not come within {} s", patience.as_secs()));
        tokio::time::timeout(patience, reading).await.map_err(too_slow)?
    }
}

/// The causes, without the URL.
fn explained(error: reqwest::Error) -> Failure {
    let error = error.without_url();
    let causes = || std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    if causes().any(|cause| cause.is::<OutOfReach>()) {
        return OutOfReach.into();
    }
    Failure::passing(causes().map(ToString::to_string).collect::<Vec<_>>().join(": "))
}

struct PublicResolver;

impl Resolve for PublicResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses = Reach::Public.filter(tokio::net::lookup_host((name.as_str(), 0)).await?)?;
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Each is built when it is first needed, with the patience of whoever needs it. Clones share them.
///
/// The two share no connections, since only one of them checks addresses.
#[derive(Clone, Default)]
pub struct Clients {
    free: Arc<OnceCell<Client>>,
    public: Arc<OnceCell<Client>>,
}

impl Clients {
    async fn get(&self, reach: Reach, patience: Duration) -> Result<&Client, Failure> {
        let is_bounded = reach == Reach::Public;
        let builder = move || {
            // Enigma2 receivers, among others, know headers only with their usual capitals.
            let builder = Client::builder().http1_title_case_headers().no_proxy();
            let builder = builder.redirect(redirect::Policy::none()).connect_timeout(patience).read_timeout(patience);
            if is_bounded { builder.dns_resolver(PublicResolver) } else { builder }
        };
        let build = async || {
            _ = super::tls::provider().install_default();
            // Loading the system's certificates takes a while, and plain HTTP must work where there are none.
            let building = tokio::task::spawn_blocking(move || {
                builder().build().or_else(|_| builder().tls_certs_only([]).build())
            });
            building.await.map_err(std::io::Error::from)?.map_err(explained)
        };
        if is_bounded { &self.public } else { &self.free }.get_or_try_init(build).await
    }
}

pub struct Web {
    /// The configured URL. Only its origin gets the login and the headers.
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
        let mut link = link.clone();
        for _ in 0..=MOST_REDIRECTS {
            if let Some(hosts) = &self.inner_hosts {
                let is_inner = link.url.host_str().is_some_and(|host| hosts.contains(host));
                link.reach = if is_inner { Reach::Anywhere } else { Reach::Public };
            }
            let mut response = self.ask(&link, range).await?;
            if self.meets_challenge(&link, &response) {
                // A server may count the first connection against the second.
                drop(response);
                response = self.ask(&link, range).await?;
            }
            let reach = response.remote_addr().map_or(Reach::Public, |host| link.reach.after(host.ip()));
            let base = Link { reach, ..link };
            let status = response.status();
            match response.headers().get(LOCATION).filter(|_| status.is_redirection()) {
                Some(location) => {
                    let next = base.join(&String::from_utf8_lossy(location.as_bytes()));
                    link = next.map_err(|failure| failure.within("a redirect"))?;
                }
                None if status.is_success() => return Ok(Answer { response, base }),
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

    async fn ask(&mut self, link: &Link, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        link.check_address()?;
        let url = &link.url;
        let client = self.clients.get(link.reach, self.patience).await?;
        let mut request = client.get(url.clone()).header(USER_AGENT, &self.user_agent);
        let mut headers = if self.is_home(url) { self.headers.clone() } else { Headers::default() };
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
        if let Some(range) = range {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_leads_to_no_other_scheme_and_no_inner_address_in_any_spelling() {
        let base = Link { url: "https://tv.example/a/list.m3u8?key".parse().unwrap(), reach: Reach::Public };
        assert_eq!(base.join("../b/1.ts").unwrap().url.as_str(), "https://tv.example/b/1.ts");
        for reference in ["file:///etc/passwd", " FILE:/etc/passwd", "udp://@:5000", "data:,x", "rtsp://tv.example/"] {
            assert!(base.join(reference).is_err(), "{reference}");
        }
        for reference in
            ["//127.1/", "http://0x7F000001/", "http://2130706433/", "http://[::ffff:a00:1]/", "\\\\10.0.0.1"]
        {
            assert!(base.join(reference).unwrap().check_address().is_err(), "{reference}");
        }
    }
}
