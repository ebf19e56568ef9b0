//! Reads the TOML file, and words its faults for people who know neither Rust nor TOML's finer points.

use super::values::suggestion;
use super::{MOST_CHANNELS, Settings};
use toml::de::{DeTable, DeValue};

/// The names of the settings that a variable can give.
pub fn keys() -> Vec<String> {
    let all = serde_json::to_value(Settings::default()).unwrap_or_default();
    all.as_object().map(|all| all.keys().cloned().collect()).unwrap_or_default()
}

/// The message has the line, but not its text, which may hold a password.
pub fn read_file(text: &str) -> Result<Settings, String> {
    let before = |at: usize| text.get(..at).unwrap_or(text);
    let place = |at: usize| format!("line {}", 1 + before(at).matches('\n').count());
    let explain = |fault: &toml::de::Error, key: Option<String>| {
        let (at, message) = (fault.span().map_or(0, |span| span.start), fault.message());
        let why = match key {
            None => message.to_owned() + quoting_hint(text, before(at)).unwrap_or_default(),
            Some(key) => unknown(message).unwrap_or_else(|| format!("{key}: {}", in_plain_words(&key, message))),
        };
        format!("{}: {why}", place(at))
    };
    // A parsed document takes some fifty times the memory of its text.
    if text.lines().filter(|line| line.trim_start().starts_with("[[channel]]")).count() > MOST_CHANNELS {
        return Err(format!("there are more channels than the limit of {MOST_CHANNELS}"));
    }
    let document = DeTable::parse(text).map_err(|fault| explain(&fault, None))?;
    let rounded = rounded(document.get_ref());
    let settings = serde_path_to_error::deserialize(toml::Deserializer::from(document))
        .map_err(|fault| explain(fault.inner(), Some(fault.path().to_string())))?;
    rounded.map_or(Ok(settings), |(at, key)| {
        Err(format!("{}: {key}: as a number it would not keep its digits; put it in quotes", place(at)))
    })
}

/// For a fault of syntax that comes after `before`, if that is within a value that has no quotes.
fn quoting_hint(text: &str, before: &str) -> Option<&'static str> {
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let (key, value) = text[start..].lines().next()?.split_once('=')?;
    (start + key.len() < before.len() && !value.trim().is_empty() && !value.contains(['"', '\'']))
        .then_some("; text needs quotes, like \"0.0.0.0:8040\" or \"5s\"")
}

fn unknown(message: &str) -> Option<String> {
    let mut words = message.strip_prefix("unknown field")?.split('`').skip(1).step_by(2);
    let (unknown, known) = (words.next()?, words.collect::<Vec<_>>());
    let misplaced = keys().iter().any(|key| key == unknown).then(|| "move it above the first [[channel]]".into());
    let hint = misplaced
        .or(suggestion(unknown, known.iter().copied()))
        .unwrap_or(format!("the settings here are {}", known.join(", ")));
    Some(format!("{unknown:?} is not a setting here; {hint}"))
}

/// Rewords what serde says of a value of the wrong kind, and leaves the value out.
pub fn in_plain_words(key: &str, message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid ")) else {
        return message.into();
    };
    let expected = match expected {
        _ if key == "channel" || (key.starts_with("channel[") && key.ends_with(']') && !key.contains('.')) => {
            "tables that each begin with [[channel]], in double brackets"
        }
        _ if key.contains(".push") && (key.ends_with("push") || key.ends_with(']')) => {
            "tables that each begin with [[channel.push]], in double brackets"
        }
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "f64" | "a floating point" => "a number",
        "a boolean" => "true or false",
        "a sequence" => "a list in [brackets]",
        "path string" => "a path in quotes",
        _ if matches!(expected, "u32" | "usize") || expected.contains("integer") => "a whole number within its range",
        other => other,
    };
    format!("it {}should be {expected}", if found.starts_with("invalid type: string") { "is text, but " } else { "" })
}

/// The place and key of a channel's first value that is written as a fraction, and reads as other digits: 5.10 as 5.1.
fn rounded(document: &DeTable) -> Option<(usize, String)> {
    let channels = document.get("channel")?.get_ref().as_array()?.iter();
    channels.filter_map(|channel| channel.get_ref().as_table()).flatten().find_map(|(key, value)| {
        let DeValue::Float(written) = value.get_ref() else { return None };
        let is_kept = written.as_str().parse::<f64>().is_ok_and(|number| number.to_string() == written.as_str());
        (!is_kept).then(|| (value.span().start, key.get_ref().to_string()))
    })
}
