//! The one place that reads text files, however an editor saved them.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

use fairmac_linux::exit;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;

use crate::text;

/// The largest config, scenario or key file, in bytes.
pub const MAX_FILE_LEN: usize = 256 * 1024;

/// What is wrong with a file and how to mend it, on one line that is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
    exit_code: u8,
}

/// A machine that is out of something, or whose disk fails, is no fault of the input.
pub fn is_machines_fault(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, OutOfMemory, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge | OutOfMemory)
        || matches!(error.raw_os_error(), Some(libc::EIO | libc::EMFILE | libc::ENFILE))
}

impl FileError {
    pub fn new(path: &Path, message: impl fmt::Display) -> Self {
        Self {
            path: path.into(),
            line: None,
            message: message.to_string(),
            exit_code: exit::BAD_INPUT,
        }
    }

    /// If the machine is at fault, the same command may work later, so a service must be started again.
    pub fn caused_by(self, error: &io::Error) -> Self {
        if is_machines_fault(error) { Self { exit_code: exit::FAILURE, ..self } } else { self }
    }

    pub fn exit_code(&self) -> u8 {
        self.exit_code
    }

    /// A wrong value. `message` says what is wrong and what to write instead.
    pub fn at_key(path: &Path, key: &str, message: impl fmt::Display) -> Self {
        Self::new(path, format_args!("{key}: {message}"))
    }

    pub fn on_line(self, line: Option<usize>) -> Self {
        Self { line, ..self }
    }

    pub fn unreadable(path: &Path, error: &io::Error) -> Self {
        let message = match error.kind() {
            io::ErrorKind::NotFound => "no such file; check the path".into(),
            io::ErrorKind::PermissionDenied => {
                "permission denied; run as root or as the file's owner".into()
            }
            io::ErrorKind::IsADirectory => "this is a directory; name a file in it".into(),
            _ => format!("cannot be read: {error}"),
        };
        Self::new(path, message).caused_by(error)
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let whole = format!("{}{line}: {}", self.path.display(), self.message);
        f.write_str(&text::printable(&text::without_secrets(&whole)))
    }
}

impl std::error::Error for FileError {}

/// Reads UTF-8 or UTF-16 text, with or without a byte-order mark, and with any line ends.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let file = open(path).map_err(|error| FileError::unreadable(path, &error))?;
    let is_pipe = file.metadata().is_ok_and(|found| found.file_type().is_fifo());
    match read_open(path, file)? {
        text if text.is_empty() && is_pipe => {
            Err(FileError::new(path, "this is a pipe that nothing writes to; name a file"))
        }
        text => Ok(text),
    }
}

/// Opens for reading, without waiting for a FIFO to get a writer.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
    Ok(file)
}

pub(crate) fn read_open(path: &Path, file: File) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    file.take(MAX_FILE_LEN as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| FileError::unreadable(path, &error))?;
    decode(path, &bytes)
}

pub(crate) fn decode(path: &Path, bytes: &[u8]) -> Result<String, FileError> {
    if bytes.len() > MAX_FILE_LEN {
        let limit = MAX_FILE_LEN / 1024;
        let message = format!("larger than the limit of {limit} KiB; is this the right file?");
        return Err(FileError::new(path, message));
    }
    // A byte-order mark overrides this choice.
    let unmarked = match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_malformed) = unmarked.decode(bytes);
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    if is_malformed || text.contains('\0') {
        let line = text.lines().position(|line| line.contains(['\0', char::REPLACEMENT_CHARACTER]));
        let message =
            "this is neither UTF-8 nor UTF-16 text; if it is the right file, save it as UTF-8";
        return Err(FileError::new(path, message).on_line(line.map(|index| index + 1)));
    }
    Ok(tidy(text))
}

/// Evens out what cannot be seen in an editor: line ends, kinds of space, and trailing space.
fn tidy(text: &str) -> String {
    let text = text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{2007}', '\u{2009}', '\u{202f}', '\u{3000}'], " ")
        .replace(['\u{feff}', '\u{200b}', '\u{2060}'], "");
    text.lines().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String, String> {
        decode(Path::new("f"), bytes).map_err(|error| error.to_string())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let saved = "name:\u{a0}küche \t\r\nrole: ap";
        let marked = format!("\u{feff}{saved}");
        for text in [saved, &marked] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decoded(bytes).unwrap(), "name: küche\nrole: ap\n");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(decoded(b"a: 1\nname: k\xfcche\n").unwrap_err().starts_with("f:2: "));
    }

    #[test]
    fn a_pipe_is_read_if_it_has_a_writer_and_is_never_a_key() {
        use std::io::Write;
        use std::os::fd::AsRawFd;

        let (reader, mut writer) = io::pipe().unwrap();
        let late = std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(20));
            writer.write_all(b"role: ap").unwrap();
        });
        let path = format!("/proc/self/fd/{}", reader.as_raw_fd());
        assert_eq!(read_text(Path::new(&path)).unwrap(), "role: ap\n");
        late.join().unwrap();

        let directory = tempfile::tempdir().unwrap();
        let fifo = directory.path().join("fifo");
        nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
        assert!(read_text(&fifo).unwrap_err().to_string().contains("nothing writes to"));
        let _silent_writer = File::options().read(true).write(true).open(&fifo).unwrap();
        assert!(crate::key::read(&fifo).unwrap_err().to_string().contains("a pipe or a device"));
    }

    #[test]
    fn a_full_disk_is_the_machines_failure_and_a_wrong_path_is_bad_input() {
        let code = |errno| {
            let error = io::Error::from_raw_os_error(errno);
            crate::durable::unwritable(Path::new("f"), &error).exit_code()
        };
        assert_eq!([libc::ENOSPC, libc::EDQUOT, libc::ENOENT].map(code), [1, 1, 2]);
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_text(Path::new("/dev/zero")).unwrap_err();
        assert!(error.to_string().contains("256 KiB"));
    }
}
