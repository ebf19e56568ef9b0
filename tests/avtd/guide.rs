//! The guide, from providers and from broadcasts, and the logos, which viewers get from the node.

use crate::broadcaster::{Broadcaster, unix_now};
use crate::browser::Browser;
use crate::daemon::{Daemon, avtd, channel, on_demand};
use crate::machine::{eventually, run, skip};
use crate::server::Server;
use serde_json::{Value, json};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use test_support::{media, tables};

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
    assert_eq!(daemon.get("/xmltv.xml").status, 502);
    eventually("the log says why", || {
        daemon.log().lines().any(|line| line.contains("a guide cannot") && line.contains("private address"))
    });
    assert_eq!(other.heads(), [""; 0]);

    daemon.reload(&format!("playlist = 'clip.ts'\nguide_url = '{}'", other.url("/a.xml")));
    assert_eq!(daemon.get(images(&daemon.get("/xmltv.xml").text()).last().unwrap()).body, png());
}

#[test]
fn channels_that_share_an_id_share_an_entry_under_all_their_names() {
    let entry = |title| format!("#EXTINF:-1 tvg-id=\"one\",{title}\nhttp://127.0.0.1:1/{title}\n");
    let guide = serving("", &["SD", "HD"].map(entry).concat()).get("/xmltv.xml").text();
    let count = |text| guide.matches(text).count();
    assert_eq!(["<channel ", ">SD</display-name>", ">HD</display-name>"].map(count), [1, 1, 1], "{guide}");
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

/// The guide, which xmllint has held to XMLTV's DTD.
#[track_caller]
fn valid_guide(daemon: &Daemon, query: &str) -> String {
    let guide = daemon.get(&format!("/xmltv.xml{query}")).text();
    let roots = [concat!(env!("CARGO_TARGET_TMPDIR"), "/../tools"), "/"];
    let places = roots.map(|root| std::path::Path::new(root).join("usr/share/sgml/xmltv/dtd/0.5/xmltv.dtd"));
    if let Some(dtd) = places.iter().find(|path| path.exists()) {
        std::fs::write(daemon.file("guide.xml"), &guide).unwrap();
        run(&format!("xmllint --nonet --noout --dtdvalid {} {}", dtd.display(), daemon.file("guide.xml").display()));
    } else {
        skip("it needs XMLTV's DTD, which scripts/install-tools gets");
    }
    guide
}

fn xmltv_time(time: i64) -> String {
    run(&format!("date -u -d @{time} +%Y%m%d%H%M%S")).trim().to_owned() + " +0000"
}

fn listing(daemon: &Daemon, name: &str) -> Value {
    daemon.get(&format!("/api/v1/lineup?name={name}")).json()[0].clone()
}

fn titles(daemon: &Daemon, name: &str, query: &str) -> Vec<String> {
    let all = daemon.get(&format!("/api/v1/lineup/{name}/programmes{query}")).json();
    all.as_array().unwrap().iter().map(|own| own["title"].as_str().unwrap().into()).collect()
}

#[test]
fn atscs_tables_give_a_valid_guide_to_each_programme_and_to_a_channel_that_picks_one() {
    let start = unix_now() - 600;
    let source = Broadcaster::start(vec![
        tables::association(&[1, 2]),
        tables::master_guide(),
        tables::virtual_channels(&[(1, 2, "KAVT-HD", [7, 1]), (2, 2, "Kids", [7, 2])]),
        tables::system_time(18),
        tables::atsc_event(1, 1, start + 18, 3600, &tables::english("Café <&>")),
        tables::atsc_description(1, 1, &tables::english("All about it.")),
        tables::atsc_event(1, 2, start + 3618, 1800, &tables::english("News")),
        tables::atsc_event(2, 1, start + 18, 3600, &tables::english("Cartoons")),
    ]);
    let settings = [channel("air", &source.url()), "programmes = 'all'\n".into(), channel("kids", &source.url())];
    let daemon = Daemon::start(&(settings.concat() + "programme = 2\ntvg_id = 'kids \"tv\"'"));
    eventually("the guide comes", || ["air-1", "kids"].iter().all(|name| listing(&daemon, name)["now"].is_object()));
    let first = listing(&daemon, "air-1");
    assert_eq!(
        first["now"],
        json!({"title": "Café <&>", "description": "All about it.", "start": start, "stop": start + 3600})
    );
    assert_eq!(json!([first["title"], first["number"], first["next"]["title"]]), json!(["KAVT-HD", "7.1", "News"]));
    assert_eq!(titles(&daemon, "kids", ""), ["Cartoons"]);
    assert_eq!(titles(&daemon, "air-1", &format!("?start={}", start + 3600)), ["News"]);
    assert_eq!(daemon.get("/api/v1/lineup/air-1/programmes?end=soon").status, 400);

    let guide = valid_guide(&daemon, "");
    let times = format!("start=\"{}\" stop=\"{}\"", xmltv_time(start), xmltv_time(start + 3600));
    assert!(
        guide.contains(&format!("<programme {times} channel=\"air-1\"><title lang=\"eng\">Café &lt;&amp;&gt;</title>"))
    );
    let ids = |text: &str, before| -> Vec<String> {
        text.split(before).skip(1).map(|rest| rest.split('"').next().unwrap().replace("&apos;", "'")).collect()
    };
    assert_eq!(ids(&guide, "<channel id=\""), ids(&daemon.get("/playlist.m3u").text(), "tvg-id=\""));
}

#[test]
fn a_recorded_programme_stays_in_the_guide_when_the_broadcast_drops_it_and_across_a_restart() {
    let source = Broadcaster::start(vec![tables::association(&[1])]);
    let mut daemon = Daemon::start(&format!("store = 'store'\ntimeshift = '1h'\n{}", channel("tv", &source.url())));
    eventually("it records", || daemon.get("/api/v1/channels/tv/recording").json()["spans"][0].is_object());
    let turn = unix_now() + 2;
    let announce = |events: &[(i64, i64, &str)]| {
        let event = |&(start, seconds, title): &(i64, i64, &str)| {
            tables::dvb_event(0x4E, 1, start, seconds, &tables::short_event("eng", title.as_bytes(), b""))
        };
        source.announce([tables::association(&[1])].into_iter().chain(events.iter().map(event)).collect());
    };
    announce(&[(turn - 1200, 600, "Never recorded"), (turn - 600, 600, "Recorded")]);
    eventually("the guide comes", || titles(&daemon, "tv", "") == ["Recorded"]);
    announce(&[(turn, 600, "Now")]);
    eventually("the next is on", || listing(&daemon, "tv")["now"]["title"] == "Now");
    source.set_down(true);
    daemon.restart();
    eventually("the recording is found", || titles(&daemon, "tv", "?start=1000000000") == ["Recorded", "Now"]);
}

#[test]
fn what_an_earlier_release_kept_of_broadcasts_is_read() {
    let settings = on_demand("rai", "udp://127.0.0.1:1") + "programmes = 'all'";
    let folder = tempfile::tempdir().unwrap();
    run(&format!(
        "cp -r {}/. {}",
        test_support::in_repository("tests/fixtures/state-1").display(),
        folder.path().display()
    ));
    let daemon = Daemon::start(&format!("state = {:?}\n{settings}", folder.path()));
    let radio = listing(&daemon, "rai-3404");
    assert_eq!(json!([radio["title"], radio["number"], radio["is_radio"]]), json!(["Radio One", "701", true]));
    assert_eq!(
        radio["next"],
        json!({"title": "News", "description": "The day.", "start": 7_000_000_000_i64, "stop": 7_000_001_800_i64})
    );
}

#[test]
fn whatever_a_provider_sends_and_however_it_is_packed_the_guide_is_valid_and_has_the_playlists_ids() {
    let [past, hour, later] = [-600, 3000, 6000].map(|ahead| xmltv_time(unix_now() + ahead));
    let document = format!(
        "<tv><programme channel='one.example' start='{hour}' stop='{later}' start='x'><title>Later</title></programme>\
         <programme channel='one.example' start='{past}' lang='x' clumpidx='0/1'><new>yes</new><live/><date>1</date><date>2</date>\
           <rating system='x'><icon src='http://tv/i'>x</icon></rating><star-rating>4<value>4/5</value><value/></star-rating>\
           <credits>x<actor guest='perhaps' role='r'>A<image size='9'>http://tv/a</image></actor><director>D</director></credits>\
           <length>5</length><review type='url'>r</review><subtitles type='burnt'/><video><quality>HD</quality><present/></video>\
           <desc id='x'>One<br/>&nbsp;two<title>3</title></desc><title>Now</title><previously-shown> </previously-shown></programme>\
         <programme channel='one.example' start='{later}'/><programme channel='one.example'><title>x</title></programme>\
         <programme start='{past}'><title>x</title></programme><programme channel='undeclared' start='{past}'><title>U</title></programme>\
         <channel id='one.example'><lcn>1</lcn><icon/></channel><channel id='one.example'/><channel/>\
         <channel id='2'><display-name>das zweite</display-name></channel>\
         <programme channel='2' start='{past}' stop='{hour}'><title>Zwei</title></programme></tv>"
    );
    let server = Server::start(move |request| {
        let packing = match &*request.target {
            "/xz" => "o.write(__import__('lzma').compress(t))",
            _ => "z=__import__('zipfile').ZipFile(o,'w',8);z.writestr('README','x');z.writestr('g.xml',t);z.close()",
        };
        let script = format!("-c s=__import__('sys');t=s.stdin.buffer.read();o=s.stdout.buffer;{packing}");
        request.reply("200 OK", "", &media::filter("python3", &script, document.as_bytes()).0);
    });
    let channels =
        on_demand("one", "file://clip.ts") + "tvg_id = 'one.example'\n" + &on_demand("two", "file://clip.ts");
    let settings = |path| format!("guide_url = '{}'\n{channels}title = 'Das Zweite'\n", server.url(path));
    let daemon = Daemon::start(&settings("/xz"));
    let guide = valid_guide(&daemon, "");
    let served: Vec<_> = guide.split(" channel=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    assert_eq!(served, ["one.example", "one.example", "two", "undeclared"]);
    assert!(guide.contains("<credits><director>D</director><actor role=\"r\">A<image>"), "{guide}");
    let one = listing(&daemon, "one");
    assert_eq!(json!([one["now"]["description"], one["next"]["title"]]), json!(["One\ntwo", "Later"]));
    assert_eq!(one["now"]["stop"], one["next"]["start"]);

    daemon.reload(&settings("/zip"));
    assert_eq!(valid_guide(&daemon, ""), guide);
    daemon.reload(&(settings("/zip") + "[[account]]\nname = 'a'\ntoken = 'a-long-enough-token'\nchannels = ['two']"));
    let own = valid_guide(&daemon, "?token=a-long-enough-token");
    assert!(own.contains("Zwei<") && own.matches("<channel ").count() == 1 && own.matches("<programme ").count() == 1);
}
