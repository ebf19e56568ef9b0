//! Seeded damage to sound inputs, for every parser.

use super::ALL;
use fastrand::Rng;
use std::path::Path;
use std::time::{Duration, Instant};
use test_support::exotic::exotic_stream;
use test_support::media;

/// For one round, which takes milliseconds unless a damaged header makes the pictures large.
const PATIENCE: Duration = Duration::from_secs(60);

/// Whether damage is aimed after a start code of this value.
pub type Aim = fn(u8) -> bool;

/// In MPEG-2 the slices would outnumber the headers.
const MPEG_HEADERS: Aim = |code| !(2..0xB0).contains(&code);
const NAL_UNITS: Aim = |_| true;

fn mutated(original: &[u8], aim: Aim, dice: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    // Headers are a tiny part of a stream, so half the damage is aimed just after a start code.
    let codes: Vec<_> = memchr::memmem::find_iter(original, &[0, 0, 1])
        .filter(|&at| original.get(at + 3).copied().is_some_and(aim))
        .collect();
    for _ in 0..1 << dice.u8(..6) {
        let at = if !codes.is_empty() && dice.bool() {
            codes[dice.usize(..codes.len())] + dice.usize(..14)
        } else {
            dice.usize(..original.len())
        };
        let (at, length) = (at.min(bytes.len() - 1), [188, dice.usize(1..9), dice.usize(1..2000)][dice.usize(..3)]);
        let end = (at + length).min(bytes.len() - 1);
        match dice.u8(..8) {
            0 => drop(bytes.drain(at..end)),
            1 => drop(bytes.splice(at..at, original.iter().skip(dice.usize(..original.len())).take(length).copied())),
            2 => bytes[at..end].fill([0, 0xFF][dice.usize(..2)]),
            3 | 4 => bytes[at] = dice.u8(..),
            _ => bytes[at] ^= 1 << dice.u8(..8),
        }
    }
    bytes
}

/// Gives the fuzzer sound inputs to start from. The first byte of each names its parser.
fn write_corpus(folder: &Path, seeds: &[Vec<u8>], parsers: &[fn(&[u8])]) {
    std::fs::create_dir_all(folder).unwrap();
    for &parser in parsers {
        let choice = ALL.iter().position(|&known| std::ptr::fn_addr_eq(known, parser)).unwrap();
        for seed in seeds {
            let name = format!("{choice}-{:08x}", crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(seed));
            std::fs::write(folder.join(name), [&[choice as u8], &seed[..]].concat()).unwrap();
        }
    }
}

/// Other files here have the seeds of their own parsers.
pub fn mutate(seeds: &[Vec<u8>], aim: Aim, rounds: u64, parsers: &[fn(&[u8])]) {
    if let Some(folder) = std::env::var_os("FUZZ_CORPUS") {
        write_corpus(Path::new(&folder), seeds, parsers);
    }
    // For a longer search than each change can afford.
    let rounds = rounds * std::env::var("MUTATION_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    for (original, round) in seeds.iter().flat_map(|original| (0..rounds).map(move |round| (original, round))) {
        let bytes = mutated(original, aim, &mut Rng::with_seed(round));
        let began = Instant::now();
        let outcome = std::panic::catch_unwind(|| parsers.iter().for_each(|parser| parser(&bytes)));
        assert!(outcome.is_ok(), "round {round} on the seed of {} bytes", original.len());
        assert!(began.elapsed() < PATIENCE, "round {round} on the seed of {} bytes is slow", original.len());
    }
}

#[test]
fn no_damage_to_a_stream_panics() {
    let small = |options| media::clip(0.5, &format!("-s 96x64 -g 5 -bf 1 {options}"));
    let others = [
        "-c:v mpeg1video -f mpeg",
        "-c:v mpeg2video -f vob",
        "-c:v mpeg2video -an -f mpeg2video",
        "-c:v libx264",
        "-c:v libx265",
    ];
    let seeds = [exotic_stream(2, 10), exotic_stream(3, 10)].into_iter().chain(others.map(small));
    mutate(&seeds.collect::<Vec<_>>(), MPEG_HEADERS, 150, &ALL[..2]);
}

#[test]
fn no_damage_to_what_is_converted_or_repacked_panics() {
    let small = |options| media::clip(0.5, &format!("-s 98x66 -g 5 -bf 1 {options}"));
    let others = [
        "-c:v mpeg2video -s 3x5",
        "-c:v libx264 -c:a aac",
        "-c:v libx264 -flags +ildct -s 96x64 -c:a aac -mpegts_flags latm",
    ];
    let seeds: Vec<_> = [exotic_stream(2, 10)].into_iter().chain(others.map(small)).collect();
    mutate(&seeds, |_| true, 120, &[super::versions]);
}

#[test]
fn no_damage_to_h264_panics() {
    let small = |options| media::clip(0.5, &format!("-s 96x64 -an -c:v libx264 -g 8 {options}"));
    let seeds = [
        "-profile:v baseline -x264-params slices=3:ref=3:partitions=all -f h264",
        "-x264-params bframes=3:b-adapt=0:ref=4:open-gop=1:cqm=jvt:partitions=all -f h264",
        "-x264-params interlaced=1:direct=temporal:b-adapt=0:slices=2 -f h264",
        "-x264-params interlaced=1:cabac=0:b-adapt=0:constrained-intra=1",
        "-vf fade=in:0:12 -x264-params weightp=2:direct=temporal:nal-hrd=cbr:bitrate=150:vbv-bufsize=30",
        "-x264-params intra-refresh=1:bframes=0:crop-rect=2,2,2,2 -f vob",
    ];
    mutate(&seeds.map(small), NAL_UNITS, 200, &ALL[..2]);
}

#[test]
fn no_damage_to_hevc_panics() {
    let small =
        |options| media::clip(0.5, &format!("-s 96x64 -an -c:v libx265 -g 8 -x265-params log-level=none:{options}"));
    let seeds = [
        "rect=1:amp=1:tskip=1:tu-inter-depth=3:tu-intra-depth=3:scaling-list=default -f hevc",
        "ctu=16:slices=2:cu-lossless=1:constrained-intra=1 -pix_fmt yuv420p10le",
        "weightb=1:open-gop=0:ctu=32 -vf fade=in:0:12 -s 90x70",
    ];
    mutate(&seeds.map(small), NAL_UNITS, 200, &ALL[..3]);
}

/// They have what x265 does not make: tiles, dependent segments, PCM, and predicted reference sets.
#[test]
fn no_damage_to_the_reference_encoders_hevc_panics() {
    let folder = test_support::in_repository("../shared/hevc/coding-tools");
    if !folder.exists() {
        return media::skip("it needs ../shared");
    }
    let names = ["tiles_slices_within", "wpp_dslices", "pcm", "slist_explicit", "dqp_negative_10", "rplm_lowdelay"];
    mutate(
        &names.map(|name| std::fs::read(folder.join(format!("hm_{name}.hevc"))).unwrap()),
        NAL_UNITS,
        40,
        &[super::file],
    );
}

/// They have what x264 does not make: field pictures, long-term references, and the other kinds of picture order.
#[test]
fn no_damage_to_h264_conformance_streams_panics() {
    let folder = test_support::in_repository("../shared/streams/h264-conformance");
    if !folder.exists() {
        return media::skip("it needs ../shared");
    }
    let start = |name| {
        let mut bytes = std::fs::read(folder.join(format!("{name}.264"))).unwrap();
        bytes.truncate(20_000);
        bytes
    };
    let names = ["HCAFF1_HHI", "HCAMFF1_HHI", "CVSEFDFT3_Sony_E", "MR2_TANDBERG_E", "MR3_TANDBERG_B"];
    mutate(&names.map(start), NAL_UNITS, 20, &[super::file]);
}

#[test]
fn no_damage_to_rtp_rtcp_or_rtsp_panics() {
    use transport::rtp::*;
    let conversation = |protocol| {
        let options = Options {
            protocol,
            paths: 1,
            split: false,
            adapt: true,
            repeat: true,
            fec: Fec::Matrix(4, 4),
            buffer: 1.0,
            epoch: 0.0,
        };
        let (mut sender, mut receiver, mut all) =
            (Sender::new(options, &mut Rng::with_seed(1)), Receiver::new(protocol, 1, None, 1), Vec::new());
        for now in (1..40).map(|step| 0.03 * f64::from(step)) {
            sender.push(&[0x47; 188], Class::Reference);
            sender.poll(now, Budget { source: 1e6, cap: 2e6, retraction: 0.25 }, |_, _, datagram| {
                _ = all.len() % 5 == 1 || receiver.media(now, datagram) || receiver.control(now, 0, datagram);
                all.extend([&[datagram.len() as u8], datagram].concat());
            });
            receiver.report(now, |_, datagram| all.extend([&[datagram.len() as u8], datagram].concat()));
        }
        all
    };
    mutate(&[Protocol::Rtp, Protocol::Rist].map(conversation), MPEG_HEADERS, 1500, &[super::rtp]);
    let requests = ["OPTIONS", "DESCRIBE", "SETUP", "PLAY", "TEARDOWN"].map(|method| {
            format!("{method} rtsp://node/tv?max_rate=2M&format=ts RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP;interleaved=0-1\r\nContent-Length: 2\r\n\r\nab$\x01\0\x02cd")
        });
    // Nothing is answered behind this one, which waits for the channel.
    let of_track = "SETUP rtsp://a:b@node/tv/trackID=1?a=b,c RTSP/1.0\r\nCSeq: 1\r\nAuthorization: Basic YTpi\r\nTransport: RTP/AVP/TCP\r\n\r\n";
    mutate(&[(requests.concat() + of_track).into_bytes()], MPEG_HEADERS, 2000, &[super::rtsp]);
}

#[test]
fn no_damage_to_a_layered_link_panics() {
    let capture = include_bytes!("../../tests/fixtures/layered-1.capture");
    mutate(&[capture[..capture.len() / 2].into()], NAL_UNITS, 300, &[super::link::link]);
}

#[test]
fn no_damage_to_a_text_panics() {
    let texts = [
        "<?xml version='1.0' encoding='latin1'?><tv><channel id='a'><icon src='http://a/'/>&#233;<![CDATA[b]]></channel></tv>".into(),
            include_str!("../../conf/avtd.toml").replace("\n# ", "\n"),
            "#EXTM3U\n#EXTINF:-1 tvg-id=\"é\" group-title='a, b',Één\nudp://1.2.3.4@232.1.1.1:5?interface=lo\n".into(),
            r#"{"areas": [{"id": 1, "x0": 35, "y0": 10, "x1": 70, "y1": 60, "level": 6}], "ttl_ms": 2000}"#.into(),
            "time,rate\n0, 2.5 Mbit/s\n1500 ms; 800k\n".into(),
            "#EXTM3U url-tvg=\"http://g\"\n#EXTHTTP:{\"a\":\"é\"}\n#EXTINF:-1, tvg-name=\"é \"a, b\"\",é\nrtsp://a:b#@c/d$é|e=f&g\n".into(),
"srt://é:9000?mode=caller&streamid=#!::r=é&latency=20000".into(),
"rtp://[fd00::1]@[ff35::1]:5000?buffer=200ms&viewer=x&max_rate=2M".into(),
        ];
    mutate(&texts.map(String::into_bytes), MPEG_HEADERS, 400, &[super::text]);
}

#[test]
fn no_damage_to_what_a_camera_sends_panics() {
    use crate::source::rtsp::tests::Script;
    let session = |script: Script| {
        let mut bytes =
            format!("RTSP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n{}", script.sdp.len(), script.sdp).into_bytes();
        for (packet, datagram) in script.packets.iter().zip(script.datagrams()).take(60) {
            bytes.extend(
                [&[b'$', 2 * packet.track as u8][..], &(datagram.len() as u16).to_be_bytes(), &datagram].concat(),
            );
            let report = [&[0x80, 200, 0, 6][..], &datagram[..12], &datagram[4..8]].concat();
            bytes.extend([&[b'$', 2 * packet.track as u8 + 1, 0, 20][..], &report].concat());
        }
        bytes
    };
    let sounds = [
        ("PCMA/8000", vec![7; 160]),
        ("MPEG4-GENERIC/16000\na=fmtp:96 sizelength=13;config=1408", vec![0, 16, 0, 16, 1, 2]),
        ("MP4A-LATM/16000\na=fmtp:96 config=400028103fc0", vec![2, 1, 2]),
        ("MPA/90000", [&[0, 0, 0, 0, 0xFF, 0xF5, 0x14, 0xC0][..], &[0; 44]].concat()),
    ];
    let videos = ["-c:v libx264 -crf 45", "-c:v libx265 -x265-params log-level=none:keyint=12:open-gop=0"];
    let seed = |((format, payload), video): ((&str, Vec<u8>), &str)| {
        session(Script::new(video, false).with_sound(&format!("a=rtpmap:96 {format}"), 160, 0.02, vec![payload; 20]))
    };
    let seeds: Vec<_> = sounds.into_iter().zip(videos.into_iter().cycle()).map(seed).collect();
    mutate(&seeds, MPEG_HEADERS, 400, &[super::sources::camera]);
}

#[test]
fn no_damage_to_hls_panics() {
    let playlists = [
        "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"é\",URI=\"a\"\n#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO=\"é\"\nv\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:18446744073709551614\n#EXT-X-MAP:URI=\"i\",BYTERANGE=\"1@2\"\n\
         #EXT-X-KEY:METHOD=AES-128,URI=\"k\",IV=0x01\n#EXTINF:2.0,é\n#EXT-X-BYTERANGE:18446744073709551614@1\na?b\nb\nc\n",
        "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"q\"\n#EXT-X-DEFINE:NAME=\"n\",VALUE=\"é{$q}\"\n#EXT-X-DEFINE:IMPORT=\"i\"\n\
         #EXT-X-START:TIME-OFFSET=-1e300\n#EXT-X-SKIP:SKIPPED-SEGMENTS=9\n#EXTINF:1e308,\n{$n}\n#EXTINF:1,\ndata:;base64,AA==\n",
    ];
    let playlists = playlists.map(|text| text.as_bytes().to_vec());
    let compressed = media::filter("gzip", "", &playlists[1]).0;
    mutate(&[&playlists[..], &[compressed]].concat(), MPEG_HEADERS, 1000, &[super::sources::playlist]);
    let small = |options| media::clip(0.3, &format!("-s 32x32 -b:a 32k {options}"));
    let segments = [
        "-c:v libx264 -c:a aac -movflags frag_keyframe+delay_moov -f mp4",
        "-c:v libx265 -c:a eac3 -movflags frag_keyframe+delay_moov+default_base_moof -f mp4",
        "-c:v libx264 -c:a aac -encryption_scheme cenc-aes-ctr -encryption_key 00112233445566778899aabbccddeeff \
         -encryption_kid 00112233445566778899aabbccddeeff -movflags frag_keyframe+delay_moov -f mp4",
        "-c:v libx264 -c:a ac3",
        "-vn -c:a aac -write_id3v2 1 -f adts",
    ];
    mutate(&segments.map(small), NAL_UNITS, 1000, &[super::sources::segment, super::sources::reopened]);
}

#[test]
fn no_damage_to_the_bus_or_to_detections_panics() {
    let event = r#"e {"type": "new", "after": {"id": "1", "camera": "c", "box": [-1, 2, 3e1, 40], "frame_time": -1}}"#;
    let packets = b"\x20\x02\0\0\x90\x03\0\x01\0\x31\x06\0\x03a/bc\x32\x06\0\x01a\0\x01b\xD0\0";
    let seeds = [
        &crate::fleet::protocol::tests::transcript(),
        event.as_bytes(),
        crate::source::rtsp::SCENE.as_bytes(),
        packets,
    ];
    mutate(&seeds.map(Vec::from), MPEG_HEADERS, 2000, &[super::bus::bus]);
}
