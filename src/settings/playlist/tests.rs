use super::*;

fn only_channel(text: &str) -> ChannelSettings {
    let mut playlist = read(text, &[]).unwrap();
    assert_eq!((playlist.channels.len(), playlist.skipped), (1, Vec::new()), "{text}");
    playlist.channels.remove(0)
}

#[test]
fn a_group_before_an_entry_heads_a_run_and_one_within_an_entry_is_its_own() {
    // `[` opens an entry, `]` is its URL, and any other word is a group.
    for (words, expected) in [
        ("A [ ] [ ] B [ ] [ ]", "AABB"),
        ("[ A ] [ ] [ B ]", "A-B"),
        ("A [ ] empty [ ]", "A-"),
        ("A [ ] [ B ] [ ]", "AB-"),
        ("A [ ] titled ] [ ]", "AT-"),
        ("A [ [ ] [ junk ]", "AA"),
        ("A ] header ]", "A-"),
    ] {
        let line = |word| match word {
            "[" => "#EXTINF:-1,One".into(),
            "titled" => "#EXTINF:-1 group-title=\"T\",One".into(),
            "]" => "http://tv/1".into(),
            "empty" => "#EXTGRP:".into(),
            "header" => "#EXTM3U".into(),
            "junk" => "junk".into(),
            group => format!("#EXTGRP:{group}"),
        };
        let text = words.split(' ').map(line).collect::<Vec<String>>().join("\n");
        let channels = read(&text, &[]).unwrap().channels;
        let groups: String =
            channels.iter().map(|channel| channel.group.as_deref().map_or("-", String::as_str)).collect();
        assert_eq!(groups, expected, "{words}");
    }
}

#[test]
fn numbers_and_logos_are_read_in_every_players_spelling() {
    for lines in [
        "#EXTINF:-1 ch-number=\"7\" logo=\"http://tv/a.png\",A",
        "#EXTINF:-1 channel-number=\"7\",A\n#EXTIMG:http://tv/a.png",
        "#EXTINF:-1 ch-number=\"8\" tvg-chno=\"7\",A\n#EXTALBUMARTURL:http://tv/a.png",
        "#EXTIMG:http://tv/b.png\n#EXTINF:-1 tvg-chno=\"7\" tvg-logo=\"http://tv/a.png\",A",
    ] {
        let channel = only_channel(&format!("{lines}\nhttp://tv/1"));
        assert_eq!(channel.number.as_deref().unwrap(), "7", "{lines}");
        assert_eq!(channel.logo.unwrap().reveal(), "http://tv/a.png", "{lines}");
    }
}

#[test]
fn players_options_become_settings_and_never_headers() {
    let channel = only_channel(
        "#EXTVLCOPT--http-user-agent=Box/1.0 (a: b)\n#KODIPROP:inputstream.ffmpegdirect.program_number=9\n\
         #EXTVLCOPT:http-user=me\n#EXTVLCOPT:http-pwd=p@ss%41\nhttp://tv/1|seekable=0&verifypeer=false",
    );
    assert_eq!(*channel.source, "http://me:p%40ss%2541@tv/1".parse().unwrap());
    assert_eq!((channel.user_agent.as_deref().unwrap().as_str(), channel.programme), ("Box/1.0 (a: b)", Some(9)));
    assert!(channel.headers.is_empty());
    let own_login = only_channel("#EXTVLCOPT:rtsp-user=other\nrtsp://me:hush@camera/1");
    assert_eq!(*own_login.source, "rtsp://me:hush@camera/1".parse().unwrap());
}

#[test]
fn each_of_kodis_ways_to_name_drm_skips_the_entry() {
    for property in ["license_type=clearkey", "drm_legacy=org.w3.clearkey", "drm={\"com.widevine.alpha\": {}}"] {
        let playlist = read(&format!("#KODIPROP:inputstream.adaptive.{property}\nhttp://tv/1"), &[]).unwrap();
        assert!(playlist.channels.is_empty() && playlist.skipped[0].contains("DRM"), "{property}");
    }
}
