//! What a caller asks for in its stream id: `publish:NAME:KEY`, `read:NAME:TOKEN`, or the keys and values of SRT's access
//! control guidelines, `#!::m=publish,r=NAME,s=KEY`.

const KEYED_PREFIX: &str = "#!::";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Publish,
    Read,
}

#[derive(Debug, PartialEq, Eq)]
pub struct StreamId<'a> {
    pub intent: Intent,
    pub name: &'a str,
    /// A publisher's key, or a viewer's token.
    pub secret: Option<&'a str>,
    /// All that the keyed form has. Encoders add keys of their own.
    pub fields: Vec<Field<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    pub key: &'a str,
    pub value: &'a str,
}

impl<'a> StreamId<'a> {
    /// None unless the text is in the keyed form.
    pub fn fields(text: &'a str) -> Option<Vec<Field<'a>>> {
        let pairs = text.trim().strip_prefix(KEYED_PREFIX)?.split(',').filter_map(|pair| pair.split_once('='));
        Some(pairs.map(|(key, value)| Field { key: key.trim(), value: value.trim() }).collect())
    }

    /// None if it names no stream, or asks for both directions. A bare name is a viewer's.
    pub fn read(text: &'a str) -> Option<Self> {
        let own = Self::fields(text).map_or_else(|| Some(Self::plain(text.trim())), Self::keyed)?;
        (!own.name.is_empty()).then_some(own)
    }

    fn keyed(fields: Vec<Field<'a>>) -> Option<Self> {
        let value =
            |key: &str| fields.iter().find(|field| field.key.eq_ignore_ascii_case(key)).map(|field| field.value);
        let intent = match &*value("m").unwrap_or("request").to_ascii_lowercase() {
            "publish" => Intent::Publish,
            "request" => Intent::Read,
            _ => return None,
        };
        Some(Self { intent, name: value("r")?, secret: value("s"), fields })
    }

    fn plain(text: &'a str) -> Self {
        let (intent, rest) = match text.split_once(':') {
            Some((verb, rest)) if verb.eq_ignore_ascii_case("publish") => (Intent::Publish, rest),
            Some((verb, rest)) if verb.eq_ignore_ascii_case("read") => (Intent::Read, rest),
            _ => (Intent::Read, text),
        };
        let (name, secret) = rest.split_once(':').map_or((rest, None), |(name, secret)| (name, Some(secret)));
        Self { intent, name, secret, fields: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_give_the_intent_the_name_and_the_secret() {
        for (text, expected) in [
            ("publish:door:key", Some((Intent::Publish, "door", Some("key")))),
            (" Read:door:to:ken ", Some((Intent::Read, "door", Some("to:ken")))),
            ("door", Some((Intent::Read, "door", None))),
            ("#!::maker=box,r=door, M=Publish,s=key", Some((Intent::Publish, "door", Some("key")))),
            ("#!::r=door", Some((Intent::Read, "door", None))),
            ("#!::r=door,m=bidirectional", None),
            ("#!::m=publish", None),
            ("publish:", None),
            ("", None),
        ] {
            assert_eq!(StreamId::read(text).map(|id| (id.intent, id.name, id.secret)), expected, "{text}");
        }
    }
}
