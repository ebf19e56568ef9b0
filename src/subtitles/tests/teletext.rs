use super::subtitling::{teletext_descriptor, teletext_page, teletext_row, teletext_triplets, with_stream};
use super::{clip, decode, judged, text};
use crate::subtitles::screen::Colour;

const JUDGE: &str = "-txt_format text -txt_page 888 -txt_duration 10 -i -";

/// A page with each third picture.
fn subtitled(language: &str, pages: Vec<Vec<u8>>) -> Vec<u8> {
    let payloads: Vec<_> = (1..).step_by(3).zip(pages).collect();
    with_stream(&clip(3.0, "mpeg2video"), 300, &teletext_descriptor(language), &payloads)
}

/// Packet 26 puts a macron on the first letter, and a note in place of the star.
fn enhanced_page() -> Vec<u8> {
    let enhancement =
        teletext_triplets(26, &[62 | 4 << 6, 3 | 0x15 << 6 | u32::from(b'a') << 11, 5 | 0x0F << 6 | 0x55 << 11, 0x7FF]);
    teletext_page(0, &[enhancement, teletext_row(20, b"one\x03two"), teletext_row(22, b"a *")])
}

pub fn seed() -> Vec<u8> {
    let settings = teletext_page(4, &[teletext_triplets(28, &[0x24 << 7, 0]), teletext_row(22, b"abc")]);
    with_stream(&clip(0.4, "mpeg2video"), 300, &teletext_descriptor("eng"), &[(1, enhanced_page()), (2, settings)])
}

#[test]
fn the_national_character_sets_are_ffmpegs() {
    let national = b"#$@[\\]^_`{|}~";
    let letters = b"@ABCDEFGHKLMNOPQSTUVWXYZ[\\]^_`a~";
    let mut sets: Vec<(u8, &[u8])> = [0, 1, 2, 3, 4, 5, 6, 0x22].map(|code| (code, &national[..])).into();
    sets.extend([0x20, 0x24, 0x25, 0x37, 0x55].map(|code| (code, &letters[..])));
    // Where ffmpeg's library has a letter that only looks like the right one, that is left out.
    sets.extend([
        (0x08, &b"#$@\\]^_`{|}~"[..]),
        (0x16, b"$@[\\]^_`{|}~"),
        (0x1D, b"#$@[\\^_`{|~"),
        (0x1F, b"#$@[\\`{|~"),
        (0x23, b"#$@[]^_`{|}~"),
    ]);
    let page = |&(code, codes): &(u8, &[u8])| {
        teletext_page(code & 7, &[teletext_triplets(28, &[u32::from(code) << 7, 0]), teletext_row(22, codes)])
    };
    let stream = subtitled("eng", sets.iter().map(page).collect());
    let ours: Vec<_> = decode(&stream, "888").iter().map(|own| text(&own.screen)).collect();
    assert_eq!((ours.len(), &ours), (sets.len(), &judged(JUDGE, &stream)));
}

#[test]
fn a_page_comes_with_its_picture_in_its_colours_and_with_its_accents_and_an_empty_one_clears_it() {
    let mut damaged = enhanced_page();
    // A bit of the first packet's address, and one of a triplet.
    damaged[5] ^= 0x10;
    damaged[46 + 12] ^= 0x04;
    let stream = subtitled("eng", vec![damaged, teletext_page(0, &[])]);
    let shown = decode(&stream, "en");
    let outline: Vec<_> = shown.iter().map(|own| (own.picture, text(&own.screen))).collect();
    assert_eq!(outline, [(1, "one two\na\u{304} ♪".into()), (4, String::new())]);
    assert_eq!(shown[0].screen.blocks[0].lines[0].spans[1].style.colour, Colour(0xFF_FF00));
    assert_eq!(judged(JUDGE, &stream), ["one two\nā ♪"]);
}

#[test]
fn the_language_decides_among_the_sets_where_no_packet_does() {
    for (language, option, expected) in [("eng", 0, "¼a"), ("pol", 0, "ża"), ("rus", 4, "ша"), ("gre", 7, "ϋα")] {
        let stream = subtitled(language, vec![teletext_page(option, &[teletext_row(22, b"{a")])]);
        assert_eq!(text(&decode(&stream, "on")[0].screen), expected);
    }
}
