//! Reads the body of a request that makes or replaces an account.

use crate::settings::{Account, Expiry, Name, Secret, Text, TokenHash, in_plain_words};
use containers::Bitrate;
use serde::Deserialize;
use serde_json::Value;

/// The API shows these, and passes over them in what it is given.
const READ_ONLY: [&str; 3] = ["defined_by", "streams", "expired"];
/// How secrets are shown elsewhere in the API. Given back, it keeps the token.
const MASK: &str = "(hidden)";

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("the body must be an [[account]] table as a JSON object: {0}")]
    Malformed(String),
    #[error("{message}")]
    Field { field: String, message: String },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    name: Option<Text<Name>>,
    token: Option<Text<Secret>>,
    expires: Option<Expiry>,
    channels: Option<Vec<Text<String>>>,
    max_streams: Option<u32>,
    max_rate: Option<Text<Bitrate>>,
}

pub struct AccountRequest {
    name: Name,
    fields: Fields,
    /// `"token": null`.
    pub wants_new_token: bool,
}

impl AccountRequest {
    /// `name` is the one in the path.
    pub fn read(name: Name, body: &[u8]) -> Result<Self, RequestError> {
        let text = crate::text::decode(body).map_err(|fault| RequestError::Malformed(fault.to_string()))?;
        let value = serde_json::from_str(&text).map_err(|fault| RequestError::Malformed(fault.to_string()))?;
        let Value::Object(mut object) = value else {
            return Err(RequestError::Malformed("it is another kind of value".into()));
        };
        let is_mask = |key: &str, value: &Value| key == "token" && value == MASK;
        object.retain(|key, value| !READ_ONLY.contains(&key.as_str()) && !is_mask(key, value));
        let wants_new_token = object.get("token").is_some_and(Value::is_null);
        let fields: Fields = serde_path_to_error::deserialize(Value::Object(object)).map_err(|fault| {
            let field = fault.path().to_string();
            RequestError::Field { message: in_plain_words(&field, &fault.inner().to_string()), field }
        })?;
        if fields.name.as_ref().is_some_and(|given| given.0 != name) {
            return Err(RequestError::Field { field: "name".into(), message: "it must be the one in the path".into() });
        }
        Ok(Self { name, fields, wants_new_token })
    }

    pub fn given_token(&self) -> Option<&Secret> {
        self.fields.token.as_deref()
    }

    pub fn into_account(self, token_sha256: TokenHash) -> Account {
        let Fields { expires, channels, max_streams, max_rate, .. } = self.fields;
        let channels = channels.map(|names| names.into_iter().map(|name| name.0).collect());
        Account { name: self.name, token_sha256, expires, channels, max_streams, max_rate }
    }
}
