//! Reads the URL of a server, as users write it. No message here repeats it: it may hold a password.

use url::Url;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ServerUrlError {
    #[error("the URL names no server")]
    NoHost,
    #[error("the URL is not valid: {0}")]
    Invalid(url::ParseError),
}

/// Passwords are written as they are, with `#`, `/` or `?` in them.
pub fn server_url(scheme: &str, rest: &str) -> Result<Url, ServerUrlError> {
    let as_written = Url::parse(&format!("{scheme}://{rest}"));
    let is_misread = as_written.as_ref().map_or(true, |url| {
        let has_at = |text: &str| text.contains('@');
        let may_be_user =
            matches!(scheme, "rtsp" | "rtsps") && url.host_str().is_some_and(|host| !host.contains(['.', ':']));
        let first_part = url[url::Position::BeforePath..].trim_start_matches('/').split('/').next().unwrap_or_default();
        url.fragment().is_some_and(has_at) || (may_be_user && has_at(first_part))
    });
    let with_escapes = || {
        let (login, place) = rest.rsplit_once('@')?;
        let (user, password) = login.split_once(':')?;
        let password = password.replace('#', "%23").replace('/', "%2F").replace('?', "%3F");
        Url::parse(&format!("{scheme}://{user}:{password}@{place}")).ok()
    };
    match is_misread.then(with_escapes).flatten().map_or(as_written, Ok) {
        Ok(url) if url.host_str().is_none_or(str::is_empty) => Err(ServerUrlError::NoHost),
        read => read.map_err(ServerUrlError::Invalid),
    }
}
