//! The clock, and the one timer that paces everything.
//!
//! Both go on during a suspend, so that a frame from before it is known to be old.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use fairmac_protocol::{Instant, Span};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::time;

pub fn now() -> Instant {
    let time = time::clock_gettime(time::ClockId::CLOCK_BOOTTIME).expect("Linux has this clock");
    Instant::from_micros(Duration::from(time).as_micros() as i64)
}

/// A timerfd, which unlike a poll timeout is exempt from the thread's timer slack.
///
/// Watch it edge-triggered: setting it again clears it, so it never has to be read.
pub struct Timer {
    fd: TimerFd,
    set_for: Instant,
}

impl Timer {
    pub fn new() -> nix::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        Ok(Self { fd: TimerFd::new(ClockId::CLOCK_BOOTTIME, flags)?, set_for: Instant::LONG_AGO })
    }

    /// Makes the timer fire at `deadline` or before.
    pub fn fire_by(&mut self, now: Instant, deadline: Instant) -> nix::Result<()> {
        // A time of zero would switch the timer off.
        let deadline = deadline.max(now);
        if must_set(now, self.set_for, deadline) {
            let time = (deadline - Instant::ZERO).to_duration().into();
            self.fd.set(Expiration::OneShot(time), TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.set_for = deadline;
        }
        Ok(())
    }
}

/// Timeouts move away with nearly every packet. Following each move costs a system call, and
/// ignoring them all costs a needless wake-up, so the timer moves only when it is about to fire.
fn must_set(now: Instant, set_for: Instant, deadline: Instant) -> bool {
    const ABOUT_TO_FIRE: Span = Span::from_millis(2);
    set_for <= now || deadline < set_for || (deadline > set_for && set_for - now < ABOUT_TO_FIRE)
}

impl AsFd for Timer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timer_is_never_late_and_seldom_set() {
        let sets = |set_for, deadline| {
            let at = |millis| Instant::ZERO + Span::from_millis(millis);
            must_set(at(100), at(set_for), at(deadline))
        };
        assert!(sets(100, 100), "it has fired");
        assert!(sets(150, 149), "it would be late");
        assert!(sets(101, 150), "it would soon wake us for nothing");
        assert!(!sets(101, 101));
        assert!(!sets(150, 160));
    }
}
