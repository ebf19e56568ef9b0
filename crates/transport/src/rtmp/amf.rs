//! The values in commands and metadata (Adobe's Action Message Format, AMF 0).

use bytes::BufMut;

/// Of objects within objects. Real ones have three levels.
const DEEPEST: usize = 16;

/// The markers of types (AMF 0, 2.1).
const NUMBER: u8 = 0;
const BOOLEAN: u8 = 1;
const STRING: u8 = 2;
const OBJECT: u8 = 3;
const NULL: u8 = 5;
const UNDEFINED: u8 = 6;
const REFERENCE: u8 = 7;
const ECMA_ARRAY: u8 = 8;
const OBJECT_END: u8 = 9;
const STRICT_ARRAY: u8 = 10;
const DATE: u8 = 11;
const LONG_STRING: u8 = 12;
const UNSUPPORTED: u8 = 13;
const XML_DOCUMENT: u8 = 15;
const TYPED_OBJECT: u8 = 16;

pub type Properties = Vec<(String, Value)>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Boolean(bool),
    String(String),
    Object(Properties),
    EcmaArray(Properties),
    StrictArray(Vec<Value>),
    /// Also stands for the types that nothing here has a use for.
    Null,
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

pub fn properties<'a>(all: impl IntoIterator<Item = (&'a str, Value)>) -> Properties {
    all.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

/// The values up to the first that cannot be read.
pub fn read_all(mut bytes: &[u8]) -> Vec<Value> {
    std::iter::from_fn(|| Value::read(&mut bytes, 0)).collect()
}

pub fn write_all(values: &[Value]) -> Vec<u8> {
    let mut out = Vec::new();
    values.iter().for_each(|value| value.write(&mut out));
    out
}

fn take<const LENGTH: usize>(bytes: &mut &[u8]) -> Option<[u8; LENGTH]> {
    bytes.split_off(..LENGTH)?.try_into().ok()
}

fn read_text(bytes: &mut &[u8], length: usize) -> Option<String> {
    Some(String::from_utf8_lossy(bytes.split_off(..length)?).into_owned())
}

fn read_short_text(bytes: &mut &[u8]) -> Option<String> {
    let length = u16::from_be_bytes(take(bytes)?);
    read_text(bytes, length.into())
}

fn read_properties(bytes: &mut &[u8], depth: usize) -> Option<Properties> {
    let mut properties = Vec::new();
    // Some encoders leave out the end of a message's last object.
    while !bytes.is_empty() {
        let name = read_short_text(bytes)?;
        if let Some(rest) = bytes.strip_prefix(&[OBJECT_END]) {
            *bytes = rest;
            break;
        }
        properties.push((name, Value::read(bytes, depth + 1)?));
    }
    Some(properties)
}

fn write_properties(properties: &Properties, out: &mut Vec<u8>) {
    for (name, value) in properties {
        out.put_u16(name.len() as u16);
        out.put_slice(name.as_bytes());
        value.write(out);
    }
    out.put_slice(&[0, 0, OBJECT_END]);
}

impl Value {
    pub fn object<'a>(all: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::Object(properties(all))
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    pub fn number(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub fn property(&self, name: &str) -> Option<&Value> {
        let (Self::Object(properties) | Self::EcmaArray(properties)) = self else { return None };
        properties.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    fn read(bytes: &mut &[u8], depth: usize) -> Option<Self> {
        if depth > DEEPEST {
            return None;
        }
        Some(match *bytes.split_off_first()? {
            NUMBER => Self::Number(f64::from_be_bytes(take(bytes)?)),
            BOOLEAN => Self::Boolean(take(bytes)? != [0]),
            STRING => Self::String(read_short_text(bytes)?),
            LONG_STRING | XML_DOCUMENT => {
                let length = u32::from_be_bytes(take(bytes)?);
                Self::String(read_text(bytes, length as usize)?)
            }
            OBJECT => Self::Object(read_properties(bytes, depth)?),
            TYPED_OBJECT => {
                let _class = read_short_text(bytes)?;
                Self::Object(read_properties(bytes, depth)?)
            }
            ECMA_ARRAY => {
                let _count_that_is_often_wrong = take::<4>(bytes)?;
                Self::EcmaArray(read_properties(bytes, depth)?)
            }
            STRICT_ARRAY => {
                let count = u32::from_be_bytes(take(bytes)?);
                Self::StrictArray((0..count).map(|_| Self::read(bytes, depth + 1)).collect::<Option<_>>()?)
            }
            NULL | UNDEFINED | UNSUPPORTED => Self::Null,
            REFERENCE => take::<2>(bytes).map(|_| Self::Null)?,
            DATE => take::<10>(bytes).map(|_| Self::Null)?,
            _ => return None,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Number(number) => {
                out.put_u8(NUMBER);
                out.put_f64(*number);
            }
            Self::Boolean(is_true) => out.put_slice(&[BOOLEAN, u8::from(*is_true)]),
            Self::String(text) => {
                if let Ok(length) = u16::try_from(text.len()) {
                    out.put_u8(STRING);
                    out.put_u16(length);
                } else {
                    out.put_u8(LONG_STRING);
                    out.put_u32(text.len() as u32);
                }
                out.put_slice(text.as_bytes());
            }
            Self::Object(properties) => {
                out.put_u8(OBJECT);
                write_properties(properties, out);
            }
            Self::EcmaArray(properties) => {
                out.put_u8(ECMA_ARRAY);
                out.put_u32(properties.len() as u32);
                write_properties(properties, out);
            }
            Self::StrictArray(values) => {
                out.put_u8(STRICT_ARRAY);
                out.put_u32(values.len() as u32);
                values.iter().for_each(|value| value.write(out));
            }
            Self::Null => out.put_u8(NULL),
        }
    }
}
