//! The node's copy of its guides. It is in files that have no names, since a guide may be hundreds of megabytes.

use super::fetch::Resource;
use super::reference::Cipher;
use super::xmltv::{self, LINK_END, LINK_START, Parts};
use crate::net::{Clients, Failure};
use crate::settings::Settings;
use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use futures_util::Stream;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tracing::warn;

/// Of one guide, as it comes and unpacked, and of the copy of all.
const LARGEST: u64 = 512 << 20;
/// For all guides together.
const PATIENCE: Duration = Duration::from_mins(5);
const OPENING: &[u8] = b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<tv generator-info-name=\"avtd\">\n";
const CLOSING: &[u8] = b"</tv>\n";
const CHUNK: usize = 32 << 10;
/// Each read takes a thread, however many viewers there are.
static READS: Semaphore = Semaphore::const_new(2);

/// A piece of the document, with marks where links to images begin and end.
struct Part {
    file: File,
    length: u64,
    links: u64,
}

/// XMLTV wants all channels before all programmes, so those are two files.
pub struct Document {
    parts: Vec<Part>,
}

pub struct Builder {
    pub cipher: Arc<Cipher>,
    pub clients: Clients,
    pub folder: PathBuf,
}

/// Counts what goes into a part, and refuses more than `room`.
struct PartWriter {
    file: BufWriter<File>,
    room: u64,
    length: u64,
    links: u64,
}

impl Write for PartWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.length += bytes.len() as u64;
        self.links += memchr::memchr_iter(LINK_START, bytes).count() as u64;
        if self.length > self.room {
            return Err(too_large());
        }
        self.file.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl PartWriter {
    fn finish(self) -> io::Result<Part> {
        Ok(Part { file: self.file.into_inner()?, length: self.length, links: self.links })
    }
}

fn too_large() -> io::Error {
    io::Error::other(format!("it is past the limit of {} MiB", LARGEST >> 20))
}

impl Builder {
    /// A guide that cannot be had is left out, with a warning. It fails if none can.
    pub async fn build(&self, sources: &[Resource], settings: &Settings) -> Result<Document, Failure> {
        let deadline = tokio::time::Instant::now() + PATIENCE;
        let mut channels = Vec::new();
        let mut programmes = Vec::new();
        let mut last_failure = None;
        for source in sources {
            let room = LARGEST.saturating_sub(channels.iter().chain(&programmes).map(|part: &Part| part.length).sum());
            let copy = async {
                let download = tokio::time::timeout_at(deadline, self.download(source, settings)).await;
                self.filter(source, download.map_err(|_| Failure::passing("its server is too slow"))??, room).await
            };
            match copy.await {
                Ok(parts) => {
                    channels.push(parts.channels);
                    programmes.push(parts.programmes);
                }
                Err(failure) => {
                    warn!(server = source.server(), %failure, "a guide cannot be fetched");
                    last_failure = Some(failure);
                }
            }
        }
        match last_failure.filter(|_| channels.is_empty()) {
            Some(failure) => Err(failure),
            None => Ok(Document { parts: channels.into_iter().chain(programmes).collect() }),
        }
    }

    async fn download(&self, source: &Resource, settings: &Settings) -> Result<File, Failure> {
        let mut answer = source.request(settings, &self.clients).await?;
        if answer.stated_length().is_some_and(|length| length > LARGEST) {
            return Err(too_large().into());
        }
        let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(&self.folder)?);
        let mut length = 0;
        let mut chunk = Vec::new();
        while answer.read(&mut chunk).await? {
            length += chunk.len() as u64;
            if length > LARGEST {
                return Err(too_large().into());
            }
            file.write_all(&chunk).await?;
            chunk.clear();
        }
        file.flush().await?;
        Ok(file.into_std().await)
    }

    async fn filter(&self, source: &Resource, mut download: File, room: u64) -> Result<Parts<Part>, Failure> {
        let cipher = self.cipher.clone();
        let folder = self.folder.clone();
        let source = source.clone();
        let filtering = move || {
            download.rewind()?;
            let mut packed = BufReader::new(download);
            let is_gzip = infer::archive::is_gz(packed.fill_buf()?);
            let text: Box<dyn Read> = if is_gzip { Box::new(MultiGzDecoder::new(packed)) } else { Box::new(packed) };
            let mut text = text.take(LARGEST);
            let writer = || {
                let file = BufWriter::new(tempfile::tempfile_in(&folder)?);
                io::Result::Ok(PartWriter { file, room, length: 0, links: 0 })
            };
            let mut parts = Parts { channels: writer()?, programmes: writer()? };
            let refer = |url: url::Url| {
                let is_trusted = source.is_trusted && url.host() == source.url.host();
                cipher.seal(&Resource { url, is_trusted })
            };
            let outcome = xmltv::filter(&mut text, &mut parts, refer);
            if (outcome.is_err() && text.limit() == 0) || parts.channels.length + parts.programmes.length > room {
                return Err(too_large());
            }
            outcome?;
            Ok(Parts { channels: parts.channels.finish()?, programmes: parts.programmes.finish()? })
        };
        Ok(spawn_blocking(filtering).await.map_err(io::Error::from)??)
    }
}

/// What stands before and after the reference in a link to an image. Both are escaped for XML.
#[derive(Clone)]
struct LinkEnds {
    start: String,
    end: String,
}

pub struct GuideBody<S> {
    /// In bytes.
    pub length: u64,
    pub chunks: S,
}

impl Document {
    /// For a viewer who reaches images at `before`, a reference, and `after`.
    pub fn read(
        self: Arc<Self>,
        before: &str,
        after: &str,
    ) -> GuideBody<impl Stream<Item = io::Result<Bytes>> + use<>> {
        use futures_util::stream::{StreamExt, iter};
        let escaped = |text| quick_xml::escape::escape(text).into_owned();
        let ends = LinkEnds { start: escaped(before), end: escaped(after) };
        let link_bytes = (ends.start.len() + ends.end.len()) as u64;
        let lengths = self.parts.iter().map(|part| part.length - 2 * part.links + part.links * link_bytes);
        let length = (OPENING.len() + CLOSING.len()) as u64 + lengths.sum::<u64>();
        let part_lengths: Vec<_> = self.parts.iter().map(|part| part.length).collect();
        let places = part_lengths.into_iter().enumerate();
        let places = places.flat_map(|(part, length)| (0..length).step_by(CHUNK).map(move |offset| (part, offset)));
        let chunks = iter(places).then(move |(part, offset)| {
            let document = self.clone();
            let ends = ends.clone();
            async move {
                let _turn = READS.acquire().await;
                spawn_blocking(move || document.parts[part].chunk(offset, &ends)).await?
            }
        });
        let fixed = |bytes| iter([Ok(Bytes::from_static(bytes))]);
        GuideBody { length, chunks: fixed(OPENING).chain(chunks).chain(fixed(CLOSING)) }
    }
}

impl Part {
    fn chunk(&self, offset: u64, ends: &LinkEnds) -> io::Result<Bytes> {
        let mut marked = vec![0; CHUNK.min((self.length - offset) as usize)];
        self.file.read_exact_at(&mut marked, offset)?;
        let mut bytes = Vec::with_capacity(marked.len());
        for piece in marked.split_inclusive(|&byte| byte == LINK_START || byte == LINK_END) {
            let (text, filling) = match piece.split_last() {
                Some((&LINK_START, text)) => (text, &*ends.start),
                Some((&LINK_END, text)) => (text, &*ends.end),
                _ => (piece, ""),
            };
            bytes.extend_from_slice(text);
            bytes.extend_from_slice(filling.as_bytes());
        }
        Ok(bytes.into())
    }
}
