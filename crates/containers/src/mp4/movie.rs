//! Writes the head of a plain MP4 file, which indexes the samples that follow it. Their bytes are the caller's to keep.

use super::writer::{MOVIE_TIMESCALE, SetsIn, VIDEO_TIMESCALE, VideoSetup, audio_track, movie_header};
use crate::audio::aac;
use mp4_atom::{
    Ctts, CttsEntry, Edts, Elst, ElstEntry, Encode, Error, FixedPoint, Ftyp, Moov, Mvhd, Stbl, Stco, StscEntry, Stss,
    StszSamples, SttsEntry, Trak,
};

/// A size and a kind.
const BOX_HEADER: u32 = 8;

/// Its times are in ticks of 90 kHz.
pub struct VideoSample {
    pub size: u32,
    pub duration: u32,
    /// From its decoding to its showing.
    pub delay: i64,
    pub is_sync: bool,
    /// There are parameter sets among its NAL units.
    pub has_sets: bool,
}

/// Samples that lie side by side (ISO/IEC 14496-12 8.7.4).
struct Chunk {
    /// From the start of the media data.
    offset: u32,
    samples: u32,
    /// Counted from 1.
    description: u32,
}

#[derive(Default)]
struct Layout {
    sizes: Vec<u32>,
    chunks: Vec<Chunk>,
    /// Where its last sample ends.
    end: u32,
}

impl Layout {
    fn push(&mut self, offset: u32, size: u32, description: u32) {
        match self.chunks.last_mut().filter(|last| self.end == offset && last.description == description) {
            Some(last) => last.samples += 1,
            None => self.chunks.push(Chunk { offset, samples: 1, description }),
        }
        self.sizes.push(size);
        self.end = offset.saturating_add(size);
    }

    fn fill(&self, table: &mut Stbl, data_start: u32) {
        let entry = |(first_chunk, chunk): (u32, &Chunk)| StscEntry {
            first_chunk,
            samples_per_chunk: chunk.samples,
            sample_description_index: chunk.description,
        };
        table.stsc.entries = (1..).zip(&self.chunks).map(entry).collect();
        table.stsc.entries.dedup_by_key(|entry| (entry.samples_per_chunk, entry.sample_description_index));
        table.stsz.samples = StszSamples::Different { sizes: self.sizes.clone() };
        table.stco = Some(Stco { entries: self.chunks.iter().map(|chunk| data_start + chunk.offset).collect() });
    }
}

/// The part of the tracks' common time line that is played, in ticks of 90 kHz.
#[derive(Clone, Copy)]
struct Played {
    start: i64,
    end: i64,
}

/// Both tracks start at time zero. The samples of the two lie in the order in which they were pushed.
#[derive(Default)]
pub struct Movie {
    descriptions: Vec<VideoSetup>,
    sets_in: SetsIn,
    pictures: Vec<VideoSample>,
    video: Layout,
    audio_config: Option<aac::Config>,
    audio: Layout,
    data_length: u32,
}

fn rescaled(ticks: i64, from: u32, to: u32) -> u64 {
    ticks.max(0) as u64 * u64::from(to) / u64::from(from)
}

/// Gives a track its edit list (8.6.6). Its own times are `shift` ticks of 90 kHz later than the common ones.
fn edit(trak: &mut Trak, played: Played, shift: i64) {
    let segment_duration = rescaled(played.end - played.start, VIDEO_TIMESCALE, MOVIE_TIMESCALE);
    let media_time = Some(rescaled(played.start + shift, VIDEO_TIMESCALE, trak.mdia.mdhd.timescale));
    let entries = vec![ElstEntry { segment_duration, media_time, media_rate: FixedPoint::new(1, 0) }];
    trak.edts = Some(Edts { elst: Some(Elst { entries }) });
    trak.tkhd.duration = segment_duration;
}

impl Movie {
    /// For the pictures from here on. The next is a sync sample.
    pub fn describe_video(&mut self, setup: VideoSetup) {
        if self.video_setup() != Some(&setup) {
            self.descriptions.push(setup);
        }
    }

    pub fn video_setup(&self) -> Option<&VideoSetup> {
        self.descriptions.last()
    }

    pub fn push_video(&mut self, sample: VideoSample) {
        self.video.push(self.data_length, sample.size, self.descriptions.len() as u32);
        self.data_length = self.video.end;
        if sample.has_sets {
            self.sets_in = SetsIn::SamplesToo;
        }
        self.pictures.push(sample);
    }

    /// A raw frame. All have the same configuration.
    pub fn push_audio(&mut self, config: aac::Config, size: u32) {
        self.audio_config = Some(config);
        self.audio.push(self.data_length, size, 1);
        self.data_length = self.audio.end;
    }

    pub fn samples(&self) -> usize {
        self.video.sizes.len() + self.audio.sizes.len()
    }

    pub fn descriptions(&self) -> usize {
        self.descriptions.len()
    }

    /// From the picture that is on show so many ticks after the first one. None if there is no video.
    fn played_video(&self, hidden: i64) -> Option<Played> {
        let mut decoded_at = 0;
        let mut showings = Vec::with_capacity(self.pictures.len());
        for picture in &self.pictures {
            showings.push(decoded_at + picture.delay);
            decoded_at += i64::from(picture.duration);
        }
        let first = *showings.iter().min()?;
        let start = showings.iter().copied().filter(|&showing| showing <= first + hidden).max().unwrap_or(first);
        let end = showings.iter().max()? + i64::from(self.pictures.last()?.duration);
        Some(Played { start, end })
    }

    fn video_track(&self, first: &VideoSetup, played: Played, data_start: u32) -> mp4_atom::Result<Trak> {
        let mut trak = first.track(self.sets_in)?;
        // Not every player takes a negative delay.
        let shift = self.pictures.iter().map(|picture| -picture.delay).fold(0, i64::max);
        edit(&mut trak, played, shift);
        trak.mdia.mdhd.duration = self.pictures.iter().map(|picture| u64::from(picture.duration)).sum();
        let table = &mut trak.mdia.minf.stbl;
        self.video.fill(table, data_start);
        table.stsd.codecs =
            self.descriptions.iter().map(|setup| setup.sample_entry(self.sets_in)).collect::<Result<_, _>>()?;
        let durations = self.pictures.chunk_by(|one, next| one.duration == next.duration);
        table.stts.entries =
            durations.map(|run| SttsEntry { sample_count: run.len() as u32, sample_delta: run[0].duration }).collect();
        let delays = self.pictures.chunk_by(|one, next| one.delay == next.delay);
        let delays =
            delays.map(|run| CttsEntry { sample_count: run.len() as u32, sample_offset: run[0].delay + shift });
        table.ctts = Some(Ctts { entries: delays.collect() });
        let sync_samples = (1..).zip(&self.pictures).filter(|(_, picture)| picture.is_sync);
        table.stss = Some(Stss { entries: sync_samples.map(|(number, _)| number).collect() });
        Ok(trak)
    }

    fn audio_track(&self, config: aac::Config, video: Option<Played>, data_start: u32) -> Trak {
        let mut trak = audio_track(config);
        let sample_count = self.audio.sizes.len() as u32;
        let duration = i64::from(sample_count) * i64::from(aac::FRAME_SAMPLES);
        let end = rescaled(duration, config.sample_rate(), VIDEO_TIMESCALE) as i64;
        let played = video.map_or(Played { start: 0, end }, |video| Played { end: end.min(video.end), ..video });
        edit(&mut trak, played, 0);
        trak.mdia.mdhd.duration = duration as u64;
        let table = &mut trak.mdia.minf.stbl;
        self.audio.fill(table, data_start);
        table.stts.entries = vec![SttsEntry { sample_count, sample_delta: aac::FRAME_SAMPLES }];
        trak
    }

    fn index(&self, hidden: i64, data_start: u32) -> mp4_atom::Result<Vec<u8>> {
        let played = self.played_video(hidden);
        let video = self.descriptions.first().zip(played);
        let video = video.map(|(first, played)| self.video_track(first, played, data_start)).transpose()?;
        let audio = self.audio_config.map(|config| self.audio_track(config, played, data_start));
        let trak: Vec<_> = video.into_iter().chain(audio).collect();
        let duration = trak.iter().map(|trak| trak.tkhd.duration).max().unwrap_or(0);
        let compatible_brands = vec![b"isom".into(), b"iso2".into(), b"mp41".into(), b"mp42".into()];
        let mut out = Vec::new();
        Ftyp { major_brand: b"mp42".into(), minor_version: 0, compatible_brands }.encode(&mut out)?;
        Moov { mvhd: Mvhd { duration, ..movie_header() }, trak, ..Moov::default() }.encode(&mut out)?;
        Ok(out)
    }

    /// All that goes before the samples. The first `hidden` ticks of video are only there to decode from. It fails for a
    /// file of 4 GiB or more.
    pub fn head(&self, hidden: i64) -> mp4_atom::Result<Vec<u8>> {
        let index_length = self.index(hidden, 0)?.len() as u64;
        let data_start = index_length + u64::from(BOX_HEADER);
        u32::try_from(data_start + u64::from(self.data_length)).map_err(|_| Error::InvalidSize)?;
        let mut head = self.index(hidden, data_start as u32)?;
        head.extend((BOX_HEADER + self.data_length).to_be_bytes());
        head.extend(b"mdat");
        Ok(head)
    }
}
