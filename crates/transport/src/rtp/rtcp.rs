//! The RTCP packets that we speak.

use rtcp_types::prelude::*;
use rtcp_types::{
    App, Compound, CompoundBuilder, Nack, Packet, Pli, ReceiverReport, ReportBlock, Sdes, SdesChunk, SdesItem,
    SenderReport, TransportFeedback,
};

const RIST: &str = "RIST";
/// The CNAME of an avtd that repeats packets when asked, and of one that does not.
const NAME: &str = "avtd";
const NAME_WITHOUT_REPEATS: &str = "avtd-without-nack";
const RANGE_NACK: u8 = 0;
const ECHO_REQUEST: u8 = 2;
const ECHO_RESPONSE: u8 = 3;
/// A datagram may ask for no more packets than this.
pub const MOST_ASKED: usize = 512;

/// Who asks for an echo, and their time.
pub type Echo = (u32, [u8; 8]);

/// A receiver's account of one sender (RFC 3550, 6.4.1).
#[derive(Clone, Copy, Debug, Default)]
pub struct Reception {
    pub ssrc: u32,
    pub fraction_lost: u8,
    pub lost: u32,
    pub highest: u32,
    pub jitter: u32,
    /// The middle 32 bits of the last sender report's time, and the delay since, in the same unit.
    pub last_report: u32,
    pub delay: u32,
}

/// What a compound packet says that matters to us.
#[derive(Debug, Default)]
pub struct Message {
    /// A sender report's time.
    pub sender_time: Option<u64>,
    pub promises_repeats: bool,
    pub receptions: Vec<Reception>,
    pub missing: Vec<u16>,
    /// By a picture loss indication (RFC 4585 6.3.1).
    pub wants_key_picture: bool,
    /// The start of RIST's request for an echo, which the answer repeats.
    pub echo: Option<Echo>,
}

pub fn read(datagram: &[u8]) -> Option<Message> {
    let mut message = Message::default();
    for packet in Compound::parse(datagram).ok()?.map_while(Result::ok) {
        let room = MOST_ASKED - message.missing.len();
        match packet {
            Packet::Sr(report) => message.sender_time = Some(report.ntp_timestamp()),
            Packet::Rr(report) => message.receptions.extend(report.report_blocks().map(|block| Reception {
                ssrc: block.ssrc(),
                fraction_lost: block.fraction_lost(),
                // It has a sign: doubles can make it negative.
                lost: Some(block.cumulative_lost()).filter(|&lost| lost < 1 << 23).unwrap_or(0),
                highest: block.extended_sequence_number(),
                jitter: block.interarrival_jitter(),
                last_report: block.last_sender_report_timestamp(),
                delay: block.delay_since_last_sender_report_timestamp(),
            })),
            Packet::Sdes(names) => {
                let mut items = names.chunks().flat_map(|chunk| chunk.items());
                message.promises_repeats = items.any(|item| item.value() == NAME.as_bytes());
            }
            Packet::TransportFeedback(feedback) if feedback.padding().is_none() => {
                message.missing.extend(feedback.parse_fci::<Nack>().iter().flat_map(Nack::entries).take(room));
            }
            Packet::PayloadFeedback(feedback) if feedback.padding().is_none() => {
                message.wants_key_picture |= feedback.parse_fci::<Pli>().is_ok();
            }
            Packet::App(app) if app.name() == RIST.as_bytes() && app.padding().is_none() => match app.subtype() {
                RANGE_NACK => {
                    let ranges = app
                        .data()
                        .as_chunks()
                        .0
                        .iter()
                        .map(|&[a, b, c, d]| (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])));
                    message.missing.extend(
                        ranges.flat_map(|(first, more)| (0..=more).map(move |at| first.wrapping_add(at))).take(room),
                    );
                }
                ECHO_REQUEST => message.echo = app.data().first_chunk().map(|&time| (app.ssrc(), time)),
                _ => {}
            },
            _ => {}
        }
    }
    Some(message)
}

fn finish(compound: CompoundBuilder) -> Vec<u8> {
    let mut bytes = vec![0; compound.calculate_size().unwrap_or(0)];
    _ = compound.write_into(&mut bytes);
    bytes
}

/// Every compound packet names its source, after its report.
fn named(compound: CompoundBuilder<'static>, ssrc: u32, name: &'static str) -> CompoundBuilder<'static> {
    compound.add_packet(
        Sdes::builder().add_chunk(SdesChunk::builder(ssrc).add_item(SdesItem::builder(SdesItem::CNAME, name))),
    )
}

/// An answer to RIST's request for an echo, to go at the end of a compound packet. `delay` is in seconds.
pub fn echo((ssrc, time): Echo, delay: f64) -> Vec<u8> {
    let data = [&time[..], &((delay * 1e6) as u32).to_be_bytes()].concat();
    finish(Compound::builder().add_packet(App::builder(ssrc, RIST).subtype(ECHO_RESPONSE).data(&data)))
}

pub fn sender_report(ssrc: u32, time: u64, timestamp: u32, [packets, bytes]: [u64; 2], repeats: bool) -> Vec<u8> {
    let report = SenderReport::builder(ssrc)
        .ntp_timestamp(time)
        .rtp_timestamp(timestamp)
        .packet_count(packets as u32)
        .octet_count(bytes as u32);
    finish(named(Compound::builder().add_packet(report), ssrc, if repeats { NAME } else { NAME_WITHOUT_REPEATS }))
}

/// A sign of life from a receiver.
pub fn empty_report(ssrc: u32) -> Vec<u8> {
    finish(named(Compound::builder().add_packet(ReceiverReport::builder(ssrc)), ssrc, NAME))
}

/// With a NACK for the missing packets, if there are any: as RIST's ranges, or as RFC 4585's masks.
pub fn receiver_report(ssrc: u32, own: &Reception, missing: &[u16], as_ranges: bool) -> Vec<u8> {
    let block = ReportBlock::builder(own.ssrc)
        .fraction_lost(own.fraction_lost)
        .cumulative_lost(own.lost % (1 << 23))
        .extended_sequence_number(own.highest)
        .interarrival_jitter(own.jitter)
        .last_sender_report_timestamp(own.last_report)
        .delay_since_last_sender_report_timestamp(own.delay);
    let compound =
        named(Compound::builder().add_packet(ReceiverReport::builder(ssrc).add_report_block(block)), ssrc, NAME);
    let runs = missing.chunk_by(|a, b| a.wrapping_add(1) == *b);
    let ranges: Vec<_> = runs.flat_map(|run| [run[0], run.len() as u16 - 1]).flat_map(u16::to_be_bytes).collect();
    let masks = missing.iter().fold(Nack::builder(), |masks, &sequence| masks.add_rtp_sequence(sequence));
    finish(match (missing.is_empty(), as_ranges) {
        (true, _) => compound,
        (_, true) => compound.add_packet(App::builder(own.ssrc, RIST).subtype(RANGE_NACK).data(&ranges)),
        (_, false) => {
            compound.add_packet(TransportFeedback::builder_owned(masks).sender_ssrc(ssrc).media_ssrc(own.ssrc))
        }
    })
}
