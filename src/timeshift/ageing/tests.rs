//! Ageing on a real folder and virtual time, judged by ffmpeg.

use super::batch::Batch;
use super::job::options;
use super::schedule::{Schedule, Setback};
use crate::timeshift::playback::{ClipReader, Tape, pieces};
use crate::timeshift::store::{Age, Moment, Outcome, Piece, Recording, Segment, Store, StoredPart};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tempfile::TempDir;
use test_support::media::{self, AUDIO, VIDEO};
use transrate::file::{Stretch, Unshrunk, age};
use transrate::focus::SeenArea;
use transrate::stages::KeyInterval;

const START: Moment = Moment(1_600_000_200.0);
const MUCH_LATER: Moment = Moment(1_700_000_000.0);
const SMALL: &str = "-s 176x144 -b:a 32k -b:v 900k";
const H264: &str = "-c:v libx264 -preset veryfast -sc_threshold 0";
const HEVC: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=none:scenecut=0";

struct Archive {
    store: Arc<Store>,
    recording: Arc<Recording>,
    _folder: TempDir,
}

impl Archive {
    fn of(pieces: impl Iterator<Item = Piece>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = store.arrange(None, [("tv", Duration::from_hours(1))].into_iter()).remove("tv").unwrap();
        let end = store.record(&recording, pieces, START);
        // The last segment is closed for its silence.
        store.keep(Instant::now() + Duration::from_mins(1), end);
        Self { store, recording, _folder: folder }
    }

    /// Oldest first.
    fn segments(&self) -> Vec<Segment> {
        self.recording.index().newest_first().copied().collect::<Vec<_>>().into_iter().rev().collect()
    }

    /// Returns how many aged with it.
    fn age(&self, at: usize) -> Result<usize, Unshrunk> {
        let mut batch = Batch::default();
        batch.gather(&self.recording, self.segments()[at], MUCH_LATER).unwrap();
        let shrunk = batch.shrink(options(0.25, None, KeyInterval::USUAL), &mut || true);
        let outcome = shrunk.clone().map_or(Outcome::Whole, Outcome::Shrunk);
        self.store.settle(&self.recording, &batch.segments, &outcome).unwrap();
        shrunk.map(|files| files.len())
    }

    fn reader(&self) -> ClipReader {
        ClipReader::new(Tape::new(self.recording.clone()), self.recording.index().extent().unwrap())
    }

    fn download(&self) -> Vec<u8> {
        take(&mut self.reader(), usize::MAX)
    }
}

fn take(reader: &mut ClipReader, units: usize) -> Vec<u8> {
    let mut next = || loop {
        match reader.take() {
            Ok(packets) => break packets,
            Err(missing) => reader.tape.load(missing),
        }
    };
    std::iter::from_fn(&mut next).take(units).flatten().collect()
}

/// The PSNR of the worst picture, in all planes. All else must be as in the source.
#[track_caller]
fn worst_picture(source: &[u8], aged: &[u8]) -> f64 {
    media::assert_well_framed(aged);
    assert!(media::pes(aged, AUDIO) == media::pes(source, AUDIO));
    assert_eq!(media::times(aged, VIDEO), media::times(source, VIDEO));
    assert_eq!(media::clock_references(aged), media::clock_references(source));
    let [old, new] = [source, aged].map(media::frames);
    assert_eq!(old.len(), new.len());
    old.iter().zip(&new).map(|(old, new)| media::psnr(old.iter().zip(new))).fold(f64::INFINITY, f64::min)
}

#[test]
fn every_codec_and_kind_of_gop_ages_in_any_order_with_no_damage_at_the_joins() {
    for coding in [
        "-c:v mpeg2video -g 12 -bf 2".into(),
        format!("{H264} -g 25"),
        format!("{H264} -g 24 -x264-params open-gop=1:b-adapt=0:bframes=4:direct=temporal"),
        format!("{H264} -g 25 -x264-params intra-refresh=1:bframes=0"),
        format!("{HEVC}:keyint=25:open-gop=0"),
        format!("{HEVC}:keyint=24"),
    ] {
        let archive = Archive::of(pieces(&media::clip(13.0, &format!("{SMALL} {coding}"))));
        let source = archive.download();
        let before = archive.recording.usage().forward_bytes;
        let order = [1, 2, 0, 3].into_iter().take(archive.segments().len());
        for at in order {
            assert_eq!(archive.age(at), Ok(1), "{coding}");
            let worst = worst_picture(&source, &archive.download());
            assert!(worst > 28.0, "{coding}, {at}: {worst}");
        }
        let kept = archive.recording.usage().forward_bytes as f64 / before as f64;
        assert!((0.22..0.28).contains(&kept), "{coding}: {kept}");
    }
}

#[test]
fn a_gop_of_several_segments_ages_as_one_once_all_of_it_is_due() {
    for coding in [format!("{H264} -g 400"), format!("{HEVC}:keyint=400:open-gop=0")] {
        let archive = Archive::of(pieces(&media::clip(18.0, &format!("{SMALL} {coding}"))));
        let source = archive.download();
        let segments = archive.segments();
        assert_eq!(Batch::default().gather(&archive.recording, segments[0], segments[0].end()), Err(Setback::NotYet));
        assert_eq!(archive.age(1), Ok(segments.len() - 1), "{coding}");
        let worst = worst_picture(&source, &archive.download());
        assert!(worst > 29.0, "{coding}: {worst}");
    }
}

#[test]
fn a_gop_stays_whole_if_its_start_is_gone_or_what_follows_takes_vectors_from_it() {
    let clip = media::clip(18.0, &format!("{SMALL} {HEVC}:keyint=400:open-gop=0"));
    let archive = Archive::of(pieces(&clip));
    let segments = archive.segments();
    let [first, second] =
        [0, 1].map(|at| StoredPart::of(&archive.recording.read(&segments[at]).unwrap()).unwrap().part);
    let stretch = Stretch { before: &[], own: &[first], after: Some(&second) };
    assert_eq!(age(stretch, options(0.25, None, KeyInterval::USUAL), &mut || true), Err(Unshrunk::SharedMotion));

    let headless = Archive::of(pieces(&clip).skip(1));
    assert_eq!(headless.age(0), Err(Unshrunk::LongGop));
}

#[test]
fn what_cannot_be_shrunk_stays_whole_and_is_due_no_more() {
    for (coding, cause) in [
        ("-vn".into(), Unshrunk::NoVideo),
        ("-c:v mpeg4".into(), Unshrunk::NoVideo),
        (format!("{H264} -g 25 -vf drawbox=t=fill -b:a 384k"), Unshrunk::NoSmaller),
    ] {
        let archive = Archive::of(pieces(&media::clip(14.0, &format!("{SMALL} {coding}"))));
        let source = archive.download();
        assert_eq!(archive.age(0), Err(cause), "{coding}");
        assert_eq!(archive.segments()[0].age, Age::Whole);
        assert!(archive.download() == source);
        assert!(archive.recording.index().due(MUCH_LATER).all(|due| due.start() > START));
    }
}

#[test]
fn a_reader_carries_on_through_segments_that_age_under_it() {
    let archive = Archive::of(pieces(&media::clip(13.0, &format!("{SMALL} {H264} -g 25"))));
    let source = archive.download();
    let stale = archive.segments()[2];
    let mut reader = archive.reader();
    let begun = take(&mut reader, 130);
    (0..4).for_each(|at| assert_eq!(archive.age(at), Ok(1)));
    assert!(worst_picture(&source, &[begun, take(&mut reader, usize::MAX)].concat()) > 29.0);
    assert_eq!(archive.recording.read_current(&stale).unwrap().0, archive.segments()[2]);
    assert_eq!(archive.recording.usage().faults, 0);
}

#[test]
fn an_area_is_sharp_for_as_long_as_it_was_in_force_and_no_player_gets_its_notes() {
    let clip = media::clip(8.0, &format!("-b:a 32k -b:v 1500k {H264} -g 25"));
    let seen = SeenArea { area: "10,20,40,80,8".parse().unwrap(), delay: Duration::ZERO };
    let with_area =
        |(at, piece)| Piece { areas: (50..150).contains(&at).then_some(seen).into_iter().collect(), ..piece };
    let [plain, noted] = [Archive::of(pieces(&clip)), Archive::of(pieces(&clip).enumerate().map(with_area))];
    let source = plain.download();
    assert!(noted.download() == source);
    let source = media::frames(&source);
    let [plain, noted] = [plain, noted].map(|archive| {
        (0..2).for_each(|at| assert_eq!(archive.age(at), Ok(1)));
        media::frames(&archive.download())
    });
    let gains = [10..40, 60..100, 100..140].map(|range| {
        let psnr = |aged: &[Vec<u8>]| media::area_psnr(&source[range.clone()], &aged[range.clone()], [10, 20, 40, 80]);
        psnr(&noted) - psnr(&plain)
    });
    assert!(gains[0] < 1.5 && gains[1] > 3.0 && gains[2] > 3.0, "{gains:?}");
}

#[test]
fn a_backlog_goes_by_blocks_from_the_newest_and_a_setback_holds_up_no_more_than_it_must() {
    let clip = media::numbered_clip(8.0, "-c:v libx264 -preset ultrafast -g 25");
    let archive = Archive::of(pieces(&clip));
    let end = archive.store.record(&archive.recording, pieces(&clip), START.plus(3600.0));
    archive.store.close();
    let starts: Vec<_> = archive.segments().iter().map(|segment| segment.start_ms).collect();
    let index = archive.recording.index();
    let began = Instant::now();
    let at = |seconds| began + Duration::from_secs(seconds);
    let next = |schedule: &mut Schedule, due_by, seconds| {
        schedule.next(&index, due_by, at(seconds)).map(|due| starts.binary_search(&due.start_ms).unwrap())
    };
    let mut schedule = Schedule::default();
    assert_eq!([3.9, 4.0].map(|due_by| next(&mut schedule, START.plus(due_by), 0)), [None, Some(0)]);
    assert_eq!(next(&mut schedule, end.plus(1.0), 0), Some(2));
    schedule.end(&starts[2..3], Some(Setback::Unreadable), at(0));
    assert_eq!([1, 2, 5].map(|seconds| next(&mut schedule, MUCH_LATER, seconds)), [None, Some(3), Some(2)]);
    schedule.end(&starts[2..3], Some(Setback::Unreadable), at(5));
    assert_eq!([14, 15].map(|seconds| next(&mut schedule, MUCH_LATER, seconds)), [Some(3), Some(2)]);
    schedule.end(&starts[2..3], Some(Setback::Unwritable), at(15));
    assert_eq!([18, 19].map(|seconds| next(&mut schedule, MUCH_LATER, seconds)), [None, Some(2)]);
    schedule.end(&starts[2..3], Some(Setback::NoRoom), at(19));
    assert_eq!([20, 21, 24].map(|seconds| next(&mut schedule, MUCH_LATER, seconds)), [None, Some(3), Some(2)]);
}
