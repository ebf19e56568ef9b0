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
const MOST_ASKED: usize = 512;
/// The count of lost packets has 24 bits, of which this is the sign.
const LOST_SIGN: u32 = 1 << 23;
/// The unit of the times in a report block.
pub const SHORT_NTP_TICKS_PER_SECOND: f64 = 65536.0;

/// The middle 32 bits of an NTP time, as a report block has them.
pub fn short_ntp(time: u64) -> u32 {
    (time >> 16) as u32
}

/// RIST's way to measure the round trip. The response repeats both fields.
#[derive(Clone, Copy, Debug)]
pub struct EchoRequest {
    ssrc: u32,
    time: [u8; 8],
}

/// A request that waits for the next report on its path.
#[derive(Clone, Copy)]
pub struct PendingEcho {
    pub request: EchoRequest,
    /// In seconds.
    pub heard_at: f64,
}

impl PendingEcho {
    /// It goes at the end of a compound packet.
    pub fn response(self, now: f64) -> Vec<u8> {
        let delay_us = ((now - self.heard_at) * 1e6) as u32;
        let data = [&self.request.time[..], &delay_us.to_be_bytes()].concat();
        finish(Compound::builder().add_packet(App::builder(self.request.ssrc, RIST).subtype(ECHO_RESPONSE).data(&data)))
    }
}

#[derive(Clone, Copy)]
pub enum NackFormat {
    /// RFC 4585's generic NACK.
    Bitmasks,
    /// RIST's.
    Ranges,
}

/// A sender's account of itself (RFC 3550 6.4.1).
#[derive(Clone, Copy, Default)]
pub struct SenderInfo {
    pub ntp_time: u64,
    pub rtp_timestamp: u32,
    pub packets: u64,
    pub payload_bytes: u64,
}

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

impl From<ReportBlock<'_>> for Reception {
    fn from(block: ReportBlock) -> Self {
        Self {
            ssrc: block.ssrc(),
            fraction_lost: block.fraction_lost(),
            // Duplicates can make it negative.
            lost: if block.cumulative_lost() < LOST_SIGN { block.cumulative_lost() } else { 0 },
            highest: block.extended_sequence_number(),
            jitter: block.interarrival_jitter(),
            last_report: block.last_sender_report_timestamp(),
            delay: block.delay_since_last_sender_report_timestamp(),
        }
    }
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
    pub echo: Option<EchoRequest>,
}

pub fn read(datagram: &[u8]) -> Option<Message> {
    let mut message = Message::default();
    for packet in Compound::parse(datagram).ok()?.map_while(Result::ok) {
        let room = MOST_ASKED - message.missing.len();
        match packet {
            Packet::Sr(report) => message.sender_time = Some(report.ntp_timestamp()),
            Packet::Rr(report) => message.receptions.extend(report.report_blocks().map(Reception::from)),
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
                RANGE_NACK => message.missing.extend(read_ranges(app.data()).take(room)),
                ECHO_REQUEST => {
                    message.echo = app.data().first_chunk().map(|&time| EchoRequest { ssrc: app.ssrc(), time })
                }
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

pub fn sender_report(ssrc: u32, info: SenderInfo, repeats: bool) -> Vec<u8> {
    let report = SenderReport::builder(ssrc)
        .ntp_timestamp(info.ntp_time)
        .rtp_timestamp(info.rtp_timestamp)
        .packet_count(info.packets as u32)
        .octet_count(info.payload_bytes as u32);
    finish(named(Compound::builder().add_packet(report), ssrc, if repeats { NAME } else { NAME_WITHOUT_REPEATS }))
}

/// A sign of life from a receiver.
pub fn empty_report(ssrc: u32) -> Vec<u8> {
    finish(named(Compound::builder().add_packet(ReceiverReport::builder(ssrc)), ssrc, NAME))
}

/// With a NACK for the missing packets, if there are any.
pub fn receiver_report(ssrc: u32, own: &Reception, missing: &[u16], format: NackFormat) -> Vec<u8> {
    let block = ReportBlock::builder(own.ssrc)
        .fraction_lost(own.fraction_lost)
        .cumulative_lost(own.lost % LOST_SIGN)
        .extended_sequence_number(own.highest)
        .interarrival_jitter(own.jitter)
        .last_sender_report_timestamp(own.last_report)
        .delay_since_last_sender_report_timestamp(own.delay);
    let compound =
        named(Compound::builder().add_packet(ReceiverReport::builder(ssrc).add_report_block(block)), ssrc, NAME);
    match format {
        _ if missing.is_empty() => finish(compound),
        NackFormat::Ranges => {
            let ranges = write_ranges(missing);
            finish(compound.add_packet(App::builder(own.ssrc, RIST).subtype(RANGE_NACK).data(&ranges)))
        }
        NackFormat::Bitmasks => {
            let masks = missing.iter().fold(Nack::builder(), |masks, &sequence| masks.add_rtp_sequence(sequence));
            finish(compound.add_packet(TransportFeedback::builder_owned(masks).sender_ssrc(ssrc).media_ssrc(own.ssrc)))
        }
    }
}

/// Each range is a sequence number, and how many more follow it.
fn read_ranges(data: &[u8]) -> impl Iterator<Item = u16> {
    data.as_chunks().0.iter().flat_map(|&[a, b, c, d]| {
        let first = u16::from_be_bytes([a, b]);
        let more = u16::from_be_bytes([c, d]);
        (0..=more).map(move |offset| first.wrapping_add(offset))
    })
}

fn write_ranges(missing: &[u16]) -> Vec<u8> {
    let runs = missing.chunk_by(|a, b| a.wrapping_add(1) == *b);
    runs.flat_map(|run| [run[0], run.len() as u16 - 1]).flat_map(u16::to_be_bytes).collect()
}
