use super::subtitling::{caption_pairs, pair_by_pair, with_captions};
use super::{clip, decode, judged, text};
use crate::subtitles::captions::{Cea608, Cea708};
use crate::subtitles::screen::{Colour, Decoder};

const POP_ON: &str = "<1420><1450>Se~or <1137><1470>U<1224>ber<142F>";
/// A window of two rows at the bottom, which is written while it is hidden.
const WINDOW: &[u8] = b"\x98\x00\x4A\x69\x71\x1F\x09Ol\xE9\x0D\x90\x05\x80\x7F\x10\x25\x89\x01";

fn triplets(field: u8, script: &str) -> Vec<u8> {
    caption_pairs(script).into_iter().flat_map(|[first, second]| [field, first, second]).collect()
}

/// A packet of CEA-708 with one block.
fn service_triplets(service: u8, codes: &[u8]) -> Vec<u8> {
    let mut packet = [&[(codes.len() as u8 + 3) / 2, service << 5 | codes.len() as u8], codes].concat();
    packet.resize(packet.len().next_multiple_of(2), 0);
    packet.chunks(2).enumerate().flat_map(|(at, pair)| [if at == 0 { 3 } else { 2 }, pair[0], pair[1]]).collect()
}

pub fn seed() -> Vec<u8> {
    let parts = [service_triplets(1, WINDOW), triplets(0, POP_ON), triplets(0, "<1426><142D><1370>ab<142D>c<1429>d")];
    with_captions(&clip(0.4, "mpeg2video"), "mpeg2video", |number| {
        parts[number % 3].iter().enumerate().map(|(at, byte)| if at % 3 == 0 { byte | 0xFC } else { *byte }).collect()
    })
}

/// The texts of the captions that ffmpeg finds.
fn judged_captions(stream: &[u8]) -> Vec<String> {
    let file = tempfile::Builder::new().suffix(".ts").tempfile().unwrap();
    std::fs::write(&file, stream).unwrap();
    judged(&format!("-f lavfi -i movie={}[out+subcc]", file.path().display()), &[])
}

#[test]
fn captions_in_reordered_pictures_of_each_codec_are_ffmpegs_and_come_with_their_picture() {
    let pairs = caption_pairs(&format!("{POP_ON}<142E><1470>Two<142F><142C>"));
    for codec in ["mpeg2video", "libx264", "libx265"] {
        let stream = with_captions(&clip(2.0, codec), codec, pair_by_pair(&pairs));
        let shown: Vec<_> = decode(&stream, "on").iter().map(|own| (own.picture, text(&own.screen))).collect();
        assert_eq!(shown, [(16, "Señor ♪\nÜber".into()), (24, "Two".into()), (26, String::new())], "{codec}");
        assert_eq!(judged_captions(&stream), ["Señor ♪\nÜber", "Two"], "{codec}");
    }
}

#[test]
fn the_special_and_extended_characters_are_ffmpegs() {
    // Decoders differ on these quotes, the dash, the bullet and the vertical bars.
    let disputed = [0x1139, 0x1226, 0x1229, 0x122A, 0x122D, 0x1337];
    let codes = (0x1130..0x1140).chain(0x1220..0x1240).chain(0x1320..0x1340).filter(|code| !disputed.contains(code));
    let written: Vec<_> = codes.map(|code| format!("{}<{code:X}>", if code > 0x1200 { "?" } else { "" })).collect();
    let rows =
        written.chunks(25).zip(["1370", "1450", "1470"]).map(|(row, preamble)| format!("<{preamble}>{}", row.concat()));
    let pairs = caption_pairs(&format!("<1420>{}<142F><142C>", rows.collect::<String>()));
    let stream = with_captions(&clip(10.0, "mpeg2video"), "mpeg2video", pair_by_pair(&pairs));
    assert_eq!([text(&decode(&stream, "cc1")[0].screen)], judged_captions(&stream)[..]);
}

#[test]
fn roll_up_keeps_its_rows_and_paint_on_shows_at_once() {
    let mut decoder = Cea608::new(1);
    let mut show = |script| {
        decoder.push(&triplets(0, script));
        decoder.screen()
    };
    assert_eq!(text(&show("<1426><1470>one<142D>two<142D>three<142D>fo")), "two\nthree\nfo");
    let moved = show("<1425><1140>");
    assert_eq!((&*text(&moved), moved.blocks[0].y), ("three\nfo", 0.0));
    let painted = show("<142C><1429><1472><1722>ax<1421><1128>red");
    let line = &painted.blocks[0].lines[0];
    assert_eq!((&*text(&painted), line.indent, painted.blocks[0].y), ("a red", 6, 1.0));
    assert_eq!(line.spans[1].style.colour, Colour(0xFF_0000));
}

#[test]
fn each_channel_takes_only_its_own_captions() {
    let first_field = triplets(0, "<1429>one<1C29>two<142A>text");
    let second_field = triplets(1, "<1529>three<0103>name<0F1D><1D29>four");
    for (channel, expected) in (1..).zip(["one", "two", "three", "four"]) {
        let mut decoder = Cea608::new(channel);
        decoder.push(&[&first_field[..], &second_field].concat());
        assert_eq!(text(&decoder.screen()), expected);
    }
}

#[test]
fn a_window_of_cea_708_is_shown_scrolled_and_deleted() {
    let mut decoder = Cea708::new(1);
    let mut show = |service, codes| {
        service_triplets(service, codes).chunks(6).for_each(|picture| _ = decoder.push(picture));
        decoder.screen()
    };
    assert_eq!(text(&show(2, WINDOW)), "");
    let screen = show(1, WINDOW);
    let block = &screen.blocks[0];
    assert_eq!((&*text(&screen), block.lines[1].spans[0].style.italic), ("Olé\n♪…", true));
    assert!((block.x - 0.5).abs() < 0.02 && block.y > 0.99, "{block:?}");
    assert_eq!(text(&show(1, b"\x0Dnext")), "♪…\nnext");
    assert_eq!(text(&show(1, b"\x8C\x01")), "");
    assert_eq!(text(&decode(&seed(), "service1")[0].screen), "Olé\n♪…");
}
