//! Puts aged segments in the place of fresh ones, so that a crash or a full disk at any moment leaves one or the other.
//!
//! 1. Each new file is written and synchronised as a draft.
//! 2. Each draft gets its aged name. The last of these renamings decides: while any draft is left, the old files count.
//! 3. The old files are removed.
//!
//! The folder is synchronised between the steps. `Listing::recover` finishes or undoes what a crash has interrupted.

use super::index::{Age, Segment};
use super::layout::draft_name;
use super::recording::Recording;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

/// What has come of ageing some segments that belong together.
pub enum Outcome {
    /// Their new bytes, in the same order.
    Shrunk(Vec<Vec<u8>>),
    Whole,
}

pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    // Not every file system can.
    let is_unable = |error: &io::Error| matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported);
    File::open(folder)?.sync_all().or_else(|error| if is_unable(&error) { Ok(()) } else { Err(error) })
}

fn aged(old: &Segment, bytes: &[u8]) -> Segment {
    Segment { age: Age::Shrunk, bytes: bytes.len() as u64, reverse_bytes: 0, ..*old }
}

impl Recording {
    fn draft_path(&self, segment: &Segment) -> PathBuf {
        self.folder.join(draft_name(segment.named_ms()))
    }

    /// Only the keeper's turn may call it, so that nothing else renames or removes these meanwhile.
    pub(super) fn replace(&self, segments: &[Segment], files: &[Vec<u8>]) -> io::Result<()> {
        // They would not suit the new pictures, and on a full disk their room is wanted.
        segments.iter().for_each(|segment| self.remove_reverse(segment));
        if let Err(error) = self.write_aged(segments, files) {
            if self.undo(segments).is_err() {
                self.is_in_doubt.store(true, Ordering::Relaxed);
            }
            return Err(error);
        }
        {
            let _names = self.names.write();
            let mut index = self.index();
            segments.iter().zip(files).for_each(|(old, bytes)| index.put(aged(old, bytes)));
        }
        for (old, bytes) in segments.iter().zip(files) {
            self.remove_file(&self.path(old));
            // One may have been made meanwhile.
            self.remove_reverse(old);
            self.freed_bytes.fetch_add(old.bytes.saturating_sub(bytes.len() as u64), Ordering::Relaxed);
        }
        // Or a power cut could bring an old file back beside the next draft.
        _ = sync_folder(&self.folder);
        Ok(())
    }

    fn write_aged(&self, segments: &[Segment], files: &[Vec<u8>]) -> io::Result<()> {
        for (old, bytes) in segments.iter().zip(files) {
            let mut draft = File::create(self.draft_path(old))?;
            draft.write_all(bytes)?;
            draft.sync_all()?;
        }
        sync_folder(&self.folder)?;
        for old in segments {
            fs::rename(self.draft_path(old), self.path(&aged(old, &[])))?;
        }
        sync_folder(&self.folder)
    }

    /// The steps are taken backwards, so that at no moment some new files count and others do not.
    fn undo(&self, segments: &[Segment]) -> io::Result<()> {
        let unless_absent = |error: io::Error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) };
        for old in segments {
            fs::rename(self.path(&aged(old, &[])), self.draft_path(old)).or_else(unless_absent)?;
        }
        sync_folder(&self.folder)?;
        segments.iter().try_for_each(|old| fs::remove_file(self.draft_path(old)).or_else(unless_absent))
    }

    /// Marks a segment that is not to be tried again. The same holds as for `replace`.
    pub(super) fn keep_whole(&self, segment: &Segment) -> io::Result<()> {
        let _names = self.names.write();
        fs::rename(self.path(segment), self.path(&Segment { age: Age::Whole, ..*segment }))?;
        let mut index = self.index();
        if let Some(current) = index.get(segment.start_ms) {
            index.put(Segment { age: Age::Whole, ..current });
        }
        Ok(())
    }
}
