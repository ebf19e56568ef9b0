//! Chunks as the standard and real encoders lay them out, and a client and a server with each other.

use super::amf::{self, Value};
use super::chunk_reader::ChunkReader;
use super::chunk_writer::{CHUNK_SIZE, ChunkStreamId, ChunkWriter};
use super::message::{Command, Message, kind};
use super::*;
use bytes::BytesMut;
use containers::flv::{Medium, Tag};

fn address() -> StreamAddress {
    StreamAddress { tc_url: "rtmp://node/live".into(), app: "live".into(), name: "tv?key=hush".into() }
}

/// Gives the bytes one by one.
fn messages(bytes: &[u8], chunk_size: usize) -> Result<Vec<Message>, RtmpError> {
    let mut reader = ChunkReader::new(1 << 20);
    reader.chunk_size = chunk_size;
    let mut input = BytesMut::new();
    let mut all = Vec::new();
    for &byte in bytes {
        input.extend([byte]);
        while let Some(message) = reader.next_message(&mut input)? {
            all.push(message);
        }
    }
    Ok(all)
}

fn chunks(kind: u8, milliseconds: u32, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let message = Message { kind, stream: 1, milliseconds, body: body.to_vec() };
    ChunkWriter::new(ChunkStreamId::Metadata).write(&message, &mut out);
    out
}

fn command(name: &str, transaction: f64, object: Value) -> Vec<u8> {
    chunks(kind::COMMAND, 0, &Command::new(name, transaction, [Value::Null, object]).into_message(0).body)
}

/// A client and a server that have come as far as the request to publish.
fn asking() -> (Client, Server) {
    let mut client = Client::new(address(), true);
    let mut server = Server::default();
    loop {
        server.push(&client.take_unsent());
        if let Some(event) = server.next_event().unwrap() {
            assert!(matches!(event, ServerEvent::Publish(asked) if asked == address()));
            return (client, server);
        }
        assert!(client.push(&server.take_unsent()).unwrap().is_none());
    }
}

fn publishing() -> (Client, MediaWriter, Server) {
    let (mut client, mut server) = asking();
    server.accept();
    let writer = client.push(&server.take_unsent()).unwrap().unwrap();
    (client, writer, server)
}

fn tags(server: &mut Server, bytes: &[u8]) -> Result<Vec<Tag>, RtmpError> {
    server.push(bytes);
    let mut all = Vec::new();
    while let Some(ServerEvent::Tag(tag)) = server.next_event()? {
        all.push(tag);
    }
    Ok(all)
}

#[test]
fn each_header_takes_what_it_leaves_out_from_the_last_and_chunk_streams_interleave() {
    let bytes = [
        &[0x03, 0, 3, 0xE8, 0, 0, 3, 8, 0x39, 0x30, 0, 0, 1, 2][..],
        // Chunk stream 320, in three bytes, breaks in.
        &[0x01, 0, 1, 0, 0, 7, 0, 0, 1, 9, 1, 0, 0, 0, 9],
        &[0xC3, 3],
        &[0x83, 0, 0, 20, 4, 5, 0xC3, 6],
        &[0xC3, 7, 8, 0xC3, 9],
        &[0x43, 0, 0, 1, 0, 0, 0, 8],
    ];
    let message = |kind, stream, milliseconds, body: &[u8]| Message { kind, stream, milliseconds, body: body.into() };
    let expected = [
        message(9, 1, 7, &[9]),
        message(8, 12345, 1000, &[1, 2, 3]),
        message(8, 12345, 1020, &[4, 5, 6]),
        message(8, 12345, 1040, &[7, 8, 9]),
        message(8, 12345, 1041, &[]),
    ];
    assert_eq!(messages(&bytes.concat(), 2).unwrap(), expected);
}

#[test]
fn an_extended_timestamp_is_read_whether_or_not_later_chunks_repeat_it() {
    let opening = [0x06, 0xFF, 0xFF, 0xFF, 0, 0, 8, 9, 1, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xF0, 1, 2, 3, 4, 0xC6];
    let wrapping = [0x46, 0, 0, 40, 0, 0, 1, 9, 9];
    for repeat in [&[0xFF, 0xFF, 0xFF, 0xF0][..], &[]] {
        let read = messages(&[&opening[..], repeat, &[5, 6, 7, 8], &wrapping].concat(), 4).unwrap();
        let read: Vec<_> = read.into_iter().map(|message| (message.milliseconds, message.body)).collect();
        assert_eq!(read, [(0xFFFF_FFF0, vec![1, 2, 3, 4, 5, 6, 7, 8]), (24, vec![9])]);
    }
}

#[test]
fn what_is_written_reads_back_at_any_time_and_length() {
    let mut dice = fastrand::Rng::with_seed(27);
    let mut writer = ChunkWriter::new(ChunkStreamId::Video);
    let mut milliseconds: u32 = 0;
    let mut bytes = Vec::new();
    let mut written = Vec::new();
    for _ in 0..100 {
        let step = dice.choice([0, 40, 0xFF_FFFE, 0xFF_FFFF, 1 << 31, u32::MAX]).unwrap();
        milliseconds = milliseconds.wrapping_add(step);
        let length = dice.choice([0, 1, CHUNK_SIZE, CHUNK_SIZE + 1, 2 * CHUNK_SIZE]).unwrap();
        let message = Message { kind: kind::VIDEO, stream: 1, milliseconds, body: vec![dice.u8(..); length] };
        writer.write(&message, &mut bytes);
        written.push(message);
    }
    assert!(messages(&bytes, CHUNK_SIZE).unwrap() == written);
}

#[test]
fn values_read_back_and_deep_or_endless_ones_are_not_read() {
    let list = Value::StrictArray(vec![Value::Null, Value::Boolean(true), "é".repeat(40_000).as_str().into()]);
    let values =
        [Value::object([("a", 1.5.into()), ("", list)]), Value::EcmaArray(amf::properties([("b", "".into())]))];
    assert_eq!(amf::read_all(&amf::write_all(&values)), values);
    assert_eq!(amf::read_all(&[3, 0, 0].repeat(20_000)), []);
    assert_eq!(amf::read_all(&[10, 0xFF, 0xFF, 0xFF, 0xFF, 5]), []);
}

#[test]
fn a_clients_tags_reach_the_server_which_says_that_it_takes_hevc() {
    let (mut client, mut writer, mut server) = publishing();
    assert!(client.takes_hevc);
    let sent = [
        Tag { medium: Medium::Video, milliseconds: 0, body: vec![1; 3 << 20] },
        Tag { medium: Medium::Audio, milliseconds: 21, body: vec![2; 9] },
    ];
    let mut bytes = Vec::new();
    writer.write_metadata(&Metadata::default(), &mut bytes);
    sent.iter().for_each(|tag| writer.write_tag(tag.clone(), &mut bytes));
    assert!(tags(&mut server, &bytes).unwrap() == sent);
    let acknowledgement = messages(&server.take_unsent(), CHUNK_SIZE).unwrap();
    assert_eq!(acknowledgement.iter().map(|message| message.kind).collect::<Vec<_>>(), [kind::ACKNOWLEDGEMENT]);
    client.unpublish();
    server.push(&client.take_unsent());
    assert!(matches!(server.next_event(), Ok(Some(ServerEvent::Unpublish))));
}

#[test]
fn the_parts_of_an_aggregate_are_timed_from_its_own_time() {
    let (_, _, mut server) = publishing();
    let part = |kind, [high, middle, low, highest]: [u8; 4]| [kind, 0, 0, 1, high, middle, low, highest, 0, 0, 0, kind];
    let parts = [part(9, [0xFF, 0xFF, 0xFF, 0]), part(18, [0; 4]), part(8, [0, 0, 4, 1])];
    let body = parts.map(|part| [&part[..], &[0, 0, 0, 12]].concat()).concat();
    let expected = [
        Tag { medium: Medium::Video, milliseconds: 500, body: vec![9] },
        Tag { medium: Medium::Audio, milliseconds: 505, body: vec![8] },
    ];
    assert_eq!(tags(&mut server, &chunks(kind::AGGREGATE, 500, &body)).unwrap(), expected);
}

#[test]
fn a_ping_is_answered_and_a_flood_of_them_is_not_stored() {
    let (mut client, ..) = publishing();
    let ping = chunks(kind::USER_CONTROL, 0, &[0, 6, 1, 2, 3, 4]);
    client.push(&ping).unwrap();
    assert_eq!(messages(&client.take_unsent(), CHUNK_SIZE).unwrap()[0].body, [0, 7, 1, 2, 3, 4]);
    assert_eq!(client.push(&ping.repeat(10_000)).err(), Some(RtmpError::AnswersUnread));
}

#[test]
fn a_refusal_is_known_by_its_code_and_never_repeats_the_servers_words() {
    let (mut client, mut server) = asking();
    server.refuse("tv?key=hush is wrong");
    assert_eq!(client.push(&server.take_unsent()).err(), Some(RtmpError::Refused("NetStream.Publish.BadName".into())));
    let (mut client, ..) = publishing();
    assert!(client.push(&command("_error", 2.0, Value::Null)).is_ok());
    let status = Value::object([("level", "error".into()), ("code", "hush".into())]);
    assert_eq!(client.push(&command("onStatus", 0.0, status)).err(), Some(RtmpError::Refused("with no code".into())));
}

#[test]
fn a_stranger_is_refused_at_the_first_byte_past_a_limit() {
    let refusal = |bytes: &[u8]| tags(&mut Server::default(), &[&[3; 3073][..], bytes].concat()).err();
    assert_eq!(tags(&mut Server::default(), b"G").err(), Some(RtmpError::Version(b'G')));
    let large_picture = &chunks(kind::VIDEO, 0, &[0; 9000])[..12];
    assert_eq!(refusal(large_picture), Some(RtmpError::TooLarge { length: 9000, limit: 8192 }));
    assert_eq!(refusal(&chunks(kind::AUDIO, 0, &[0; 100]).repeat(600)), Some(RtmpError::Flood(65_536)));
    let many: Vec<u8> = (0..=64).flat_map(|id| [0, id, 0, 0, 0, 0, 0, 0, 8, 0, 0, 0, 0]).collect();
    assert_eq!(refusal(&many), Some(RtmpError::TooManyChunkStreams(64)));
    assert_eq!(refusal(&chunks(kind::SET_CHUNK_SIZE, 0, &[0; 4])), Some(RtmpError::ZeroChunkSize));
    assert_eq!(refusal(&command("publish", 0.0, "tv".into())), Some(RtmpError::NotConnected));
}

#[test]
fn a_publishers_open_messages_have_one_limit_together() {
    let (_, _, mut server) = publishing();
    let opening = |id| [&[id, 0, 0, 0, 0x90, 0, 0, 9, 1, 0, 0, 0][..], &[0; CHUNK_SIZE]].concat();
    assert_eq!(tags(&mut server, &opening(7)), Ok(Vec::new()));
    assert_eq!(tags(&mut server, &opening(8)), Err(RtmpError::TooLarge { length: 18 << 20, limit: 16 << 20 }));
}

#[test]
fn the_longest_message_is_taken_in_no_more_room_than_it_needs() {
    let (_, mut writer, mut server) = publishing();
    let mut bytes = Vec::new();
    let body = vec![1; containers::flv::LONGEST_BODY];
    writer.write_tag(Tag { medium: Medium::Video, milliseconds: 0, body }, &mut bytes);
    let read: Vec<_> = bytes.chunks(3000).flat_map(|read| tags(&mut server, read).unwrap()).collect();
    assert_eq!([read[0].body.len(), read[0].body.capacity()], [0xFF_FFFF; 2]);
}

#[test]
fn a_publishers_metadata_has_a_limit_of_its_own() {
    let (_, _, mut server) = publishing();
    assert_eq!(tags(&mut server, &chunks(kind::DATA, 0, &[0; 65_536])), Ok(Vec::new()));
    let refusal = tags(&mut server, &chunks(kind::DATA, 0, &[0; 65_537])[..12]);
    assert_eq!(refusal, Err(RtmpError::TooLarge { length: 65_537, limit: 65_536 }));
}

#[test]
fn neither_side_lists_codecs_in_an_array_unless_the_client_offers_hevc() {
    let has_list = |bytes: &[u8]| bytes.windows(10).any(|word| word == b"fourCcList");
    for offers_hevc in [false, true] {
        let mut client = Client::new(address(), offers_hevc);
        let mut server = Server::default();
        let mut exchange = || {
            let asked = client.take_unsent();
            tags(&mut server, &asked).unwrap();
            let answered = server.take_unsent();
            client.push(&answered).unwrap();
            [asked, answered]
        };
        let _handshake = exchange();
        assert_eq!(exchange().map(|bytes| has_list(&bytes)), [offers_hevc; 2]);
    }
}
