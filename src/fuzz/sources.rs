//! What servers send.

use crate::channel::OverlapFilter;
use crate::net::{Answer, Link, Reach};
use crate::source::Chunk;
use crate::source::hls::{self, Content, Cursor, Joiner, Joining, Next, Playlist, Unpacker};
use crate::source::rtsp::{Camera, Description, Message, Messages};
use containers::{Conformer, Demultiplexer, Packet};
use std::time::Instant;

/// An RTSP server's bytes: an answer with an SDP, and then interleaved packets.
pub fn camera(bytes: &[u8]) {
    let mut messages = Messages::default();
    messages.buffer().extend(bytes);
    let mut session = None;
    let mut now = 0.0;
    while let Ok(Some(message)) = messages.take() {
        now += 0.05;
        match (message, &mut session) {
            (Message::Response(response), _) => session = Camera::new(&Description::read(&response.body).media).ok(),
            (Message::Interleaved(data), Some((camera, media))) => {
                let track = usize::from(data.channel / 2) % media.len();
                if data.channel % 2 == 1 {
                    camera.push_report(track, &data.packet);
                } else {
                    camera.push_datagram(track, now, &data.packet);
                    _ = camera.settle(track, now, &mut Chunk::default());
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
