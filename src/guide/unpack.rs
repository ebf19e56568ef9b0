//! Reads a downloaded guide, which may be compressed. Its first bytes say how, whatever its server called it.

use flate2::read::{DeflateDecoder, MultiGzDecoder};
use lzma_rust2::XzReader;
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

/// In KiB. `xz -9` needs 65 MiB.
const MOST_XZ_MEMORY: u32 = 80 << 10;

/// Gives `read` the guide's text.
pub fn unpack(mut download: File, read: impl FnOnce(&mut dyn Read) -> io::Result<()>) -> io::Result<()> {
    download.rewind()?;
    let mut packed = BufReader::new(download);
    match packed.fill_buf()? {
        start if infer::archive::is_gz(start) => read(&mut MultiGzDecoder::new(packed)),
        start if infer::archive::is_xz(start) => read(&mut XzReader::new_mem_limit(packed, true, MOST_XZ_MEMORY)),
        start if infer::archive::is_zip(start) => unzip(packed.into_inner(), read),
        _ => read(&mut packed),
    }
}

/// The guide is the largest file in it.
fn unzip(download: File, read: impl FnOnce(&mut dyn Read) -> io::Result<()>) -> io::Result<()> {
    let damaged = |_| io::Error::other("it is a damaged zip file");
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_file(download, &mut buffer).map_err(damaged)?;
    let mut entries = archive.entries(&mut buffer);
    let mut largest = None;
    let mut largest_size = 0;
    while let Some(entry) = entries.next_entry().map_err(damaged)? {
        if entry.uncompressed_size_hint() > largest_size {
            largest_size = entry.uncompressed_size_hint();
            largest = Some((entry.wayfinder(), entry.compression_method()));
        }
    }
    let (place, method) = largest.ok_or(io::Error::other("it is an empty zip file"))?;
    let entry = archive.get_entry(place).map_err(damaged)?;
    match method {
        CompressionMethod::STORE => read(&mut entry.reader()),
        CompressionMethod::DEFLATE => read(&mut DeflateDecoder::new(entry.reader())),
        _ => Err(io::Error::other("it is a zip file that is compressed by another method than Deflate")),
    }
}
