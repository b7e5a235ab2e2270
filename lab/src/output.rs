//! Writing to the terminal, or to a pipe that may have closed.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::Context;
use unicode_width::UnicodeWidthStr;

/// Writes `text` to standard output. A reader that has gone is no error.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    match write!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Writes one line to standard error.
pub fn note(text: impl Display) {
    // There is nowhere left to report that this failed.
    let _ = writeln!(io::stderr(), "fairmac-lab: {text}");
}

pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// The columns that `text` takes in a terminal.
pub(crate) fn width(text: &str) -> usize {
    text.width()
}

/// `text` with spaces after it, up to `columns`.
pub(crate) fn padded(text: &str, columns: usize) -> String {
    format!("{text}{}", " ".repeat(columns.saturating_sub(width(text))))
}
