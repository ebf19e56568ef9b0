//! Finds boxes without reading them (ISO/IEC 14496-12 4.2).

use mp4_atom::{Decode, Header};

#[derive(Clone, Copy)]
pub struct RawBox<'a> {
    pub kind: [u8; 4],
    /// From the start of the bytes in which the search began.
    pub offset: usize,
    /// With its header.
    pub bytes: &'a [u8],
    pub body: &'a [u8],
}

/// Those that lie side by side in the bytes.
pub fn boxes(bytes: &[u8]) -> impl Iterator<Item = RawBox<'_>> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let rest = bytes.get(offset..)?;
        let mut body = rest;
        let header = Header::decode(&mut body).ok()?;
        let header_length = rest.len() - body.len();
        let body = body.get(..header.size.unwrap_or(body.len()))?;
        let found = RawBox { kind: header.kind.into(), offset, bytes: &rest[..header_length + body.len()], body };
        offset += found.bytes.len();
        Some(found)
    })
}

impl<'a> RawBox<'a> {
    /// The boxes that follow so many bytes of its own fields.
    pub fn children(self, fields_length: usize) -> impl Iterator<Item = RawBox<'a>> {
        let start = self.offset + (self.bytes.len() - self.body.len()) + fields_length;
        let children = boxes(self.body.get(fields_length..).unwrap_or_default());
        children.map(move |child| RawBox { offset: start + child.offset, ..child })
    }

    /// Through boxes that hold nothing but boxes.
    pub fn descendant(self, path: &[&[u8; 4]]) -> Option<Self> {
        path.iter().try_fold(self, |parent, &kind| parent.children(0).find(|child| child.kind == *kind))
    }
}

#[cfg(test)]
pub fn boxed(kind: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&(8 + body.len() as u32).to_be_bytes()[..], kind, &body].concat()
}
