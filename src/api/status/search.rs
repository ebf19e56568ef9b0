//! Finds the rows of a list by words, whatever their case and accents.

use icu_normalizer::DecomposingNormalizerBorrowed;
use std::cell::OnceCell;
use std::ops::RangeInclusive;

/// Each word is tried on every row.
const MOST_WORDS: usize = 16;
/// Unicode's block of Combining Diacritical Marks.
const ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36F}';

#[derive(Debug, thiserror::Error)]
#[error("a search has up to {MOST_WORDS} words")]
pub struct TooManyWords;

/// In lower case, without accents. It is for comparing, not for showing.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::new();
    let decomposed = DecomposingNormalizerBorrowed::new_nfkd().normalize(text);
    for letter in decomposed.chars().flat_map(char::to_lowercase).filter(|letter| !ACCENTS.contains(letter)) {
        // Unicode does not take these apart, but people without them on their keyboards do.
        match letter {
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'ß' => folded.push_str("ss"),
            'đ' | 'ð' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            'ł' => folded.push('l'),
            'ø' => folded.push('o'),
            'ς' => folded.push('σ'),
            other => folded.push(other),
        }
    }
    folded
}

/// One of a row's values.
pub struct Field<'a> {
    name: &'static str,
    value: &'a str,
    /// A part of it does not count: 5 must not find 15.
    is_whole: bool,
    folded: OnceCell<String>,
}

impl<'a> Field<'a> {
    pub fn text(name: &'static str, value: &'a str) -> Self {
        Self { name, value, is_whole: false, folded: OnceCell::new() }
    }

    pub fn whole(name: &'static str, value: &'a str) -> Self {
        Self { is_whole: true, ..Self::text(name, value) }
    }

    fn has(&self, word: &Word) -> bool {
        if word.field.is_some_and(|field| field != self.name) {
            false
        } else if self.is_whole {
            self.value.eq_ignore_ascii_case(&word.text)
        } else {
            self.folded.get_or_init(|| fold(self.value)).contains(&word.text)
        }
    }
}

struct Word {
    /// None if it may be in any.
    field: Option<&'static str>,
    text: String,
}

pub struct Search(Vec<Word>);

impl Search {
    /// A word may begin with one of `fields` and a colon. Any other colon is part of the word, as in an address.
    pub fn parse(text: &str, fields: &[&'static str]) -> Result<Self, TooManyWords> {
        let read = |word: &str| {
            let in_field = |&field: &&'static str| {
                let text = word.strip_prefix(field)?.strip_prefix(':')?;
                Some(Word { field: Some(field), text: text.into() })
            };
            fields.iter().find_map(in_field).unwrap_or_else(|| Word { field: None, text: word.into() })
        };
        let words: Vec<_> = fold(text).split_whitespace().map(read).filter(|word| !word.text.is_empty()).collect();
        if words.len() > MOST_WORDS { Err(TooManyWords) } else { Ok(Self(words)) }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a word is for just that field.
    pub fn names(&self, field: &str) -> bool {
        self.0.iter().any(|word| word.field == Some(field))
    }

    pub fn matches(&self, row: &[Field]) -> bool {
        self.0.iter().all(|word| row.iter().any(|field| field.has(word)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_accents_make_no_difference() {
        for (title, typed) in
            [("Télé Ça", "tele ca"), ("ŁÓDŹ", "lodz"), ("İzmir Straße", "izmir strasse"), ("ΣΚΆΪ", "σκαι")]
        {
            assert_eq!(fold(title), typed);
        }
    }

    #[test]
    fn every_word_must_be_found_and_where_it_says() {
        let finds = |text| {
            let row =
                [Field::text("title", "Télé 24"), Field::whole("number", "15"), Field::text("source", "udp://a:5")];
            Search::parse(text, &["title", "number"]).unwrap().matches(&row)
        };
        for text in ["", " TELE  15 ", "Number:15", "title:24", "a:5", "number:"] {
            assert!(finds(text), "{text}");
        }
        for text in ["tele 16", "number:1", "number:24", "title:15"] {
            assert!(!finds(text), "{text}");
        }
    }
}
