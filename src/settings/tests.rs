use super::error::SettingsError;
use super::*;

const EXAMPLE: &str = include_str!("../../conf/avtd.toml");

fn load(file: impl AsRef<[u8]>, variables: &[(&str, &str)], flags: Flags) -> Result<Loaded, SettingsError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("avtd.toml");
    std::fs::write(&path, file).unwrap();
    std::fs::write(folder.path().join("admin-token"), "\u{FEFF}from a file\r\n").unwrap();
    std::fs::write(folder.path().join("channels.m3u"), "#EXTM3U\n").unwrap();
    Flags { config: Some(path), ..flags }
        .load_with(variables.iter().map(|&(name, value)| (name.into(), value.into())).collect())
}

fn fault(file: &str) -> String {
    load(file, &[], Flags::default()).err().unwrap().to_string()
}

#[test]
fn the_example_file_is_the_defaults_and_shows_every_setting() {
    assert_eq!(load(EXAMPLE, &[], Flags::default()).unwrap().settings, Settings::default());
    let is_example =
        |line: &&str| line.starts_with("[[") || line.split_once(" = ").is_some_and(|(key, _)| !key.contains(' '));
    let uncommented = EXAMPLE.lines().map(|line| line.strip_prefix("# ").filter(is_example).unwrap_or(line));
    let all = serde_json::to_value(read_file(&uncommented.collect::<Vec<_>>().join("\n")).unwrap()).unwrap();
    for (key, value) in all.as_object().unwrap().iter().chain(
        [&all["channel"][0], &all["channel"][0]["push"][0]].into_iter().flat_map(|table| table.as_object().unwrap()),
    ) {
        assert!(!value.is_null() && EXAMPLE.contains(key), "{key}");
    }
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let file = "listen = '127.0.0.1:1'\nmax_lag = '2s'\nlaw = 'Classic'\nadmin_token_file = 'admin-token'\n[[channel]]\nname = 'a'\nsource = 'udp://@:1'";
    let variables = [
        ("AVTD_LISTEN", ":2"),
        ("AVTD_MAX_LAG", "1500 ms"),
        ("AVTD_UDPXY_ALLOW", "239.0.0.0/8, ff15::1"),
        ("AVTD_WORKRS", "1"),
    ];
    let flags = Flags { listen: Some("localhost:3".into()), channel: vec!["a=udp://@:2".into()], ..Flags::default() };
    let Loaded { settings, warnings } = load(file, &variables, flags).unwrap();
    assert_eq!(
        (settings.listen.port(), settings.max_lag.as_millis(), *settings.law, settings.udpxy_allow.len()),
        (3, 1500, Law::Classic, 2)
    );
    assert_eq!(settings.channels, [ChannelSettings::new("a", "udp://@:2".parse().unwrap())]);
    assert!(settings.admin_token.unwrap().matches("from a file"));
    assert_eq!(warnings, ["AVTD_WORKRS is not a setting; did you mean AVTD_WORKERS?"]);
}

#[test]
fn a_fault_is_named_with_its_place_and_a_suggestion() {
    for (file, expected) in [
        ("\nmax-lagg = 1", "line 2: \"max-lagg\" is not a setting here; did you mean max_lag?"),
        (
            "effort = 'balansed'",
            "line 1: effort: \"balansed\" is not one of fast, balanced, best; did you mean balanced?",
        ),
        ("\n\nmax_lag = '1h'", "line 3: max_lag: must be from 0.5s to 60s"),
        (
            "[[channel]]\nname = 'a'\nsource = 'udp://@:1'\nlisten = ':1'",
            "line 4: \"listen\" is not a setting here; move it above",
        ),
        ("[[channel]]\nname = 'a'\nsource = 'udp://@:99999'", "line 3: channel[0].source: the port must be"),
        ("[[channel]]\nname = 'a/b'\nsource = 'udp://@:1'", "channel \"a/b\": a name is"),
        ("[[channel]]\nname = 'a'\nsource = 'file://missing.ts'", "missing.ts: No such file"),
    ] {
        assert!(fault(file).contains(expected), "{}", fault(file));
    }
    let fault = load("", &[("AVTD_WORKERS", "many")], Flags::default()).err().unwrap().to_string();
    assert!(fault.starts_with("AVTD_WORKERS: "), "{fault}");
}

#[test]
fn what_could_not_work_as_meant_is_refused() {
    let channel = |source: &str, rest: &str| format!("[[channel]]\nname = 'a'\nsource = '{source}'\n{rest}");
    let push = |source, url: &str| channel(source, &format!("[[channel.push]]\nurl = '{url}'"));
    let budget = |name, networks| format!("[[budget]]\nname = '{name}'\nrate = '2M'\nnetworks = {networks}\n");
    for (file, expected) in [
        (channel("udp://@:1", "number = 5.10"), "line 4: number: as a number it would not keep its digits"),
        (channel("udp://@:1", "number = ' '"), "number is empty"),
        (push("udp://@:1", "rtp://127.0.0.1:1"), "come back as its own source"),
        (push("udp://239.1.1.1:1", "udp://239.1.1.1:1"), "come back as its own source"),
        ("listen = ':1'\nrtsp_listen = '127.0.0.1:1'".into(), "line 2: rtsp_listen: needs a port of its own"),
        ("\nmax_egress = 20000".into(), "line 2: max_egress: is 20 kbit/s, and no picture fits"),
        (budget("ship", "[]"), "budget \"ship\": networks is empty"),
        (budget("ship", "['10.0.0.0/33']"), "line 4: budget[0].networks[0]: "),
        (budget("ship", "['::1']").repeat(2), "budget \"ship\": there are two of this name"),
        (budget("max_egress", "['::1']"), "the name of the node's own budget"),
        ("[budget]\nname = 'ship'".into(), "tables that each begin with [[budget]]"),
        (channel("udp://@:1", "weight = 0"), "line 4: channel[0].weight: a weight is a number from 0.01 to 100"),
        ("public_url = 'httpx://a/'".into(), "public_url: must be"),
        ("public_url = 'http://a/#x'".into(), "public_url: must be"),
    ] {
        assert!(fault(&file).contains(expected), "{}", fault(&file));
    }
    for file in [
        channel("udp://@:1", "number = 5.1"),
        channel("udp://@:1", "weight = 2.0\nshrink_ratio = 0.50"),
        push("udp://@:1", "udp://203.0.113.77:1"),
        push("udp://239.1.1.1:1?interface=a", "udp://239.1.1.1:1?interface=b"),
    ] {
        assert!(load(&file, &[], Flags::default()).is_ok(), "{file}");
    }
}

#[test]
fn a_value_of_the_wrong_kind_is_explained_in_plain_words() {
    for (file, ending) in [
        ("workers = 'two'", "workers: it is text, but should be a whole number within its range"),
        ("max_posts_per_second = -1", "it should be a whole number within its range"),
        ("retraction = true", "it should be a number"),
        ("playlist = 1", "it should be a path in quotes"),
        ("[[channel]]\nprogramme = 70000", "it should be a whole number from 0 to 65535"),
        ("[[channel]]\non_demand = 1", "it should be true or false"),
        ("[channel]\nname = 'a'", "[[channel]], in double brackets"),
        ("channel = ['a']", "[[channel]], in double brackets"),
        ("[[channel]]\n[channel.push]\nurl = 'a'", "[[channel.push]], in double brackets"),
        ("listen=0.0.0.0:8040", "text needs quotes, like \"0.0.0.0:8040\" or \"5s\""),
        ("max_lag = 5s", "or \"5s\""),
        ("udpxy_allow = [239.0.0.0/8]", "or \"5s\""),
        ("workers = 1\nworkers = 2", "duplicate key"),
    ] {
        assert!(fault(file).ends_with(ending), "{file}: {}", fault(file));
    }
    for variable in [("AVTD_WORKERS", "-1"), ("AVTD_MAX_POSTS_PER_SECOND", "9999999999"), ("AVTD_RETRACTION", "x")] {
        let fault = load("", &[variable], Flags::default()).err().unwrap().to_string();
        assert!(fault.contains(": it should be a") && fault.contains(" number"), "{fault}");
    }
}

#[test]
fn no_fault_shows_a_secret() {
    for file in [
        "admin_token = \"secret",
        "viewer_tokens = 'secret'",
        "channel = 'http://a:secret@b'",
        "[[channel]]\nname = 'a'\nsource = 'http://a:secret@b:x'",
    ] {
        let fault = load(file, &[], Flags::default()).err().unwrap();
        let shown = format!("{fault} {fault:?}");
        assert!(!shown.contains("secret"), "{shown}");
    }
}

#[test]
fn a_file_saved_by_notepad_reads_alike() {
    let wide: Vec<u8> = "\u{FEFF}law = \" CLASSIC \"\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(*load(wide, &[], Flags::default()).unwrap().settings.law, Law::Classic);
}

#[test]
fn a_playlist_gives_channels_with_stable_names() {
    let text = "#extm3u\r\n#EXTINF:-1 TVG-ID=\"one.uk\" tvg-chno=5 group-title='News, weather', One +1 \r\n#EXTVLCOPT:x\r\n udp://@239.0.0.1:5 \r\n\
                #EXTINF:0,One +1\nhttp://tuner/1\n#EXTINF:0,Other\nrtmp://x/y\nudp://@:7\n";
    let playlist::Playlist { channels, skipped, .. } = playlist::read(text, &[]).unwrap();
    let names: Vec<_> = channels.iter().map(|channel| (channel.name.as_str(), channel.on_demand)).collect();
    assert_eq!(names, [("one-plus-1", true), ("one-plus-1-2", true), ("0-0-0-0-7", false)]);
    let shown = [&channels[0].title, &channels[0].tvg_id, &channels[0].number, &channels[0].group]
        .map(|value| value.as_ref().unwrap().as_str());
    assert_eq!(shown, ["One +1", "one.uk", "5", "News, weather"]);
    assert!(skipped.len() == 1 && skipped[0].starts_with("line 8"));
}

#[test]
fn sources_that_cannot_share_a_port_are_both_named() {
    let file =
        |[a, b]: [&str; 2]| format!("channel = [{{name = 'a', source = '{a}'}}, {{name = 'b', source = '{b}'}}]");
    for pair in [
        ["udp://@:6", "udp://127.0.0.1:6"],
        ["udp://@:6", "rtp://[::]:6"],
        ["rist://@:5", "udp://@:6"],
        ["layered://@:6", "udp://127.0.0.1:6"],
        ["srt://:6"; 2],
    ] {
        let fault = fault(&file(pair));
        assert!(["channel \"a\"", "channel \"b\"", "port 6"].iter().all(|words| fault.contains(words)), "{fault}");
    }
    assert!(fault(&file(["layered://@:10", "rtp://@:16"])).contains("6 above"));
    for pair in [["rist://@:6"; 2], ["udp://@:6", "udp://239.1.1.1:6"], ["udp://@:6", "udp://[::1]:6"]] {
        assert!(load(file(pair), &[], Flags::default()).is_ok(), "{pair:?}");
    }
}

fn load_playlist(text: &str) -> Result<Loaded, SettingsError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    load("", &[("AVTD_PLAYLIST", file.path().to_str().unwrap())], Flags::default())
}

#[test]
fn no_name_depends_on_the_order_of_a_playlist() {
    let entries = [("tvg-id=b,One", 1), ("tvg-id=a,One", 2), (",One", 3), (",One", 4), (",One 2", 5)];
    let mut entries = entries.map(|(info, path)| format!("#EXTINF:-1 {info}\nhttp://tuner/{path}\n"));
    for seed in 0..20 {
        fastrand::Rng::with_seed(seed).shuffle(&mut entries);
        let mut channels = playlist::read(&entries.concat(), &[]).unwrap().channels;
        channels.sort_by_key(|channel| channel.name.0.clone());
        let expected = [("one", 2), ("one-2", 5), ("one-3", 1), ("one-4", 3), ("one-5", 4)];
        for (channel, (name, path)) in channels.iter().zip(expected) {
            assert!(*channel.name == name && *channel.source == format!("http://tuner/{path}").parse().unwrap());
        }
    }
}

#[test]
fn a_playlists_bad_entries_are_skipped_whole_and_vlcs_option_picks_a_programme() {
    let text = "#EXTINF:-1 tvg-id=lost,Lost\n#EXTVLCOPT:program=3\n#EXTINF:-1,One\nudp://@:7\n\
                #EXTINF:-1,Film\nfile://missing.ts\n#EXTINF:-1,Two\n#EXTVLCOPT:program=9\nudp://@:7\n";
    let Loaded { settings, warnings } = load_playlist(text).unwrap();
    let channels: Vec<_> = settings.channels.iter().map(|own| (own.title(), own.programme, &own.tvg_id)).collect();
    assert_eq!(channels, [("One", None, &None), ("Two", Some(9), &None)]);
    assert!(warnings[0].contains("line 1 is skipped") && warnings[1].contains("missing.ts"), "{warnings:?}");
}

#[test]
fn a_playlist_is_refused_at_the_first_channel_past_the_limit_and_its_warnings_are_bounded() {
    let fault = playlist::read(&"udp://@:1\n".repeat(900_000), &[]).unwrap_err().to_string();
    assert_eq!(fault, "line 20001: there are more channels than the limit of 20000");
    let skipped = playlist::read(&"junk\n".repeat(1000), &[]).unwrap().skipped;
    assert_eq!((skipped.len(), &*skipped[100]), (101, "900 more entries are skipped"));
}

#[test]
fn a_playlist_without_channels_is_a_bad_file() {
    for (text, why) in [("", "has no channels"), ("#EXTM3U\n", "has no channels"), ("file://missing.ts", "no other")] {
        assert!(load_playlist(text).err().unwrap().to_string().contains(why), "{text}");
    }
}

#[test]
fn a_playlists_headers_are_read_in_every_players_spelling() {
    for lines in [
        "#EXTINF:-1,A\n#EXTVLCOPT:http-user-agent=Box/1.0 (a; b)\n#EXTVLCOPT:http-referrer=http://r/?a=1\nhttp://tv/1",
        "#EXTINF:-1 http-user-agent=\"Box/1.0 (a; b)\" http-referrer=\"http://r/?a=1\",A\nhttp://tv/1",
        "#EXTM3U user-agent=\"Box/1.0 (a; b)\"\n#EXTHTTP:{\"Referer\": \"http://r/?a=1\"}\n#EXTINF:-1,A\nhttp://tv/1",
        "#EXTINF:-1,A\nhttp://tv/1|User-Agent=Box/1.0%20(a;%20b)&referer=\"http://r/?a=1\"&Connection=keep-alive",
        "#KODIPROP:inputstream.adaptive.stream_headers=user-agent=Box/1.0 (a; b)&Referer=http://r/?a=1\n#EXTINF:-1,A\nhttp://tv/1",
    ] {
        let channels = playlist::read(&format!("{lines}\n#EXTINF:-1,B\nhttp://tv/2"), &[]).unwrap().channels;
        assert_eq!(*channels[0].source, "http://tv/1".parse().unwrap());
        assert_eq!(channels[0].user_agent.as_deref().unwrap(), "Box/1.0 (a; b)", "{lines}");
        assert_eq!(channels[0].headers.0.iter().collect::<Vec<_>>(), [("referer", "http://r/?a=1")], "{lines}");
        assert!(channels[1].headers.is_empty());
    }
}

#[test]
fn no_header_can_add_a_line_to_a_request_and_none_shows() {
    for lines in [
        "http://tv/1|X-Key=hush%0D%0AHost:%20other",
        "http://tv/1|User-Agent=hush%0Amore",
        "#EXTHTTP:{\"X-Key\": \"hush\\r\\nHost: other\"}\nhttp://tv/1",
        "#EXTHTTP:{\"X\\r\\nhush\": \"1\"}\nhttp://tv/1",
    ] {
        let list = playlist::read(lines, &[]).unwrap();
        assert!(
            list.channels.is_empty() && list.skipped[0].contains("header") && !list.skipped[0].contains("hush"),
            "{lines}"
        );
    }
    let channel = "[[channel]]\nname = 'a'\nsource = 'http://tv/1'\n";
    for line in [r#"headers = { X-Key = "hush\nmore" }"#, r#"user_agent = "hush\r\nmore""#, "headers = 'hush'"] {
        assert!(!fault(&format!("{channel}{line}")).contains("hush"));
    }
    for line in ["headers = { X-Key = 'hush' }", "headers = ['X-Key: hush']"] {
        let file = format!("guide_url = 'http://tv/guide?hush'\n{channel}{line}");
        let settings = load(file, &[], Flags::default()).unwrap().settings;
        assert_eq!(settings.channels[0].headers.0.iter().collect::<Vec<_>>(), [("x-key", "hush")]);
        assert!(!format!("{settings:?}{}", toml::to_string(&settings).unwrap()).contains("hush"));
    }
}

#[test]
fn a_playlists_entries_of_every_kind_open_on_demand_unless_they_are_sent_to_us() {
    let urls = "rtsp://sat.ip/?src=1&freq=11494&pol=h&msys=dvbs2&pids=0,17\nsatip://tuner/?freq=1\nhttps://tv/a.m3u8\n\
                srt://tv:9000\nrtp://239.1.1.1:1234$HD\nsrt://:9000\n#KODIPROP:inputstream.adaptive.license_type=x\nhttp://tv/";
    let Loaded { settings, warnings } = load_playlist(urls).unwrap();
    let on_demand: Vec<_> = settings.channels.iter().map(|channel| channel.on_demand).collect();
    assert_eq!(on_demand, [true, true, true, true, true, false]);
    assert!(warnings.len() == 1 && warnings[0].contains("DRM"));
}

#[test]
fn a_publisher_needs_a_key_and_a_port_and_a_playlist_cannot_ask_for_one() {
    let channel = "[[channel]]\nname = 'door'\nsource = 'publish:'\n";
    assert!(fault(channel).contains("needs a publish_key"));
    assert!(fault(&format!("{channel}publish_key = 'a:b'")).contains("only letters"));
    let warnings =
        |node: &str| load(format!("{node}\n{channel}publish_key = 'key'"), &[], Flags::default()).unwrap().warnings;
    assert!(warnings("")[0].contains("no publisher can reach it"));
    assert!(warnings("rtmp_listen = ':1935'").is_empty());

    let playlist = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&playlist, "#EXTM3U\n#EXTINF:-1,A\npublish:\n#EXTINF:-1,B\nudp://@239.1.1.1:1234\n").unwrap();
    let loaded = load(format!("playlist = {:?}", playlist.path()), &[], Flags::default()).unwrap();
    assert_eq!((loaded.settings.channels.len(), loaded.warnings.len()), (1, 1));
}
