//! Asks a publisher for its key as a password, by Digest or Basic authentication (RFC 2069 and 7617). No I/O.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http_auth::{DigestClient, PasswordParams, parse_challenges};
use subtle::ConstantTimeEq;

const REALM: &str = "avtd";

/// It holds for one connection, so an answer that was overheard is of no use.
pub struct Challenge {
    nonce: String,
}

/// What an `Authorization` header says. The user's name does not matter.
pub enum Answer {
    Password(String),
    Digest(Digest),
}

pub struct Digest {
    user: String,
    uri: String,
    response: String,
    /// What it answers.
    challenge: String,
}

/// An answer's parameters have a challenge's grammar.
fn parameter(header: &str, name: &str) -> Option<String> {
    let all = parse_challenges(header).ok()?;
    let (_, value) = all.first()?.params.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))?;
    Some(value.to_unescaped())
}

impl Challenge {
    pub fn new(nonce: u128) -> Self {
        Self { nonce: format!("{nonce:032x}") }
    }

    /// It has no `qop`, which many encoders lack.
    fn digest(&self) -> String {
        format!("Digest realm=\"{REALM}\", nonce=\"{}\"", self.nonce)
    }

    /// Each ends with CRLF.
    pub fn headers(&self) -> String {
        format!("WWW-Authenticate: {}\r\nWWW-Authenticate: Basic realm=\"{REALM}\"\r\n", self.digest())
    }

    /// None if it cannot be read, or answers another challenge.
    pub fn read(&self, authorization: &str) -> Option<Answer> {
        let (scheme, rest) = authorization.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("basic") {
            let login = String::from_utf8(BASE64_STANDARD.decode(rest.trim()).ok()?).ok()?;
            return Some(Answer::Password(login.split_once(':')?.1.into()));
        }
        let field = |name| parameter(authorization, name);
        if !scheme.eq_ignore_ascii_case("digest") || field("nonce")? != self.nonce {
            return None;
        }
        Some(Answer::Digest(Digest {
            user: field("username")?,
            uri: field("uri")?,
            response: field("response")?.to_ascii_lowercase(),
            challenge: self.digest(),
        }))
    }
}

impl Digest {
    /// Whether one who has this key would have sent it with an ANNOUNCE.
    pub fn proves(&self, key: &str) -> bool {
        self.response_with(key).is_some_and(|right| right.as_bytes().ct_eq(self.response.as_bytes()).into())
    }

    fn response_with(&self, key: &str) -> Option<String> {
        let mut client = DigestClient::try_from(parse_challenges(&self.challenge).ok()?.first()?).ok()?;
        let login =
            PasswordParams { username: &self.user, password: key, uri: &self.uri, method: "ANNOUNCE", body: None };
        parameter(&client.respond(&login).ok()?, "response")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    #[test]
    fn a_digest_proves_its_own_key_on_its_own_connection() {
        let md5 =
            |text: String| String::from_utf8(media::filter("md5sum", "", text.as_bytes()).0[..32].into()).unwrap();
        let nonce = format!("{:032x}", 7);
        let [login, request] = ["any:avtd:hush", "ANNOUNCE:rtsp://node/tv"].map(|text| md5(text.into()));
        let response = md5(format!("{login}:{nonce}:{request}"));
        let header = format!(
            r#"Digest username="any",realm="avtd", nonce="{nonce}", uri="rtsp://node/tv", response="{response}""#
        );
        let Some(Answer::Digest(digest)) = Challenge::new(7).read(&header) else { panic!("it is not read") };
        assert_eq!(["hush", "hush2", ""].map(|key| digest.proves(key)), [true, false, false]);
        assert!(Challenge::new(8).read(&header).is_none());
    }
}
