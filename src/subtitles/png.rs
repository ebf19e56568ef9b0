//! Writes an image as a PNG with a palette (ISO/IEC 15948).

use super::screen::Image;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use std::io::{self, Write};

const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1A\n";
/// 8 bits a pixel, of a palette; then the only compression and filtering, and no interlace.
const FORMAT: [u8; 5] = [8, 3, 0, 0, 0];
const UNFILTERED: u8 = 0;

fn write_chunk(out: &mut Vec<u8>, kind: &[u8; 4], body: &[u8]) {
    let mut crc = flate2::Crc::new();
    crc.update(kind);
    crc.update(body);
    out.extend((body.len() as u32).to_be_bytes());
    out.extend(kind);
    out.extend(body);
    out.extend(crc.sum().to_be_bytes());
}

pub fn png(image: &Image) -> io::Result<Vec<u8>> {
    let rows = image.pixels.chunks(image.width);
    let header = [&(image.width as u32).to_be_bytes()[..], &(rows.len() as u32).to_be_bytes(), &FORMAT].concat();
    let mut lines = Vec::with_capacity(image.pixels.len() + rows.len());
    for row in rows {
        lines.push(UNFILTERED);
        lines.extend_from_slice(row);
    }
    let mut packed = ZlibEncoder::new(Vec::new(), Compression::new(3));
    packed.write_all(&lines)?;
    let colours: Vec<u8> = image.palette.iter().flat_map(|&[red, green, blue, _]| [red, green, blue]).collect();
    let opacities: Vec<u8> = image.palette.iter().map(|&[.., opacity]| opacity).collect();
    let mut out = SIGNATURE.to_vec();
    write_chunk(&mut out, b"IHDR", &header);
    write_chunk(&mut out, b"PLTE", &colours);
    write_chunk(&mut out, b"tRNS", &opacities);
    write_chunk(&mut out, b"IDAT", &packed.finish()?);
    write_chunk(&mut out, b"IEND", &[]);
    Ok(out)
}
