//! Teletext's character sets (section 15), but for Arabic.

use crate::subtitles::language;

/// The codes at which the national subsets of the Latin set differ (table 36).
const NATIONAL_CODES: [u8; 13] = [0x23, 0x24, 0x40, 0x5B, 0x5C, 0x5D, 0x5E, 0x5F, 0x60, 0x7B, 0x7C, 0x7D, 0x7E];
/// The Latin supplementary set from 0x20 on (table 37).
const G2: &str = " ¡¢£$¥#§¤‘“«←↑→↓°±²³×µ¶·÷’”»¼½¾¿ ˋˊˆ˜ˉ˘˙¨.˚¸_˝˛ˇ—¹®©™♪₠‰α   ⅛⅜⅝⅞ΩÆĐªĦ ĲĿŁØŒºÞŦŊŉĸæđðħıĳŀłøœßþŧŋ■";
/// The combining marks of its fourth column, from the second on.
const ACCENTS: [char; 15] = [
    '\u{300}', '\u{301}', '\u{302}', '\u{303}', '\u{304}', '\u{306}', '\u{307}', '\u{308}', '\u{323}', '\u{30A}',
    '\u{327}', '\u{332}', '\u{30B}', '\u{328}', '\u{30C}',
];

/// A primary set, G0.
#[derive(Clone, Copy)]
pub enum CharacterSet {
    /// With the characters of its national subset.
    Latin(&'static str),
    /// With its characters from 0x40 on, and the one at 0x26.
    Other(&'static str, char),
}

use CharacterSet::{Latin, Other};

const ENGLISH: CharacterSet = Latin("£$@←½→↑#—¼‖¾÷");
const GERMAN: CharacterSet = Latin("#$§ÄÖÜ^_°äöüß");
const SWEDISH: CharacterSet = Latin("#¤ÉÄÖÅÜ_éäöåü");
const ITALIAN: CharacterSet = Latin("£$é°ç→↑#ùàòèì");
const FRENCH: CharacterSet = Latin("éïàëêùî#èâôûç");
const SPANISH: CharacterSet = Latin("ç$¡áéíóú¿üñèà");
const CZECH: CharacterSet = Latin("#ůčťžýířéáěúš");
const POLISH: CharacterSet = Latin("#ńąŻŚŁćóężśłź");
const TURKISH: CharacterSet = Latin("₺ğİŞÖÇÜĞışöçü");
const CROATIAN: CharacterSet = Latin("#ËČĆŽĐŠëčćžđš");
const ROMANIAN: CharacterSet = Latin("#¤ŢÂŞĂÎıţâşăî");
const ESTONIAN: CharacterSet = Latin("#õŠÄÖŽÜÕšäöžü");
const LITHUANIAN: CharacterSet = Latin("#$ŠėęŽčūšąųžį");
const SERBIAN: CharacterSet = Other("ЧАБЦДЕФГХИЈКЛМНОПЌРСТУВЃЉЊЗЋЖЂШЏчабцдефгхијклмнопќрстувѓљњзћжђш■", '&');
const RUSSIAN: CharacterSet = Other("ЮАБЦДЕФГХИЙКЛМНОПЯРСТУЖВЬЪЗШЭЩЧЫюабцдефгхийклмнопярстужвьъзшэщч■", 'ы');
const UKRAINIAN: CharacterSet = Other("ЮАБЦДЕФГХИЙКЛМНОПЯРСТУЖВЬІЗШЄЩЧЇюабцдефгхийклмнопярстужвьізшєщч■", 'ї');
const GREEK: CharacterSet = Other("ΐΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡʹΣΤΥΦΧΨΩΪΫάέήίΰαβγδεζηθικλμνξοπρςστυφχψωϊϋόύώ■", '&');
const HEBREW: CharacterSet = Other("@ABCDEFGHIJKLMNOPQRSTUVWXYZ←½→↑#אבגדהוזחטיךכלםמןנסעףפץצקרשת₪‖¾÷■", '&');

/// A page's header chooses among the sets of a region. Where no packet names that, a television goes by the country that
/// it was sold in, and we by the page's language.
pub fn region_of(code: &str) -> u8 {
    const REGIONS: [(u8, &str); 6] =
        [(1, "pl"), (2, "tr"), (3, "hr sl ro bos"), (4, "ru bg uk et lv lt mk"), (6, "el"), (10, "he")];
    let found = REGIONS.iter().find(|(_, codes)| codes.split(' ').any(|own| language::is_same(own, code)));
    // Serbian is sent in either script, and the two regions have different options for it.
    found.map_or(if language::is_same("sr", code) { 3 } else { 0 }, |&(region, _)| region)
}

impl CharacterSet {
    /// By table 32. The option is the header's bits C12, C13 and C14, with C12 the highest.
    pub fn designated(region: u8, option: u8) -> Self {
        match (region, option) {
            (1, 0) => POLISH,
            (2 | 6, 6) => TURKISH,
            (3, 5) => CROATIAN,
            (3, 7) => ROMANIAN,
            (4, 0) => SERBIAN,
            (4, 2) => ESTONIAN,
            (4, 3) => LITHUANIAN,
            (4, 4) => RUSSIAN,
            (4, 5) => UKRAINIAN,
            (6, 7) => GREEK,
            (10, 5) => HEBREW,
            (_, 1) => GERMAN,
            (_, 2) => SWEDISH,
            (_, 3) => ITALIAN,
            (_, 4) => FRENCH,
            (_, 5) => SPANISH,
            (_, 6) => CZECH,
            _ => ENGLISH,
        }
    }

    /// From 0x20 to 0x7F.
    pub fn character(self, code: u8) -> char {
        let own = match self {
            _ if code == 0x7F => Some('■'),
            Latin(subset) => NATIONAL_CODES.iter().position(|&own| own == code).and_then(|at| subset.chars().nth(at)),
            Other(_, at_0x26) if code == 0x26 => Some(at_0x26),
            Other(letters, _) => code.checked_sub(0x40).and_then(|at| letters.chars().nth(at.into())),
        };
        own.unwrap_or(code.into())
    }

    /// As packet 26 places it, where no national subset applies.
    pub fn plain_character(self, code: u8) -> char {
        Self::character(if let Latin(_) = self { Latin("") } else { self }, code)
    }
}

pub fn supplementary(code: u8) -> Option<char> {
    G2.chars().nth(code.checked_sub(0x20)?.into())
}

/// From 0, which is none, to 15.
pub fn accent(number: u8) -> Option<char> {
    ACCENTS.get(usize::from(number.checked_sub(1)?)).copied()
}
