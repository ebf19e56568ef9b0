//! What comes over the bus, and a camera's detections.

use crate::accounts::{AccountRequest, Ledger};
use crate::fleet::protocol::{Message, Roster, SharedAreas, Signer, Stamp, VerifiedMessage};
use crate::integrations::frigate::events as frigate;
use crate::net::mqtt::{Frames, Publication};
use crate::settings::{ChannelTag, TokenHash};
use crate::source::rtsp::Metadata;
use codecs::Size;
use std::time::Instant;
use transrate::focus::{Labels, Layout, Tracker};

/// Lines that are each a topic, a space and a payload. Each payload is also an account's request, and the same bytes are a broker's, and ONVIF metadata.
pub fn bus(bytes: &[u8]) {
    let mut frames = Frames::default();
    frames.buffer.extend(bytes);
    while let Ok(Some(_)) = frames.take() {}

    let mut detections = Vec::new();
    let mut metadata = Metadata::default();
    for (number, part) in (0..=u16::MAX).zip(bytes.chunks(300)) {
        metadata.push(&[&[0x80, 107][..], &number.to_be_bytes(), &[0; 8], part].concat(), &mut detections);
    }
    let mut publications = Vec::new();
    for line in bytes.split(|&byte| byte == b'\n') {
        let (topic, payload) = line.split_at(memchr::memchr(b' ', line).unwrap_or(0));
        let topic = String::from_utf8_lossy(topic).into();
        publications.push(Publication { topic, payload: payload.to_vec().into(), is_retained: false });
        let event = frigate::Event::read(payload);
        detections.extend(event.map(|event| event.detection(event.detect_size(Size { width: 640, height: 360 }), 0.0)));
    }
    let mut tracker = Tracker::default();
    detections.iter().for_each(|detection| tracker.hear(detection, &Labels::default(), Instant::now()));
    tracker.map(Layout::whole(4, 3));
    fleet(&publications);
}

fn fleet(publications: &[Publication]) {
    let Ok(name) = "f".parse() else { return };
    let signer = Signer::new(&name, "hush");
    let now = Instant::now();
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut ledger = Ledger::default();
    let mut roster = Roster::default();
    let mut shared_areas = SharedAreas::default();
    for publication in publications {
        if let Ok(request) = AccountRequest::read(name.clone(), &publication.payload) {
            _ = serde_json::to_string(&request.into_account(TokenHash::of("")));
        }
        let publication = signer.signed_anew(publication);
        let Ok(VerifiedMessage { message, sent, age }) = signer.open(&publication, Stamp(1_000_000)) else { continue };
        match message {
            Message::Status(status) => _ = roster.hear_status(status, sent, age, now),
            Message::Departure(departure) => roster.hear_departure(&departure, now),
            Message::Lineup(lineup) => _ = roster.hear_lineup(lineup),
            Message::Areas(areas) => _ = shared_areas.hear(areas, age, now, rng),
            Message::Account(record) => _ = ledger.hear(record),
            Message::Call(_) | Message::Reply(_) | Message::Unknown => {}
        }
        _ = roster.place(ChannelTag::of("tv"), now, rng);
        roster.fallback_nodes(ChannelTag::of("tv"), rng);
        shared_areas.get(ChannelTag::of("tv"), now);
    }
}
