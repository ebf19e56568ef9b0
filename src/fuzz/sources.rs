//! What servers send.

use crate::channel::OverlapFilter;
use crate::net::{Answer, Link, Reach};
use crate::source::Chunk;
use crate::source::hls::{self, Content, Cursor, Joiner, Joining, Next, Playlist, Unpacker};
use crate::source::rtsp::{
    self, Camera, Challenge, Delivery, Description, Message, Messages, Offer, Target, is_named_by,
};
use containers::{Conformer, Demultiplexer, Packet};
use std::time::Instant;

/// An RTSP server's or publisher's bytes: an answer or a request with an SDP, and then interleaved packets.
pub fn camera(bytes: &[u8]) {
    let mut messages = Messages::default();
    messages.buffer().extend(bytes);
    let mut session = None;
    let mut media = Vec::new();
    let mut now = 0.0;
    while let Ok(Some(message)) = messages.take() {
        now += 0.05;
        match (message, &mut session) {
            (Message::Response(response), _) => session = Camera::new(&Description::read(&response.body).media).ok(),
            (Message::Request(request), _) if request.method == "ANNOUNCE" => {
                _ = Target::read(&request);
                if let Some(rtsp::Answer::Digest(digest)) =
                    request.head.get("authorization").and_then(|own| Challenge::new(7).read(own))
                {
                    digest.proves("key");
                }
                media = Description::read(&request.body).media;
                session = Camera::new(&media).ok();
                session.iter_mut().for_each(|(camera, _)| camera.trust_timestamps());
            }
            (Message::Request(request), _) => {
                _ = request.head.get("transport").and_then(Offer::first_usable);
                _ = media.iter().any(|medium| is_named_by(medium, &request.target));
            }
            (Message::Interleaved(data), Some((camera, places))) => {
                let track = usize::from(data.channel / 2) % places.len();
                let delivery = if bytes.len().is_multiple_of(2) { Delivery::Datagrams } else { Delivery::InOrder };
                if data.channel % 2 == 1 {
                    camera.push_report(track, &data.packet);
                } else {
                    camera.push(track, now, &data.packet, delivery);
                    _ = camera.settle(now, &mut Chunk::default());
                }
            }
            _ => {}
        }
    }
}

/// An HLS playlist, loaded whole and then in part. The same bytes are also a compressed body.
pub fn playlist(bytes: &[u8]) {
    Answer::decode_for_fuzzing(bytes);
    let Ok(url) = "http://tv.example/".parse() else { return };
    let base = Link { url, reach: Reach::Public };
    let mut cursor = Cursor::default();
    for bytes in [bytes, &bytes[..bytes.len() * 7 / 8]] {
        let Ok(Playlist::Media(playlist)) = Playlist::read(bytes, "q=%7B1", &hls::Inheritance::default()) else {
            return;
        };
        let joining = Joining::of(&playlist);
        for _ in 0..8 {
            if let Next::Segment { index, .. } = cursor.next(&playlist, joining, Instant::now()) {
                _ = hls::Target::of(&base, &playlist.segments[index].place.uri);
                cursor.pass(&playlist, index);
            }
        }
    }
}

/// An HLS segment, clear and encrypted.
pub fn segment(bytes: &[u8]) {
    let cipher = hls::Cipher { key: [1; 16], vector: [2; 16] };
    _ = cipher.decrypt_segment(bytes.into());
    for cipher in [None, Some(cipher)] {
        rendition(&hls::Download { bytes: bytes.into(), file_offset: 0, cipher });
    }
}

/// As a rendition and as its own audio.
fn rendition(download: &hls::Download) {
    let bytes = &download.bytes;
    let mut unpacker = Unpacker::default();
    _ = unpacker.initialise(bytes);
    let samples = match unpacker.unpack(download) {
        Ok(Content::Packets(packets)) => Demultiplexer::default().segment(&packets),
        Ok(Content::Samples(samples)) => samples,
        Err(_) => return,
    };
    let mut joiner = Joiner::default();
    for has_separate_audio in [false, true] {
        joiner.push_main(samples.clone(), false, has_separate_audio);
        joiner.push_audio(samples.clone(), bytes.len().is_multiple_of(2));
        _ = joiner.write(&mut Vec::new());
    }
}

/// A transport stream, as overlapping connections to one source.
pub fn reopened(bytes: &[u8]) {
    let packets = bytes.as_chunks::<188>().0;
    let mut rejoin = OverlapFilter::default();
    let mut conformer = Conformer::default();
    for (now, part) in (0..).zip([&packets[..packets.len() / 2], &packets[packets.len() / 3..], packets]) {
        let mut part = part.concat();
        rejoin.filter(&mut part, f64::from(now));
        Packet::all(&part).for_each(|packet| conformer.push(packet, &mut Vec::new()));
        rejoin.disconnect();
        conformer.break_off();
    }
}

#[cfg(test)]
mod tests {
    use crate::fuzz::tests::mutate;
    use crate::source::hls::{Cipher, Content, Download, Unpacker};
    use crate::source::rtsp::tests::Script;
    use containers::{Coding, Packet, Pid, Tables, write_tables};
    use test_support::media;

    /// MPEG-TS whose map says that its streams are in `SAMPLE-AES`.
    fn sample_aes_segment(audio: &str, audio_type: u8) -> Vec<u8> {
        let clip = media::clip(0.3, &format!("-s 64x64 -c:v libx264 -c:a {audio} -b:a 64k"));
        let mut tables = Tables::default();
        Packet::all(&clip).for_each(|packet| _ = tables.push(packet));
        let mut programme = tables.programmes.into_values().next().unwrap();
        for stream in &mut programme.streams {
            stream.stream_type = if stream.stream_type == Coding::H264.0 { 0xDB } else { audio_type };
        }
        let mut segment = Vec::new();
        write_tables(&mut segment, &programme, 0);
        let streams = Packet::all(&clip).filter(|packet| ![Pid::PAT, programme.map_pid].contains(&packet.pid()));
        segment.extend(streams.flat_map(|packet| packet.0));
        segment
    }

    /// An initialisation, and a fragment of one sample with a `senc` box, which ffmpeg 5 does not write.
    fn common_encryption_segment(scheme: &[u8; 4]) -> Vec<u8> {
        let key = "00112233445566778899aabbccddeeff";
        let options = format!("-encryption_scheme cenc-aes-ctr -encryption_key {key} -encryption_kid {key}");
        let mut mp4 = media::clip(0.2, &format!("-s 96x64 -an -c:v libx264 {options} -movflags empty_moov -f mp4"));
        let kind_at = |mp4: &[u8], kind: &[u8; 4]| memchr::memmem::find(mp4, kind).unwrap();
        mp4.truncate(kind_at(&mp4, b"moof") - 4);
        let scheme_at = kind_at(&mp4, b"cenc");
        mp4[scheme_at..][..4].copy_from_slice(scheme);
        let boxed = |kind: &[u8; 4], body: &[u8]| [&(8 + body.len() as u32).to_be_bytes()[..], kind, body].concat();
        let words = |words: &[i32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
        // A slice of 196 bytes, of which the last 192 are encrypted. It stands before its fragment.
        let sample = [words(&[196]), vec![0x65; 196]].concat();
        let traf = [
            boxed(b"tfhd", &words(&[0x2_0000, 1])),
            boxed(b"trun", &words(&[0x201, 1, -200, 200])),
            boxed(b"senc", &words(&[2, 1, 7, 7, 1 << 16 | 8, 192])),
        ];
        let moof = [boxed(b"mfhd", &words(&[0, 1])), boxed(b"traf", &traf.concat())];
        [mp4, boxed(b"mdat", &sample), boxed(b"moof", &moof.concat())].concat()
    }

    #[test]
    fn no_damage_to_encrypted_samples_panics() {
        let seeds = [
            sample_aes_segment("aac", 0xCF),
            sample_aes_segment("eac3", 0xC2),
            common_encryption_segment(b"cenc"),
            common_encryption_segment(b"cbcs"),
        ];
        for seed in &seeds {
            let samples_with = |key| {
                let cipher = Some(Cipher { key, vector: [0; 16] });
                let content = Unpacker::default().unpack(&Download { bytes: seed.clone(), file_offset: 0, cipher });
                let Content::Samples(samples) = content.unwrap() else { panic!("it is passed on as it is") };
                samples
            };
            assert!(samples_with([1; 16]) != samples_with([2; 16]), "the seed does not reach the cipher");
        }
        mutate(&seeds, |_| true, 300, &[super::segment]);
    }

    #[test]
    fn no_damage_to_what_an_rtsp_publisher_sends_panics() {
        let digest = format!(r#"Digest username="a", nonce="{:032x}", uri="rtsp://node/tv", response="00""#, 7);
        let seed = |(authorization, format, payload): (&str, &str, Vec<u8>)| {
            let script = Script::new("-c:v libx264 -crf 45", false);
            let script =
                script.with_sound(&format!("a=rtpmap:96 {format}\na=control:sound"), 160, 0.02, vec![payload; 20]);
            let mut bytes = format!(
                "ANNOUNCE rtsp://node/tv?key=k RTSP/1.0\r\nAuthorization: {authorization}\r\nContent-Length: {}\r\n\r\n{}\
                 SETUP rtsp://node/tv/sound RTSP/1.0\r\nTransport: RTP/AVP;client_port=5000-5001,RTP/AVP/TCP;interleaved=2-3\r\n\r\n",
                script.sdp.len(),
                script.sdp
            )
            .into_bytes();
            for (packet, datagram) in script.packets.iter().zip(script.datagrams()).take(20) {
                bytes.extend(
                    [&[b'$', 2 * packet.track as u8][..], &(datagram.len() as u16).to_be_bytes(), &datagram].concat(),
                );
            }
            bytes
        };
        let opus = [&[0x78][..], &[0x5A; 40]].concat();
        let seeds = [("Basic YTpr", "G726-24/8000", vec![0x37; 60]), (&*digest, "opus/48000/2", opus)];
        mutate(&seeds.map(seed), |_| true, 200, &[super::camera]);
    }
}
