//! The daemon under systemd, Prometheus and a proxy.

use crate::broker::Broker;
use crate::daemon::{self, Daemon, Watcher, channel, clip};
use crate::machine::{PATIENCE, Process, eventually, free_port, run};
use std::os::unix::net::UnixDatagram;
use test_support::media;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn a_reload_keeps_the_viewers_of_unchanged_channels_and_a_bad_file_changes_nothing() {
    let [kept, changed, new] = ["kept", "changed", "new"].map(|name| channel(name, "file://clip.ts"));
    let daemon = Daemon::start(&format!("{kept}{changed}{}", channel("gone", "file://clip.ts")));
    let viewers = ["kept", "changed", "gone"].map(|name| daemon.watch(&format!("/stream/{name}")));
    for (settings, result) in
        [(format!("{kept}title = 'Kept'\n{changed}programme = 1\n{new}"), "ok"), ("lisen = 1".into(), "failed")]
    {
        std::fs::write(daemon.file("avtd.toml"), settings).unwrap();
        daemon.process.signal("SIGHUP");
        eventually("it reloads", || daemon.metric(&format!("avtd_reloads_total{{result=\"{result}\"}}")) == 1.0);
        eventually("the others end", || {
            viewers[1].has_ended() && viewers[2].has_ended() && daemon.status("/stream/new", "") == 200
        });
        media::assert_well_framed(&viewers[0].more_pictures(10));
    }
    assert!(daemon.log().contains("did you mean listen?") && daemon.get("/playlist.m3u").text().contains(",Kept"));
    assert!(!daemon.get("/metrics").text().contains("\"gone\""));
}

#[test]
fn systemd_hears_of_readiness_life_reloads_and_a_clean_stop() {
    let folder = tempfile::tempdir().unwrap();
    let systemd = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let prepare = |command: &mut std::process::Command| {
        command.env("NOTIFY_SOCKET", folder.path().join("notify")).env("WATCHDOG_USEC", "600000");
    };
    let mut daemon = Daemon::with(&channel("tv", "file://clip.ts"), &clip(), prepare);
    let hears = |words: &str| {
        let mut message = [0; 200];
        eventually(words, || {
            systemd
                .recv(&mut message)
                .map(|length| String::from_utf8_lossy(&message[..length]).contains(words))
                .unwrap()
        });
    };
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().for_each(hears);
    daemon.process.signal("SIGHUP");
    ["RELOADING=1", "READY=1"].into_iter().for_each(hears);
    let (viewer, _deaf) = (daemon.watch("/stream/tv"), daemon::open(daemon.address, "GET", "/stream/tv", "", &[]));
    viewer.pictures(5);
    daemon.process.signal("SIGTERM");
    hears("STOPPING=1");
    assert_eq!(daemon.process.exit_code(), Some(0));
    eventually("the viewer's stream ends", || viewer.has_ended());
    assert!(viewer.bytes().len().is_multiple_of(188) && !media::frames(&viewer.bytes()).is_empty());
}

#[test]
fn the_unit_is_locked_down() {
    run(&format!("systemd-analyze security --offline=true --threshold=20 {ROOT}/systemd/avtd.service"));
}

#[test]
fn the_alerts_fire_when_they_should() {
    run(&format!("promtool test rules {ROOT}/conf/alerts.test.yml"));
}

#[test]
fn prometheus_scrapes_the_daemon_and_every_query_of_ours_finds_its_series() {
    let broker = Broker::start();
    let bus = format!("{}fleet = 'f'\nfleet_secret = 'hush'", broker.setting());
    let shared = "max_egress = '100M'\n[[mux]]\nname = 'm'\nrate = '5M'\nchannels = ['a \"b\" \\']\n";
    let settings =
        format!("{bus}\nstore = 'store'\ntimeshift = '1min'\n{shared}{}", channel("a \"b\" \\", "file://clip.ts"));
    let (daemon, port) = (Daemon::start(&settings), free_port());
    let viewer = daemon.watch("/stream/a%20%22b%22%20%5C?max_rate=1M");
    viewer.pictures(30);
    media::filter("promtool", "check metrics", &daemon.get("/metrics").body);
    let job =
        format!("{{job_name: avtd, scrape_interval: 300ms, static_configs: [{{targets: ['{}']}}]}}", daemon.address);
    std::fs::write(
        daemon.file("prometheus.yml"),
        format!("scrape_configs: [{job}]\nrule_files: ['{ROOT}/conf/alerts.yml']"),
    )
    .unwrap();
    let at = daemon.folder.path().display();
    let _prometheus = Process::quiet(&format!(
        "prometheus --config.file={at}/prometheus.yml --storage.tsdb.path={at}/data --web.listen-address=127.0.0.1:{port}"
    ));
    let address = ([127, 0, 0, 1], port).into();
    eventually("Prometheus listens", || std::net::TcpStream::connect(address).is_ok());

    let dashboard: serde_json::Value = serde_json::from_str(include_str!("../../conf/grafana.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries = panels
        .map(|target| target["expr"].as_str().unwrap().replace("$__rate_interval", "1m").replace("$instance", ".*"));
    let alerted = include_str!("../../conf/alerts.yml")
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("avtd_"));
    for query in queries.chain(alerted.map(String::from)) {
        let path = format!(
            "/api/v1/query?{}",
            form_urlencoded::Serializer::new(String::new()).append_pair("query", &query).finish()
        );
        eventually(&query, || daemon::ask(address, "GET", &path, "", &[]).text().contains("\"value\""));
    }
}

#[test]
fn behind_nginx_a_viewer_and_its_posts_reach_the_same_node() {
    let (nodes, port) = ([Daemon::looping(""), Daemon::looping("")], free_port());
    let site = include_str!("../../conf/nginx.conf").replace("listen 8080", &format!("listen 127.0.0.1:{port}"));
    let site = site
        .replace("192.0.2.11:8040", &nodes[0].address.to_string())
        .replace("192.0.2.12:8040", &nodes[1].address.to_string());
    let at = nodes[0].folder.path().display();
    let paths =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {at};")).concat();
    std::fs::write(
        nodes[0].file("nginx.conf"),
        format!("daemon off; master_process off; pid {at}/pid; events {{}} http {{ access_log off; {paths}\n{site} }}"),
    )
    .unwrap();
    let (_nginx, address) =
        (Process::quiet(&format!("nginx -e stderr -c {at}/nginx.conf")), ([127, 0, 0, 1], port).into());
    eventually("nginx listens", || std::net::TcpStream::connect(address).is_ok());
    let viewers: Vec<_> = (0..16).map(|key| Watcher::start(address, &format!("/stream/tv?viewer=key{key}"))).collect();
    for key in 0..16 {
        assert_eq!(
            daemon::ask(address, "POST", &format!("/api/v1/viewers/key{key}/focus"), "", br#"{"areas": []}"#).status,
            200
        );
    }
    assert!(
        nodes.iter().all(|node| node.metric("avtd_viewers") > 0.0)
            && media::frames(&viewers[0].pictures(20)).len() >= 17
    );
    assert_eq!(daemon::ask(address, "GET", "/api/v1/viewers", "", &[]).status, 401);
}
