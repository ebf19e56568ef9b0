//! Media servers find the node as a tuner. The node and its clients are in two network namespaces, with a cable between them.

use crate::daemon::{Daemon, on_demand};
use crate::machine::{PATIENCE, command, eventually, isolate, run};
use std::net::UdpSocket;

const NODE: &str = "10.77.0.1";
const NEIGHBOUR: &str = "10.77.0.2";
/// It is behind the neighbour, as behind a router.
const STRANGER: &str = "10.77.9.2";
const SSDP_GROUP: &str = "239.255.255.250";

/// Leaves the test in the clients' namespace. None if it may make none.
fn cabled(settings: &str) -> Option<Daemon> {
    isolate().then_some(())?;
    let daemon = Daemon::with(settings, &crate::daemon::clip(), |own| _ = own.env("AVTD_LISTEN", "0.0.0.0:8040"));
    isolate();
    let pid = daemon.process.0.id();
    run(&format!("ip link add client type veth peer name node netns {pid}"));
    for line in [format!("addr add {NEIGHBOUR}/24 dev client"), format!("addr add {STRANGER}/32 dev lo")] {
        run(&format!("ip {line}"));
    }
    for line in ["link set client up", "route add default dev client"] {
        run(&format!("ip {line}"));
    }
    for line in [
        format!("addr add {NODE}/24 dev node"),
        "link set node up".into(),
        format!("route add default via {NEIGHBOUR}"),
    ] {
        run(&format!("nsenter -t {pid} -n ip {line}"));
    }
    Some(daemon)
}

fn discover(arguments: &str) -> String {
    String::from_utf8(command(&format!("hdhomerun_config discover {arguments}")).output().unwrap().stdout).unwrap()
}

fn fetch(url: &str) -> String {
    run(&format!("curl -sSL --noproxy * {url}"))
}

fn socket(address: &str, port: u16) -> UdpSocket {
    let socket = UdpSocket::bind((address, port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn search(socket: &UdpSocket, host: &str) {
    let request = format!(
        "M-SEARCH * HTTP/1.1\r\nHOST: {SSDP_GROUP}:1900\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: upnp:rootdevice\r\n\r\n"
    );
    socket.send_to(request.as_bytes(), (host, 1900)).unwrap();
}

fn receive(socket: &UdpSocket) -> Option<String> {
    let mut buffer = [0; 1500];
    let length = socket.recv(&mut buffer).ok()?;
    Some(String::from_utf8_lossy(&buffer[..length]).into())
}

#[test]
fn with_discovery_neighbours_find_the_tuner_and_strangers_hear_nothing() {
    let channels = on_demand("tv", "file://clip.ts");
    let Some(daemon) = cabled(&channels) else { return };
    let base_url = format!("http://{NODE}:8040");
    assert!(fetch(&format!("{base_url}/device.xml")).contains(&format!("<URLBase>{base_url}</URLBase>")));
    assert_eq!(discover(""), "no devices found\n");

    let group = socket("0.0.0.0", 1900);
    group.join_multicast_v4(&SSDP_GROUP.parse().unwrap(), &NEIGHBOUR.parse().unwrap()).unwrap();
    daemon.reload(&format!("discovery = true\n{channels}"));
    let location = format!("LOCATION: {base_url}/device.xml\r\n");
    assert!(receive(&group).is_some_and(|own| own.contains("ssdp:alive") && own.contains(&location)));
    // As Jellyfin does, it asks port 80 of the address that has answered.
    let device: serde_json::Value = serde_json::from_str(&fetch(&format!("http://{NODE}/discover.json"))).unwrap();
    assert_eq!(device["LineupURL"], format!("{base_url}/lineup.json"));
    let id = device["DeviceID"].as_str().unwrap();
    let found = format!("hdhomerun device {id} found at {NODE}\n");
    eventually("it is found", || discover("") == found);
    eventually("it is found by its address", || discover(NODE) == found);
    let by_id = command(&format!("hdhomerun_config {id} get /sys/model")).output().unwrap();
    assert!(!String::from_utf8_lossy(&by_id.stderr).contains("invalid device id"));

    let [stranger, neighbour] = [STRANGER, NEIGHBOUR].map(|address| socket(address, 0));
    let any_tuner = [0, 2, 0, 12, 1, 4, 255, 255, 255, 255, 2, 4, 255, 255, 255, 255, 115, 204, 125, 143];
    daemon.reload(&format!("discovery = true\nviewer_tokens = ['hush']\n{channels}"));
    for asker in [&stranger, &neighbour] {
        asker.send_to(&any_tuner, (NODE, 65001)).unwrap();
    }
    assert!(
        receive(&neighbour)
            .is_some_and(|own| own.contains(&format!("{base_url}/lineup.json")) && !own.contains("hush"))
    );
    search(&stranger, NODE);
    search(&neighbour, SSDP_GROUP);
    let answer = receive(&neighbour).unwrap();
    assert!(answer.contains(&location), "{answer}");
    let udn = answer.split_once("USN: ").unwrap().1.split_once("::").unwrap().0;
    assert!(fetch(&format!("{base_url}/t/hush/device.xml")).contains(&format!("<UDN>{udn}</UDN>")));
    stranger.set_nonblocking(true).unwrap();
    assert_eq!(receive(&stranger), None);

    daemon.reload(&channels);
    eventually("it says goodbye", || receive(&group).unwrap().contains("ssdp:byebye"));
    assert_eq!(discover(""), "no devices found\n");
}
