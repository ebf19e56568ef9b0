//! What servers send.

use crate::channel::OverlapFilter;
use crate::source::Chunk;
use crate::source::hls::{Content, Cursor, Joiner, Next, Playlist, Unpacker};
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

/// An HLS playlist, loaded whole and then in part.
pub fn playlist(bytes: &[u8]) {
    let mut cursor = Cursor::default();
    for bytes in [bytes, &bytes[..bytes.len() * 7 / 8]] {
        let Ok(Playlist::Media(playlist)) = Playlist::read(bytes) else { return };
        for _ in 0..8 {
            if let Next::Segment { index, .. } = cursor.next(&playlist, 3, Instant::now()) {
                cursor.pass(&playlist, index);
            }
        }
    }
}

/// An HLS segment, as a rendition and as its own audio.
pub fn segment(bytes: &[u8]) {
    let mut unpacker = Unpacker::default();
    _ = unpacker.initialise(bytes);
    let samples = match unpacker.unpack(bytes) {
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
