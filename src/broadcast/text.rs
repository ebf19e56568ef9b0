//! Makes a broadcast's text fit to show. Anybody may have written it.

use super::Wording;

/// In bytes. DVB's longest description, of 16 descriptors, has about 4,000 characters.
const LONGEST_LINE: usize = 512;
const LONGEST_PARAGRAPHS: usize = 8192;
/// Of one title or description.
pub const MOST_LANGUAGES: usize = 4;

/// XML forbids the last two. The others turn the direction of whatever text follows on a page.
fn is_harmful(character: char) -> bool {
    matches!(character, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}

fn tidy(line: &str) -> String {
    let shown: String =
        line.chars().filter(|&own| own.is_whitespace() || !(own.is_control() || is_harmful(own))).collect();
    shown.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn bounded(mut text: String, longest: usize) -> Option<String> {
    text.truncate(text.floor_char_boundary(longest));
    (!text.is_empty()).then_some(text)
}

/// For a name or a title. None if nothing is left.
pub fn line(text: &str) -> Option<String> {
    bounded(tidy(text), LONGEST_LINE)
}

/// For a description, which keeps its line breaks.
pub fn paragraphs(text: &str) -> Option<String> {
    let lines: Vec<_> = text.lines().map(tidy).filter(|line| !line.is_empty()).collect();
    bounded(lines.join("\n"), LONGEST_PARAGRAPHS)
}

pub fn wording(language: [u8; 3], text: String) -> Wording {
    let is_code = language.iter().all(u8::is_ascii_alphabetic);
    Wording { language: is_code.then(|| String::from_utf8_lossy(&language).to_ascii_lowercase()), text }
}
