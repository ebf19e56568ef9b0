//! The demo's stream: a scene of our own, coded by our own encoder into a loop.

mod scene;

use codecs::mpeg2::{Author, BACKWARD, FORWARD, Macroblock, Motion, PictureHeader, Sequence, Vector};
use codecs::{Chroma, FramePool, Kind, Unreadable};
use containers::{PesHeader, Pid, Programme, Pts, Stream, write_packet, write_tables};
use scene::{FRAMES, HEIGHT, Scene, WIDTH};

pub const SECONDS: f64 = FRAMES as f64 / 25.0;
const VIDEO: Pid = Pid(0x100);
const GOP: usize = 15;
const FRAME_TICKS: i64 = 3600;
/// From the clock to the decoding time: room for a frugal picture to be late.
const MARGIN_TICKS: i64 = 63_000;

/// A transport stream of 12 seconds whose end runs on into its start.
pub fn stream() -> Result<Vec<u8>, Unreadable> {
    let sequence = Sequence {
        width: WIDTH,
        height: HEIGHT,
        display: None,
        aspect_code: 1,
        frame_rate: (25, 1),
        buffer_bits: 112 * 16384,
        mpeg1: false,
        progressive: true,
        low_delay: false,
        chroma: Chroma::Yuv420,
    };
    let programme = Programme {
        map_pid: Pid(0x1000),
        pcr_pid: Some(VIDEO),
        streams: vec![Stream { pid: VIDEO, stream_type: 2 }],
        access_pids: Vec::new(),
    };
    let scene = Scene::new();
    let mut author = Author::new(sequence);
    let mut frame = FramePool::default().frame(sequence.geometry());
    let mut out = Vec::new();
    let mut counter = 0u8;
    let mut gop_start = 0;
    let coding_order = [0].into_iter().chain((3..FRAMES).step_by(3).flat_map(|at| [at, at - 2, at - 1]));
    for (count, shown) in coding_order.enumerate() {
        let kind = if shown % GOP == 0 {
            Kind::I
        } else if shown % 3 == 0 {
            Kind::P
        } else {
            Kind::B
        };
        gop_start = if kind == Kind::I { shown.saturating_sub(2) } else { gop_start };
        let mut header = PictureHeader::plain(kind, (shown - gop_start) as u16);
        header.f_code[..kind as usize].fill([3; 2]);
        let references = [shown.saturating_sub(1) / 3 * 3, shown.next_multiple_of(3)];
        scene.draw(shown, &mut frame);
        let (bytes, _) = author.code(&frame, &[header], [4.0, 4.5, 6.0][kind as usize], |header, place| {
            let vectors = references.map(|from| scene.motion(16 * place.column + 8, 16 * place.row + 8, shown, from));
            let vectors = vectors.map(|by| Vector { x: 2 * by.x as i16, y: 2 * by.y as i16 });
            Macroblock {
                motion: Motion::whole(header, [0, FORWARD, FORWARD | BACKWARD][kind as usize], vectors),
                ..Macroblock::default()
            }
        })?;

        if count % 3 == 0 {
            write_tables(&mut out, &programme, (count / 3) as u8);
        }
        let clock = Pts(90_000).plus(count as i64 * FRAME_TICKS);
        let header = PesHeader::timed(
            clock.plus(MARGIN_TICKS + (1 + shown as i64 - count as i64) * FRAME_TICKS),
            clock.plus(MARGIN_TICKS),
        );
        let field = [&[0x10][..], &(clock.0 << 7 | 0x7E).to_be_bytes()[3..], &[0]].concat();
        let pes = [header.0, bytes].concat();
        let (first, rest) = pes.split_at(pes.len().min(183 - field.len()));
        for (at, payload) in [first].into_iter().chain(rest.chunks(184)).enumerate() {
            counter = counter.wrapping_add(1);
            write_packet(&mut out, VIDEO, at == 0, counter, if at == 0 { &field } else { &[] }, payload);
        }
    }
    Ok(out)
}
