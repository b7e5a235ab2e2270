//! Logging to standard error, at a level that can change while the daemon runs.

use std::io::{self, Write};
use std::sync::Arc;

use fairmac_files::config::LogLevel;
use fairmac_protocol::{Instant, Span};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::spool::Spool;

/// Lines that may wait for the reader: about 100 KiB.
const BACKLOG_LINES: usize = 1024;

/// Dropping this waits for the last lines to be written.
pub struct Log {
    level: reload::Handle<LevelFilter, Registry>,
    lines: Arc<Lines>,
}

struct Lines(Spool<Vec<u8>>);

/// The subscriber writes each line in one piece.
impl Write for &Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.push(line.into());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_lines(lines: &[Vec<u8>], lost: u64) {
    let mut text = lines.concat();
    if lost > 0 {
        text.extend(format!(" WARN {lost} lines were lost: the log is read too slowly\n").bytes());
    }
    // There is nowhere to report a closed standard error.
    let _ = io::stderr().write_all(&text);
}

impl Drop for Log {
    fn drop(&mut self) {
        self.lines.0.drain();
    }
}

impl Log {
    pub fn start(level: LogLevel) -> io::Result<Self> {
        let (filter, level) = reload::Layer::new(filter(level));
        let lines = Arc::new(Lines(Spool::start("log", BACKLOG_LINES, write_lines)?));
        let format = fmt::layer().with_writer(lines.clone()).with_target(false);
        // The journal has its own timestamps.
        let format = match std::env::var_os("JOURNAL_STREAM") {
            Some(_) => format.without_time().boxed(),
            None => format.boxed(),
        };
        tracing_subscriber::registry().with(filter).with(format).init();
        Ok(Self { level, lines })
    }

    pub fn lost_lines(&self) -> u64 {
        self.lines.0.dropped()
    }

    pub fn set_level(&self, level: LogLevel) {
        self.level.reload(filter(level)).expect("the subscriber lives as long as the process");
    }
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    }
}

/// Keeps something that flaps from flooding the log: so many lines a minute, then none.
pub struct Throttle {
    lines_a_minute: u32,
    minute_ends: Instant,
    used: u32,
}

impl Throttle {
    pub fn new(lines_a_minute: u32) -> Self {
        Self { lines_a_minute, minute_ends: Instant::LONG_AGO, used: 0 }
    }

    pub fn allows(&mut self, now: Instant) -> bool {
        if now >= self.minute_ends {
            (self.minute_ends, self.used) = (now + Span::from_secs(60), 0);
        }
        if self.used == self.lines_a_minute {
            tracing::warn!("leaving out more lines like these for up to a minute");
        }
        self.used = self.used.saturating_add(1);
        self.used <= self.lines_a_minute
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_lines_is_cut_and_resumes_the_next_minute() {
        let mut throttle = Throttle::new(3);
        let at = |second| Instant::ZERO + Span::from_secs(second);
        let passed: Vec<_> = (0..70).filter(|&second| throttle.allows(at(second))).collect();
        assert_eq!(passed, [0, 1, 2, 60, 61, 62]);
    }
}
