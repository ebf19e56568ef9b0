//! What was written for the release at commit f7e98f0 still works. Names may be added here, and none taken out.

use crate::daemon::{Daemon, avtd, channel, clip};
use crate::machine::{command, eventually, free_port};
use serde_json::{Value, json};
use std::process::Command;
use test_support::media;

const SETTINGS: &str = include_str!("../fixtures/release-1/avtd.toml");

#[track_caller]
fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

#[track_caller]
fn assert_has(object: &Value, fields: &str) {
    for field in fields.split_whitespace() {
        assert!(object.get(field).is_some(), "{field} is not in {object}");
    }
}

#[test]
fn its_settings_load_from_a_file_variables_and_flags_and_keep_their_defaults() {
    let folder = tempfile::tempdir().unwrap();
    let check = |file: &str, prepare: &dyn Fn(&mut Command)| {
        std::fs::write(folder.path().join("avtd.toml"), file).unwrap();
        let mut command = avtd();
        prepare(command.args(["check", "--config", "avtd.toml"]).current_dir(&folder));
        printed(&mut command)
    };
    let (defaults, _) = SETTINGS.split_once("\n\n").unwrap();
    assert_eq!(check(defaults, &|_| {}), check("", &|_| {}));

    std::fs::write(folder.path().join("admin-token"), "hush").unwrap();
    std::fs::write(folder.path().join("channels.m3u"), "#EXTM3U\n#EXTINF:-1,Two\nudp://@239.1.1.2:1234\n").unwrap();
    // Its examples were not meant to stand together, and not every kernel has BBR.
    let all = SETTINGS.replace("udp://@239.1.1.1", "rtp://@239.1.1.1").replace("bbr", "reno");
    let shown = check(&all, &|_| {});
    for key in all.lines().filter_map(|line| Some(line.split_once(" = ")?.0)) {
        assert!(shown.contains(&format!("{key} = ")), "{key} is not in {shown}");
    }

    let variables = [("AVTD_MAX_LAG", "3s"), ("AVTD_VIEWER_TOKENS", "a,b"), ("AVTD_LAW", "classic")];
    let flags =
        "--listen 127.0.0.1:9 --rtsp-listen 127.0.0.1:10 --udpxy-allow 239.0.0.0/8 --channel tv=rist://0.0.0.0:5000";
    let shown = check("", &|command| _ = command.envs(variables).args(flags.split(' ')));
    for part in ["max_lag = \"3s\"", "classic", "(hidden)", "127.0.0.1:9", "127.0.0.1:10", "239.0.0.0/8", "rist://"] {
        assert!(shown.contains(part), "{part} is not in {shown}");
    }
}

#[test]
fn its_commands_take_their_options_and_give_their_fields() {
    let folder = tempfile::tempdir().unwrap();
    let areas = json!([{"time": 0.2, "areas": [{"x0": 0, "y0": 0, "x1": 50, "y1": 50}], "ttl_ms": 400}]).to_string();
    let clip = media::clip(1.0, media::MPEG2);
    for (name, content) in [("in.ts", &clip[..]), ("rates", b"0 1M\n0.5 600k # less\n"), ("areas", areas.as_bytes())] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let run = |line: &str| printed(avtd().args(line.split(' ')).current_dir(&folder));
    for options in [
        "--ratio 0.5 --auto-focus --threads 1",
        "--rate 1M --focus 35,10,70,60,6 --effort best",
        "--schedule rates --focus-file areas --effort fast",
        "--ratio 50% --auto-focus=2",
    ] {
        let stats = run(&format!("transrate in.ts --output out.ts --stats - {options}"));
        assert!(stats.starts_with("picture,pid,time,type,treatment,bits_in,bits_out,target_bits,quantiser,psnr_y,"));
        let output = std::fs::read(folder.path().join("out.ts")).unwrap();
        assert!(output.len() < clip.len() && media::frames(&output).len() == 25, "{options}");
    }
    let survey: Value = serde_json::from_str(&run("probe in.ts --json --duration 1s")).unwrap();
    assert_has(&survey, "format bytes seconds rate null_packets programmes videos errors");
    assert_has(&survey["programmes"][0], "number pmt_pid pcr_pid streams");
    assert_has(&survey["programmes"][0]["streams"][0], "pid stream_type codec scrambled rate");
    assert_has(
        &survey["videos"][0],
        "pid codec width height frame_rate interlaced chroma rate frames types gop longest_gop field_pictures \
         repeated_fields damaged_slices unreadable_frames unreadable_because",
    );
    assert!(run("demo --help").contains("--listen") && run("check -q").is_empty());
}

#[test]
fn its_routes_answer_with_their_fields_and_its_metrics_have_their_labels() {
    let rtsp = format!("127.0.0.1:{}", free_port());
    let settings =
        format!("rtsp_listen = '{rtsp}'\nudpxy_allow = ['239.0.0.0/8']\n{}", channel("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &clip(), |_| {});
    daemon.watch("/stream/tv.ts?adapt=false").pictures(5);
    let viewer = daemon.watch("/stream/tv?viewer=key&max_rate=900k&adapt=false");
    viewer.pictures(30);
    let connection = format!("connections/{}", daemon.newest_viewer());
    assert!(printed(&mut command(&format!("ffprobe -v error -show_streams rtsp://{rtsp}/tv"))).contains("mpeg2video"));

    let set = json!({"areas": [{"id": 1, "x0": 35.0, "y0": 10.0, "x1": 70.0, "y1": 60.0, "level": 6}]});
    for owner in ["viewers/key", "channels/tv", &connection] {
        let path = format!("/api/v1/{owner}/focus");
        assert_eq!(
            [daemon.ask("POST", &path, &set.to_string()).json(), daemon.get(&path).json()],
            [(); 2].map(|()| set.clone())
        );
        assert_has(&daemon.ask("POST", &path, r#"{"areas": [{}]}"#).json(), "title status detail field");
        assert_eq!(daemon.ask("DELETE", &path, "").status, 204);
        assert_eq!(daemon.get(&path).json(), json!({"areas": []}));
    }
    let tv = &daemon.get("/api/v1/channels").json()[0];
    assert_has(
        tv,
        "name title path source state error codec scrambled width height adaptation focusable found_areas rate viewers \
         errors seconds_since_error",
    );
    assert_eq!([&tv["state"], &tv["codec"], &tv["adaptation"]], ["live", "MPEG-2 video", "requantise"]);
    assert_has(
        &daemon.get(&format!("/api/v1/{connection}")).json(),
        "id channel peer protocol seconds mode adapt max_rate source_rate target_rate rate lag_seconds timeouts skips \
         bytes areas",
    );
    assert_has(&daemon.get("/discover.json").json(), "FriendlyName DeviceID TunerCount BaseURL LineupURL");
    assert_has(&daemon.get("/lineup.json").json()[0], "URL GuideNumber GuideName");
    assert!(daemon.get("/playlist.m3u?max_rate=1M").text().ends_with(&daemon.url("/stream/tv?max_rate=1M\n")));
    let routes = "/ /healthz /readyz /status /lineup_status.json /auto/v1 /api/v1/viewers /api/v1/openapi.json \
                  /api/v1/channels/tv/preview.jpg /api/v1/*/preview.jpg /api/v1/*/macroblocks";
    routes
        .replace('*', &connection)
        .split_whitespace()
        .for_each(|path| eventually(path, || daemon.status(path, "") == 200));
    let described = &daemon.get("/api/v1/openapi.json").json()["paths"];
    assert_has(described, "/api/v1/viewers/{key}/focus/ws /api/v1/channels/{name}/focus/ws /api/v1/demo/link");

    let by_channel = "transport_timeouts_total viewer_skips_total bytes_in_total bytes_out_total history_bytes source_up \
                      source_reconnects_total pictures_decoded_total pictures_recoded_total pictures_dropped_total \
                      damaged_slices_total channel_restarts_total";
    let others = r#"viewers{channel="tv",mode="frugal"} input_errors_total{channel="tv",kind= connections
        input_datagrams_total{channel="tv",fate="rtp_lost"} repair_packets_total{channel="tv",kind="fec"}
        viewer_rate_bytes_per_second_bucket viewer_lag_seconds_bucket stage_seconds_count{stage="encode"}
        queue_depth{queue= workers_busy_ratio overload_level overload_seconds_total{step= refusals_total{reason=
        focus_posts_total reloads_total{result= build_info{"#;
    let by_channel = by_channel.split_whitespace().map(|name| format!("{name}{{channel=\"tv\"}}"));
    let metrics = daemon.get("/metrics").text();
    for series in by_channel.chain(others.split_whitespace().map(String::from)) {
        assert!(metrics.contains(&format!("\navtd_{series}")), "{series}");
    }
    assert_eq!(daemon.ask("DELETE", &format!("/api/v1/{connection}"), "").status, 204);
    viewer.until_end();
}
