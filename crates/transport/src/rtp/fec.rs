//! Parity in rows and columns (SMPTE 2022-1). Any one packet of a row or a column can be had from the others.

use super::reorder::Reorderer;
use super::{MP2T, Port};
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

const HEADER: usize = 16;
const PAYLOAD_TYPE: u8 = 96;
/// The D bit of the header: the parity is a row's, and not a column's.
const ROW_BIT: u8 = 0x40;
/// The columns and the rows that a matrix may have, and the packets in all of it.
const MATRIX_SIDES: RangeInclusive<u8> = 4..=20;
const MOST_MATRIX_PACKETS: u32 = 100;
/// A matrix has at most 100 packets, and its columns' parity comes during the next one.
const PACKETS_KEPT: usize = 400;
const MOST_PARITIES: usize = 128;
const LARGEST_PAYLOAD: usize = 1500;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fec {
    Off,
    /// As strong as the loss that is reported calls for, unless retransmission deals with that.
    #[default]
    Auto,
    /// Columns, and rows.
    Matrix(u8, u8),
}

impl Fec {
    pub(super) fn matrix(self, loss: f64) -> Option<(u8, u8)> {
        match (self, loss) {
            (Self::Matrix(columns, rows), _) => Some((columns, rows)),
            (Self::Off, _) | (_, ..0.002) => None,
            (_, ..0.012) => Some((8, 8)),
            (_, ..0.04) => Some((5, 5)),
            _ => Some((4, 4)),
        }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not off, auto, or columns by rows like 5x5, each from 4 to 20 and 100 at most together")]
pub struct FecError {
    text: String,
}

impl FromStr for Fec {
    type Err = FecError;

    fn from_str(text: &str) -> Result<Self, FecError> {
        let text = text.to_ascii_lowercase();
        let side = |text: &str| text.trim().parse().ok().filter(|side| MATRIX_SIDES.contains(side));
        let matrix = |(columns, rows): (&str, &str)| {
            let columns = side(columns)?;
            let rows = side(rows)?;
            (u32::from(columns) * u32::from(rows) <= MOST_MATRIX_PACKETS).then_some(Self::Matrix(columns, rows))
        };
        match &*text {
            "off" => Ok(Self::Off),
            "auto" => Ok(Self::Auto),
            _ => text.split_once('x').and_then(matrix).ok_or(FecError { text }),
        }
    }
}

impl fmt::Display for Fec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Off => f.write_str("off"),
            Self::Auto => f.write_str("auto"),
            Self::Matrix(columns, rows) => write!(f, "{columns}x{rows}"),
        }
    }
}

/// The exclusive or of some packets.
#[derive(Clone, Default)]
struct Sum {
    length: u16,
    payload: Vec<u8>,
}

impl Sum {
    fn add(&mut self, payload: &[u8]) {
        self.length ^= payload.len() as u16;
        self.payload.resize(self.payload.len().max(payload.len()), 0);
        self.payload.iter_mut().zip(payload).for_each(|(sum, byte)| *sum ^= byte);
    }
}

#[derive(Clone, Default)]
struct ParityGroup {
    first: u16,
    count: u8,
    timestamps: u32,
    sum: Sum,
}

#[derive(Default)]
pub struct Encoder {
    matrix: Option<(u8, u8)>,
    /// Packets of the matrix so far.
    count: usize,
    row: ParityGroup,
    columns: Vec<ParityGroup>,
    /// The last matrix's columns. They go out spread over this one, so that one burst of loss cannot take both.
    late: VecDeque<Vec<u8>>,
    /// Rows and columns are RTP streams of their own.
    row_sequence: u16,
    column_sequence: u16,
}

impl Encoder {
    /// Parity packets for each media packet.
    pub fn overhead(&self) -> f64 {
        self.matrix.map_or(0.0, |(columns, rows)| 1.0 / f64::from(columns) + 1.0 / f64::from(rows))
    }

    /// Takes a media packet, and gives the parity that is due after it. A new matrix begins only when one ends.
    pub fn push(
        &mut self,
        wanted: Option<(u8, u8)>,
        (sequence, timestamp, payload): (u16, u32, &[u8]),
        mut out: impl FnMut(Port, Vec<u8>),
    ) {
        if self.count == 0 {
            self.matrix = wanted;
            self.columns = vec![ParityGroup::default(); wanted.map_or(0, |(columns, _)| columns.into())];
        }
        let (columns, rows) = self.matrix.map_or((0, 1), |(columns, rows)| (usize::from(columns), usize::from(rows)));
        if self.count.is_multiple_of(rows) {
            self.late.pop_front().into_iter().for_each(|packet| out(Port::Columns, packet));
        }
        if columns == 0 {
            return;
        }
        for group in [&mut self.row, &mut self.columns[self.count % columns]] {
            group.first = if group.count == 0 { sequence } else { group.first };
            group.count += 1;
            group.timestamps ^= timestamp;
            group.sum.add(payload);
        }
        self.count = (self.count + 1) % (columns * rows);
        let mut finish = |group: ParityGroup, is_row: bool| {
            let kind = if is_row { ROW_BIT } else { 0 };
            let offset = if is_row { 1 } else { columns as u8 };
            let types = 0x80 | (MP2T * (group.count % 2));
            let head = [
                &group.first.to_be_bytes()[..],
                &group.sum.length.to_be_bytes(),
                &[types, 0, 0, 0],
                &group.timestamps.to_be_bytes(),
                &[kind, offset, group.count, 0],
            ];
            let number = if is_row { &mut self.row_sequence } else { &mut self.column_sequence };
            *number = number.wrapping_add(1);
            super::packet(PAYLOAD_TYPE, 0, *number, timestamp, &[head.concat(), group.sum.payload].concat())
        };
        if self.count.is_multiple_of(columns) {
            out(Port::Rows, finish(std::mem::take(&mut self.row), true));
        }
        if self.count == 0 {
            self.late.extend(self.columns.drain(..).map(|group| finish(group, false)));
        }
    }
}

struct Parity {
    numbers: Vec<i64>,
    sum: Sum,
}

#[derive(Default)]
pub struct Decoder {
    packets: BTreeMap<i64, Vec<u8>>,
    parities: VecDeque<Parity>,
}

impl Decoder {
    pub fn keep(&mut self, number: i64, payload: &[u8]) {
        self.packets.extend((payload.len() <= LARGEST_PAYLOAD).then(|| (number, payload.into())));
        if self.packets.len() > PACKETS_KEPT {
            self.packets.pop_first();
        }
    }

    /// Returns whether it was a parity packet's payload.
    pub fn take(&mut self, payload: &[u8], reorderer: &Reorderer) -> bool {
        let Some((
            &[a, b, c, d, 0x80..=0xFF, 0, 0, 0, _, _, _, _, 0 | ROW_BIT, offset @ 1..=50, count @ 1..=50, _],
            body @ [_, ..],
        )) = payload.split_first_chunk::<HEADER>()
        else {
            return false;
        };
        let first = reorderer.extend(u16::from_be_bytes([a, b]));
        let numbers = (0..count).map(|at| first + i64::from(at) * i64::from(offset)).collect();
        self.parities.push_back(Parity {
            numbers,
            sum: Sum { length: u16::from_be_bytes([c, d]), payload: body[..body.len().min(LARGEST_PAYLOAD)].into() },
        });
        self.parities.drain(..self.parities.len().saturating_sub(MOST_PARITIES));
        true
    }

    /// A packet below `highest` that can be made again, with its number.
    pub fn recover(&mut self, highest: i64) -> Option<(i64, Vec<u8>)> {
        let packets = &self.packets;
        let mut found = None;
        self.parities.retain_mut(|Parity { numbers, sum }| {
            let mut missing = numbers.iter().filter(|number| !packets.contains_key(number));
            let (Some(&lost), None, true) = (missing.next(), missing.next(), found.is_none()) else {
                return numbers.iter().any(|number| !packets.contains_key(number));
            };
            if lost < highest {
                numbers.iter().filter_map(|number| packets.get(number)).for_each(|payload| sum.add(payload));
                found = sum
                    .payload
                    .get(..sum.length.into())
                    .filter(|payload| payload.first() == Some(&containers::SYNC))
                    .map(|payload| (lost, payload.to_vec()));
            }
            lost >= highest
        });
        found.inspect(|(number, payload)| self.keep(*number, payload))
    }
}
