//! HLS whose samples are encrypted. ffmpeg cannot write that, so it judges what we write.

use super::packagers::{KEY, recording, relayed, serving};
use crate::daemon::small_clip;
use aes::cipher::{BlockModeEncrypt, KeyIvInit};
use codecs::nal;
use containers::audio::FrameHeader;
use containers::{Coding, Demultiplexer, Multiplexer, Packet, Pid, Tables, write_tables};
use test_support::media;

/// Encrypts every so many blocks, as one chain from a vector of zero.
fn encrypt(bytes: &mut [u8], step: usize) {
    let mut cipher = cbc::Encryptor::<aes::Aes128>::new(KEY.into(), &[0; 16].into());
    bytes.as_chunks_mut::<16>().0.iter_mut().step_by(step).for_each(|block| cipher.encrypt_block(block.into()));
}

fn encrypted_picture(bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    for unit in nal::units(bytes) {
        out.extend([0, 0, 0, 1]);
        let mut body = bytes[unit.body].to_vec();
        if matches!(unit.header & 31, 1 | 5) && body.len() > 48 {
            let last = body.len() - 1;
            encrypt(&mut body[32..last], 10);
            nal::escape(&body, &mut out);
        } else {
            out.extend(body);
        }
    }
    out
}

fn encrypted_sound(bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    for (header, frame) in FrameHeader::all(bytes) {
        let start = out.len() + if header.coding == Coding::ADTS { 7 + 16 } else { 16 };
        out.extend(frame);
        encrypt(out.get_mut(start..).unwrap_or_default(), 1);
    }
    out
}

fn encrypted_segment(clear: &[u8], audio_type: u8) -> Vec<u8> {
    let mut samples = Demultiplexer::default().segment(clear);
    let mut multiplexer = Multiplexer::default();
    samples.iter().for_each(|sample| multiplexer.declare(sample.coding));
    let mut stream = Vec::new();
    for sample in &mut samples {
        let encrypted = if sample.coding.is_video() { encrypted_picture } else { encrypted_sound };
        sample.bytes = encrypted(&sample.bytes);
        multiplexer.push(sample, &mut stream);
    }
    let mut tables = Tables::default();
    Packet::all(&stream).for_each(|packet| _ = tables.push(packet));
    let mut programme = tables.programmes[&1].clone();
    programme.streams[0].stream_type = 0xDB;
    programme.streams[1].stream_type = audio_type;
    let mut segment = Vec::new();
    write_tables(&mut segment, &programme, 0);
    let media = Packet::all(&stream).filter(|packet| ![Pid::PAT, programme.map_pid].contains(&packet.pid()));
    segment.extend(media.flat_map(|packet| packet.0));
    segment
}

fn sound(stream: &[u8]) -> Vec<u8> {
    media::filter("ffmpeg", "-v error -i - -map 0:a -c copy -f data -", stream).0
}

/// It names the segment so many times.
fn list(segment: &str, count: usize) -> Vec<u8> {
    let key = format!("#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"key\",IV=0x{:032x}\n", 0);
    recording(&(key + &format!("#EXTINF:1,\n{segment}\n").repeat(count)))
}

#[test]
fn pictures_and_sound_of_each_coding_come_out_as_they_were_before_they_were_encrypted() {
    let [aac, ac3, eac3] = ["", "-c:a ac3", "-c:a eac3"].map(|options| small_clip(1.0, options));
    let packed = media::clip(3.0, "-vn -c:a aac -f adts");
    let server = serving(vec![
        ("/aac.m3u8", list("aac.ts", 1)),
        ("/ac3.m3u8", list("ac3.ts", 1)),
        ("/eac3.m3u8", list("eac3.ts", 1)),
        ("/packed.m3u8", list("packed.aac", 1)),
        // ffmpeg gets the last picture of a playlist wrong.
        ("/aac.m3u8?long", list("aac.ts", 9)),
        ("/ac3.m3u8?long", list("ac3.ts", 9)),
        ("/eac3.m3u8?long", list("eac3.ts", 9)),
        ("/key", KEY.into()),
        ("/aac.ts", encrypted_segment(&aac, 0xCF)),
        ("/ac3.ts", encrypted_segment(&ac3, 0xC1)),
        ("/eac3.ts", encrypted_segment(&eac3, 0xC2)),
        ("/packed.aac", encrypted_sound(&packed)),
    ]);
    let paths = ["/aac.m3u8", "/ac3.m3u8", "/eac3.m3u8", "/packed.m3u8"];
    let streams = relayed(&server, &paths);
    for ((path, clear), stream) in paths.iter().zip([aac, ac3, eac3]).zip(&streams) {
        let by_ffmpeg =
            media::filter("ffmpeg", &format!("-v error -i {}?long -t 0.6 -c copy -f mpegts -", server.url(path)), &[])
                .0;
        assert!(media::frames(&by_ffmpeg)[..10] == media::frames(&clear)[..10], "{path}");
        assert!(sound(&by_ffmpeg)[..3000] == sound(&clear)[..3000], "{path}");
        assert!(media::frames(stream) == media::frames(&clear), "{path}");
        assert!(sound(stream) == sound(&clear), "{path}");
    }
    let heard = sound(&streams[3]);
    assert!(packed.ends_with(&heard) && heard.len() > packed.len() / 2);
}
