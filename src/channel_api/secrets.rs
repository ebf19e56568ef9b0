//! Secrets can be written but not read. So a table that is put in place of another takes over those that it leaves out, or
//! gives as the API shows them. No I/O.
//!
//! A secret is never carried to another server. Whoever could change a channel could else read it there.

use super::table::{Table, without_nulls};
use crate::net::DestinationUrl;
use crate::settings::Textual;
use crate::source::SourceUrl;
use serde_json::{Map, Value};
use url::{Position, Url};

const HIDDEN: &str = "(hidden)";
/// How the API shows the rest of a URL.
const ELLIPSIS: &str = "/...";

type Fields = Map<String, Value>;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SecretError {
    #[error("this is how the API hides a secret, but there is none to keep here; write it out")]
    NothingToKeep { field: String },
    #[error("they were given for another server; write them out, or set headers to null")]
    HeadersOfOtherServer,
    #[error(
        "several to one server show alike, so it is not known which is to go; write out the URLs of those that stay"
    )]
    AlikePushes,
}

impl SecretError {
    pub fn field(&self) -> &str {
        match self {
            Self::NothingToKeep { field } => field,
            Self::HeadersOfOtherServer => "headers",
            Self::AlikePushes => "push",
        }
    }
}

/// What is stored, and how the API shows that.
#[derive(Default)]
pub struct Earlier {
    pub stored: Table,
    pub shown: Table,
}

pub fn keep_secrets(Table(mut new): Table, earlier: &Earlier) -> Result<Table, SecretError> {
    let stored = &earlier.stored.0;
    let shown = &earlier.shown.0;
    if let Some(source) = shown.get("source") {
        new.entry("source").or_insert(source.clone());
    }
    for key in ["source", "second_source", "backup"] {
        keep_url::<SourceUrl>(&mut new, key, stored);
    }
    keep_headers(&mut new, stored)?;
    keep_pushes(&mut new, stored)?;
    let is_published =
        ["source", "backup"].iter().any(|key| shown_url::<SourceUrl>(&new, key).as_deref() == Some("publish:"));
    if is_published && shown.contains_key("publish_key") {
        new.entry("publish_key").or_insert(HIDDEN.into());
    }
    keep_as_shown(&mut new, &["publish_key", "logo"], stored, shown);
    if let (Some(Value::Object(new)), Some(Value::Object(stored)), Some(Value::Object(shown))) =
        (new.get_mut("attributes"), stored.get("attributes"), shown.get("attributes"))
    {
        keep_as_shown(new, &stored.keys().map(String::as_str).collect::<Vec<_>>(), stored, shown);
    }
    let complete = without_nulls(Value::Object(new));
    match (find_mask(&complete, ""), complete) {
        (Some(field), _) => Err(SecretError::NothingToKeep { field }),
        (None, Value::Object(fields)) => Ok(Table(fields)),
        (None, _) => Ok(Table::default()),
    }
}

fn keep_as_shown(new: &mut Fields, keys: &[&str], stored: &Fields, shown: &Fields) {
    for &key in keys {
        if let Some(value) = stored.get(key).filter(|_| new.get(key) == shown.get(key)) {
            new.insert(key.into(), value.clone());
        }
    }
}

/// Two URLs that show alike are of one server.
fn shown_url<U: Textual>(fields: &Fields, key: &str) -> Option<String> {
    Some(U::read(fields.get(key)?.as_str()?.trim()).ok()?.show())
}

fn keep_url<U: Textual>(new: &mut Fields, key: &str, stored: &Fields) {
    let Some(shown) = shown_url::<U>(stored, key) else { return };
    let texts = new.get(key).and_then(Value::as_str).zip(stored.get(key).and_then(Value::as_str));
    let Some((new_text, stored_text)) = texts else { return };
    let kept = if new_text.trim() == shown {
        stored_text.into()
    } else if shown_url::<U>(new, key) == Some(shown) {
        with_login(new_text.trim(), stored_text).unwrap_or_else(|| with_passphrase(new_text.trim().into(), stored_text))
    } else {
        return;
    };
    new.insert(key.into(), kept.into());
}

fn server_url(text: &str) -> Option<Url> {
    match text.parse() {
        Ok(SourceUrl::Http(url) | SourceUrl::Rtsp(url)) => Some(url),
        _ => None,
    }
}

/// None if the new URL has a login of its own, or the stored one has none.
fn with_login(new: &str, stored: &str) -> Option<String> {
    let own = server_url(new).filter(|own| own.password().is_none())?;
    let stored = server_url(stored).filter(|stored| !stored.username().is_empty() || stored.password().is_some())?;
    let (scheme, rest) = new.split_once("://")?;
    let place = match own.username() {
        "" => rest,
        user if user == stored.username() => rest.split_once('@')?.1,
        _ => return None,
    };
    Some(format!("{scheme}://{}{place}", &stored[Position::BeforeUsername..Position::BeforeHost]))
}

/// SRT's.
fn with_passphrase(new: String, stored: &str) -> String {
    let passphrase = |url: &str| {
        let (_, query) = url.split_once('?')?;
        query.split('&').find(|option| option.to_ascii_lowercase().starts_with("passphrase=")).map(String::from)
    };
    let is_srt = new.to_ascii_lowercase().starts_with("srt://");
    match passphrase(stored).filter(|_| is_srt && passphrase(&new).is_none()) {
        Some(option) => format!("{new}{}{option}", if new.contains('?') { '&' } else { '?' }),
        None => new,
    }
}

/// In either of the forms that they are written in, by their names in lower case.
fn headers_of(fields: &Fields) -> Fields {
    let header = |name: &str, value: Value| (name.trim().to_ascii_lowercase(), value);
    match fields.get("headers") {
        Some(Value::Object(table)) => table.iter().map(|(name, value)| header(name, value.clone())).collect(),
        Some(Value::Array(lines)) => {
            let pairs = lines.iter().filter_map(|line| line.as_str()?.split_once(':'));
            pairs.map(|(name, value)| header(name, value.trim().into())).collect()
        }
        _ => Fields::new(),
    }
}

fn keep_headers(new: &mut Fields, stored: &Fields) -> Result<(), SecretError> {
    let stored_headers = headers_of(stored);
    let mut headers = if new.contains_key("headers") { headers_of(new) } else { stored_headers.clone() };
    let mut keeps_any = !new.contains_key("headers") && !headers.is_empty();
    for (name, value) in headers.iter_mut().filter(|(_, value)| *value == HIDDEN) {
        *value = stored_headers.get(name).unwrap_or(value).clone();
        keeps_any = true;
    }
    if !keeps_any {
        return Ok(());
    } else if !stored_headers.is_empty()
        && shown_url::<SourceUrl>(new, "source") != shown_url::<SourceUrl>(stored, "source")
    {
        return Err(SecretError::HeadersOfOtherServer);
    }
    new.insert("headers".into(), Value::Object(headers));
    Ok(())
}

/// Each push takes over from the first stored one to the same server that is left.
fn keep_pushes(new: &mut Fields, stored: &Fields) -> Result<(), SecretError> {
    let (Some(Value::Array(pushes)), Some(Value::Array(stored))) = (new.get_mut("push"), stored.get("push")) else {
        return Ok(());
    };
    let server_of = |push: &Fields| shown_url::<DestinationUrl>(push, "url");
    let mut left: Vec<_> = stored.iter().filter_map(Value::as_object).collect();
    let mut kept_servers = Vec::new();
    for push in pushes.iter_mut().filter_map(Value::as_object_mut) {
        let server = server_of(push);
        let Some(at) = left.iter().position(|stored| server_of(stored) == server) else { continue };
        let given = push.get("url").cloned();
        keep_url::<DestinationUrl>(push, "url", left.remove(at));
        if push.get("url") != given.as_ref() {
            kept_servers.push(server);
        }
    }
    let is_in_doubt = left.iter().any(|removed| kept_servers.contains(&server_of(removed)));
    if is_in_doubt { Err(SecretError::AlikePushes) } else { Ok(()) }
}

/// The path of a value that is only how some secret is shown.
fn find_mask(value: &Value, path: &str) -> Option<String> {
    let within = |key: &str| if path.is_empty() { key.into() } else { format!("{path}.{key}") };
    match value {
        Value::String(text) => {
            (text == HIDDEN || (text.contains("://") && text.ends_with(ELLIPSIS))).then(|| path.into())
        }
        Value::Object(fields) => fields.iter().find_map(|(key, value)| find_mask(value, &within(key))),
        Value::Array(items) => {
            items.iter().enumerate().find_map(|(at, item)| find_mask(item, &format!("{path}[{at}]")))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn table(value: Value) -> Table {
        serde_json::from_value(value).unwrap()
    }

    fn earlier(stored: Value) -> Earlier {
        let stored = table(stored);
        Earlier { shown: Table::showing(&stored.parse("tv").unwrap()), stored }
    }

    fn put(new: Value, stored: Value) -> Result<Value, SecretError> {
        keep_secrets(table(new), &earlier(stored)).map(|table| Value::Object(table.0))
    }

    #[test]
    fn what_is_shown_has_no_secret_and_puts_back_the_same_channel() {
        let earlier = earlier(json!({
            "source": "http://me:SECRET@a/SECRET.ts",
            "backup": "publish:",
            "publish_key": "SECRET",
            "headers": ["X-Key: SECRET"],
            "logo": "http://a/logo?key=SECRET",
            "attributes": { "tvg-logo-small": "//a/SECRET", "radio": "true" },
            "push": [
                { "url": "rtmp://b/live/SECRET1" },
                { "url": "srt://c:1?passphrase=SECRETSECRET&streamid=SECRET" },
                { "url": "rtmp://b/live/SECRET2" },
            ],
        }));
        assert!(!serde_json::to_string(&earlier.shown).unwrap().contains("SECRET"));
        let again = keep_secrets(earlier.shown.clone(), &earlier).unwrap();
        assert_eq!(again.parse("tv").unwrap(), earlier.stored.parse("tv").unwrap());
    }

    #[test]
    fn a_secret_that_is_left_out_is_kept_for_the_same_server_alone() {
        let camera = "rtsp://me:p@ss@cam/main";
        let feed = "srt://a:1?latency=200&passphrase=0123456789";
        for (stored, new, expected) in [
            (camera, "rtsp://cam/sub", "rtsp://me:p%40ss@cam/sub"),
            (camera, "rtsp://me@cam/sub", "rtsp://me:p%40ss@cam/sub"),
            (camera, "rtsp://you:word@cam/sub", "rtsp://you:word@cam/sub"),
            (camera, "rtsp://me@other/main", "rtsp://me@other/main"),
            (camera, "rtsp://cam:555/main", "rtsp://cam:555/main"),
            ("https://me:pass@a/1", "http://a/1", "http://a/1"),
            (feed, "srt://a:1?latency=900", "srt://a:1?latency=900&passphrase=0123456789"),
            (feed, "srt://b:1?latency=900", "srt://b:1?latency=900"),
        ] {
            assert_eq!(put(json!({ "source": new }), json!({ "source": stored })), Ok(json!({ "source": expected })));
        }
        let published = json!({ "source": "publish:", "publish_key": "k" });
        assert_eq!(put(json!({}), published.clone()), Ok(published.clone()));
        assert_eq!(put(json!({ "source": "udp://@:1" }), published), Ok(json!({ "source": "udp://@:1" })));
    }

    #[test]
    fn headers_are_kept_or_removed_but_follow_no_source_to_another_server() {
        let stored = || json!({ "source": "http://a/1", "headers": { "X-Key": "k" } });
        let kept = json!({ "source": "http://a/2", "headers": { "x-key": "k" } });
        assert_eq!(put(json!({ "source": "http://a/2" }), stored()), Ok(kept));
        assert_eq!(put(json!({ "headers": null }), stored()), Ok(json!({ "source": "http://a/1" })));
        for moved in
            [json!({ "source": "http://b/1" }), json!({ "source": "http://b/1", "headers": { "X-Key": HIDDEN } })]
        {
            assert_eq!(put(moved, stored()), Err(SecretError::HeadersOfOtherServer));
        }
    }

    #[test]
    fn of_two_pushes_that_show_alike_neither_is_guessed_to_be_the_one_that_stays() {
        let pushing = |urls: &[&str]| json!({ "source": "udp://@:1", "push": urls.iter().map(|url| json!({ "url": url })).collect::<Vec<_>>() });
        let stored = || pushing(&["rtmp://b/live/1", "rtmp://b/live/2"]);
        assert_eq!(put(pushing(&["rtmp://b/..."]), stored()), Err(SecretError::AlikePushes));
        assert_eq!(put(pushing(&["rtmp://b/live/2"]), stored()), Ok(pushing(&["rtmp://b/live/2"])));
    }

    #[test]
    fn a_mask_with_nothing_behind_it_is_not_stored() {
        for (new, field) in [
            (json!({ "source": "http://b/..." }), "source"),
            (json!({ "backup": "http://a/..." }), "backup"),
            (json!({ "headers": { "X-Other": HIDDEN } }), "headers.x-other"),
            (json!({ "push": [{ "url": "rtmp://b/..." }] }), "push[0].url"),
        ] {
            let expected = SecretError::NothingToKeep { field: field.into() };
            assert_eq!(put(new, json!({ "source": "http://a/1" })), Err(expected));
        }
    }
}
