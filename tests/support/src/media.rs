//! Makes clips with ffmpeg, and has it judge ours.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};

pub const WIDTH: usize = 352;
pub const HEIGHT: usize = 288;
pub const VIDEO: u16 = 0x100;
pub const AUDIO: u16 = 0x101;
pub const MPEG2: &str = "-c:v mpeg2video -g 12 -bf 2 -b:v 2M -maxrate 2400k -bufsize 1200k";

/// Without these, x264's bytes depend on the number of cores and on their instruction set.
const REPEATABLE: &str = "-threads 1 -x264opts cpu-independent=1";

/// Says so, past the test runner's capture. CI skips nothing.
pub fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI may not skip a test: {why}");
    _ = writeln!(std::io::stderr(), "skipped {}: {why}", std::thread::current().name().unwrap_or_default());
}

/// Runs a program with `input`, and returns its output and its complaints. It has the low priority of the daemon's workers,
/// or the judges of some tests would starve the live video of others.
pub fn filter(program: &str, arguments: &str, input: &[u8]) -> (Vec<u8>, String) {
    let mut command = Command::new("nice");
    command.args(["-n", "10", program]);
    command.args(arguments.split_whitespace()).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let complaints = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{program} {arguments}: {complaints}");
    (output.stdout, complaints)
}

/// A moving, detailed, noisy picture and a tone, in a transport stream unless the options say otherwise.
pub fn clip(seconds: f64, options: &str) -> Vec<u8> {
    let picture = format!(
        "testsrc2=s={WIDTH}x{HEIGHT}:r=25,noise=alls=24,gblur=sigma=0.8,scroll=h=0.003:v=0.002,noise=alls=4:allf=t"
    );
    let arguments = format!(
        "-v error -f lavfi -i {picture} -f lavfi -i sine=r=48000 -t {seconds} {REPEATABLE} -c:a mp2 -b:a 64k -f mpegts {options} -"
    );
    made(arguments)
}

/// By ffmpeg, once for all tests. It is kept beside the test's program, for later runs with the same ffmpeg.
fn made(arguments: String) -> Vec<u8> {
    static VERSION: LazyLock<Vec<u8>> = LazyLock::new(|| filter("ffmpeg", "-version", &[]).0);
    let folder = std::env::current_exe().unwrap().with_file_name("clips");
    std::fs::create_dir_all(&folder).unwrap();
    let path = folder.join(format!("{:x}", hash((&arguments, &*VERSION))));
    let lock = File::create(path.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    if !path.exists() {
        let partial = path.with_extension("part");
        std::fs::write(&partial, filter("ffmpeg", &arguments, &[]).0).unwrap();
        std::fs::rename(partial, &path).unwrap();
    }
    std::fs::read(path).unwrap()
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// 176x144, with a tone. Each picture has its own number along its top, as eleven black or white squares.
pub fn numbered_clip(seconds: f64, options: &str) -> Vec<u8> {
    let digits =
        "nullsrc=s=12x2:r=25,geq=lum=16+219*gt(bitand(N\\,pow(2\\,X))\\,0):cb=128:cr=128,scale=192:32:flags=neighbor";
    let picture = format!("{digits},crop=176:32:0:0[a];testsrc2=s=176x112:r=25[b];[a][b]vstack");
    made(format!(
        "-v error -f lavfi -i {picture} -f lavfi -i sine=r=48000 -t {seconds} {REPEATABLE} -c:a mp2 -b:a 64k -f mpegts {options} -"
    ))
}

/// Those of such a clip's pictures, at any size, as a stream that decodes without complaint shows them.
pub fn numbers(stream: &[u8]) -> Vec<i64> {
    let reading = "crop=iw:ih/9:0:ih/18,scale=11:1:flags=area";
    let arguments =
        format!("-v error -threads 1 -i - -map 0:v:0 -fps_mode passthrough -vf {reading} -pix_fmt gray -f rawvideo -");
    let (bytes, complaints) = filter("ffmpeg", &arguments, stream);
    assert_eq!(complaints, "");
    bytes.chunks(11).map(|bits| (0..).zip(bits).map(|(bit, &level)| i64::from(level > 128) << bit).sum()).collect()
}

/// How many pictures a decoder shows that gives up at the first fault, as browsers do. It must not give up.
pub fn strictly_shown(stream: &[u8]) -> usize {
    let arguments =
        "-v error -xerror -threads 1 -err_detect explode -i - -map 0:v:0 -fps_mode passthrough -f framecrc -";
    let (lines, complaints) = filter("ffmpeg", arguments, stream);
    assert_eq!(complaints, "");
    lines.split(|&byte| byte == b'\n').filter(|line| line.starts_with(b"0,")).count()
}

/// What befalls one picture of a stream.
#[derive(Clone, Copy, Debug)]
pub enum Harm {
    /// That packet of it is lost, counted from 0.
    LostPacket(usize),
    /// That packet comes with other bytes, and nothing else shows it.
    Garbled(usize),
    Lost,
}

/// Pictures are counted in coding order.
pub fn harmed(stream: &[u8], picture: usize, harm: Harm) -> Vec<u8> {
    let starts: Vec<_> = picture_starts(stream).collect();
    let own: Vec<_> =
        (starts[picture]..starts[picture + 1]).step_by(188).filter(|&at| pid(&stream[at..]) == VIDEO).collect();
    let mut harmed = stream.to_vec();
    match harm {
        Harm::LostPacket(packet) => _ = harmed.drain(own[packet]..own[packet] + 188),
        Harm::Garbled(packet) => harmed[own[packet] + 20..own[packet] + 188].fill(0x5A),
        Harm::Lost => own.iter().rev().for_each(|&at| _ = harmed.drain(at..at + 188)),
    }
    harmed
}

/// The seconds for which a stream's sound is loud. It must decode without complaint.
pub fn loud_seconds(stream: &[u8]) -> f64 {
    let (samples, complaints) = filter("ffmpeg", "-v error -i - -map 0:a:0 -ac 1 -ar 8000 -f s8 -", stream);
    assert_eq!(complaints, "");
    samples.chunks(80).filter(|part| part.iter().any(|sample| sample.cast_signed().unsigned_abs() > 2)).count() as f64
        / 100.0
}

/// What ffmpeg makes of a stream's video.
#[derive(Clone)]
pub struct Decoded {
    /// In the order shown: the Y plane, then the others.
    pub frames: Vec<Vec<u8>>,
    /// The video decoder's.
    pub complaints: Vec<String>,
}

/// Tests decode their source over and over, and ffmpeg is slow to start, so the last few answers are kept.
pub fn decode(stream: &[u8]) -> Decoded {
    const KEPT: usize = 12;
    static RECENT: Mutex<VecDeque<(u64, Decoded)>> = Mutex::new(VecDeque::new());
    let key = hash(stream);
    let known = RECENT.lock().unwrap().iter().find(|(own, _)| *own == key).map(|(_, decoded)| decoded.clone());
    let decoded = known.unwrap_or_else(|| decode_afresh(stream));
    let mut recent = RECENT.lock().unwrap();
    recent.retain(|(own, _)| *own != key);
    recent.push_front((key, decoded.clone()));
    recent.truncate(KEPT);
    decoded
}

fn decode_afresh(stream: &[u8]) -> Decoded {
    let (bytes, log) = filter(
        "ffmpeg",
        "-v error -threads 1 -i - -map 0:v:0 -fps_mode passthrough -strict -1 -f yuv4mpegpipe -",
        stream,
    );
    let start = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let header = String::from_utf8_lossy(&bytes[..start]);
    let number = |tag| header.split(' ').find_map(|word| word.strip_prefix(tag)?.parse::<usize>().ok()).unwrap();
    let size = number('W') * number('H') * if header.contains("C422") { 4 } else { 3 } / 2;
    let size = if header.contains("p10") { 2 * size } else { size };
    let is_decoders =
        |line: &&str| ["[mpeg2video", "[mpeg1video", "[h264", "[hevc"].iter().any(|name| line.starts_with(name));
    let frames = bytes[start..].chunks_exact(6 + size).map(|frame| frame[6..].to_vec()).collect();
    Decoded { frames, complaints: log.lines().filter(is_decoders).map(String::from).collect() }
}

/// The frames of a stream that decodes without complaint.
pub fn frames(stream: &[u8]) -> Vec<Vec<u8>> {
    let decoded = decode(stream);
    assert_eq!(decoded.complaints, [""; 0]);
    decoded.frames
}

/// 99 for no error at all.
pub fn psnr<'a>(pairs: impl IntoIterator<Item = (&'a u8, &'a u8)>) -> f64 {
    let (sum, count) =
        pairs.into_iter().fold((0, 0u64), |(sum, count), (a, b)| (sum + u64::from(a.abs_diff(*b)).pow(2), count + 1));
    assert!(count > 0);
    (10.0 * (255.0 * 255.0 * count as f64 / sum as f64).log10()).min(99.0)
}

/// Of the luma within a rectangle given in percent, over all frames.
pub fn area_psnr(a: &[Vec<u8>], b: &[Vec<u8>], [x0, y0, x1, y1]: [usize; 4]) -> f64 {
    let rows =
        (y0 * HEIGHT / 100..y1 * HEIGHT / 100).map(|y| y * WIDTH + x0 * WIDTH / 100..y * WIDTH + x1 * WIDTH / 100);
    psnr(a.iter().zip(b).flat_map(|(a, b)| rows.clone().flat_map(move |row| a[row.clone()].iter().zip(&b[row]))))
}

pub fn pid(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[1] & 31, packet[2]])
}

pub fn packets(stream: &[u8], wanted: u16) -> impl Iterator<Item = &[u8]> {
    stream.chunks_exact(188).filter(move |packet| pid(packet) == wanted)
}

pub fn payload(packet: &[u8]) -> &[u8] {
    match packet[3] >> 4 & 3 {
        1 => &packet[4..],
        3 => &packet[5 + usize::from(packet[4])..],
        _ => &[],
    }
}

/// A PID's PES packets; the last may be cut short.
pub fn pes(stream: &[u8], wanted: u16) -> Vec<Vec<u8>> {
    let mut all: Vec<Vec<u8>> = Vec::new();
    for packet in packets(stream, wanted) {
        all.extend((packet[1] & 0x40 != 0).then(Vec::new));
        all.last_mut().into_iter().for_each(|last| last.extend(payload(packet)));
    }
    all
}

/// Where each of the video's PES packets begins.
pub fn picture_starts(stream: &[u8]) -> impl Iterator<Item = usize> {
    (0..stream.len() / 188).map(|at| 188 * at).filter(|&at| pid(&stream[at..]) == VIDEO && stream[at + 1] & 0x40 != 0)
}

pub fn video_bytes(stream: &[u8]) -> usize {
    pes(stream, VIDEO).iter().map(|pes| pes.len() - 9 - usize::from(pes[8])).sum()
}

pub struct Stamps {
    pub pts: u64,
    pub dts: u64,
}

/// Of a PID's PES packets, in the stream's order.
pub fn stamps(stream: &[u8], wanted: u16) -> Vec<Stamps> {
    let read = |b: &[u8]| {
        u64::from(b[0] >> 1 & 7) << 30
            | u64::from(b[1]) << 22
            | u64::from(b[2] >> 1) << 15
            | u64::from(b[3]) << 7
            | u64::from(b[4] >> 1)
    };
    let timed = pes(stream, wanted).into_iter().filter(|pes| pes.len() >= 19 && pes[7] & 0x80 != 0);
    timed
        .map(|pes| Stamps { pts: read(&pes[9..]), dts: read(&pes[if pes[7] & 0x40 != 0 { 14 } else { 9 }..]) })
        .collect()
}

/// A PID's presentation times, in the stream's order.
pub fn times(stream: &[u8], wanted: u16) -> Vec<u64> {
    stamps(stream, wanted).iter().map(|stamps| stamps.pts).collect()
}

pub fn clock_references(stream: &[u8]) -> Vec<&[u8]> {
    stream
        .chunks_exact(188)
        .filter(|packet| packet[3] & 0x20 != 0 && packet[4] > 6 && packet[5] & 0x10 != 0)
        .map(|packet| &packet[6..12])
        .collect()
}

/// Panics at a lost sync byte, a continuity counter that jumps unannounced, or a PES packet that belies its length.
pub fn assert_well_framed(stream: &[u8]) {
    let mut counters = BTreeMap::new();
    for (at, packet) in stream.chunks_exact(188).enumerate().filter(|(_, packet)| pid(packet) != 0x1FFF) {
        assert_eq!(packet[0], 0x47, "packet {at}");
        let announced = packet[3] & 0x20 != 0 && packet[4] > 0 && packet[5] & 0x80 != 0;
        if let Some(last) = counters.insert(pid(packet), packet[3] & 15).filter(|_| !announced) {
            assert_eq!(packet[3] & 15, (last + (packet[3] >> 4 & 1)) & 15, "packet {at}, on PID {:#x}", pid(packet));
        }
    }
    for pes in [VIDEO, AUDIO].into_iter().flat_map(|pid| pes(stream, pid).into_iter().rev().skip(1)) {
        let stated = usize::from(u16::from_be_bytes([pes[4], pes[5]]));
        assert!(
            stated == 0 || stated == pes.len() - 6,
            "a PES packet states {stated} bytes, and has {}",
            pes.len() - 6
        );
    }
}
