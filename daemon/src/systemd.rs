//! Tells systemd how the daemon is doing. Outside a service, all of this does nothing.

use std::sync::OnceLock;
use std::{env, io};

use fairmac_protocol::{Instant, Span};
use sd_notify::NotifyState;

use crate::spool::Spool;

/// Reports made while traffic flows. A send to systemd waits for as long as that is busy.
static REPORTS: OnceLock<Spool<Report>> = OnceLock::new();

enum Report {
    Alive,
    Status(String),
}

pub fn start_reporting() -> io::Result<()> {
    let send = |reports: &[Report], _| {
        for report in reports {
            notify(&[match report {
                Report::Alive => NotifyState::Watchdog,
                Report::Status(line) => NotifyState::Status(line),
            }]);
        }
    };
    if env::var_os("NOTIFY_SOCKET").is_some() {
        let _ = REPORTS.set(Spool::start("systemd", 8, send)?);
    }
    Ok(())
}

fn report(report: Report) {
    if let Some(reports) = REPORTS.get() {
        reports.push(report);
    }
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(false, states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    if let Ok(time) = NotifyState::monotonic_usec_now() {
        notify(&[NotifyState::Reloading, time]);
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// The line that `systemctl status` shows.
pub fn status(line: &str) {
    report(Report::Status(line.into()));
}

/// It is fed from the traffic loop, so a stall there is what restarts the service.
pub struct Watchdog {
    interval: Span,
    due: Instant,
}

impl Watchdog {
    pub fn new() -> Self {
        let mut timeout_us = 0;
        let enabled = sd_notify::watchdog_enabled(false, &mut timeout_us);
        Self {
            interval: Span::from_micros(timeout_us.min(u32::MAX.into()) as i64 / 3),
            due: if enabled { Instant::ZERO } else { Instant::NEVER },
        }
    }

    /// Feeds it if that is due, and says when to come back.
    pub fn feed(&mut self, now: Instant) -> Instant {
        if now >= self.due {
            report(Report::Alive);
            self.due = now + self.interval;
        }
        self.due
    }
}
