//! Streams that no common encoder makes, and what tests need to compare pictures.

use crate::media::{self, AUDIO, VIDEO};
use codecs::mpeg2::{Author, Macroblock, Motion, Partition, PictureHeader, Place, Sequence, Structure, Vector};
use codecs::{Chroma, Format, Frame, FramePool, Kind};
use containers::{PesHeader, Pid, Programme, Pts, Stream, write_packet, write_tables};
use fastrand::Rng;

/// A frame's planes as ffmpeg writes them.
pub fn planar(frame: &Frame, format: &Format) -> Vec<u8> {
    let bytes = format.geometry.depth.bytes();
    let sample = |index: usize| &frame.samples()[bytes * index..][..bytes];
    let start = |row: usize| row * frame.stride() + format.origin.left;
    let chroma_rows = |luma_rows: usize| (luma_rows * format.geometry.chroma.rows()).div_ceil(16);
    let mut planes = Vec::new();
    for row in format.origin.top..format.origin.top + format.height {
        planes.extend_from_slice(&frame.samples()[bytes * start(row)..][..bytes * format.width]);
    }
    for component in 0..2 {
        for row in (chroma_rows(format.origin.top)..).take(chroma_rows(format.height)) {
            let first = frame.chroma_start() + start(row) + component;
            planes.extend((first..).step_by(2).take(format.width.div_ceil(2)).flat_map(sample));
        }
    }
    planes
}

/// From coding order to the order shown.
pub fn shown_order<T>(frames: impl IntoIterator<Item = (Kind, T)>) -> Vec<T> {
    let (mut shown, mut held) = (Vec::new(), None);
    frames
        .into_iter()
        .for_each(|(kind, frame)| shown.extend(if kind == Kind::B { Some(frame) } else { held.replace(frame) }));
    shown.into_iter().chain(held).collect()
}

/// IDCTs may differ, so two decoders' frames are the same at 50 dB.
#[track_caller]
pub fn assert_same_frames(ours: &[Vec<u8>], theirs: &[Vec<u8>], context: &str) {
    assert_eq!(ours.len(), theirs.len(), "{context}");
    for (at, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        let psnr = media::psnr(ours.iter().zip(theirs));
        assert!(psnr >= 50.0 && ours.len() == theirs.len(), "{context}: frame {at} has {psnr:.1} dB");
    }
}

fn random_mode(dice: &mut Rng, header: &PictureHeader, may_dual_prime: bool, place: Place) -> Macroblock {
    let directions = if dice.u8(..12) == 0 { 0 } else { [0, 1, dice.u8(1..=3)][header.kind as usize] };
    let mut motion = Motion { directions, ..Motion::INTRA };
    // The vectors derived in dual prime must stay inside the picture too.
    let is_inner = (1..10).contains(&place.column) && (1..3).contains(&place.row);
    motion.partition = match dice.u8(..3) {
        _ if directions == 0 || (header.is_frame() && !header.is_adaptive()) => Partition::Whole,
        0 if may_dual_prime && is_inner => Partition::DualPrime,
        choice => [Partition::Whole, Partition::Split][usize::from(choice % 2)],
    };
    for (direction, part) in
        [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter().filter(|(direction, _)| directions >> direction & 1 == 1)
    {
        if part < motion.parts() {
            motion.vectors[direction][part] = Vector { x: dice.i16(-5..=5), y: dice.i16(-3..=3) };
            let selects =
                motion.partition == Partition::Split || (!header.is_frame() && motion.partition == Partition::Whole);
            motion.fields |= u8::from(selects && dice.bool()) << (2 * direction + part);
        } else if motion.partition == Partition::DualPrime {
            motion.vectors[0][1] = Vector { x: dice.i16(-1..=1), y: dice.i16(-1..=1) };
        }
    }
    Macroblock { motion, field_dct: header.is_adaptive() && dice.bool(), ..Macroblock::default() }
}

/// Frames in coding order, with every picture structure, prediction and option at random: field pictures, 16x8, open
/// GOPs and pulldown. Even seeds have B frames, odd ones dual prime; every third has 4:2:2.
pub fn exotic_frames(seed: u64, count: usize) -> Vec<(Kind, Vec<u8>)> {
    let (dice, chroma) = (&mut Rng::with_seed(seed), if seed % 3 == 2 { Chroma::Yuv422 } else { Chroma::Yuv420 });
    let (width, height, frame_rate, buffer_bits) = (176, 128, (25, 1), 40 * 16384);
    let sequence = Sequence {
        width,
        height,
        display: None,
        aspect_code: 1,
        frame_rate,
        buffer_bits,
        mpeg1: false,
        progressive: false,
        low_delay: false,
        chroma,
    };
    let (mut author, mut frame, has_b) =
        (Author::new(sequence), FramePool::default().frame(sequence.geometry()), seed.is_multiple_of(2));
    let coded = |at: usize| {
        let kind = if at == 0 || at % 9 == 7 {
            Kind::I
        } else if has_b && at % 3 != 1 {
            Kind::B
        } else {
            Kind::P
        };
        let stride = frame.stride();
        for (index, sample) in frame.planes_mut().into_iter().flat_map(|plane| plane.iter_mut().enumerate()) {
            let (x, y) = ((index % stride + at) as f32, (index / stride) as f32);
            *sample =
                (128.0 + 50.0 * (x / 5.0).sin() * (y / 7.0).cos() + 30.0 * (x * y / 900.0).sin()) as u8 + dice.u8(..12);
        }
        let mut header = PictureHeader::plain(kind, at as u16);
        header.f_code[..kind as usize].fill([dice.u8(1..4), dice.u8(1..4)]);
        (header.dc_precision, header.non_linear_scale, header.alternate_scan) =
            (dice.u8(..3), dice.bool(), dice.bool());
        let headers = if dice.bool() {
            (header.progressive_frame, header.top_field_first) = (dice.u8(..3) == 0, dice.bool());
            (header.frame_pred_frame_dct, header.repeat_first_field) =
                (header.progressive_frame, header.progressive_frame && dice.bool());
            vec![header]
        } else {
            let first = PictureHeader {
                structure: Structure::Top,
                frame_pred_frame_dct: false,
                progressive_frame: false,
                ..header
            };
            let second = if kind == Kind::I && at > 0 {
                PictureHeader { kind: Kind::P, f_code: [[2, 2], [15, 15]], ..first }
            } else {
                first
            };
            vec![first, PictureHeader { structure: Structure::Bottom, ..second }]
        };
        let mode = |header: &PictureHeader, place| {
            let mut macroblock = random_mode(dice, header, !has_b && kind == Kind::P, place);
            // So that decoding can start there, an I frame's second field predicts only from its first.
            macroblock.motion.fields *= u8::from(kind != Kind::I);
            macroblock
        };
        (kind, author.code(&frame, &headers, 4.0, mode).unwrap().0)
    };
    (0..count).map(coded).collect()
}

/// A transport stream of the frames, and some audio. With `ragged`, PES packets begin anywhere and state their length.
pub fn multiplex(frames: &[(Kind, Vec<u8>)], ragged: bool, dice: &mut Rng) -> Vec<u8> {
    let streams = vec![Stream { pid: Pid(VIDEO), stream_type: 2 }, Stream { pid: Pid(AUDIO), stream_type: 6 }];
    let programme = Programme { map_pid: Pid(0x20), pcr_pid: Some(Pid(VIDEO)), streams, access_pids: Vec::new() };
    let mut times = vec![0; frames.len()];
    shown_order(frames.iter().map(|frame| frame.0).zip(0..))
        .into_iter()
        .zip(1..)
        .for_each(|(at, shown): (usize, i64)| times[at] = shown);
    // The timestamps wrap after a second.
    let (origin, video) = (Pts(0).plus(-90_000), frames.iter().flat_map(|frame| &frame.1).copied().collect::<Vec<_>>());
    let starts: Vec<_> =
        frames.iter().scan(0, |end, frame| Some(std::mem::replace(end, *end + frame.1.len()))).collect();
    let (mut out, mut counters, mut done) = (Vec::new(), [0u8; 2], 0);
    for at in 0..frames.len() {
        // A timestamp belongs to the first picture that begins in its packet, so each ends after one picture's header.
        let next = starts.get(at + 1).copied().unwrap_or(video.len());
        let end =
            if ragged && next < video.len() { next - dice.usize(..300).min((next - starts[at]) / 2) } else { next };
        let mut pes = Vec::new();
        let header = PesHeader::timed(origin.plus(3600 * times[at]), origin.plus(3600 * at as i64));
        header.write(&mut pes, Some(end - done).filter(|_| ragged));
        pes.extend(&video[std::mem::replace(&mut done, end)..end]);
        write_tables(&mut out, &programme, at as u8);
        let field = [&[0x10][..], &(origin.plus(3600 * (at as i64 - 5)).0 << 7).to_be_bytes()[3..], &[0]].concat();
        let (first, rest) = pes.split_at(170);
        for (index, payload) in [first].into_iter().chain(rest.chunks(184)).enumerate() {
            counters[0] = counters[0].wrapping_add(1);
            write_packet(&mut out, Pid(VIDEO), index == 0, counters[0], if index == 0 { &field } else { &[] }, payload);
            if dice.u8(..40) == 0 {
                counters[1] = counters[1].wrapping_add(1);
                write_packet(
                    &mut out,
                    Pid(AUDIO),
                    true,
                    counters[1],
                    &[],
                    &[0, 0, 1, 0xBD, 0, 4, 0x80, 0, 0, at as u8],
                );
                write_packet(&mut out, Pid::NULL, false, 0, &[], &[0xFF; 184]);
            }
        }
    }
    out
}

pub fn exotic_stream(seed: u64, frames: usize) -> Vec<u8> {
    multiplex(&exotic_frames(seed, frames), seed % 4 >= 2, &mut Rng::with_seed(seed))
}
