//! Reads the headers of each frame, and carries the sequence and the matrices from one frame to the next.

use super::*;
use crate::bits::BitReader;
use crate::engine::{Kind, Size, Unreadable};
use crate::mpeg2::scan::{Matrices, Matrix, SCANS};
use crate::mpeg2::vlc::codes::{BACKWARD, FORWARD};
use crate::picture::Chroma;
use std::sync::Arc;

/// One picture of a frame. Offsets are into the frame's bytes.
#[derive(Clone, Debug)]
pub struct CodedPicture {
    pub header: PictureHeader,
    pub matrices: Arc<Matrices>,
    /// Of the picture start code.
    pub header_at: usize,
    /// Of the coding extension's start code.
    pub extension_at: Option<usize>,
    /// From the first slice to the end of the last, with any stuffing.
    pub slices: Range<usize>,
}

/// A frame picture or a pair of field pictures, with all that is needed to decode it but its references.
#[derive(Clone, Debug)]
pub struct CodedFrame {
    pub sequence: Sequence,
    /// One or two.
    pub pictures: Vec<CodedPicture>,
    pub has_sequence_header: bool,
    pub has_group_header: bool,
    /// It opens a closed GOP.
    pub closed: bool,
}

impl CodedFrame {
    pub fn kind(&self) -> Kind {
        self.pictures[0].header.kind
    }

    pub fn is_reference(&self) -> bool {
        self.kind() != Kind::B
    }

    /// The sides that its headers allow it to predict from: `FORWARD` and `BACKWARD`.
    pub fn directions(&self) -> u8 {
        [0, FORWARD, FORWARD | BACKWARD][self.pictures[self.pictures.len() - 1].header.kind as usize]
    }

    /// How long it is shown (H.262 6.3.10).
    pub fn seconds(&self) -> f64 {
        let header = &self.pictures[0].header;
        let frames = match (header.repeat_first_field && header.is_frame(), self.sequence.progressive) {
            (false, _) => 1.0,
            (true, false) => 1.5,
            (true, true) => 2.0 + f64::from(header.top_field_first),
        };
        frames * self.sequence.frame_seconds()
    }
}

pub struct HeaderReader {
    sequence: Result<Sequence, Unreadable>,
    matrices: Arc<Matrices>,
}

impl Default for HeaderReader {
    fn default() -> Self {
        Self { sequence: Err(Unreadable::NoSequence), matrices: Arc::default() }
    }
}

impl HeaderReader {
    /// Reads one frame as the `Splitter` cut it.
    pub fn read(&mut self, bytes: &[u8]) -> Result<CodedFrame, Unreadable> {
        let mut pictures: Vec<CodedPicture> = Vec::new();
        let mut has_sequence_header = false;
        let mut has_group_header = false;
        let mut closed = false;
        for (code, range) in sections(bytes) {
            let mut bits = BitReader::new(&bytes[range.start + 4..range.end]);
            match (code, pictures.last_mut()) {
                (_, None) if is_foreign(&bytes[range.start..]) => return Err(Unreadable::Unsupported("another codec")),
                (SEQUENCE, None) => has_sequence_header |= self.read_sequence(&mut bits),
                (GROUP, None) => {
                    has_group_header = true;
                    closed = bits.read(26) & 1 == 1;
                }
                (EXTENSION, None) if has_sequence_header => self.read_sequence_extension(&mut bits),
                (PICTURE, _) => pictures.push(CodedPicture {
                    header: picture_header(&mut bits)?,
                    matrices: self.matrices.clone(),
                    header_at: range.start,
                    extension_at: None,
                    slices: 0..0,
                }),
                (EXTENSION, Some(picture)) if picture.slices.is_empty() => match bits.read(4) as u8 {
                    CODING_EXTENSION if !self.sequence?.mpeg1 => {
                        read_coding_extension(&mut bits, &mut picture.header)?;
                        picture.extension_at = Some(range.start);
                    }
                    MATRIX_EXTENSION => {
                        read_matrices(&mut bits, Arc::make_mut(&mut self.matrices), true);
                        picture.matrices = self.matrices.clone();
                    }
                    CODING_EXTENSION => return Err(Unreadable::Damaged),
                    _ => {}
                },
                (_, Some(picture)) if SLICES.contains(&code) => {
                    let start = if picture.slices.is_empty() { range.start } else { picture.slices.start };
                    picture.slices = start..range.end;
                }
                _ => {}
            }
        }
        let sequence = self.sequence?;
        if sequence.width > Sequence::LARGEST.width || sequence.height > Sequence::LARGEST.height {
            let size = Size { width: sequence.width, height: sequence.height };
            return Err(Unreadable::TooLarge { size, limit: Sequence::LARGEST });
        }
        if !is_whole(&pictures, &sequence) {
            return Err(Unreadable::Damaged);
        }
        Ok(CodedFrame { sequence, pictures, has_sequence_header, has_group_header, closed })
    }

    /// A damaged header leaves the last good one in force.
    fn read_sequence(&mut self, bits: &mut BitReader) -> bool {
        let width = bits.read(12) as usize;
        let height = bits.read(12) as usize;
        let aspect_code = bits.read(4) as u8;
        let rate_code = bits.read(4) as usize;
        let marker = bits.read(19) & 1 == 1;
        let buffer_bits = (bits.read(11) >> 1) * 16384;
        let mut matrices = Matrices::default();
        read_matrices(bits, &mut matrices, false);
        if width == 0 || height == 0 || !marker || bits.overran() {
            return false;
        }
        // Decoders forgive a reserved frame rate, and so do we: it only paces the budget.
        let frame_rate = *Sequence::FRAME_RATES.get(rate_code.wrapping_sub(1)).unwrap_or(&(25, 1));
        self.matrices = Arc::new(matrices);
        self.sequence = Ok(Sequence {
            width,
            height,
            display: None,
            aspect_code,
            frame_rate,
            buffer_bits,
            mpeg1: true,
            progressive: true,
            low_delay: false,
            chroma: Chroma::Yuv420,
        });
        true
    }

    fn read_sequence_extension(&mut self, bits: &mut BitReader) {
        let Ok(sequence) = &mut self.sequence else { return };
        match bits.read(4) as u8 {
            SEQUENCE_EXTENSION if sequence.mpeg1 => {
                sequence.mpeg1 = false;
                sequence.progressive = bits.read(9) & 1 == 1;
                let chroma = bits.read(2);
                sequence.chroma = if chroma == 2 { Chroma::Yuv422 } else { Chroma::Yuv420 };
                sequence.width |= (bits.read(2) as usize) << 12;
                sequence.height |= (bits.read(2) as usize) << 12;
                sequence.buffer_bits |= (bits.read(21) & 0xFF) << 24;
                sequence.low_delay = bits.flag();
                sequence.frame_rate.0 *= bits.read(2) + 1;
                sequence.frame_rate.1 *= bits.read(5) + 1;
                if chroma == 3 {
                    self.sequence = Err(Unreadable::Unsupported("4:4:4 chroma"));
                }
            }
            DISPLAY_EXTENSION => {
                if bits.read(4) & 1 == 1 {
                    bits.read(24);
                }
                let width = bits.read(15) as usize >> 1;
                let height = bits.read(14) as usize;
                sequence.display = (width > 0 && height > 0).then_some(Size { width, height });
            }
            SCALABLE_EXTENSION => self.sequence = Err(Unreadable::Unsupported("scalable coding")),
            _ => {}
        }
    }
}

/// Whether the pictures make up one frame, and have what their slices need.
fn is_whole(pictures: &[CodedPicture], sequence: &Sequence) -> bool {
    let complete = |picture: &CodedPicture| {
        let used = &picture.header.f_code[..picture.header.kind as usize];
        !picture.slices.is_empty()
            && (sequence.mpeg1 || picture.extension_at.is_some())
            && used.as_flattened().iter().all(|&f_code| f_code <= 9 || f_code == 15)
    };
    let paired = match pictures {
        [frame] => frame.header.is_frame(),
        [first, second] => {
            let first = first.header;
            let second = second.header;
            first.structure as u8 + second.structure as u8 == 3
                && !sequence.progressive
                && (first.kind == second.kind || (first.kind, second.kind) == (Kind::I, Kind::P))
        }
        _ => false,
    };
    paired && pictures.iter().all(complete)
}

/// Loading a luma matrix loads its chroma twin too (H.262 6.3.11).
fn read_matrices(bits: &mut BitReader, matrices: &mut Matrices, with_chroma: bool) {
    for first in 0..=usize::from(with_chroma) {
        for pair in [&mut matrices.intra, &mut matrices.inter] {
            if bits.flag() {
                let mut matrix: Matrix = [0; 64];
                SCANS[0].iter().for_each(|&raster| matrix[usize::from(raster)] = bits.read(8).max(1) as u8);
                pair[first..].fill(matrix);
            }
        }
    }
}

fn picture_header(bits: &mut BitReader) -> Result<PictureHeader, Unreadable> {
    let temporal_reference = bits.read(10) as u16;
    let kind = match bits.read(3) {
        1 => Kind::I,
        2 => Kind::P,
        3 => Kind::B,
        4 => return Err(Unreadable::Unsupported("D pictures")),
        _ => return Err(Unreadable::Damaged),
    };
    bits.read(16);
    let mut header = PictureHeader::plain(kind, temporal_reference);
    for direction in 0..kind as usize {
        header.full_pel[direction] = bits.flag();
        header.f_code[direction] = [bits.read(3).max(1) as u8; 2];
    }
    if bits.overran() { Err(Unreadable::Damaged) } else { Ok(header) }
}

fn read_coding_extension(bits: &mut BitReader, header: &mut PictureHeader) -> Result<(), Unreadable> {
    header.full_pel = [false; 2];
    header.f_code.as_flattened_mut().fill_with(|| bits.read(4).max(1) as u8);
    header.dc_precision = bits.read(2) as u8;
    header.structure = match bits.read(2) {
        1 => Structure::Top,
        2 => Structure::Bottom,
        3 => Structure::Frame,
        _ => return Err(Unreadable::Damaged),
    };
    header.top_field_first = bits.flag();
    header.frame_pred_frame_dct = bits.flag();
    header.concealment_vectors = bits.flag();
    header.non_linear_scale = bits.flag();
    header.intra_vlc = bits.flag();
    header.alternate_scan = bits.flag();
    header.repeat_first_field = bits.flag();
    header.progressive_frame = bits.read(2) & 1 == 1;
    if bits.overran() { Err(Unreadable::Damaged) } else { Ok(()) }
}
