//! Reads the TOML file, and words its faults for people who know neither Rust nor TOML's finer points.

use super::textual::suggestion;
use super::{MOST_CHANNELS, Settings};
use std::ops::Range;
use toml::de::{DeTable, DeValue};

/// A channel's settings that are numbers, and not text that may look like one.
const FRACTIONS: [&str; 2] = ["weight", "shrink_ratio"];

/// The names of the settings that a variable can give.
pub fn keys() -> Vec<String> {
    let all = serde_json::to_value(Settings::default()).unwrap_or_default();
    all.as_object().map(|all| all.keys().cloned().collect()).unwrap_or_default()
}

/// It has the line's number, but not its text, which may hold a password. That is why it keeps no `toml::de::Error`.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("there are more channels than the limit of {MOST_CHANNELS}")]
    TooManyChannels,
    #[error("line {line}: {message}{hint}")]
    Syntax { line: usize, message: String, hint: &'static str },
    #[error("line {line}: {key:?} is not a setting here; {hint}")]
    UnknownKey { line: usize, key: String, hint: String },
    #[error("line {line}: {key}: {message}")]
    Value { line: usize, key: String, message: String },
    #[error("line {line}: {key}: as a number it would not keep its digits; put it in quotes")]
    Rounded { line: usize, key: String },
}

pub fn read_file(text: &str) -> Result<Settings, FileError> {
    // A parsed document takes some fifty times the memory of its text.
    if text.lines().filter(|line| line.trim_start().starts_with("[[channel]]")).count() > MOST_CHANNELS {
        return Err(FileError::TooManyChannels);
    }
    let document = DeTable::parse(text).map_err(|fault| syntax_error(text, &fault))?;
    let rounded = find_rounded(text, document.get_ref());
    let settings = serde_path_to_error::deserialize(toml::Deserializer::from(document))
        .map_err(|fault| value_error(text, fault.path().to_string(), fault.inner()))?;
    rounded.map_or(Ok(settings), Err)
}

fn text_before(text: &str, span: Option<Range<usize>>) -> &str {
    text.get(..span.map_or(0, |span| span.start)).unwrap_or(text)
}

/// Counts from 1.
fn line_of(text: &str, span: Option<Range<usize>>) -> usize {
    1 + text_before(text, span).matches('\n').count()
}

fn syntax_error(text: &str, fault: &toml::de::Error) -> FileError {
    let hint = quoting_hint(text, text_before(text, fault.span())).unwrap_or_default();
    FileError::Syntax { line: line_of(text, fault.span()), message: fault.message().into(), hint }
}

fn value_error(text: &str, key: String, fault: &toml::de::Error) -> FileError {
    let line = line_of(text, fault.span());
    unknown_key(line, fault.message()).unwrap_or_else(|| FileError::Value {
        line,
        message: in_plain_words(&key, fault.message()),
        key,
    })
}

/// For a fault of syntax that comes after `before`, if that is within a value that has no quotes.
fn quoting_hint(text: &str, before: &str) -> Option<&'static str> {
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let (key, value) = text[start..].lines().next()?.split_once('=')?;
    (start + key.len() < before.len() && !value.trim().is_empty() && !value.contains(['"', '\'']))
        .then_some("; text needs quotes, like \"0.0.0.0:8040\" or \"5s\"")
}

/// None if serde's message is about something else.
fn unknown_key(line: usize, message: &str) -> Option<FileError> {
    let mut words = message.strip_prefix("unknown field")?.split('`').skip(1).step_by(2);
    let unknown = words.next()?;
    let known: Vec<_> = words.collect();
    let misplaced = keys()
        .iter()
        .any(|key| key == unknown)
        .then(|| "move it above the first [[channel]], [[budget]] or [[mux]]".into());
    let hint = misplaced
        .or(suggestion(unknown, known.iter().copied()))
        .unwrap_or(format!("the settings here are {}", known.join(", ")));
    Some(FileError::UnknownKey { line, key: unknown.into(), hint })
}

/// Rewords what serde says of a value of the wrong kind, and leaves the value out.
pub fn in_plain_words(key: &str, message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid ")) else {
        return message.into();
    };
    let is_table = |name: &str| key.split('[').next() == Some(name) && !key.contains('.');
    let is_push = key.contains(".push") && (key.ends_with("push") || key.ends_with(']'));
    let expected = match expected {
        _ if is_table("channel") => "tables that each begin with [[channel]], in double brackets",
        _ if is_table("account") => "tables that each begin with [[account]], in double brackets",
        _ if is_table("budget") => "tables that each begin with [[budget]], in double brackets",
        _ if is_table("mux") => "tables that each begin with [[mux]], in double brackets",
        _ if key.starts_with("mux[") && is_push => "tables that each begin with [[mux.push]], in double brackets",
        _ if is_push => "tables that each begin with [[channel.push]], in double brackets",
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

/// Finds a channel's first value that is written as a fraction, and reads as other digits: 5.10 as 5.1.
fn find_rounded(text: &str, document: &DeTable) -> Option<FileError> {
    let channels = document.get("channel")?.get_ref().as_array()?.iter();
    channels.filter_map(|channel| channel.get_ref().as_table()).flatten().find_map(|(key, value)| {
        let DeValue::Float(written) = value.get_ref() else { return None };
        if FRACTIONS.contains(&key.get_ref().as_ref()) {
            return None;
        }
        let is_kept = written.as_str().parse::<f64>().is_ok_and(|number| number.to_string() == written.as_str());
        (!is_kept)
            .then(|| FileError::Rounded { line: line_of(text, Some(value.span())), key: key.get_ref().to_string() })
    })
}
