//! An output that takes its name only once it is whole.

use nix::sys::signal::{SigSet, Signal};
use parking_lot::Mutex;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// Shells report a death by signal as this plus the signal's number.
const SIGNAL_EXIT_BASE: i32 = 128;

/// The temporary files that a signal must remove.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub enum Output {
    /// Standard output, a pipe or a device.
    Direct(File),
    Staged(NamedTempFile, PathBuf),
}

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether writing to `path` would change the regular file that `other` describes, under whatever name.
pub fn overwrites(path: &Path, other: &Metadata) -> bool {
    let own = if is_standard(path) { standard_output().and_then(|file| file.metadata()) } else { fs::metadata(path) };
    own.is_ok_and(|own| own.is_file() && (own.dev(), own.ino()) == (other.dev(), other.ino()))
}

fn standard_output() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if is_standard(path) {
            return standard_output().map(Self::Direct);
        } else if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return File::options().write(true).open(path).map(Self::Direct);
        }
        // Through a symbolic link, it is the target that is replaced.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = fs::canonicalize(path.parent().unwrap_or(&path))?;
        let path = path.file_name().map_or(path.clone(), |name| folder.join(name));
        let mut unfinished = UNFINISHED.lock();
        let file =
            tempfile::Builder::new().prefix(".avtd-").permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
        unfinished.push(file.path().to_owned());
        existing.map_or(Ok(()), |existing| file.as_file().set_permissions(existing.permissions()))?;
        Ok(Self::Staged(file, path))
    }

    /// The name that it will take.
    pub fn destination(&self) -> Option<&Path> {
        if let Self::Staged(_, path) = self { Some(path) } else { None }
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Direct(_) => Ok(()),
            Self::Staged(file, path) => file.persist(path).map(drop).map_err(|fault| fault.error),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Direct(file) => file.write(bytes),
            Self::Staged(file, _) => file.as_file_mut().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Makes an interrupt remove unfinished outputs. Call it before any other thread starts, so that all inherit the mask.
pub fn clean_up_on_signals() {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    // With this one blocked, passing the file size limit is an error to report, not a sudden end.
    if (signals | Signal::SIGXFSZ).thread_block().is_ok() {
        std::thread::spawn(move || {
            while let Ok(signal) = signals.wait() {
                if signal != Signal::SIGHUP || !is_ignored(signal) {
                    let unfinished = UNFINISHED.lock();
                    unfinished.iter().for_each(|path| _ = fs::remove_file(path));
                    std::process::exit(SIGNAL_EXIT_BASE + signal as i32);
                }
            }
        });
    }
}

/// As under `nohup`. A blocked signal is delivered to `wait` even so.
fn is_ignored(signal: Signal) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal as i32 - 1) & 1 == 1)
}
