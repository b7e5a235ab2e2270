//! Tells systemd how the daemon is doing. Outside a service, all of this does nothing.

use fairmac_protocol::{Instant, Span};
use sd_notify::NotifyState;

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
    notify(&[NotifyState::Status(line)]);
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
            notify(&[NotifyState::Watchdog]);
            self.due = now + self.interval;
        }
        self.due
    }
}
