//! The store's folder: locked for one node, and watched, since a share or a USB disk may go away and come back.

use super::layout::{SEGMENT_VERSION, VERSION, VERSION_FILE};
use super::recovery::{Listing, check_version, stated_version, survey};
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub struct Root {
    path: PathBuf,
    /// The folder itself is what is locked, so there is no lock file that someone could delete.
    locked: LockedFolder,
    device: u64,
    inode: u64,
}

struct LockedFolder(File);

impl LockedFolder {
    fn open(path: &Path) -> io::Result<Self> {
        let folder = File::open(path)?;
        match folder.try_lock() {
            Ok(()) => Ok(Self(folder)),
            Err(TryLockError::WouldBlock) => Err(io::Error::other("another avtd is using it")),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for LockedFolder {
    /// Closing would not do: a child that is just being started has a copy of the descriptor, and with it the lock.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// What is at the store's path now.
pub enum Presence {
    Same,
    /// Another folder, or none where ours was deleted. It is to be opened anew.
    Replaced,
    /// Nothing must be written there: it would be hidden once the folder is back.
    Away(io::Error),
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

/// Whether a node could record there. It changes nothing, and does not mind a node that does so now.
pub fn check_folder(path: &Path) -> io::Result<()> {
    crate::folder::check_writable(path).or_else(|error| if is_full(&error) { Ok(()) } else { Err(error) })?;
    check_version(path)
}

impl Root {
    /// Makes the folder if it is missing. Also returns what it holds.
    pub fn open(path: &Path) -> io::Result<(Self, Vec<Listing>)> {
        fs::create_dir_all(path)?;
        let locked = LockedFolder::open(path)?;
        let listings = survey(path)?;
        let metadata = locked.0.metadata()?;
        let root = Self { path: path.into(), locked, device: metadata.dev(), inode: metadata.ino() };
        let version = if listings.iter().any(Listing::has_aged) { VERSION } else { SEGMENT_VERSION };
        // A full disk must not keep the node from serving.
        root.raise_version(version).or_else(|error| if is_full(&error) { Ok(()) } else { Err(error) })?;
        Ok((root, listings))
    }

    /// Has the store state at least this version.
    pub fn raise_version(&self, version: u32) -> io::Result<()> {
        if stated_version(&self.path)?.is_some_and(|stated| stated >= version) {
            return Ok(());
        }
        // It is written over, so that it is never empty, and needs no new block.
        let mut file = File::options().write(true).create(true).truncate(false).open(self.path.join(VERSION_FILE))?;
        let text = format!("{version}\n");
        file.write_all(text.as_bytes())?;
        file.set_len(text.len() as u64)?;
        file.sync_all()
    }

    pub fn presence(&self) -> Presence {
        let is_deleted = self.locked.0.metadata().is_ok_and(|own| own.nlink() == 0);
        match fs::metadata(&self.path) {
            _ if is_deleted => Presence::Replaced,
            Ok(found) if found.dev() == self.device && found.ino() == self.inode => Presence::Same,
            Ok(found) if self.is_bare_mount_point(&found) => {
                Presence::Away(io::Error::other("its disk is not mounted"))
            }
            Ok(_) => Presence::Replaced,
            Err(error) => Presence::Away(error),
        }
    }

    fn is_bare_mount_point(&self, found: &fs::Metadata) -> bool {
        found.dev() != self.device
            && fs::metadata(self.path.join("..")).is_ok_and(|parent| parent.dev() == found.dev())
            && !self.path.join(VERSION_FILE).exists()
    }

    /// What any user may still write to its disk. None if the file system does not say.
    pub fn free_bytes(&self) -> Option<u64> {
        let disk = nix::sys::statvfs::fstatvfs(&self.locked.0).ok().filter(|disk| disk.blocks() > 0)?;
        Some(disk.blocks_available().saturating_mul(disk.fragment_size()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_free_once_its_root_has_gone_though_a_child_still_has_its_descriptor() {
        let folder = tempfile::tempdir().unwrap();
        let (root, _) = Root::open(folder.path()).unwrap();
        let _inherited = root.locked.0.try_clone().unwrap();
        assert!(Root::open(folder.path()).is_err());
        drop(root);
        assert!(Root::open(folder.path()).is_ok());
    }
}
