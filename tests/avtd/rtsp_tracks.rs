//! RTSP's viewers of ordinary tracks.

use crate::daemon::{channel, clip, on_demand, small_clip};
use crate::lossy::Client;
use crate::machine::{PATIENCE, Process, command, eventually, free_port, skip, sleep};
use crate::players::assert_plays;
use crate::rtsp_client::*;
use crate::server::Server;
use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::time::UNIX_EPOCH;
use test_support::media::{self, AUDIO, VIDEO};

const HEVC: &str = "-s 176x144 -c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:qp=12:open-gop=0";

/// A decoded picture or a coded frame of sound.
struct Frame {
    seconds: f64,
    hash: String,
}

/// Of the video and the sound of what ffmpeg reads. It must have no complaint.
fn hashed(input: &str, more: &str, bytes: &[u8]) -> [Vec<Frame>; 2] {
    let options = "-map 0 -fps_mode passthrough -enc_time_base:v -1 -c:a copy -f framemd5 -";
    let (lines, complaints) = media::filter("timeout", &format!("40 ffmpeg -v error {input} {more} {options}"), bytes);
    assert_eq!(complaints, "", "{input}");
    let lines = String::from_utf8(lines).unwrap();
    [0, 1].map(|stream| {
        let rate = values(&lines, &format!("#tb {stream}: 1/"));
        let own = lines.lines().filter(|line| line.starts_with(&format!("{stream},")));
        let frame = |line: &str| {
            let fields: Vec<_> = line.split(',').map(str::trim).collect();
            let seconds = fields[2].parse::<f64>().unwrap() / rate[0].parse::<f64>().unwrap();
            Frame { seconds, hash: fields[5].into() }
        };
        own.map(frame).collect()
    })
}

/// They must be a run of the originals, at the same steps. Returns how much later their times are.
#[track_caller]
fn shift_from(originals: &[Frame], frames: &[Frame]) -> f64 {
    assert!(frames.len() >= 30, "{}", frames.len());
    let is_same = |run: &[Frame]| run.iter().zip(frames).all(|(original, frame)| original.hash == frame.hash);
    let run = originals.windows(frames.len()).find(|run| is_same(run)).expect("they are the source's own");
    // ffmpeg loses the time of the first picture of any RTSP stream.
    let shifts: Vec<_> = run.iter().zip(frames).skip(1).map(|(own, frame)| frame.seconds - own.seconds).collect();
    assert!(shifts.iter().all(|shift| (shift - shifts[0]).abs() < 0.006), "{shifts:?}");
    shifts[0]
}

#[test]
fn ffmpeg_gets_the_sources_own_pictures_and_sound_in_step_over_both_transports() {
    // No two frames of this sound are alike, and those of MP2 need two packets each.
    let sweep = "-af aeval=0.3*sin(900*t*t):c=same";
    let clips = [
        ("h264", small_clip(12.0, &format!("{sweep} -crf 12")), "-bsf:a aac_adtstoasc"),
        ("hevc", media::clip(12.0, &format!("{HEVC} {sweep} -ac 2 -ar 32000 -b:a 384k")), ""),
        ("opus", small_clip(12.0, &format!("{sweep} -c:a libopus")), ""),
    ];
    let names = ["tcp", "udp"].map(|way| clips.each_ref().map(|(name, ..)| format!("{name}-{way}")));
    let channels: Vec<_> = names.iter().flat_map(|names| names.iter().zip(&clips)).collect();
    let node = Node::start("", &channels.iter().map(|(name, (_, clip, _))| (&name[..], &clip[..])).collect::<Vec<_>>());
    std::thread::scope(|scope| {
        for (name, (_, clip, framing)) in channels {
            let input =
                format!("-rtsp_transport {} -i {}?format=tracks", name.split_once('-').unwrap().1, node.url(name));
            scope.spawn(move || {
                let [pictures, sound] = hashed(&input, "-t 2", &[]);
                let [own_pictures, own_sound] = hashed("-i -", framing, clip);
                let apart = shift_from(&own_pictures, &pictures) - shift_from(&own_sound, &sound);
                assert!(apart.abs() < 0.008, "{name}: {apart}");
            });
        }
    });
}

#[test]
fn sender_reports_put_sound_and_picture_where_the_source_had_them_and_on_the_wall_clock() {
    let clip = small_clip(12.0, "-af aeval=0.3*sin(900*t*t):c=same");
    let node = Node::start("", &[("tv", &clip)]);
    let unix_now = || UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let asked_at = unix_now();
    let mut playing = node.play("tv", &[0, 1]);
    assert!(playing.read_until(|[video, sound]| sound.reports.len() >= 3 && video.frames().count() > 50));
    let [video, sound] = &playing.tracks;
    assert_eq!(encodings(&playing.sdp), "H264/90000 MPEG4-GENERIC/48000/1");
    assert!(playing.sdp.contains("sprop-parameter-sets=Z2QA") && playing.sdp.contains("config=1188"));
    assert!(video.steps()[..45].iter().all(|&step| step == 3600));

    // The source's time of a packet, by the PES packet that holds its bytes. Sound must be at the start of one.
    let source_time = |pid, packet: &Packet, reach: usize| {
        let bytes = packet.payload.get(4..24)?;
        let holds = |pes: &Vec<u8>| pes.windows(bytes.len()).take(reach).any(|own| own == bytes);
        Some(media::times(&clip, pid)[media::pes(&clip, pid).iter().position(holds)?] as f64 / 90e3)
    };
    let picture = video.frames().next().unwrap();
    let picture_time = source_time(VIDEO, picture, usize::MAX).unwrap();
    let (frame, frame_time) = sound.frames().find_map(|frame| Some((frame, source_time(AUDIO, frame, 22)?))).unwrap();
    for (of_video, of_sound) in video.reports.iter().zip(&sound.reports) {
        let shown_at = of_video.time_of(picture.timestamp, 90e3);
        let apart = of_sound.time_of(frame.timestamp, 48e3) - shown_at;
        assert!((apart - (frame_time - picture_time)).abs() < 1e-4, "{apart}");
        assert!([shown_at, of_video.unix_seconds].iter().all(|time| (asked_at..unix_now()).contains(time)));
    }

    let numbers: Vec<u16> = values(&playing.answer, ";seq=").iter().map(|number| number.parse().unwrap()).collect();
    let stamps: Vec<u32> = values(&playing.answer, ";rtptime=").iter().map(|stamp| stamp.parse().unwrap()).collect();
    assert_eq!(numbers, [video.packets[0].number, sound.packets[0].number]);
    assert!((video.reports[0].time_of(stamps[0], 90e3) - sound.reports[0].time_of(stamps[1], 48e3)).abs() < 1e-4);
}

#[test]
fn a_client_may_set_up_either_track_alone_and_each_key_picture_has_the_sets_that_the_source_sent_once() {
    let mut clip = small_clip(12.0, "-bf 0");
    let sets = (0..clip.len() - 4).filter(|&at| matches!(clip[at..at + 4], [0, 0, 1, 0x67 | 0x68]));
    // They become units of an unspecified type.
    sets.skip(2).collect::<Vec<_>>().into_iter().for_each(|at| clip[at + 3] = 31);
    let node = Node::start("", &[("tv", &clip)]);
    let [mut watching, mut listening] = [0, 1].map(|track| node.play("tv", &[track]));
    assert!(watching.read_until(|[video, _]| video.frames().count() == 51));
    let [video, other] = &watching.tracks;
    assert!(video.packets.iter().filter(|packet| packet.payload[0] == 0x67).count() == 3 && other.packets.is_empty());
    assert!(listening.read_until(|[sound, _]| sound.frames().count() == 50));
    assert!(listening.tracks[0].steps() == [1024; 49] && listening.tracks[1].packets.is_empty());
}

#[test]
fn a_capped_viewer_is_shrunk_and_decodes_cleanly_and_half_size_and_h264_are_made() {
    let rich = media::clip(12.0, "-c:v libx264 -preset veryfast -g 25 -b:v 2M -c:a aac");
    let node = Node::start("", &[("tv", &rich), ("hevc", &media::clip(12.0, HEVC))]);
    let record = |way: &str, path: &str| {
        let line =
            format!("40 ffmpeg -v error -rtsp_transport {way} -i {} -frames:v 75 -c copy -f h264 -", node.url(path));
        media::filter("timeout", &line, &[]).0
    };
    std::thread::scope(|scope| {
        for way in ["tcp", "udp"] {
            scope.spawn(move || {
                let recording = record(way, "tv?max_rate=800k&format=tracks");
                assert_eq!(media::strictly_shown(&recording), 75);
                assert!((300_000..900_000).contains(&(8 * recording.len() / 3)), "{way}: {}", recording.len());
            });
        }
    });
    for (path, samples) in [
        ("tv?size=half&format=tracks", 176 * 144),
        ("tv?size=half&format=ts", 176 * 144),
        ("hevc?codec=h264&format=tracks", 176 * 144),
    ] {
        assert_eq!(media::frames(&record("tcp", path))[0].len(), samples * 3 / 2, "{path}");
    }
}

#[test]
fn mpeg_ts_is_kept_where_tracks_would_lose_something_unless_the_url_says_otherwise() {
    let small = |options| small_clip(3.0, options);
    let two_sounds = "-map 0 -map 1 -map 1 -c:a:1 mp2 -metadata:s:a:1 language=fra";
    let mut scrambled = small("");
    scrambled
        .chunks_mut(188)
        .filter(|packet| media::pid(packet) >= VIDEO && media::pid(packet) <= AUDIO)
        .for_each(|packet| packet[3] |= 0x80);
    let clips: [(&str, &[u8]); 10] = [
        ("plain", &small("")),
        ("mute", &small("-an")),
        ("radio", &small("-vn")),
        ("mpeg2", &clip()),
        ("ac3", &small("-c:a ac3")),
        ("surround", &small("-c:a libopus -ac 6")),
        ("sounds", &small(two_sounds)),
        ("data", &small("-map 0 -map 1 -map 1 -c:a:1 pcm_s16le -ar:a:1 8000")),
        ("multiplex", &small("-map 0 -map 1 -program st=0 -program st=1")),
        ("scrambled", &scrambled),
    ];
    let node = Node::start("", &clips);
    let (ts, video) = ("MP2T/90000", "H264/90000");
    let with = |sound| format!("{video} {sound}");
    let aac = with("MPEG4-GENERIC/48000/1");
    for (path, expected) in [
        ("plain", &*aac),
        ("plain?format=ts", ts),
        ("mute", video),
        ("radio", "MPEG4-GENERIC/48000/1"),
        ("mpeg2", ts),
        ("mpeg2?format=tracks", &with("MPA/90000")),
        ("mpeg2?codec=h264", &with("MPA/90000")),
        ("ac3", ts),
        ("ac3?format=tracks", &with("MPEG4-GENERIC/48000/2")),
        ("sounds", ts),
        ("sounds?format=tracks&audio=fr", &with("MPA/90000")),
        ("data", ts),
        ("data?format=tracks", &aac),
        ("multiplex", ts),
        ("multiplex?format=tracks", video),
        ("surround", ts),
        ("surround?format=tracks", video),
        ("scrambled", ts),
    ] {
        assert_eq!(encodings(&node.describe(path, "")), expected, "{path}");
    }
    assert_eq!(encodings(&node.describe("plain", "User-Agent: avtd/0.1.0\r\n")), ts);
    assert!(node.describe("plain?format=mp4", "").starts_with("RTSP/1.0 400"));
    assert!(node.describe("scrambled?format=tracks", "").contains("it is scrambled"));
    for (path, tracks) in [("ac3?format=tracks", &[1, 0][..]), ("radio", &[0])] {
        assert!(node.play(path, tracks).read_until(|[sound, _]| sound.frames().count() > 20), "{path}");
    }
}

#[test]
fn a_token_may_be_the_password_and_a_dead_channel_says_why() {
    let dead = on_demand("dead", &format!("http://127.0.0.1:{}/", free_port()));
    let node = Node::start(&format!("viewer_tokens = ['hush:1']\n{dead}"), &[("tv", &small_clip(3.0, ""))]);
    let probe = |password: &str| {
        let url = node.url("tv").replace("//", &format!("//any:{password}@"));
        command(&format!("timeout 40 ffprobe -v error -rtsp_transport tcp {url}")).output().unwrap().status.success()
    };
    assert!(probe("hush%3A1") && !probe("wrong"));
    let url = node.url("tv?token=hush:1");
    assert_plays(&url, &format!("-i {url}"));
    let answer = node.describe("dead?token=hush:1", "");
    assert!(answer.starts_with("RTSP/1.0 503 Channel Has No Signal") && answer.contains("refused"), "{answer}");
    assert!(node.describe("dead?token=hush:1&format=ts", "").contains("MP2T"));
    assert!(!node.daemon.log().contains("hush"));
}

#[test]
fn timestamps_run_on_into_a_backup_and_a_backup_in_another_codec_ends_the_session() {
    let first = small_clip(2.0, "");
    let server = Server::start(move |request| request.play(&first));
    let source = |name: &str, backup| format!("{}backup = 'file://{backup}.ts'\n", on_demand(name, &server.url("/")));
    let settings =
        format!("backup_after = '1s'\nsource_timeout = '1min'\n{}{}", source("tv", "like"), source("odd", "mpeg2"));
    let node = Node::start(&settings, &[("like", &small_clip(3.0, "-output_ts_offset 5000")), ("mpeg2", &clip())]);
    let [mut playing, mut ended] = ["tv", "odd"].map(|name| node.play(name, &[0, 1]));
    // The backup also loops within these.
    assert!(playing.read_until(|[video, sound]| video.frames().count() > 150 && sound.frames().count() > 270));
    let [video, sound] = &playing.tracks;
    let pauses: Vec<_> = video.steps()[..140].iter().copied().filter(|step| !(1800..=18_000).contains(step)).collect();
    assert!(matches!(pauses[..], [45_000..=900_000]), "{pauses:?}");
    assert!(
        sound.packets.windows(2).all(|two| (1024..480_000).contains(&two[1].timestamp.wrapping_sub(two[0].timestamp)))
    );
    let end =
        |track: &Track, rate| track.reports.last().unwrap().time_of(track.packets.last().unwrap().timestamp, rate);
    assert!((end(video, 90e3) - end(sound, 48e3)).abs() < 0.7);
    assert!(!ended.read_until(|_| false) && node.daemon.log().contains("another codec"));
}

#[test]
fn other_sound_from_a_backup_is_left_out_but_from_the_source_it_ends_the_session() {
    let [aac, mp2] = [small_clip(2.0, ""), small_clip(12.0, "-c:a mp2 -tables_version 1")];
    let changing = [&aac[..], &mp2].concat();
    let server = Server::start(move |request| request.play(&aac));
    let backed = on_demand("tv", &server.url("/")) + "backup = 'file://mp2.ts'";
    let settings = format!("backup_after = '1s'\nsource_timeout = '1min'\n{backed}");
    let node = Node::start(&settings, &[("mp2", &mp2), ("changing", &changing)]);
    let [mut backed, mut changing] = ["tv", "changing"].map(|name| node.play(name, &[0, 1]));
    assert!(backed.read_until(|[video, _]| video.frames().count() > 140));
    assert!((50..100).contains(&backed.tracks[1].packets.len()));
    assert!(!changing.read_until(|_| false) && node.daemon.log().contains("its tracks have changed"));
}

#[test]
fn a_cameras_g711_goes_out_as_it_came_from_the_first_picture_on() {
    const SDP: &[u8] = b"v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:0\r\nm=audio 0 RTP/AVP 8\r\na=control:1\r\n";
    let pictures = media::pes(&small_clip(12.0, "-bf 0 -g 300"), VIDEO);
    let camera = Server::start(move |request| {
        let transport = request.header("Transport").map(|own| format!("Transport: {own}\r\n")).unwrap_or_default();
        request.reply(
            "200 OK",
            &format!("Session: 1\r\n{transport}"),
            if request.method == "DESCRIBE" { SDP } else { b"" },
        );
        let mut numbers = [0u16; 2];
        let mut send = |track: usize, kind: u8, timestamp: u32, payload: &[u8]| {
            numbers[track] += 1;
            let frame = [[b'$', 2 * track as u8], (12 + payload.len() as u16).to_be_bytes(), [0x80, kind]].concat();
            request
                .send(&[&frame[..], &numbers[track].to_be_bytes(), &timestamp.to_be_bytes(), b"ssrc", payload].concat())
        };
        for (at, pes) in (0..).zip(&pictures).filter(|_| request.method == "PLAY") {
            let payloads = transport::tracks::h264_payloads(&pes[9 + usize::from(pes[8])..], 1400);
            for (part, payload) in payloads.iter().enumerate() {
                send(0, if part + 1 == payloads.len() { 0x80 | 96 } else { 96 }, 3600 * at, payload);
            }
            if !send(1, 8, 320 * at, &[at as u8; 320]) {
                return;
            }
            sleep(0.04);
        }
    });
    let node = Node::start(&channel("door", &format!("rtsp://{}/", camera.address)), &[]);
    node.daemon.watch("/stream/door").pictures(40);
    let mut playing = node.play("door", &[0, 1]);
    assert_eq!(encodings(&playing.sdp), "H264/90000 PCMA/8000");
    assert!(playing.read_until(|[_, sound]| sound.packets.len() == 60));
    let sound = &playing.tracks[1].packets;
    assert!(sound[0].payload[0] < 10 && sound.iter().all(|packet| packet.payload == [packet.payload[0]; 320]));
    let follows = |two: &&[Packet]| {
        two[1].timestamp.wrapping_sub(two[0].timestamp) == 320 && two[1].payload[0] == two[0].payload[0] + 1
    };
    assert!(sound.windows(2).filter(follows).count() > 50);
}

#[test]
fn a_track_over_udp_repeats_a_packet_that_is_asked_for_and_counts_on_through_a_pause() {
    let node = Node::start("", &[("tv", &small_clip(12.0, ""))]);
    let port = free_port();
    let [media, reports] = [port, port + 1].map(|port| UdpSocket::bind(("127.0.0.1", port)).unwrap());
    media.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut client = Client::new(node.address);
    let set_up = client.ask("SETUP rtsp://n/tv/trackID=0", &format!("Transport: RTP/AVP;client_port={port}\r\n"));
    assert!(client.ask("SETUP rtsp://n/tv/trackID=1", "Transport: RTP/AVP/TCP\r\n").starts_with("RTSP/1.0 461"));
    assert!(client.ask("SETUP rtsp://n/tv/trackID=2", "Transport: RTP/AVP/TCP\r\n").starts_with("RTSP/1.0 404"));
    let server_port: u16 = values(&set_up, "server_port=")[0].split_once('-').unwrap().1.parse().unwrap();
    let receive = || {
        let mut buffer = [0; 2048];
        let length = media.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    };
    client.ask("PLAY rtsp://n/tv", "");
    eventually("a packet comes again", || {
        let lost = receive();
        let nack = [&[0x80, 201, 0, 1, 0, 0, 0, 9, 0x81, 205, 0, 3, 0, 0, 0, 9], &lost[8..12], &lost[2..4], &[0, 0]];
        reports.send_to(&nack.concat(), ("127.0.0.1", server_port)).unwrap();
        std::iter::repeat_with(receive).take(60).any(|packet| packet == lost)
    });
    let before = receive();
    client.ask("PAUSE rtsp://n/tv", "");
    let first: u16 = values(&client.ask("PLAY rtsp://n/tv", ""), ";seq=")[0].parse().unwrap();
    let after = std::iter::repeat_with(receive).take(2000).find(|packet| Packet::read(packet).number == first).unwrap();
    assert!(after[8..12] == before[8..12] && first.wrapping_sub(Packet::read(&before).number) < 2000);
}

#[test]
fn no_media_follows_the_answer_to_pause_or_teardown_and_timestamps_go_on_after_a_short_pause() {
    let node = Node::start("", &[("tv", &small_clip(12.0, "-bf 0 -g 300"))]);
    let watcher = node.daemon.watch("/stream/tv");
    watcher.pictures(40);
    let mut playing = node.play("tv", &[0, 1]);
    for interruption in [&["PAUSE", "PLAY"][..], &["PAUSE"], &["TEARDOWN"]] {
        assert!(playing.read_until(|[video, sound]| video.frames().count() > 45 && !sound.packets.is_empty()));
        playing.interrupt(interruption);
        if interruption != ["PAUSE", "PLAY"] {
            watcher.more_pictures(3);
            assert!(playing.client.ask("OPTIONS *", "").starts_with("RTSP/1.0 200"));
        }
        match interruption {
            ["TEARDOWN"] => break,
            ["PAUSE"] => assert!(playing.client.ask("PLAY rtsp://n/tv", "").starts_with("RTSP/1.0 200")),
            _ => {}
        }
        let before = std::mem::take(&mut playing.tracks);
        assert!(playing.read_until(|tracks| tracks.iter().all(|track| !track.packets.is_empty())));
        for (before, after) in before.iter().zip(&playing.tracks) {
            let (last, first) = (before.packets.last().unwrap(), &after.packets[0]);
            assert!(first.timestamp.wrapping_sub(last.timestamp) as i32 > 0);
            assert_eq!(first.number, last.number.wrapping_add(1));
        }
    }
}

#[test]
fn keep_alives_hold_no_source_open_and_a_long_pause_of_the_source_itself_still_resumes() {
    let clip = small_clip(3.0, "");
    let node = Node::start("peer_timeout = '2s'\nlinger = '100ms'", &[("tv", &clip), ("other", &clip)]);
    let mut converted = node.play("tv?size=half", &[0]);
    let mut paused = node.play("tv", &[0]);
    let mut described = Client::new(node.address);
    assert!(described.ask("DESCRIBE rtsp://n/other", "").starts_with("RTSP/1.0 200"));
    paused.interrupt(&["PAUSE"]);
    converted.interrupt(&["PAUSE"]);
    eventually("both sources close", || {
        for client in [&mut described, &mut paused.client, &mut converted.client] {
            assert!(client.ask("OPTIONS *", "").starts_with("RTSP/1.0 200"));
        }
        let channels = node.daemon.get("/api/v1/channels").json();
        (0..2).all(|at| channels[at]["state"] == "idle")
    });
    assert!(converted.client.ask("PLAY rtsp://n/tv", "").starts_with("RTSP/1.0 455"));
    assert!(paused.client.ask("PLAY rtsp://n/tv", "").starts_with("RTSP/1.0 200"));
    paused.tracks = Default::default();
    assert!(paused.read_until(|[video, _]| video.frames().count() > 5));
}

#[test]
fn mediamtx_records_us_and_the_recordings_are_the_sources_own() {
    if command("mediamtx --version").output().is_err() {
        return skip("it needs MediaMTX, which scripts/test gets with micromamba, mamba or conda");
    }
    let clips: [(&str, &[u8]); 2] =
        [("tcp", &small_clip(12.0, "")), ("udp", &media::clip(12.0, &format!("{HEVC} -c:a aac")))];
    let node = Node::start("viewer_tokens = ['hush']", &clips);
    let folder = tempfile::tempdir().unwrap();
    let mut settings = "rtsp: no\nrtmp: no\nhls: no\nwebrtc: no\nsrt: no\n\
        pathDefaults: {record: yes, recordSegmentDuration: 2s}\npaths:\n"
        .to_owned();
    for (way, _) in clips {
        settings +=
            &format!("  {way}: {{source: '{}', rtspTransport: {way}}}\n", node.url(way).replace("//", "//any:hush@"));
    }
    std::fs::write(folder.path().join("mediamtx.yml"), settings).unwrap();
    let _server = Process::start(command("mediamtx").current_dir(&folder));
    for (way, clip) in clips {
        let files = || {
            folder.path().join("recordings").join(way).read_dir().into_iter().flatten().map(|file| file.unwrap().path())
        };
        eventually("a recording is finished", || files().count() > 2);
        // MediaMTX may drop the key picture of its first file, if sound has come before the next picture.
        let second = files().collect::<BTreeSet<_>>().into_iter().nth(1).unwrap();
        let [pictures, sound] = hashed(&format!("-i {}", second.display()), "", &[]);
        let [own_pictures, _] = hashed("-i -", "", clip);
        // The pictures that are shown between the last of a file are in the next.
        shift_from(&own_pictures, &pictures[..pictures.len() - 5]);
        assert!(sound.len() > 50 && media::loud_seconds(&std::fs::read(second).unwrap()) > 1.0);
    }
}
