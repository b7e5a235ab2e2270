//! Writes after which a file is whole, with its old or its new content, whenever power is lost.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::file::FileError;

#[derive(Clone, Copy, Debug)]
pub enum Readers {
    Owner = 0o600,
    /// The service's user must be among them, whatever the umask.
    All = 0o644,
}

/// A directory in which no other command changes anything while this lives.
pub struct Lock {
    _directory: File,
}

impl Lock {
    pub fn take(directory: &Path) -> Result<Self, FileError> {
        let locked = File::open(directory).and_then(|file| file.lock().map(|()| file));
        locked
            .map(|file| Self { _directory: file })
            .map_err(|error| FileError::unreadable(directory, &error))
    }

    /// Makes the directory first, if there is none.
    pub fn take_new(directory: &Path) -> Result<Self, FileError> {
        if !directory.is_dir() {
            let made = DirBuilder::new().recursive(true).mode(0o755).create(directory);
            made.and_then(|()| fs::set_permissions(directory, Permissions::from_mode(0o755)))
                .map_err(|error| unwritable(directory, &error))?;
        }
        Self::take(directory)
    }

    /// Never overwrites.
    pub fn create(&self, path: &Path, content: &str, readers: Readers) -> Result<(), FileError> {
        write(path, content, readers, |draft| fs::hard_link(draft, path))
    }

    pub fn replace(&self, path: &Path, content: &str, readers: Readers) -> Result<(), FileError> {
        replace(path, content, readers)
    }
}

/// Without a lock, for a file that only one process writes.
pub(crate) fn replace(path: &Path, content: &str, readers: Readers) -> Result<(), FileError> {
    write(path, content, readers, |draft| fs::rename(draft, path))
}

fn write(
    path: &Path,
    content: &str,
    readers: Readers,
    publish: impl FnOnce(&Path) -> io::Result<()>,
) -> Result<(), FileError> {
    let mut draft = PathBuf::from(path);
    draft.as_mut_os_string().push(".draft");
    let attempt = || {
        // One is left if power was lost.
        let _ = fs::remove_file(&draft);
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(content.as_bytes())?;
        file.set_permissions(Permissions::from_mode(readers as u32))?;
        file.sync_all()?;
        publish(&draft)?;
        File::open(std::path::absolute(path)?.with_file_name("."))?.sync_all()
    };
    let outcome = attempt().map_err(|error| unwritable(path, &error));
    let _ = fs::remove_file(&draft);
    outcome
}

pub(crate) fn unwritable(path: &Path, error: &io::Error) -> FileError {
    let message = match error.kind() {
        io::ErrorKind::AlreadyExists => {
            "exists and was left as it is; remove it first or choose another path".into()
        }
        io::ErrorKind::NotFound => "its directory does not exist; create that first".into(),
        io::ErrorKind::PermissionDenied => {
            "permission denied; run as root or choose another path".into()
        }
        _ => format!("cannot be written: {error}"),
    };
    FileError::new(path, message)
}
