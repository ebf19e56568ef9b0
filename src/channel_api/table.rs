//! A `[[channel]]` table as JSON, as it was written: with its secrets, and without its name.

use crate::settings::{ChannelError, ChannelSettings, Settings, check_files, in_plain_words};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Table(pub Map<String, Value>);

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error("{message}")]
    Value { field: String, message: String },
    #[error("a channel of the API's may play a file only if the settings have allow_api_files = true")]
    FileForbidden { field: &'static str },
    #[error("give the file's whole path, like file:///srv/film.ts")]
    RelativeFile { field: &'static str },
    #[error(transparent)]
    Channel(#[from] ChannelError),
}

impl TableError {
    pub fn field(&self) -> Option<&str> {
        match self {
            Self::Value { field, .. } => Some(field.as_str()).filter(|field| *field != "."),
            Self::FileForbidden { field } | Self::RelativeFile { field } => Some(field),
            Self::Channel(_) => None,
        }
    }
}

impl Table {
    /// As the API shows a channel: with its name, without what is unset, and with no secret.
    pub fn showing(channel: &ChannelSettings) -> Self {
        match serde_json::to_value(channel).map(without_nulls) {
            Ok(Value::Object(fields)) => Self(fields),
            _ => Self::default(),
        }
    }

    /// It does not ask whether the channel could run.
    pub fn parse(&self, name: &str) -> Result<ChannelSettings, TableError> {
        let mut fields = self.0.clone();
        fields.insert("name".into(), name.into());
        let channel = serde_path_to_error::deserialize(Value::Object(fields)).map_err(|fault| {
            let field = fault.path().to_string();
            TableError::Value { message: in_plain_words(&field, &fault.inner().to_string()), field }
        })?;
        Ok(ChannelSettings { is_stored: true, ..channel })
    }

    /// The channel, if it could run by itself under these settings.
    pub fn read(&self, name: &str, settings: &Settings) -> Result<ChannelSettings, TableError> {
        let channel = self.parse(name)?;
        let sources = [
            ("source", Some(&channel.source)),
            ("second_source", channel.second_source.as_ref()),
            ("backup", channel.backup.as_ref()),
        ];
        for (field, path) in sources.into_iter().filter_map(|(field, source)| Some((field, source?.file()?))) {
            if !settings.allow_api_files {
                return Err(TableError::FileForbidden { field });
            } else if path.is_relative() {
                return Err(TableError::RelativeFile { field });
            }
        }
        channel.check()?;
        Ok(channel)
    }

    /// The same, for one that is being written. Its files must be there now.
    pub fn read_new(&self, name: &str, settings: &Settings) -> Result<ChannelSettings, TableError> {
        let channel = self.read(name, settings)?;
        check_files(&channel)?;
        Ok(channel)
    }
}

pub fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            let set = fields.into_iter().filter(|(_, value)| !value.is_null());
            Value::Object(set.map(|(key, value)| (key, without_nulls(value))).collect())
        }
        Value::Array(items) => Value::Array(items.into_iter().map(without_nulls).collect()),
        other => other,
    }
}
