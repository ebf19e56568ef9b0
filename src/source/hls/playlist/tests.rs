use super::*;

fn read(text: &str) -> Result<Playlist, PlaylistError> {
    Playlist::read(text.as_bytes(), "", &Inheritance::default())
}

pub fn media(text: &str) -> MediaPlaylist {
    let Ok(Playlist::Media(playlist)) = read(text) else { panic!("{text}") };
    playlist
}

#[test]
fn the_best_variant_that_can_be_shrunk_comes_first_with_its_default_audio() {
    let text = r#"#EXTM3U
        #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",URI="de.m3u8",FORCED=NO
        #EXT-X-MEDIA:TYPE=AUDIO, GROUP-ID="a",NAME="x, y",DEFAULT=YES,URI="en.m3u8"
        #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="muxed",DEFAULT=YES
        #EXT-X-STREAM-INF:BANDWIDTH=9000000,CODECS="hvc1.1,mp4a.40.2",AUDIO="a"
        hevc.m3u8
        #EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2",AUDIO="a"
        en.m3u8
        #EXT-X-STREAM-INF:PROGRAM-ID=1,AUDIO="muxed"
        low.m3u8
        #EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9999999,URI="keys.m3u8"
        #ext-x-stream-inf:CODECS="avc1.64001f,mp4a.40.2",bandwidth=2500000.0,AUDIO=a
        high.m3u8"#;
    let Ok(Playlist::Master(MasterPlaylist { variants, .. })) = read(text) else { panic!() };
    let found: Vec<_> = variants.iter().map(|variant| (&*variant.uri, variant.audio_uri.as_deref())).collect();
    assert_eq!(
        found,
        [("high.m3u8", Some("en.m3u8")), ("low.m3u8", None), ("hevc.m3u8", Some("en.m3u8")), ("en.m3u8", None)]
    );
}

#[test]
fn keys_maps_and_ranges_carry_on_to_later_segments() {
    let playlist = media(
        "\u{FEFF}\r\n#EXTM3U\r\n#EXT-X-TARGETDURATION:60\r\n#EXT-X-MEDIA-SEQUENCE: 7\r\n#EXT-X-MAP:URI=\"init\",BYTERANGE=\"9@1\"\r\n\
         #EXT-X-KEY:METHOD=AES-128,URI=\"k\",IV=0X0A\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"skd://k\",KEYFORMAT=\"fp\"\n\
         #EXTINF:2.5,One, two, three\n#EXT-X-BYTERANGE:100@10\nall\n#EXTINF:2\n#EXT-X-BYTERANGE:50\nall \n\
         #EXT-X-DISCONTINUITY\n#EXT-X-KEY:METHOD=NONE\n#EXTINF:2\nclear\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"skd://k\"\n#EXTINF:2\nlocked\n#EXT-X-ENDLIST",
    );
    assert_eq!((playlist.target_seconds, playlist.first_sequence, playlist.has_ended), (2.5, 7, true));
    let segments = &playlist.segments;
    let ranges: Vec<_> = segments.iter().map(|segment| segment.place.range.clone()).collect();
    assert_eq!(ranges, [Some(10..110), Some(110..160), None, None]);
    let key = Protection::Segments(Key { uri: "k".into(), vector: Some(10) });
    let protections: Vec<_> = segments.iter().map(|segment| segment.protection.as_deref()).collect();
    assert_eq!(protections, [Some(&key), Some(&key), None, Some(&Protection::Drm("SAMPLE-AES".into()))]);
    assert_eq!(
        segments.iter().map(|segment| segment.is_discontinuous).collect::<Vec<_>>(),
        [false, false, true, false]
    );
    assert_eq!(segments[3].initialisation.as_ref().unwrap().place, Place { uri: "init".into(), range: Some(1..10) });
}

#[test]
fn a_list_of_channels_and_a_playlist_past_the_limit_are_refused() {
    let fault = |text: String| read(&text).err().unwrap().to_string();
    assert!(fault("#EXTM3U\n#EXTINF:-1,One\nhttp://tv/1\n".into()).contains("list of channels"));
    assert!(fault(format!("#EXTM3U\n#EXT-X-VERSION:3\n{}", "a\n".repeat(MOST_SEGMENTS + 1))).contains("100000"));
}

fn uris(playlist: &MediaPlaylist) -> Vec<&str> {
    playlist.segments.iter().map(|segment| &*segment.place.uri).collect()
}

#[test]
fn variables_come_from_values_the_query_and_the_master_and_go_into_uris_and_attributes() {
    let master = r#"#EXTM3U
        #EXT-X-DEFINE:QUERYPARAM="token"
        #EXT-X-DEFINE:NAME="group",VALUE="a"
        #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{$group}",URI="sound?t={$token}"
        #EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"
        video?t={$token}"#;
    let read = Playlist::read(master.as_bytes(), "tokens=no&token=a%2Fb+c", &Inheritance::default());
    let Ok(Playlist::Master(master)) = read else { panic!() };
    let variant = &master.variants[0];
    assert_eq!((&*variant.uri, variant.audio_uri.as_deref()), ("video?t=a/b+c", Some("sound?t=a/b+c")));

    let text = r#"#EXTM3U
        #EXT-X-DEFINE:IMPORT="token"
        #EXT-X-DEFINE:NAME="none",VALUE=""
        #EXT-X-DEFINE:NAME="i-v_1",VALUE="0A"
        #EXT-X-DEFINE:QUERYPARAM="own"
        #EXT-X-DEFINE:QUERYPARAM="unused"
        #EXT-X-MAP:URI="init{$none}?{$token}"
        #EXT-X-KEY:METHOD=AES-128,URI="{$token}",IV=0x{$i-v_1}
        {$own}/{$token}{$none}.ts?{$}{$a b}{$"#;
    let Ok(Playlist::Media(playlist)) = Playlist::read(text.as_bytes(), "own=%7B$token%7D", &master.inheritance) else {
        panic!()
    };
    assert_eq!(uris(&playlist), ["{$token}/a/b+c.ts?{$}{$a b}{$"]);
    let segment = &playlist.segments[0];
    assert_eq!(segment.initialisation.as_ref().unwrap().place.uri, "init?a/b+c");
    let key = Protection::Segments(Key { uri: "a/b+c".into(), vector: Some(10) });
    assert_eq!(segment.protection.as_deref(), Some(&key));
}

#[test]
fn a_variable_without_a_value_and_an_expansion_past_the_limit_are_refused_by_name() {
    let large = format!("#EXT-X-DEFINE:NAME=\"x\",VALUE=\"{}\"\n{}", "a".repeat(1 << 20), "{$x}".repeat(40));
    let many: String = (0..300).map(|number| format!("#EXT-X-DEFINE:NAME=\"v{number}\",VALUE=\"\"\n")).collect();
    for (lines, words) in [
        ("#EXT-X-DEFINE:NAME=\"a\",VALUE=\"1\"\n{$A}", "variable A, which it does not define"),
        ("#EXT-X-DEFINE:QUERYPARAM=\"token\"\n{$token}", "token in its URL's query"),
        ("#EXT-X-DEFINE:IMPORT=\"token\"\n{$token}", "token from a master playlist"),
        (&large, "32 MiB"),
        (&many, "256 variables"),
    ] {
        let fault = read(&format!("#EXTM3U\n{lines}")).err().unwrap().to_string();
        assert!(fault.contains(words), "{fault}");
    }
    assert_eq!(uris(&media("#EXTM3U\n#EXT-X-VERSION:3\na?{$MACRO}")), ["a?{$MACRO}"]);
}

#[test]
fn parts_hints_and_stray_lines_are_no_segments_and_skipped_ones_are_counted() {
    let playlist = media(
        "#EXTM3U\n#EXT-X-SERVER-CONTROL:CAN-SKIP-UNTIL=12\n#EXT-X-SKIP:SKIPPED-SEGMENTS=3\n#EXT-X-MEDIA-SEQUENCE:10.0\n\
         <b>Warning</b>\n#EXT-X-GAP\n#EXTINF:2,\ngap\n#EXT-X-PART:DURATION=1,URI=\"a.0\",GAP=YES\n#EXTINF:2,\na\n\
         #EXT-X-PART:DURATION=1,URI=\"b.0\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"b.1\"\n\0",
    );
    assert_eq!((playlist.first_sequence, uris(&playlist)), (13, vec!["gap", "a"]));
    assert!(playlist.segments[0].is_gap && !playlist.segments[1].is_gap);
}
