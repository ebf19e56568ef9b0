//! A provider's guide and logos, which viewers get from the node.

use crate::browser::Browser;
use crate::daemon::{Daemon, avtd};
use crate::machine::eventually;
use crate::server::Server;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use test_support::media;

fn png() -> Vec<u8> {
    media::filter("ffmpeg", "-v error -f lavfi -i color=s=24x16 -frames:v 1 -c:v png -f image2pipe -", &[]).0
}

fn guide(id: &str, icon: &str) -> String {
    format!(
        "<tv source-info-url='http://tv/?hush'><channel id='{id}'><icon src='{icon}'/></channel>\
         <programme channel='{id}' start='20260501201500 +0000'><title>News</title><url>{icon}</url></programme></tv>"
    )
}

/// It has two guides, of which one is packed and needs a login, a logo, and an SVG that it calls a PNG.
fn provider(host: &str) -> Server {
    Server::on(host, |request| {
        let icon = format!("http://{}/logo?hush", request.header("Host").unwrap());
        match request.target.split('?').next().unwrap() {
            "/a.xml" => request.reply("200 OK", "", guide("a", &icon).as_bytes()),
            "/b.gz" if request.header("Authorization").is_none() => {
                request.reply("401 No", "WWW-Authenticate: Basic realm=\"r\"\r\n", &[])
            }
            "/b.gz" => request.reply("200 OK", "", &media::filter("gzip", "", guide("b", &icon).as_bytes()).0),
            "/logo" => request.reply("200 OK", "Content-Type: text/html\r\n", &png()),
            "/svg" => request.reply("200 OK", "Content-Type: image/png\r\n", b"<svg><script>hush()</script></svg>"),
            "/large" => request.reply("200 OK", "", &[png(), vec![0; 5 << 20]].concat()),
            "/leap" => request.reply("302 Found", &format!("Location: {}\r\n", &request.target[6..]), &[]),
            _ => request.reply("404 Not Found", "", b"hush"),
        }
    })
}

fn serving(settings: &str, playlist: &str) -> Daemon {
    Daemon::with(&format!("playlist = 'clip.ts'\n{settings}"), playlist.as_bytes(), |_| {})
}

/// The paths of the images that some text leads to.
fn images(text: &str) -> Vec<&str> {
    text.split('"').filter_map(|part| Some(&part[part.find("/images/")?..])).collect()
}

#[test]
fn viewers_get_the_guide_and_the_logos_and_no_road_shows_the_providers_password() {
    let provider = provider("127.0.0.1");
    let at = provider.address;
    let playlist = format!(
        "#EXTM3U url-tvg=\"http://{at}/a.xml?hush,http://me:hush@{at}/b.gz,http://{at}/gone?hush\"\n\
         #EXTINF:-1 tvg-logo=\"http://{at}/logo?hush\" group-logo=\"http://{at}/logo?hush\" tvg-url=\"http://{at}/a.xml?hush\" \
         tvg-art=\"http://{at}/hush\" catchup-source=\"?hush\" tvg-logo-small=\"logo.php?key=hush\",One\nhttp://{at}/hush/1\n\
         #EXTINF:-1 tvg-name=\"http://{at}/hush/2\" tvg-logo=\"two.png\",http://{at}/hush/2\nhttp://{at}/hush/2\n"
    );
    let daemon = serving("viewer_tokens = ['a&b']", &playlist);
    let routes = ["/playlist.m3u", "/xmltv.xml", "/api/v1/lineup", "/lineup.json", "/stream/one"];
    let [list, guide, lineup, others @ ..] = routes.map(|route| daemon.get(&format!("{route}?token=a%26b")));
    assert!(list.text().contains(&format!("url-tvg=\"{}\"", daemon.url("/xmltv.xml?token=a%26b"))));
    assert!(list.text().contains("tvg-logo=\"two.png\""));

    let reading = "import sys, xml.etree.ElementTree as x; print(*(e.tag + e.get('id', '') for e in x.parse(sys.stdin).getroot()))";
    std::fs::write(daemon.file("read.py"), reading).unwrap();
    let entries = media::filter("python3", daemon.file("read.py").to_str().unwrap(), &guide.body).0;
    assert_eq!(
        String::from_utf8(entries).unwrap(),
        "channelone channelchannel channela channelb programme programme\n"
    );
    assert!(guide.head.contains("sandbox") && guide.head.contains(&format!("content-length: {}", guide.body.len())));

    let leading = [list.text(), guide.text(), lineup.text()].concat();
    assert_eq!(images(&leading).len(), 6);
    for path in images(&leading) {
        let image = daemon.get(path);
        assert!(
            image.body == png() && image.head.contains("content-type: image/png") && image.head.contains("nosniff")
        );
        assert_eq!(daemon.get(&path.replace("/images/", "/images/AAAA")).status, 404);
    }
    daemon.get("/xmltv.xml?token=a%26b");
    assert_eq!([provider.count("GET /logo"), provider.count("GET /a.xml")], [1, 1]);

    let checked = avtd().args(["check", "--config"]).arg(daemon.file("avtd.toml")).output().unwrap();
    let checked = String::from_utf8([checked.stdout, checked.stderr].concat()).unwrap();
    let shown =
        [leading, others[0].text(), others[1].text(), daemon.get("/api/v1/channels").text(), daemon.log(), checked];
    assert!(shown.iter().all(|text| !text.contains("hush")), "{shown:?}");

    let browser = Browser::open(&daemon.url("/watch?token=a%26b"));
    browser.wait("$('img.logo')?.naturalWidth == 24");
}

#[test]
fn a_list_leads_only_to_its_sources_hosts_and_to_raster_images_but_the_operator_may_name_any_host() {
    let [own, other] = ["127.0.0.1", "127.0.0.2"].map(provider);
    let logos =
        [own.url("/svg"), own.url("/large"), other.url("/logo"), own.url(&format!("/leap?{}", other.url("/logo")))];
    let entry = |logo: &String| format!("#EXTINF:-1 tvg-logo=\"{logo}\",One\n{}\n", own.url("/1"));
    let playlist =
        format!("#EXTM3U url-tvg=\"{}\"\n{}", other.url("/a.xml"), logos.iter().map(entry).collect::<String>());
    let daemon = serving("", &playlist);
    let list = daemon.get("/playlist.m3u").text();
    let causes = ["not a PNG", "4 MiB", "private address", "private address"];
    assert_eq!(images(&list).len(), 4);
    for (path, cause) in images(&list).into_iter().zip(causes) {
        let answer = daemon.get(path);
        assert!(answer.status == 502 && answer.text().contains(cause), "{}", answer.text());
    }
    assert!(!daemon.get("/xmltv.xml").text().contains("<programme"));
    assert!(daemon.log().lines().any(|line| line.contains("a guide cannot") && line.contains("private address")));
    assert_eq!(other.heads(), [""; 0]);

    daemon.reload(&format!("playlist = 'clip.ts'\nguide_url = '{}'", other.url("/a.xml")));
    assert_eq!(daemon.get(images(&daemon.get("/xmltv.xml").text()).last().unwrap()).body, png());
}

#[test]
fn the_last_copy_of_a_guide_outlasts_its_servers_failure_and_with_none_the_channels_are_listed() {
    let is_up = Arc::new(AtomicBool::new(true));
    let switch = is_up.clone();
    let server = Server::start(move |request| match is_up.load(Ordering::Relaxed) {
        true => request.reply("200 OK", "", guide("a", "").as_bytes()),
        false => request.reply("200 OK", "", b"<html>Your account has expired</html>"),
    });
    let settings = format!("playlist = 'clip.ts'\nguide_url = '{}'", server.url("/"));
    let daemon = Daemon::with(&settings, b"#EXTINF:-1,A & B\nhttp://127.0.0.1:1/", |_| {});
    let first = daemon.get("/xmltv.xml").text();
    switch.store(false, Ordering::Relaxed);
    daemon.reload(&settings);
    assert!(first.contains("<title>News") && daemon.get("/xmltv.xml").text() == first);
    eventually("it says why", || daemon.log().contains("does not begin with <tv>"));
    daemon.reload("playlist = 'clip.ts'");
    assert!(daemon.get("/xmltv.xml").text().contains("<channel id=\"a-b\"><display-name>A &amp; B</"));
}
