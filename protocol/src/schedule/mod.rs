//! Turn scheduling: TDMA on top of the cards' own CSMA.
//!
//! Cards contend with a fixed, small window, and far stations cannot hear each other, so only one
//! or two cards may hold frames at a time. The access point's [`Scheduler`] divides time into rounds
//! of turns, and each node's [`Pacer`] hands frames to its card accordingly.

mod claim;
mod clock;
mod delay;
mod dispersion;
mod guards;
mod order;
mod pacer;
mod period;
mod scheduler;
mod share;
mod stretch;
#[cfg(test)]
mod tests;
mod timeline;
mod usage;

pub use claim::{Claim, Stage};
pub use clock::Clock;
pub use delay::HostDelay;
pub use pacer::{Grant, Pacer, Waiting};
pub use period::Urgency;
pub use scheduler::{Round, Scheduler};
pub use usage::Need;

use crate::time::Span;

/// Between beacons when there are no rounds and nothing is to be acknowledged: 802.11's usual
/// 100 time units. A round number would keep in step with a driver's batches, and hide them.
pub const IDLE_BEACON: Span = Span::from_micros(102_400);
/// How late a host may wake, or hand over a frame, and still count as prompt.
pub const HOST_JITTER: Span = Span::from_millis(2);
/// From this SNR on, a short frame at the slowest rate is lost only to a collision.
pub const CLEAR_DB: f64 = 9.0;
/// From this SNR on, two nodes can count on sensing each other's frames through a fade.
pub const AUDIBLE_DB: f64 = 4.0;

/// Between a station's hellos. Together they take about 1% of the channel.
pub fn hello_interval(stations: usize) -> Span {
    (Span::from_millis(30) * stations as i64).clamp(Span::from_millis(300), Span::from_millis(2500))
}

/// After this long without a beacon, several in a row were lost. `period` is the length of a round.
pub fn beacons_overdue(period: Span) -> Span {
    IDLE_BEACON.max(period) * 4
}

/// After this long without a frame, a station's hello was lost.
pub fn hello_overdue(stations: usize) -> Span {
    hello_interval(stations).scaled(1.3)
}

/// After this long without a frame, a station is taken to be gone.
pub fn silence(stations: usize, period: Span) -> Span {
    hello_interval(stations).scaled(3.5) + period * 2
}
