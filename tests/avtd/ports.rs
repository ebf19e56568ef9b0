//! Sources and pushes that share ports, and whose interfaces come and go.

use crate::daemon::{Daemon, channel, feed, send};
use crate::machine::{eventually, free_port, isolate, run, sleep};
use std::net::UdpSocket;
use test_support::media;

fn small_clip(service: u8) -> Vec<u8> {
    media::clip(1.0, &format!("-c:v mpeg2video -b:v 500k -s 176x144 -mpegts_service_id {service}"))
}

/// Makes an interface whose address is 192.0.2.1.
fn plug(name: &str) {
    run(&format!("ip link add {name} type veth peer name {name}-far"));
    run(&format!("ip address add 192.0.2.1/24 dev {name}"));
    [name, &format!("{name}-far")].iter().for_each(|end| _ = run(&format!("ip link set {end} up")));
}

fn feed_group(interface: &str, group: &str, stream: &[u8]) {
    let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
    socket2::SockRef::from(&socket).bind_device(Some(interface.as_bytes())).unwrap();
    send(&socket, group.parse().unwrap(), &stream.chunks(7 * 188).collect::<Vec<_>>(), 0.2);
}

#[test]
fn the_programmes_of_a_unicast_multiplex_share_its_port_across_reloads_and_on_demand() {
    let multiplex = media::clip(
        4.0,
        "-map 0 -map 0 -c:v mpeg2video -s:v:1 176x144 -program program_num=5:st=0 -program program_num=9:st=1",
    );
    for scheme in ["udp", "rtp", "rist"] {
        let url = format!("{scheme}://127.0.0.1:{}", free_port());
        let [large, small, late] = [("large", 5), ("small", 9), ("late", 5)]
            .map(|(name, number)| format!("{}programme = {number}\n", channel(name, &url)));
        let daemon = Daemon::start(&format!("{large}{small}on_demand = true"));
        let push = format!("{}[[channel.push]]\nurl = '{url}'", channel("tv", "file://clip.ts"));
        let _sender = Daemon::with(&push, &multiplex, |_| {});
        let plays = |name: &str, width: u64| {
            let is_seen = |state: &serde_json::Value| state["name"] == name && state["width"] == width;
            let _viewer = daemon.watch(&format!("/stream/{name}"));
            eventually(name, || daemon.get("/api/v1/channels").json().as_array().unwrap().iter().any(is_seen));
        };
        plays("large", 352);
        let _viewer = daemon.watch("/stream/small");
        plays("small", 176);
        daemon.reload(&format!("{late}{small}on_demand = true"));
        plays("late", 352);
        media::assert_well_framed(&daemon.watch("/stream/late").pictures(20));
        assert!(!daemon.log().contains("in use"));
    }
}

#[test]
fn a_wildcard_and_a_group_share_a_port_and_do_not_mix() {
    if !isolate() {
        return;
    }
    plug("tv0");
    let group = channel("group", "udp://@239.1.1.1:5000?interface=tv0");
    for any in ["udp://@:5000", "udp://[::]:5000"].map(|url| channel("any", url)) {
        for first in [&any, &group] {
            let daemon = Daemon::start(first);
            daemon.reload(&format!("{any}{group}"));
            let viewers = ["any", "group"].map(|name| daemon.watch(&format!("/stream/{name}")));
            feed_group("tv0", "239.1.1.1:5000", &small_clip(2));
            feed(5000, &small_clip(1), 0.2);
            viewers.iter().zip(1..).for_each(|(viewer, service)| viewer.assert_gets(&small_clip(service)));
            let other = Daemon::start(&any);
            eventually("another process is refused the port", || other.log().contains("in use"));
        }
    }
}

#[test]
fn a_channel_that_a_reload_adds_gets_the_port_that_its_neighbour_had_for_parity() {
    if !isolate() {
        return;
    }
    let old = channel("old", "rtp://@:5000");
    let daemon = Daemon::start(&old);
    daemon.reload(&(old.clone() + &channel("new", "rtp://127.0.0.1:5002")));
    let viewer = daemon.watch("/stream/new");
    eventually("it plays", || {
        feed(5002, &small_clip(1), 0.2);
        !viewer.bytes().is_empty()
    });
    daemon.reload(&old);
    eventually("the neighbour has it again", || run("ss -Hlun").contains("0.0.0.0:5002"));
}

#[test]
fn a_path_that_cannot_be_opened_is_named_and_retried_while_the_other_goes_on() {
    if !isolate() {
        return;
    }
    let (sound, lame) = ("rtp://127.0.0.1:5000", "rtp://239.1.1.1:5010?interface=tv0");
    for [first, second] in [[sound, lame], [lame, sound]] {
        let receiver = Daemon::start(&format!("{}second_source = '{second}'", channel("tv", first)));
        let viewer = receiver.watch("/stream/tv");
        let push = format!("[[channel.push]]\nurl = '{first}'\nsecond_url = '{second}'\nsplit = true");
        let sender = Daemon::start(&(channel("tv", "file://clip.ts") + &push));
        media::assert_well_framed(&viewer.pictures(30));
        for log in [receiver.log(), sender.log()] {
            let warnings: Vec<_> = log.lines().filter(|line| line.contains("trying again")).collect();
            assert!(warnings.len() == 1 && warnings[0].contains(lame), "{log}");
        }
        let error = || receiver.get("/api/v1/channels").json()[0]["error"].clone();
        assert!(error().as_str().unwrap().contains("tv0"));
        plug("tv0");
        eventually("the receiver opens it", || error().is_null());
        eventually("the sender opens it", || run("ss -Hlun").contains("%tv0"));
        run("ip link delete tv0");
    }
}

#[test]
fn a_group_is_received_and_pushed_to_again_once_its_interface_is_back() {
    if !isolate() {
        return;
    }
    plug("tv0");
    let url = "udp://239.1.1.1:5000?interface=tv0";
    let receiver = Daemon::start(&channel("tv", url));
    let _sender = Daemon::start(&format!("{}[[channel.push]]\nurl = '{url}'", channel("tv", "file://clip.ts")));
    let viewer = receiver.watch("/stream/tv");
    viewer.pictures(10);
    run("ip link delete tv0");
    sleep(1.0);
    plug("tv0");
    viewer.more_pictures(30);
    assert!(receiver.log().matches("WARN").count() <= 1);
}
