//! The decoders beside ffmpeg's, on streams that the tests make.

mod captions;
mod dvb;
#[path = "../../../tests/avtd/subtitling.rs"]
mod subtitling;
mod teletext;

use super::screen::Screen;
use super::{SubtitleReader, Wishes};
use containers::Pts;
use subtitling::{dvb_descriptor, teletext_descriptor, with_stream};
use test_support::media::{self, VIDEO};

fn clip(seconds: f64, codec: &str) -> Vec<u8> {
    media::clip(seconds, &format!("-s 64x64 -an -c:v {codec} -g 12 -bf 2 -x265-params log-level=none"))
}

struct Shown {
    /// The first picture that it is shown with.
    picture: i64,
    screen: Screen,
}

/// Picture by picture, as a viewer gets them.
fn decode(stream: &[u8], wishes: &str) -> Vec<Shown> {
    let mut reader = SubtitleReader::new(wishes.parse().unwrap());
    let stamps = media::stamps(stream, VIDEO);
    let mut shown = Vec::new();
    let mut read = 0;
    for (next_start, own) in media::picture_starts(stream).skip(1).zip(&stamps) {
        reader.push(&stream[read..next_start + 188]);
        read = next_start + 188;
        while let Some(cue) = reader.next_cue(Pts(own.dts)) {
            shown.push(Shown { picture: cue.pts.since(Pts(stamps[0].pts)) / 3600, screen: cue.screen });
        }
    }
    shown
}

fn text(screen: &Screen) -> String {
    let lines = screen.blocks.iter().flat_map(|block| &block.lines);
    lines.map(|line| line.spans.iter().map(|span| &*span.text).collect::<String>()).collect::<Vec<_>>().join("\n")
}

/// The text of each subtitle that ffmpeg finds.
fn judged(options: &str, stream: &[u8]) -> Vec<String> {
    let srt = media::filter("ffmpeg", &format!("-v error {options} -map 0:s -c:s text -f srt -"), stream).0;
    let srt = String::from_utf8(srt).unwrap();
    let lines: Vec<_> =
        srt.lines().map(str::trim).filter(|line| !line.is_empty() && line.parse::<u32>().is_err()).collect();
    lines.split(|line| line.contains("-->")).map(|lines| lines.join("\n")).filter(|text| !text.is_empty()).collect()
}

/// Streams with each kind of track.
pub fn seeds() -> Vec<Vec<u8>> {
    vec![captions::seed(), dvb::seed(), teletext::seed()]
}

#[test]
fn a_wish_picks_its_track_by_id_language_or_page_and_falls_back_in_order() {
    let mut hard_of_hearing = dvb_descriptor("ger");
    hard_of_hearing[5] = 0x20;
    let stream = with_stream(&clip(1.0, "mpeg2video"), 300, &hard_of_hearing, &[]);
    let stream = with_stream(&stream, 301, &dvb_descriptor("DEU"), &[]);
    let stream = with_stream(&stream, 302, &teletext_descriptor("est"), &[]);
    for (wishes, expected) in [
        ("de-AT", Some("dvb-301-1")),
        ("DVB-300-1, de", Some("dvb-300-1")),
        ("dvb-9-1,et", Some("teletext-302-888")),
        ("888", Some("teletext-302-888")),
        ("on", Some("dvb-301-1")),
        ("es,cc1", None),
        ("off", None),
    ] {
        let mut reader = SubtitleReader::new(wishes.parse().unwrap());
        reader.push(&stream);
        assert_eq!(reader.tracks().chosen_subtitles.map(|id| id.to_string()).as_deref(), expected, "{wishes}");
    }
    for wrong in ["", "cc5", "english", "dvb-1", "999", "é", "en,en,en,en,en,en,en,en,en"] {
        assert!(wrong.parse::<Wishes>().is_err(), "{wrong}");
    }
}
