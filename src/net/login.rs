//! A URL's user and password, as Basic or Digest authentication (RFC 7617 and 7616) for HTTP and RTSP.

use http_auth::{BasicClient, PasswordClient, PasswordParams};
use percent_encoding::percent_decode_str;
use url::Url;

pub struct Login {
    user: String,
    password: String,
    /// For the server's last challenge.
    client: Option<PasswordClient>,
}

impl Login {
    /// Takes the user and password out of the URL.
    pub fn take_from(url: &mut Url) -> Option<Self> {
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login =
            Self { user: plain(url.username()), password: plain(url.password().unwrap_or_default()), client: None };
        _ = url.set_username("");
        _ = url.set_password(None);
        Some(login).filter(|login| !login.user.is_empty() || !login.password.is_empty())
    }

    /// Takes the values of `WWW-Authenticate`, and returns whether it can meet one. Digest is preferred.
    pub fn hear<'a>(&mut self, challenges: impl Iterator<Item = &'a str>) -> bool {
        let mut clients: Vec<_> = challenges.filter_map(client_for).collect();
        clients.sort_by_key(|client| matches!(client, PasswordClient::Basic(_)));
        self.client = clients.into_iter().next();
        self.client.is_some()
    }

    /// The value of `Authorization`, once there has been a challenge.
    pub fn answer(&mut self, method: &str, uri: &str) -> Option<String> {
        let parameters =
            PasswordParams { username: &self.user, password: &self.password, uri, method, body: Some(&[]) };
        self.client.as_mut()?.respond(&parameters).ok()
    }
}

/// Devices leave out the realm, or the commas between parameters.
fn client_for(challenge: &str) -> Option<PasswordClient> {
    let challenge = challenge.trim().trim_end_matches([',', ';']);
    let is_basic = challenge.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("basic"));
    let plain_basic = || {
        let challenges = http_auth::parse_challenges("Basic realm=\"\"").ok()?;
        BasicClient::try_from(challenges.first()?).ok().map(PasswordClient::Basic)
    };
    let read = |text: &str| PasswordClient::try_from(text).ok();
    read(challenge).or_else(|| read(&challenge.replace("\" ", "\", "))).or_else(|| is_basic.then(plain_basic)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(challenges: &[&str]) -> Option<String> {
        let mut url = "rtsp://me:p%40ss@host/".parse().unwrap();
        let mut login = Login::take_from(&mut url).unwrap();
        assert_eq!(url.as_str(), "rtsp://host/");
        login.hear(challenges.iter().copied());
        login.answer("DESCRIBE", "rtsp://host/")
    }

    #[test]
    fn digest_is_preferred_and_odd_challenges_are_met() {
        assert_eq!(answer(&["Basic"]).unwrap(), "Basic bWU6cEBzcw==");
        for digest in [r#"Digest realm="r",nonce="n", stale="FALSE""#, r#"Digest realm="r" nonce="n";"#] {
            assert!(answer(&[r#"Basic realm="r""#, digest]).unwrap().starts_with("Digest username=\"me\""), "{digest}");
        }
        assert_eq!(answer(&["Negotiate"]), None);
    }
}
