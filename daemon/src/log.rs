//! Logging to standard error, at a level that can change while the daemon runs.

use fairmac_files::config::LogLevel;
use fairmac_protocol::{Instant, Span};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

pub struct Log(reload::Handle<LevelFilter, Registry>);

impl Log {
    pub fn start(level: LogLevel) -> Self {
        let (filter, handle) = reload::Layer::new(filter(level));
        // Reporting a closed standard error to standard error would panic.
        let lines =
            fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
        // The journal has its own timestamps.
        let lines = match std::env::var_os("JOURNAL_STREAM") {
            Some(_) => lines.without_time().boxed(),
            None => lines.boxed(),
        };
        tracing_subscriber::registry().with(filter).with(lines).init();
        Self(handle)
    }

    pub fn set_level(&self, level: LogLevel) {
        self.0.reload(filter(level)).expect("the subscriber lives as long as the process");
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
