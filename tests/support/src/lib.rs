//! What the tests of all crates share.

#[cfg(feature = "exotic")]
pub mod exotic;
pub mod media;
pub mod tables;

use std::path::{Path, PathBuf};

/// A file or folder, by its path from the top of the repository.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}
