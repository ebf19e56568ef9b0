//! The forms in which packagers and their servers give HLS.

use crate::daemon::{Daemon, channel, on_demand, small_clip};
use crate::server::{Request, Server};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use std::io::Write;
use test_support::media;

pub const KEY: &[u8; 16] = b"0123456789abcdef";

fn clip() -> Vec<u8> {
    small_clip(1.0, "")
}

/// With `KEY`, and a vector of zero.
fn encrypted(bytes: &[u8], options: &str) -> Vec<u8> {
    let key = u128::from_be_bytes(*KEY);
    media::filter("openssl", &format!("enc -aes-128-cbc -K {key:032x} -iv {:032x} {options}", 0), bytes).0
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    media::filter("gzip", "", bytes).0
}

pub fn recording(lines: &str) -> Vec<u8> {
    format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n{lines}\n#EXT-X-ENDLIST\n").into()
}

fn data_uri(bytes: &[u8]) -> String {
    format!("data:application/octet-stream;base64,{}", BASE64_STANDARD.encode(bytes))
}

/// Each target with its body.
pub fn serving(files: Vec<(&'static str, Vec<u8>)>) -> Server {
    Server::start(move |request| match files.iter().find(|(target, _)| *target == request.target) {
        Some((_, body)) => request.reply("200 OK", "", body),
        None => request.reply("404 Not Found", "", &[]),
    })
}

/// All that a viewer gets of each of these sources.
pub fn relayed(server: &Server, paths: &[&str]) -> Vec<Vec<u8>> {
    let channels = paths.iter().enumerate().map(|(at, path)| on_demand(&at.to_string(), &server.url(path)));
    let daemon = Daemon::start(&channels.collect::<String>());
    let viewers: Vec<_> = (0..paths.len()).map(|at| daemon.watch(&format!("/stream/{at}"))).collect();
    viewers.iter().map(|viewer| viewer.until_end()).collect()
}

#[track_caller]
fn assert_relays_clip(server: &Server, paths: &[&str]) {
    let expected = media::frames(&clip());
    for (stream, path) in relayed(server, paths).iter().zip(paths) {
        assert!(!stream.is_empty() && media::frames(stream) == expected, "{path}");
    }
}

#[test]
fn a_playlist_its_key_and_its_segment_play_when_each_is_compressed() {
    let zlib = |bytes: &[u8]| {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    let segment = encrypted(&clip(), "");
    let server = Server::start(move |request| {
        let (coding, name) = request.target[1..].split_once('/').unwrap();
        let body = match name {
            "list" => recording("#EXT-X-KEY:METHOD=AES-128,URI=\"key\"\n#EXTINF:1,\nsegment"),
            "key" => KEY.into(),
            _ => segment.clone(),
        };
        let body = if coding == "gzip" { gzip(&body) } else { zlib(&body) };
        request.reply("200 OK", &format!("Content-Encoding: {coding}\r\n"), &body);
    });
    assert_relays_clip(&server, &["/gzip/list", "/deflate/list"]);
}

#[test]
fn a_compressed_live_stream_plays_before_it_ends() {
    let server = Server::start(|request| {
        let mut encoder =
            GzEncoder::new(b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n".to_vec(), Compression::fast());
        encoder.write_all(&clip()).unwrap();
        encoder.flush().unwrap();
        request.send(encoder.get_ref());
        _ = std::io::copy(&mut &request.connection, &mut std::io::sink());
    });
    let daemon = Daemon::start(&format!("source_timeout = '10min'\n{}", on_demand("tv", &server.url("/"))));
    assert!(clip().starts_with(&daemon.watch("/stream/tv").pictures(20)));
    assert!(server.heads()[0].contains("Accept-Encoding: identity"));
}

#[test]
fn a_body_that_expands_past_its_limit_and_an_unknown_coding_are_refused_by_name() {
    let mebibyte = gzip("#EXTM3U\n".repeat(1 << 17).as_bytes());
    let server = Server::start(move |request| match &*request.target {
        "/segment" => request.reply("200 OK", "", &recording("playlist")),
        "/key" => request.reply("200 OK", "", &recording("#EXT-X-KEY:METHOD=AES-128,URI=\"playlist\"\nkey")),
        "/playlist" => request.reply("200 OK", "Content-Encoding: gzip\r\n", &mebibyte.repeat(70)),
        _ => request.reply("200 OK", "Content-Encoding: br\r\n", &[1]),
    });
    let cases = [("playlist", "8 MiB"), ("segment", "64 MiB"), ("key", "1024 bytes"), ("other", "Brotli")];
    let daemon = Daemon::start(&cases.map(|(name, _)| channel(name, &server.url(&format!("/{name}")))).concat());
    cases.iter().for_each(|(name, words)| daemon.assert_fails(name, words));
}

#[test]
fn a_token_goes_from_a_redirects_query_through_the_master_into_each_reload_and_segment() {
    let loads = std::sync::atomic::AtomicUsize::new(0);
    let server = Server::start(move |request| {
        let list = |lines: &str| request.reply("200 OK", "", format!("#EXTM3U\n{lines}").as_bytes());
        match &*request.target {
            "/gate" => request.reply("302 Found", "Location: master?token=a%2Db\r\n", &[]),
            "/master?token=a%2Db" => {
                list("#EXT-X-DEFINE:QUERYPARAM=\"token\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{$token}/list")
            }
            "/a-b/list" if loads.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0 => list("#EXT-X-VERSION:11"),
            "/a-b/list" => list("#EXT-X-DEFINE:IMPORT=\"token\"\n#EXTINF:1,\n1.ts?t={$token}\n#EXT-X-ENDLIST"),
            "/a-b/1.ts?t=a-b" => request.reply("200 OK", "", &clip()),
            _ => request.reply("403 Forbidden", "", &[]),
        }
    });
    assert_relays_clip(&server, &["/gate"]);
}

#[test]
fn data_uris_hold_keys_maps_segments_and_playlists() {
    let mp4 = small_clip(1.0, "-movflags frag_keyframe+empty_moov+default_base_moof -f mp4");
    let (map, fragments) = mp4.split_at(memchr::memmem::find(&mp4, b"moof").unwrap() - 4);
    let keyed = |uri: &str| recording(&format!("#EXT-X-KEY:METHOD=AES-128,URI=\"{uri}\"\n#EXTINF:1,\nlocked"));
    let variant = data_uri(&recording("#EXTINF:1,\nclear"));
    let server = serving(vec![
        ("/key", keyed(&data_uri(KEY))),
        ("/escaped-key", keyed("data:,%30123456789abcdef")),
        ("/map", recording(&format!("#EXT-X-MAP:URI=\"{}\"\n#EXTINF:1,\nfragments", data_uri(map)))),
        ("/segment", recording(&format!("#EXTINF:1,\n{}", data_uri(&clip())))),
        ("/variant", format!("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{variant}").into()),
        ("/clear", clip()),
        ("/locked", encrypted(&clip(), "")),
        ("/fragments", fragments.into()),
    ]);
    assert_relays_clip(&server, &["/key", "/escaped-key", "/map", "/segment", "/variant"]);
}

#[test]
fn a_long_key_file_and_padding_of_zeros_play_and_a_wrong_key_is_named() {
    let keyed = |key: &str| recording(&format!("#EXT-X-KEY:METHOD=AES-128,URI=\"{key}\"\n#EXTINF:1,\nsegment"));
    let mut padded = clip();
    padded.resize(padded.len().next_multiple_of(16) + 16, 0);
    let server = serving(vec![
        ("/list", keyed("key")),
        ("/wrong", keyed(&data_uri(&[1; 16]))),
        ("/key", [&KEY[..], KEY, b"\n"].concat()),
        ("/segment", encrypted(&padded, "-nopad")),
    ]);
    assert_relays_clip(&server, &["/list"]);
    let daemon = Daemon::start(&channel("tv", &server.url("/wrong")));
    daemon.assert_fails("tv", "its key does not decrypt it");
}

#[test]
fn a_byte_range_is_found_in_an_answer_that_is_wider_or_is_the_whole_file() {
    let file = [vec![0x47; 5000], clip(), small_clip(1.0, "-vf hflip")].concat();
    let list = recording(&format!("#EXTINF:1,\n#EXT-X-BYTERANGE:{}@5000\nfile", clip().len()));
    let server = Server::start(move |request: &Request| match &*request.target {
        "/wider/file" => {
            let range = format!("Content-Range: bytes 4096-{}/{}\r\n", file.len() - 1, file.len());
            request.reply("206 Partial Content", &range, &file[4096..]);
        }
        // The rest of its terabyte is never waited for.
        "/whole/file" => {
            _ = request.send(&[b"HTTP/1.1 200 OK\r\nContent-Length: 999999999999\r\n\r\n", &file[..]].concat())
        }
        _ => request.reply("200 OK", "", &list),
    });
    assert_relays_clip(&server, &["/wider/list", "/whole/list"]);
}

#[test]
fn a_recording_begins_where_its_master_says_and_a_gap_is_never_asked_for() {
    let server = serving(vec![
        ("/master", "#EXTM3U\n#EXT-X-START:TIME-OFFSET=1.5\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlist".into()),
        ("/list", recording("#EXTINF:1,\nearly\n#EXT-X-GAP\n#EXTINF:1,\ngap\n#EXTINF:1,\nsegment")),
        ("/segment", clip()),
    ]);
    assert_relays_clip(&server, &["/master"]);
    assert_eq!(server.count("GET /early") + server.count("GET /gap"), 0);
}
