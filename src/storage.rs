//! Writes files so that a kill, a full disk or a power failure leaves the old content or the new, whole.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use crate::Error;

const TEMPORARY_SUFFIX: &str = ".tmp";

/// Replaces the file at `path` with what `fill` writes. Every file that slotq writes goes through here.
///
/// The content goes to `NAME.RANDOM.tmp` in the same folder, is synced and renamed, and the folder is synced.
/// The random part lets processes write one path at the same time without a lock.
pub(crate) fn write(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let attempt = || {
        let folder = parent(path);
        let mut prefix = path.file_name().unwrap_or_default().to_owned();
        prefix.push(".");
        // `File::create_new` gives the usual permissions; a temporary file's own are private.
        let mut file = tempfile::Builder::new()
            .prefix(&prefix)
            .suffix(TEMPORARY_SUFFIX)
            .make_in(folder, |path| File::create_new(path))?;
        let mut out = BufWriter::new(file.as_file_mut());
        fill(&mut out)?;
        sync(out.into_inner()?)?;
        file.persist(path)?;
        sync_folder(folder)
    };
    attempt().map_err(Error::io("write", path))
}

/// Creates a folder and its missing ancestors, and syncs the folder that holds each new one.
pub(crate) fn create_folder(path: &Path) -> Result<(), Error> {
    let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
    let missing: Vec<&Path> = path.ancestors().take_while(is_missing).collect();
    fs::create_dir_all(path)
        .and_then(|()| missing.iter().try_for_each(|new| sync_folder(parent(new))))
        .map_err(Error::io("create", path))
}

/// Whether [`write()`] gives this name to a file that it has not finished.
pub(crate) fn is_temporary(name: &OsStr) -> bool {
    name.as_encoded_bytes().ends_with(TEMPORARY_SUFFIX.as_bytes())
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Some network and FUSE file systems have no sync, which must not keep a result from being saved.
fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| match error.kind() {
        ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}

/// A folder cannot be opened on Windows, or without the permission to list it.
fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        opened => sync(&opened?),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/deeper/file");
        create_folder(parent(&path)).unwrap();
        write(&path, |out| out.write_all(b"old")).unwrap();
        let error = write(&path, |out| {
            out.write_all(&[0; 100_000])?;
            Err(ErrorKind::StorageFull.into())
        });
        assert!(error.unwrap_err().to_string().contains("cannot write"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(parent(&path)).unwrap().count(), 1);
    }

    #[test]
    fn two_writes_of_one_path_may_overlap() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write(&path, |out| {
            out.write_all(b"outer")?;
            out.flush()?;
            write(&path, |out| out.write_all(b"the inner one")).map_err(io::Error::other)
        })
        .unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"outer");
    }
}
