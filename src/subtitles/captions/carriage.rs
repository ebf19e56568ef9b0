//! Finds a picture's `cc_data` (A/53 part 4, 6.2.3), and the services in it (CEA-708 4 to 6).

use codecs::nal::{self, sei};

/// The identifier, and the `user_data_type_code` of captions.
const IDENTIFIER: &[u8] = b"GA94\x03";
const MPEG2_USER_DATA: [u8; 3] = [0, 1, 0xB2];
/// Its count and a reserved byte, 31 triplets, and room for emulation prevention.
const LONGEST_CC_DATA: usize = 144;
/// A PES packet has one picture or two fields, and seldom more.
const MOST_CC_DATA: usize = 16;
const IS_VALID: u8 = 4;
/// Values of `cc_type`. Those below are the two fields of CEA-608.
const PACKET_DATA: u8 = 2;
const PACKET_START: u8 = 3;
/// CEA-608 sends it in both bytes when it has nothing to say.
const PADDING: u8 = 0x80;

/// A decoder clears a caption that has stood for so long, in case its end was lost (CEA-608 annex C.9).
pub const TIMEOUT_SECONDS: f64 = 16.0;
pub const SCREEN_ROWS: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CaptionService {
    /// CC1 to CC4.
    Cea608(u8),
    /// 1 to 63.
    Cea708(u8),
}

/// Those of a picture that say something: each is its `cc_type` and two bytes.
///
/// All three codecs wrap the same bytes, so they are searched for. Eight given bytes do not turn up in slices by chance.
pub fn triplets(picture: &[u8]) -> Vec<u8> {
    let is_wrapped =
        |&at: &usize| picture[..at].ends_with(&MPEG2_USER_DATA) || picture[..at].ends_with(&sei::ATSC_PREFIX);
    let mut found = Vec::new();
    for at in memchr::memmem::find_iter(picture, IDENTIFIER).filter(is_wrapped).take(MOST_CC_DATA) {
        let rest = &picture[at + IDENTIFIER.len()..];
        let cc_data = nal::unescape(&rest[..rest.len().min(LONGEST_CC_DATA)]);
        let [flags, _, all @ ..] = &cc_data[..] else { continue };
        for &[marks, first, second] in all.as_chunks().0.iter().take(usize::from(flags & 0x1F)) {
            let cc_type = marks & 3;
            let is_padding = cc_type < PACKET_DATA && [first, second] == [PADDING; 2];
            if marks & IS_VALID != 0 && !is_padding {
                found.extend([cc_type, first, second]);
            }
        }
    }
    found
}

/// Puts CEA-708's packets together.
#[derive(Default)]
pub struct PacketGatherer {
    partial: Vec<u8>,
}

impl PacketGatherer {
    /// Returns those that end among these triplets. One that is cut short ends where the next begins.
    pub fn push(&mut self, triplets: &[u8]) -> Vec<Vec<u8>> {
        let mut packets = Vec::new();
        for &[cc_type, first, second] in triplets.as_chunks().0 {
            if cc_type == PACKET_START && !self.partial.is_empty() {
                packets.push(std::mem::take(&mut self.partial));
            }
            if cc_type == PACKET_START || (cc_type == PACKET_DATA && !self.partial.is_empty()) {
                self.partial.extend([first, second]);
                let size_code = usize::from(self.partial[0] & 0x3F);
                if self.partial.len() >= if size_code == 0 { 128 } else { 2 * size_code } {
                    packets.push(std::mem::take(&mut self.partial));
                }
            }
        }
        packets
    }
}

pub struct ServiceBlock<'a> {
    pub service: u8,
    pub bytes: &'a [u8],
}

pub fn service_blocks(packet: &[u8]) -> impl Iterator<Item = ServiceBlock<'_>> {
    const EXTENDED: u8 = 7;
    let mut rest = packet.get(1..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (&header, mut after) = rest.split_first()?;
        let size = usize::from(header & 0x1F);
        let mut service = header >> 5;
        if service == EXTENDED {
            service = after.split_off_first()? & 0x3F;
        }
        let (bytes, next) = after.split_at(size.min(after.len()));
        rest = next;
        (service != 0 && size != 0).then_some(ServiceBlock { service, bytes })
    })
}

pub fn has_odd_parity(byte: u8) -> bool {
    byte.count_ones() % 2 == 1
}

/// Those that one picture's triplets show to be in use. Idle encoders go on clearing the screen, which does not count.
pub fn services(triplets: &[u8]) -> Vec<CaptionService> {
    const DEFINE_WINDOW: std::ops::RangeInclusive<u8> = 0x98..=0x9F;
    let mut found = Vec::new();
    for &[cc_type, first, second] in triplets.as_chunks().0 {
        let is_preamble = first & 0x70 == 0x10 && second & 0x40 != 0;
        let sets_style = matches!(first & 0x77, 0x14 | 0x15) && matches!(second & 0x7F, 0x20 | 0x25..=0x27 | 0x29);
        if cc_type < PACKET_DATA && has_odd_parity(first) && has_odd_parity(second) && (is_preamble || sets_style) {
            found.push(CaptionService::Cea608(1 + 2 * cc_type + (first >> 3 & 1)));
        }
    }
    let mut gatherer = PacketGatherer::default();
    for packet in gatherer.push(triplets).iter().chain([&gatherer.partial]) {
        let used = service_blocks(packet).filter(|block| block.bytes.iter().any(|byte| DEFINE_WINDOW.contains(byte)));
        found.extend(used.map(|block| CaptionService::Cea708(block.service)));
    }
    found
}
