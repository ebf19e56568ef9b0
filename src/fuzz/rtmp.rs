//! What RTMP's peers send.

use crate::source::rtmp::Destination;
use containers::{Pts, flv};
use transport::rtmp::{Client, Server, ServerEvent, StreamAddress};

/// The version and the two packets of a handshake.
const HANDSHAKE: [u8; 3073] = [3; 3073];

/// The bytes that follow a handshake, as a publisher's and as a server's. And the same with no handshake before them.
pub fn rtmp(bytes: &[u8]) {
    for handshake in [&HANDSHAKE[..], &[]] {
        let reads = || std::iter::once(handshake).chain(bytes.chunks(1 + bytes.len() % 1500));
        serve(reads());
        let mut client = Client::new(StreamAddress::default(), true);
        _ = reads().try_for_each(|read| client.push(read).map(|_| drop(client.take_unsent())));
    }
}

/// Returns how many bytes of MPEG-TS it made, or none if the publisher was refused.
fn serve<'a>(reads: impl Iterator<Item = &'a [u8]>) -> Option<usize> {
    let mut server = Server::default();
    let mut reader = flv::Reader::new(Pts(0));
    let mut made_bytes = 0;
    for read in reads {
        server.push(read);
        while let Some(event) = server.next_event().ok()? {
            match event {
                ServerEvent::Publish(address) => {
                    Destination::of(&address);
                    server.accept();
                }
                ServerEvent::Tag(tag) => made_bytes += reader.push(&tag).ok()?.packets.len(),
                ServerEvent::Play | ServerEvent::Unpublish => {}
            }
        }
        server.take_unsent();
    }
    Some(made_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fuzz::tests::mutate;
    use flv::{Medium, Tag};
    use test_support::media;

    struct Conversation {
        publisher: Vec<u8>,
        server: Vec<u8>,
    }

    fn tags(options: &str) -> Vec<Tag> {
        let file = media::clip(0.3, &format!("-s 32x32 -c:v libx264 {options} -f flv"));
        let mut rest = &file[13..];
        let mut all = Vec::new();
        while let Some((&[kind, a, b, c, d, e, f, ..], after)) = rest.split_first_chunk::<11>() {
            let (body, after) = after.split_at(u32::from_be_bytes([0, a, b, c]) as usize);
            let medium = [(8, Medium::Audio), (9, Medium::Video)].into_iter().find(|(own, _)| *own == kind);
            let milliseconds = u32::from_be_bytes([0, d, e, f]);
            all.extend(medium.map(|(_, medium)| Tag { medium, milliseconds, body: body.to_vec() }));
            rest = &after[4..];
        }
        all
    }

    /// The same as one of several tracks, behind a modifier.
    fn enhanced(tag: Tag) -> Tag {
        let (header, payload) = match tag.medium {
            Medium::Video if tag.body[1] == 0 => (&b"\x97\0a\x06\x10avc1\0"[..], &tag.body[5..]),
            Medium::Video => (&b"\xA7\0a\x06\x11avc1\0"[..], &tag.body[2..]),
            Medium::Audio if tag.body[1] == 0 => (&b"\x95\x20mp4a\0"[..], &tag.body[2..]),
            Medium::Audio => (&b"\x95\x21mp4a\0"[..], &tag.body[2..]),
        };
        Tag { body: [header, &(payload.len() as u32).to_be_bytes()[1..], payload].concat(), ..tag }
    }

    fn conversation(tags: Vec<Tag>) -> Conversation {
        let mut client =
            Client::new(StreamAddress { app: "live".into(), name: "tv?key=%41".into(), ..Default::default() }, true);
        let mut server = Server::default();
        let mut all = Conversation { publisher: Vec::new(), server: Vec::new() };
        let mut writer = loop {
            let asked = client.take_unsent();
            server.push(&asked);
            if server.next_event().unwrap().is_some() {
                server.accept();
            }
            let answered = server.take_unsent();
            all.publisher.extend(asked);
            all.server.extend(&answered);
            if let Some(writer) = client.push(&answered).unwrap() {
                break writer;
            }
        };
        tags.into_iter().for_each(|tag| writer.write_tag(tag, &mut all.publisher));
        all
    }

    #[test]
    fn no_damage_to_rtmp_panics() {
        let mut streams = ["-c:a aac", "-c:a libmp3lame -ar 22050", "-c:a pcm_alaw -ar 8000"].map(tags).to_vec();
        streams.push(tags("-c:a aac").into_iter().map(enhanced).collect());
        let opus = media::clip(0.3, "-map 1:a -c:a libopus -b:a 64k -vbr off -f data");
        let opus_tag = |(index, packet): (u32, &[u8])| Tag {
            medium: Medium::Audio,
            milliseconds: 20 * index,
            body: [b"\x91Opus", packet].concat(),
        };
        streams.push((0..).zip(opus.chunks(160).take(3)).map(opus_tag).chain(tags("-c:a aac")).collect());
        let mut seeds = vec![conversation(Vec::new()).server.split_off(HANDSHAKE.len())];
        for tags in streams {
            let mut publisher = conversation(tags).publisher;
            assert!(serve(publisher.chunks(1000)).is_some_and(|made_bytes| made_bytes > 3000));
            seeds.push(publisher.split_off(HANDSHAKE.len()));
        }
        mutate(&seeds, |_| true, 2000, &[rtmp]);
    }
}
