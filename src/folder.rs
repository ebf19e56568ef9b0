//! Tells beforehand whether the node will be able to keep files in a folder.

use std::io;
use std::path::Path;

/// For a folder that is yet to be made, it tries the nearest one above. It leaves nothing behind.
pub fn check_writable(folder: &Path) -> io::Result<()> {
    let folder = std::path::absolute(folder)?;
    let nearest = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
    tempfile::tempfile_in(nearest).map(drop).map_err(|error| error.kind().into())
}
