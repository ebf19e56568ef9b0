//! For the codecs whose decoders agree bit for bit: holds our pictures to ffmpeg's, and takes streams apart.

use super::*;

pub const EFFORTS: [Effort; 3] = [Effort::Fast, Effort::Balanced, Effort::Best];

pub fn shrink(input: &[u8], ratio: f64) -> (Vec<u8>, Report) {
    run(input, &options(Goal::Ratio(ratio), Effort::Balanced), None)
}

/// A run, with its pictures in the order shown. Those that lack their references are left out.
pub struct Watched {
    pub output: Vec<u8>,
    pub report: Report,
    pub sources: Vec<Vec<u8>>,
    pub reconstructions: Vec<Vec<u8>>,
}

pub fn watch(input: &[u8], options: &Options) -> Watched {
    let mut frames = Vec::new();
    let mut observer = |work: &Work| {
        let Some(parsed) = work.parsed.as_ref().filter(|parsed| !parsed.findings().lacks_references) else { return };
        let description = parsed.description();
        if !description.is_output {
            return;
        }
        let source = work.decoded.as_ref().unwrap().pixels.as_deref().unwrap();
        let shown = match &work.coded.as_ref().unwrap().shown {
            Held::Own(own) => &own.frame,
            Held::Source => source,
            Held::Drifted | Held::Lent { .. } => panic!("a frame was not reconstructed"),
        };
        let pictures = (planar(source, &description.format), planar(shown, &description.format));
        frames.push((description.display_order, pictures));
    };
    let (output, report) = run(input, options, Some(&mut observer));
    frames.sort_by_key(|(order, _)| *order);
    let (sources, reconstructions) = frames.into_iter().map(|(_, pictures)| pictures).unzip();
    Watched { output, report, sources, reconstructions }
}

/// How ffmpeg's decoding of a stream differs from these frames, if it does. Their size may change midway.
pub fn difference(frames: &[Vec<u8>], stream: &[u8]) -> Option<String> {
    // Strictness keeps it from guessing the depth of reordering, and dropping a frame when it guesses wrong.
    let format = match containers::Sniffer::default().push(stream) {
        _ if Format::detect(stream) != Ok(Format::Elementary) => "",
        Some(containers::Codec::Hevc) => "-f hevc",
        _ => "-f h264",
    };
    let input = format!("-v error -threads 1 -strict 1 -flags unaligned {format} -i -");
    let arguments = format!("{input} -map 0:v:0 -fps_mode passthrough -autoscale 0 -f rawvideo -");
    let (bytes, _) = media::filter("ffmpeg", &arguments, stream);
    let mut rest = &bytes[..];
    for (at, frame) in frames.iter().enumerate() {
        match rest.split_off(..frame.len()) {
            None => return Some(format!("ffmpeg has only {at} of {} frames", frames.len())),
            Some(theirs) if theirs != frame => {
                let places: Vec<_> = (0..frame.len()).filter(|&place| theirs[place] != frame[place]).collect();
                let first = &places[..places.len().min(8)];
                return Some(format!(
                    "frame {at} differs in {} of {} bytes, from {first:?}",
                    places.len(),
                    frame.len()
                ));
            }
            Some(_) => {}
        }
    }
    (!rest.is_empty()).then(|| format!("ffmpeg has more than {} frames", frames.len()))
}

/// Shrinks a stream, and holds both our decoder and our reconstruction to ffmpeg's.
#[track_caller]
pub fn shrink_exactly(input: &[u8], ratio: f64) -> Watched {
    let watched = watch(input, &options(Goal::Ratio(ratio), Effort::Balanced));
    assert_eq!(difference(&watched.sources, input), None, "the source");
    assert_eq!(difference(&watched.reconstructions, &watched.output), None, "the output");
    watched
}

/// Each NAL unit, from its header to its last byte that is not zero.
pub fn all_units(video: &[u8]) -> Vec<&[u8]> {
    let starts: Vec<_> = memchr::memmem::find_iter(video, &[0, 0, 1]).chain([video.len()]).collect();
    let unit = |pair: &[usize]| {
        let padded = &video[pair[0] + 3..pair[1]];
        &padded[..=padded.iter().rposition(|&byte| byte != 0).unwrap()]
    };
    starts.windows(2).map(unit).collect()
}

pub fn byte_stream<'a>(units: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    units.into_iter().flat_map(|unit| [&[0, 0, 0, 1], unit].concat()).collect()
}
