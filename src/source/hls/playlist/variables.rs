//! `EXT-X-DEFINE`, and the references `{$name}` to what it defines (RFC 8216bis, 4.3 and 4.4.2.3).

use super::m3u::Attributes;
use crate::net::word;
use percent_encoding::percent_decode_str;
use std::collections::HashMap;

const MOST_VARIABLES: usize = 256;
/// Of all the values that are put in. A long token in each URI of a long playlist comes to a few megabytes.
const MOST_EXPANSION: usize = 32 << 20;

/// A value may be a token, so none shows.
#[derive(Clone, Debug, thiserror::Error)]
pub enum VariableError {
    #[error("it uses the variable {0}, which it does not define")]
    Undefined(String),
    #[error("it needs the parameter {0} in its URL's query")]
    NotInQuery(String),
    #[error("it needs the variable {0} from a master playlist; give that playlist's URL as the source")]
    NotImported(String),
    #[error("it has more than {MOST_VARIABLES} variables")]
    TooMany,
    #[error("its variables expand it by more than {} MiB", MOST_EXPANSION >> 20)]
    TooLarge,
}

/// By name. One that has no value is a fault only once it is used.
#[derive(Debug, Default)]
pub struct Definitions(HashMap<String, Result<String, VariableError>>);

/// Those of one playlist, as far as it has been read.
pub struct Variables<'a> {
    pub defined: Definitions,
    query: &'a str,
    importable: &'a Definitions,
    /// In bytes, so far.
    expansion: usize,
}

/// Parts what follows `{$` into a name and the text after its `}`.
fn reference(text: &str) -> Option<(&str, &str)> {
    let length = text.find(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)).filter(|&length| length > 0)?;
    Some((&text[..length], text[length..].strip_prefix('}')?))
}

impl<'a> Variables<'a> {
    pub fn new(query: &'a str, importable: &'a Definitions) -> Self {
        Self { defined: Definitions::default(), query, importable, expansion: 0 }
    }

    /// From the attributes of an `EXT-X-DEFINE`.
    pub fn define(&mut self, list: &str) -> Result<(), VariableError> {
        let attributes = self.attributes(list)?;
        let (name, value) = if let Some(name) = attributes.get("NAME") {
            (name, Ok(attributes.get("VALUE").unwrap_or_default().into()))
        } else if let Some(name) = attributes.get("IMPORT") {
            (name, self.importable.0.get(name).cloned().unwrap_or(Err(VariableError::NotImported(word(name)))))
        } else if let Some(name) = attributes.get("QUERYPARAM") {
            (name, self.parameter(name).ok_or(VariableError::NotInQuery(word(name))))
        } else {
            return Ok(());
        };
        self.spend(value.as_ref().map_or(0, String::len) + self.query.len())?;
        self.defined.0.insert(name.into(), value);
        if self.defined.0.len() > MOST_VARIABLES { Err(VariableError::TooMany) } else { Ok(()) }
    }

    /// A plus sign is no space here, and tokens in base 64 have them.
    fn parameter(&self, name: &str) -> Option<String> {
        let value = self.query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
        Some(percent_decode_str(value).decode_utf8_lossy().into())
    }

    fn spend(&mut self, bytes: usize) -> Result<(), VariableError> {
        self.expansion += bytes;
        if self.expansion > MOST_EXPANSION { Err(VariableError::TooLarge) } else { Ok(()) }
    }

    /// The values that are put in are not searched for further references.
    pub fn expand(&mut self, mut text: &str) -> Result<String, VariableError> {
        // Where nothing is defined, what looks like a reference is for the server, as advertisers' macros are.
        if self.defined.0.is_empty() && self.importable.0.is_empty() {
            return Ok(text.into());
        }
        let mut expanded = String::new();
        while let Some((before, after)) = text.split_once("{$") {
            expanded += before;
            let (value, rest) = match reference(after) {
                Some((name, rest)) => (self.value(name)?, rest),
                None => ("{$".into(), after),
            };
            self.spend(value.len())?;
            expanded += &value;
            text = rest;
        }
        Ok(expanded + text)
    }

    fn value(&self, name: &str) -> Result<String, VariableError> {
        self.defined.0.get(name).cloned().unwrap_or_else(|| Err(VariableError::Undefined(word(name))))
    }

    /// An attribute list, with its values expanded.
    pub fn attributes(&mut self, list: &str) -> Result<Attributes, VariableError> {
        let mut attributes = Attributes::read(list);
        for value in attributes.values_mut() {
            *value = self.expand(value)?;
        }
        Ok(attributes)
    }
}
