//! What XMLTV's DTD allows within a channel and a programme, less `url`.

pub struct Rule {
    pub attributes: &'static [AttributeRule],
    pub model: Model,
}

pub enum Model {
    /// Without any, the element is left out.
    Text,
    OptionalText,
    Empty,
    /// Its `src` is the address of an image.
    Icon,
    /// Its text is.
    Image,
    /// A name, and portraits.
    Person,
    /// In this order.
    Children(&'static [Child]),
}

pub struct Child {
    pub name: &'static str,
    pub is_required: bool,
    pub may_repeat: bool,
}

pub struct AttributeRule {
    pub name: &'static str,
    /// Empty allows any.
    pub values: &'static [&'static str],
    pub is_required: bool,
}

const fn optional(name: &'static str) -> Child {
    Child { name, is_required: false, may_repeat: false }
}

const fn many(name: &'static str) -> Child {
    Child { may_repeat: true, ..optional(name) }
}

const fn required(child: Child) -> Child {
    Child { is_required: true, ..child }
}

const fn free(name: &'static str) -> AttributeRule {
    one_of(name, &[])
}

const fn one_of(name: &'static str, values: &'static [&'static str]) -> AttributeRule {
    AttributeRule { name, values, is_required: false }
}

const fn needed(attribute: AttributeRule) -> AttributeRule {
    AttributeRule { is_required: true, ..attribute }
}

/// Besides `start`, `stop` and `channel`.
pub const PROGRAMME_ATTRIBUTES: &[AttributeRule] =
    &[free("pdc-start"), free("vps-start"), free("showview"), free("videoplus"), free("clumpidx")];

pub const PROGRAMME: &[Child] = &[
    required(many("title")),
    many("sub-title"),
    many("desc"),
    optional("credits"),
    optional("date"),
    many("category"),
    many("keyword"),
    optional("language"),
    optional("orig-language"),
    optional("length"),
    many("icon"),
    many("country"),
    many("episode-num"),
    optional("video"),
    optional("audio"),
    optional("previously-shown"),
    optional("premiere"),
    optional("last-chance"),
    optional("new"),
    many("subtitles"),
    many("rating"),
    many("star-rating"),
    many("review"),
    many("image"),
];
pub const CHANNEL_NAMES: &[Child] = &[many("display-name")];
pub const CHANNEL_ICONS: &[Child] = &[many("icon")];
pub const PORTRAITS: &[Child] = &[many("image")];

const CREDITS: &[Child] = &[
    many("director"),
    many("actor"),
    many("writer"),
    many("adapter"),
    many("producer"),
    many("composer"),
    many("editor"),
    many("presenter"),
    many("commentator"),
    many("guest"),
];
const VIDEO: &[Child] = &[optional("present"), optional("colour"), optional("aspect"), optional("quality")];
const AUDIO: &[Child] = &[optional("present"), optional("stereo")];
const SUBTITLES: &[Child] = &[optional("language")];
const RATING: &[Child] = &[required(optional("value")), many("icon")];

const LANGUAGE: &[AttributeRule] = &[free("lang")];
const SYSTEM: &[AttributeRule] = &[free("system")];
const OF_ICON: &[AttributeRule] = &[free("width"), free("height")];
const OF_ACTOR: &[AttributeRule] = &[free("role"), one_of("guest", &["no", "yes"])];
const OF_LENGTH: &[AttributeRule] = &[needed(one_of("units", &["seconds", "minutes", "hours"]))];
const OF_REPEAT: &[AttributeRule] = &[free("start"), free("channel")];
const OF_SUBTITLES: &[AttributeRule] = &[one_of("type", &["teletext", "onscreen", "deaf-signed"])];
const OF_REVIEW: &[AttributeRule] =
    &[needed(one_of("type", &["text"])), free("source"), free("reviewer"), free("lang")];
const OF_IMAGE: &[AttributeRule] = &[
    one_of("type", &["poster", "backdrop", "still", "person", "character"]),
    one_of("size", &["1", "2", "3"]),
    one_of("orient", &["P", "L"]),
    free("system"),
];

/// Of an element that one of the lists of children has.
pub fn rule(name: &str) -> Rule {
    let (attributes, model) = match name {
        "date" | "present" | "colour" | "aspect" | "quality" | "stereo" | "value" => (&[][..], Model::Text),
        "premiere" | "last-chance" => (LANGUAGE, Model::OptionalText),
        "episode-num" => (SYSTEM, Model::Text),
        "length" => (OF_LENGTH, Model::Text),
        "review" => (OF_REVIEW, Model::Text),
        "new" => (&[][..], Model::Empty),
        "previously-shown" => (OF_REPEAT, Model::Empty),
        "icon" => (OF_ICON, Model::Icon),
        "image" => (OF_IMAGE, Model::Image),
        "credits" => (&[][..], Model::Children(CREDITS)),
        "video" => (&[][..], Model::Children(VIDEO)),
        "audio" => (&[][..], Model::Children(AUDIO)),
        "subtitles" => (OF_SUBTITLES, Model::Children(SUBTITLES)),
        "rating" | "star-rating" => (SYSTEM, Model::Children(RATING)),
        "actor" => (OF_ACTOR, Model::Person),
        _ if CREDITS.iter().any(|role| role.name == name) => (&[][..], Model::Person),
        _ => (LANGUAGE, Model::Text),
    };
    Rule { attributes, model }
}
