//! `/mp4` over a WebSocket, its clock marks, and a player's one stream.

use crate::daemon::{Daemon, channel, small_clip};
use crate::machine::{PATIENCE, eventually};
use crate::versions::{fragments, serving};
use serde_json::Value;
use std::net::TcpStream;
use std::time::{SystemTime, UNIX_EPOCH};
use test_support::media;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

/// None if the handshake is refused.
fn connect(daemon: &Daemon, path: &str, origin: &str) -> Option<WebSocket<TcpStream>> {
    let mut request = format!("ws://{}{path}", daemon.address).into_client_request().unwrap();
    request.headers_mut().insert("origin", origin.parse().unwrap());
    let stream = TcpStream::connect(daemon.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    tungstenite::client(request, stream).ok().map(|(socket, _)| socket)
}

fn status(socket: &mut WebSocket<TcpStream>) -> Value {
    serde_json::from_str::<Value>(socket.read().unwrap().to_text().unwrap()).unwrap()["status"].take()
}

#[test]
fn a_socket_carries_the_mp4_and_keeps_its_rules_for_tokens_and_sites() {
    let settings = "viewer_tokens = ['sesame']\nallow_origins = ['https://friend.example']";
    let daemon = serving(&small_clip(4.0, "-bf 0"), settings);
    let own = daemon.url("");
    for (path, expected) in [("tv/ws", 401), ("none/ws?token=sesame", 404), ("tv/ws?token=sesame&size=tiny", 400)] {
        let mut socket = connect(&daemon, &format!("/mp4/{path}"), &own).unwrap();
        assert_eq!(status(&mut socket), expected);
        assert!(socket.read().unwrap().is_close());
    }
    let path = "/mp4/tv/ws?token=sesame";
    assert!(connect(&daemon, path, "https://other.example").is_none());
    assert_eq!(daemon.get(path).status, 400);

    let mut talker = connect(&daemon, path, &own).unwrap();
    assert_eq!(status(&mut talker), 200);
    talker.send(Message::Ping("there?".into())).unwrap();
    while !talker.read().unwrap().is_pong() {}
    talker.send(Message::binary(vec![0; 2000])).unwrap();
    eventually("too long a message ends it", || daemon.metric("avtd_viewers") == 0.0);

    let mut socket = connect(&daemon, path, "https://friend.example").unwrap();
    assert_eq!(status(&mut socket), 200);
    let mut stream: Vec<u8> = (0..40).flat_map(|_| socket.read().unwrap().into_data()).collect();
    daemon.reload(&format!("viewer_tokens = ['other']\n{}", channel("tv", "file://clip.ts")));
    while let Message::Binary(bytes) = socket.read().unwrap() {
        stream.extend(bytes);
    }
    assert!(media::frames(&stream).len() >= 30);
}

#[test]
fn a_players_new_stream_takes_the_place_of_its_old_one_and_of_no_other() {
    let daemon = serving(&small_clip(4.0, ""), "max_viewers = 1");
    let old = daemon.watch("/mp4/tv?player_id=mine");
    assert_eq!(["?player_id=other", ""].map(|query| daemon.status(&format!("/mp4/tv{query}"), "")), [503, 503]);
    assert_eq!(daemon.get("/mp4/tv?player_id=").json()["field"], "player_id");
    assert!(!old.has_ended());
    let new = daemon.watch("/stream/tv?player_id=mine");
    old.until_end();
    new.pictures(5);
    assert!(!daemon.log().contains("mine") && !daemon.get("/api/v1/viewers").text().contains("mine"));
}

#[test]
fn an_mp4_says_when_its_pictures_reached_the_node() {
    /// Seconds from 1900, where NTP begins, to 1970.
    const NTP_TO_UNIX: u64 = 2_208_988_800;
    let now = || (SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() + NTP_TO_UNIX) as u32;
    let before = now();
    let daemon = serving(&small_clip(4.0, "-an -bf 0"), "");
    let stream = fragments(&daemon, "/mp4/tv", 10);
    let kind = stream.windows(4).position(|kind| kind == b"prft").unwrap();
    let seconds = u32::from_be_bytes(stream[kind + 12..][..4].try_into().unwrap());
    assert!((before..=now()).contains(&seconds));
    assert_eq!(media::frames(&stream).len(), 10);
}
