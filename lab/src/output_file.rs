//! Files that the lab writes. It replaces only what it wrote itself, which it knows by the first bytes.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, anyhow};
use fairmac_files::file;
use fairmac_files::text::printable;

use crate::options::UsageError;

/// A path that is free, or holds an earlier output of the same kind.
pub struct OutputFile<'a> {
    path: &'a Path,
    flag: &'static str,
}

impl<'a> OutputFile<'a> {
    /// Every output of this kind starts with `signature`. `flag` is the option that named the path.
    pub fn claim(path: &'a Path, flag: &'static str, signature: &[u8]) -> Result<Self, UsageError> {
        // Pipes and devices have nothing to lose.
        let has_content = path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
        let mut start = vec![0; signature.len()];
        let mut read = || File::open(path)?.read_exact(&mut start);
        if has_content && (read().is_err() || start != signature) {
            let problem = "exists and is no earlier output of this kind, so it was left as it is";
            let name = shown(path);
            return Err(UsageError(format!(
                "{name} {problem}; remove it, or choose another {flag}"
            )));
        }
        Ok(Self { path, flag })
    }

    /// Empties the file and writes `start`. For a named pipe, this waits for the reader.
    pub fn create(&self, start: &[u8]) -> anyhow::Result<File> {
        let file =
            File::create(self.path).and_then(|mut file| file.write_all(start).map(|()| file));
        file.map_err(|error: io::Error| {
            let (name, flag) = (shown(self.path), self.flag);
            let message = format!("cannot write {name}: {error}; choose another {flag}");
            if file::is_machines_fault(&error) {
                anyhow!(message)
            } else {
                UsageError(message).into()
            }
        })
    }

    pub fn write(&self, content: &[u8]) -> anyhow::Result<()> {
        std::fs::write(self.path, content)
            .with_context(|| format!("cannot write {}", shown(self.path)))
    }
}

/// Writes an SVG picture or a CSV table, whose first line is the same each time.
pub fn save(path: &Path, flag: &'static str, text: &str) -> anyhow::Result<()> {
    let first_line = text.split_inclusive('\n').next().unwrap_or_default();
    OutputFile::claim(path, flag, first_line.as_bytes())?.write(text.as_bytes())
}

pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into()
}
