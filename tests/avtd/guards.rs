//! Who may do what, and the limits.

use crate::daemon::{self, Daemon, avtd, channel, clip};
use crate::machine::{eventually, free_port, isolate, run};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

/// Every operation in the API's description that needs this kind of token, with its parameters filled in.
fn guarded(daemon: &Daemon, scheme: &str) -> Vec<(String, String)> {
    let (api, mut found) = (daemon.get("/api/v1/openapi.json").json(), Vec::new());
    for (path, item) in api["paths"].as_object().unwrap() {
        let path = [("{id}", "1"), ("{name}", "tv"), ("{channel}", "tv"), ("{group}", "239.0.0.1:5")]
            .iter()
            .fold(path.clone(), |path, (a, b)| path.replace(a, b));
        let operations = item
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, operation)| operation["security"].to_string().contains(scheme));
        found.extend(operations.map(|(method, _)| (method.to_uppercase(), path.clone())));
    }
    assert!(found.len() >= 9);
    found
}

fn assert_admin_routes(daemon: &Daemon, headers: &str, status: u16) {
    for (method, path) in guarded(daemon, "admin") {
        assert_eq!(
            daemon::ask(daemon.address, &method, &path, headers, b"{}").status,
            status,
            "{method} {path} with {headers:?}"
        );
    }
}

#[test]
fn with_a_token_admin_routes_need_it_and_streams_do_not() {
    let daemon = Daemon::with(&channel("tv", "file://clip.ts"), &clip(), |command| {
        _ = command.env("AVTD_ADMIN_TOKEN", "sesame")
    });
    for headers in
        ["", "Authorization: Bearer sesam\r\n", "Authorization: Bearer sesame2\r\n", "Authorization: Basic sesame\r\n"]
    {
        assert_admin_routes(&daemon, headers, 401);
    }
    assert_eq!(daemon.status("/api/v1/channels", "authorization: bearer sesame\r\nHost: tv.example\r\n"), 200);
    assert!(["/stream/tv", "/metrics", "/healthz", "/readyz"].iter().all(|path| daemon.status(path, "") == 200));
}

#[test]
fn with_no_token_set_admin_routes_need_the_one_that_it_made_even_on_loopback() {
    let daemon = Daemon::looping("");
    for headers in ["", "Host: localhost\r\n", "Authorization: Bearer \r\n", "Authorization: Bearer (hidden)\r\n"] {
        assert_admin_routes(&daemon, headers, 401);
    }
    let through_proxy = daemon.authorization("/api/v1/channels") + "Host: tv.example\r\nVia: 1.1 proxy\r\n";
    assert_eq!(daemon.status("/api/v1/channels", &through_proxy), 200);
    assert!(!daemon.log().contains(&daemon.made_token().unwrap()));
}

#[test]
fn viewer_tokens_work_in_urls_and_lists_carry_them() {
    let daemon = Daemon::looping("viewer_tokens = ['one', 'a&b/c']\nudpxy_allow = ['239.9.9.9']");
    for (method, path) in guarded(&daemon, "viewer") {
        for query in ["", "?token=two"] {
            let answer = daemon::ask(daemon.address, &method, &format!("{path}{query}"), "", &[]);
            assert_eq!(answer.status, 401, "{method} {path}{query}");
        }
    }
    let playlist = daemon.get("/playlist.m3u?token=a%26b%2Fc").text();
    let lineup = daemon.get("/t/a%26b%2Fc/lineup.json").json();
    for url in [playlist.lines().last().unwrap(), lineup[0]["URL"].as_str().unwrap()] {
        assert_eq!(daemon.status(url.strip_prefix(&daemon.url("")).unwrap(), ""), 200, "{url}");
    }
    assert_eq!(daemon.status("/api/v1/channels?token=one", "Authorization: Bearer one\r\n"), 401);
}

#[test]
fn connections_are_limited_in_all_and_for_each_address_but_loopback() {
    if !isolate() {
        return;
    }
    run("ip address add 192.0.2.1/32 dev lo");
    let daemon = Daemon::with("max_connections = 5\nmax_connections_per_address = 2", &[], |command| {
        _ = command.env("AVTD_LISTEN", "0.0.0.0:0")
    });
    let [outside, inside] = [[192, 0, 2, 1], [127, 0, 0, 1]].map(|ip| (ip, daemon.address.port()).into());
    let refusal = |address| {
        Some(daemon::ask(address, "GET", "/stream/tv", "", &[]))
            .filter(|answer| answer.status == 503)
            .map(|answer| answer.text())
    };
    let mut held = [outside; 2].map(|address| TcpStream::connect(address).unwrap()).into_iter().collect::<Vec<_>>();
    assert!(refusal(outside).unwrap().contains("your address has 2"));
    held.extend([inside; 3].map(|address| TcpStream::connect(address).unwrap()));
    assert!(refusal(inside).unwrap().contains("the node has 5"));
    held.clear();
    eventually("there is room again", || refusal(outside).is_none());
}

#[test]
fn a_full_node_refuses_streams_and_answers_the_rest_from_a_small_reserve() {
    let daemon = Daemon::looping("max_connections = 1");
    let _viewer = daemon.watch("/stream/tv");
    for path in ["/healthz", "/readyz", "/metrics", "/api/v1/viewers"] {
        assert_eq!(daemon.status(path, ""), 200, "{path}");
    }
    for path in ["/stream/tv", "/auto/v1", "/api/v1/channels/tv/focus/ws"] {
        assert_eq!(daemon.status(path, ""), 503, "{path}");
    }
    assert_eq!(daemon.metric("avtd_refusals_total{reason=\"connections\"}"), 3.0);
    eventually("the reserve runs out", || {
        let _idle = [(); 32].map(|()| TcpStream::connect(daemon.address).unwrap());
        daemon.status("/healthz", "") == 503
    });
    eventually("it is free again", || daemon.status("/healthz", "") == 200);
}

#[test]
fn slow_or_oversized_requests_are_cut_off() {
    let daemon = Daemon::looping("header_timeout = '300ms'\nmax_posts_per_second = 5");
    let token = daemon.authorization("/api/v1/channels");
    let post = format!("POST /api/v1/channels/tv/focus HTTP/1.1\r\n{token}Content-Length: 9\r\n\r\n{{");
    for (request, answer) in [("", ""), ("GET /healthz HTTP/1.1\r\nHo", ""), (&post, "HTTP/1.1 408")] {
        let (mut stream, mut text) = (TcpStream::connect(daemon.address).unwrap(), String::new());
        stream
            .set_read_timeout(Some(crate::machine::PATIENCE))
            .and_then(|()| stream.write_all(request.as_bytes()))
            .unwrap();
        stream.read_to_string(&mut text).unwrap();
        assert!(text.starts_with(answer), "{text}");
    }
    assert_eq!(daemon.status("/healthz", &format!("Cookie: {}\r\n", "x".repeat(80_000))), 431);
    for (query, field) in [
        (format!("viewer={}", "k".repeat(129)), "viewer"),
        ("max_rate=fast".into(), "max_rate"),
        ("adapt=perhaps".into(), "adapt"),
    ] {
        assert_eq!(daemon.get(&format!("/stream/tv?{query}")).json()["field"], field);
    }
    eventually("posts are refused", || {
        daemon.ask("POST", "/api/v1/channels/tv/focus", r#"{"areas": []}"#).status == 429
    });
}

#[test]
fn no_request_opens_what_the_settings_do_not_allow() {
    if !isolate() {
        return;
    }
    let (closed, open) = (Daemon::looping(""), Daemon::looping("udpxy_allow = ['239.1.0.0/16', '127.0.0.0/8']"));
    assert!(
        ["/udp/239.1.1.1:5000", "/rtp/239.1.1.1:5000", "/status"].iter().all(|path| closed.status(path, "") == 404)
    );
    for (path, status) in [
        ("/udp/239.2.1.1:5000", 403),
        ("/udp/127.0.0.1:5000", 403),
        ("/udp/239.1.1.1:0", 400),
        ("/stream/..%2Fclip.ts", 404),
        ("/stream/file:%2F%2Fclip.ts", 404),
    ] {
        assert_eq!(open.status(path, ""), status, "{path}");
    }
    assert_eq!(open.get("/api/v1/channels").json().as_array().unwrap().len(), 1);
}

#[test]
fn a_sources_credentials_show_nowhere() {
    let refusing = TcpListener::bind("127.0.0.1:0").unwrap();
    let urls = [refusing.local_addr().unwrap().port(), free_port()]
        .map(|port| format!("http://me:hush1@127.0.0.1:{port}/live/hush2?auth=hush3"));
    let daemon =
        Daemon::start(&format!("viewer_tokens = ['hush4']\n{}{}", channel("a", &urls[0]), channel("b", &urls[1])));
    let (mut request, _) = refusing.accept().unwrap();
    request.read(&mut [0; 999]).and_then(|_| request.write_all(b"HTTP/1.0 401 Unauthorized\r\n\r\n")).unwrap();
    eventually("both fail", || daemon.log().contains("401") && daemon.log().contains("refused"));
    let checked = avtd().args(["check", "--config"]).arg(daemon.file("avtd.toml")).output().unwrap();
    let shown = [
        daemon.log(),
        daemon.get("/api/v1/channels").text(),
        daemon.get("/metrics").text(),
        String::from_utf8(checked.stdout).unwrap(),
    ];
    assert!(shown.iter().all(|text| !text.contains("hush") && text.len() > 100), "{shown:?}");
}
